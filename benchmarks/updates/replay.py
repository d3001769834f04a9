"""Replays one trace through a Problem, or through a baseline: a list kept sorted by density, or a bare dict."""

import gc
import time
from collections.abc import Iterable
from typing import Any, Protocol

from sortedcontainers import SortedList

from knapengine import Problem
from tests.support.workloads import Update

# (op, id, size or capacity, value): unpacking this costs less than reading a dict, which would blur the ratios.
Step = tuple[str, str, Any, Any]


class Runner(Protocol):
    def replay(self, steps: list[Step]) -> None: ...


def as_steps(updates: Iterable[Update]) -> list[Step]:
    return [(u["op"], u["id"], u.get("size", u.get("capacity")), u.get("value")) for u in updates]


class Certified:
    """A Problem whose value and moves are read after every update."""

    def __init__(self, load: list[Step], **settings: Any) -> None:
        self.problem = Problem()
        self.problem.configure(**settings)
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

    def count_moves(self, steps: Iterable[Step]) -> int:
        """Replay at leisure, and return how many moves that made."""
        moves = 0
        for op, *arguments in steps:
            getattr(self.problem, op)(*(argument for argument in arguments if argument is not None))
            moves += len(self.problem.take_moves())
        return moves


class WithClosed(Certified):
    """The same with a rule, which is a closed knapsack beside the others."""

    def __init__(self, load: list[Step]) -> None:
        super().__init__(load)
        self.problem.put_knapsack("closed", 1, closed=True)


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


class Stored:
    """The least that anything would need: the items in a dict, by id."""

    def __init__(self, load: list[Step]) -> None:
        self.items = {id: (size, value) for op, id, size, value in load if op == "put_item"}

    def replay(self, steps: Iterable[Step]) -> None:
        items = self.items
        for op, id, size, value in steps:
            if op == "put_item":
                items[id] = size, value
            elif op == "remove_item":
                del items[id]


def microseconds_in_turns(trials: list[tuple[Runner, list[Step]]], rounds: int = 3) -> list[float]:
    """Time each runner on its trace. They take turns on parts, so that a slow spell of the machine falls on all."""
    gc.collect()
    gc.freeze()  # Or the collector's walks over the trace itself would be timed.
    microseconds = [0.0] * len(trials)
    for turn in range(rounds):
        for index, (runner, steps) in enumerate(trials):
            part = steps[turn * len(steps) // rounds : (turn + 1) * len(steps) // rounds]
            began = time.process_time()
            runner.replay(part)
            microseconds[index] += 1e6 * (time.process_time() - began) / len(steps)
    gc.unfreeze()
    return microseconds


def microseconds_each(steps: list[Step], *runners: Runner) -> list[float]:
    return microseconds_in_turns([(runner, steps) for runner in runners])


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
