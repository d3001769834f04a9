"""Replays one trace through a Problem, or through the baseline: a list kept sorted by density."""

import gc
import time
from collections.abc import Iterable
from typing import Any

from sortedcontainers import SortedList

from benchmarks.workloads import Update
from knapengine import Problem

# (op, id, size or capacity, value): unpacking this costs less than reading a dict, which would blur the ratios.
Step = tuple[str, str, Any, Any]


def as_steps(updates: Iterable[Update]) -> list[Step]:
    return [(u["op"], u["id"], u.get("size", u.get("capacity")), u.get("value")) for u in updates]


class Certified:
    """A Problem whose value and moves are read after every update."""

    def __init__(self, load: list[Step], **settings: Any) -> None:
        self.problem = Problem(**settings)
        for start in range(0, len(load), 5_000):
            with self.problem.batch():
                self.replay(load[start : start + 5_000])
        self.problem.take_moves()

    def replay(self, steps: Iterable[Step]) -> None:
        problem = self.problem
        for op, id, amount, value in steps:
            if op == "put_item":
                problem.put_item(id, amount, value)
            elif op == "remove_item":
                problem.remove_item(id)
            elif op == "put_knapsack":
                problem.put_knapsack(id, amount)
            else:
                problem.remove_knapsack(id)
            problem.value, problem.take_moves()


class Sorted:
    """The least that re-running a greedy packing would need. It packs nothing, and ignores the knapsacks."""

    def __init__(self, load: list[Step]) -> None:
        self.keys = {id: (-value / size, id) for op, id, size, value in load if op == "put_item"}
        self.order = SortedList(self.keys.values())

    def replay(self, steps: Iterable[Step]) -> None:
        keys, order = self.keys, self.order
        for op, id, size, value in steps:
            if op == "put_item":
                if id in keys:
                    order.remove(keys[id])
                key = keys[id] = (-value / size if size else -1e300, id)
                order.add(key)
            elif op == "remove_item":
                order.remove(keys.pop(id))


def microseconds_each(steps: list[Step], *runners: Certified | Sorted, rounds: int = 5) -> list[float]:
    """Time the runners in turns on parts of the trace, so that a slow spell of the machine falls on all alike."""
    gc.collect()
    gc.freeze()  # Or the collector's walks over the trace itself would be timed.
    seconds, length = [0.0] * len(runners), -(-len(steps) // rounds)
    for start in range(0, len(steps), length):
        part = steps[start : start + length]
        for index, runner in enumerate(runners):
            began = time.process_time()
            runner.replay(part)
            seconds[index] += time.process_time() - began
    gc.unfreeze()
    return [1e6 * total / len(steps) for total in seconds]


def latencies(steps: list[Step], runner: Certified) -> list[float]:
    """Return each update's time in microseconds, sorted, less what reading the clock and calling take."""

    def timed(parts: Iterable[tuple[Step, ...]]) -> list[int]:
        times = []
        for part in parts:
            began = time.perf_counter_ns()
            runner.replay(part)
            times.append(time.perf_counter_ns() - began)
        return sorted(times)

    gc.disable()
    overhead, times = timed([()] * 1_001)[500], timed((step,) for step in steps)
    gc.enable()
    return [(nanoseconds - overhead) / 1e3 for nanoseconds in times]
