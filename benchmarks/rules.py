"""Problems with rules: the value kept, what that disturbs, and an update's cost beside a sorted list's."""

import gc
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from statistics import fmean, median
from typing import Any, NamedTuple

from sortedcontainers import SortedList

from benchmarks import report
from knapengine import Problem
from tests.support import public_data, rule_workloads
from tests.support.streams import apply_update
from tests.support.workloads import Stream, Update

PREEMPT_ONLY = {"disturb": "preempt_only"}
TURNS, SECONDS_FOR_TURNS = 5, 10
BASELINE_TURNS = 20


class Outcome(NamedTuple):
    """Means are over the updates that are no batch, but the times are over all."""

    value: float
    share_of_bound: float
    certified: float
    disturbed: float
    most_disturbed: int
    mean_seconds: float
    median_seconds: float
    longest_seconds: float


def as_call(problem: Problem, update: Update) -> Callable[[], object]:
    """Take an item's update apart beforehand, as is done for the baseline."""
    fields = {field: value for field, value in update.items() if field != "op"}
    if update["op"] in ("put_item", "remove_item"):
        return partial(getattr(problem, update["op"]), **fields)
    return partial(apply_update, problem, update)


def replay(stream: Stream, settings: dict[str, Any]) -> Outcome:
    problem, rows, times, evictions = Problem(), [], [], Counter[str]()
    problem.configure(**settings)
    for update in Stream(stream.load, []).as_sent():
        apply_update(problem, update)
    problem.take_moves()
    for update in stream.updates:
        call = as_call(problem, update)
        start = time.process_time()
        call()
        value, moves = problem.value, problem.take_moves()
        times.append(time.process_time() - start)
        if update["op"] != "batch":
            disturbed = [move.item for move in moves if move.source and move.item != update["id"]]
            evictions.update(disturbed)
            rows.append((value, value / problem.bound if problem.bound else 1, problem.certified, len(disturbed)))
    value, share, certified, mean_disturbed = map(fmean, zip(*rows, strict=True))
    most = max(evictions.values(), default=0)
    return Outcome(value, share, certified, mean_disturbed, most, fmean(times), median(times), max(times))


def sorted_list_seconds(stream: Stream) -> float:
    """Return what it costs, for each update, only to keep the same items in order of value."""

    def steps(updates: list[Update]) -> list[tuple[str, Any]]:
        flat = [step for update in updates for step in update.get("updates", [update])]
        return [(step["id"], step.get("value")) for step in flat if step["op"] in ("put_item", "remove_item")]

    load, changes, spent = steps(stream.load), steps(stream.updates), 0.0
    for _ in range(BASELINE_TURNS):
        keys = {id: (value, id) for id, value in load}
        order, start = SortedList(keys.values()), time.process_time()
        for id, value in changes:
            if id in keys:
                order.remove(keys.pop(id))
            if value is not None:
                order.add(keys.setdefault(id, (value, id)))
        spent += time.process_time() - start
    return spent / BASELINE_TURNS / len(stream.updates)


def streams(quick: bool) -> dict[str, tuple[Stream, dict[str, Any]]]:
    """Without the public data, generated streams of the same kinds stand in."""
    is_real = public_data.DATA.is_dir() and not quick
    fleet: Callable[..., Stream] = public_data.fleet if is_real else rule_workloads.cluster
    nodes, all_nodes, updates = (10, 30, 40) if quick else (100, 1213, 1500)

    def few_nodes(priorities: bool) -> Stream:
        if is_real:
            return public_data.cluster_with_rules(priorities=priorities)
        return rule_workloads.cluster(6, updates, priorities=priorities)

    mempool = public_data.mempool_with_parents() if is_real else rule_workloads.mempool(20 * nodes, updates)
    return {
        "6 nodes": (few_nodes(False), {}),
        "6 nodes, priorities, `preempt_only`": (few_nodes(True), PREEMPT_ONLY),
        f"{nodes} nodes": (fleet(nodes, updates), {}),
        f"{all_nodes:,} nodes": (fleet(all_nodes, updates), {}),
        f"{nodes} nodes, teams": (fleet(nodes, updates, teams=True), {}),
        f"{nodes} nodes, teams, priorities, `preempt_only`": (
            fleet(nodes, updates, teams=True, priorities=True),
            PREEMPT_ONLY,
        ),
        "mempool with parents": (mempool, {}),
    }


def least_of_turns(stream: Stream, settings: dict[str, Any]) -> tuple[Outcome, float]:
    """Take turns with the baseline, and return the quickest of each. A long stream gets fewer turns."""
    outcomes, baselines, end = [], [], time.process_time() + SECONDS_FOR_TURNS
    while len(outcomes) < TURNS and time.process_time() < end:
        outcomes.append(replay(stream, settings))
        baselines.append(sorted_list_seconds(stream))
    return min(outcomes, key=lambda outcome: outcome.mean_seconds), min(baselines)


def row(name: str, stream: Stream, settings: dict[str, Any]) -> list[str]:
    turns = [least_of_turns(stream, each) for each in ([settings] if settings else [{}, {"epsilon": 0.05}])]
    found, both = turns[0][0], [outcome for outcome, _ in turns]
    return [
        name,
        f"{found.value:,.0f}",
        f"{found.share_of_bound:.3f}",
        f"{found.disturbed:.3f}, {found.most_disturbed}",
        f"{1000 * found.longest_seconds:.0f}",
        "; ".join(f"{each.certified:.1%}" for each in both),
        "; ".join(f"{1000 * each.mean_seconds:.3f}" for each in both),
        "; ".join(f"{each.mean_seconds / baseline:,.0f}" for each, baseline in turns),
        "; ".join(f"{each.median_seconds / baseline:,.0f}" for each, baseline in turns),
    ]


def memory_row(items: int, sizes: int) -> list[str]:
    command = [sys.executable, "-m", "benchmarks.rules_memory", str(items), str(sizes), str(items // 2)]
    readings = subprocess.check_output(command, cwd=report.ROOT).split()
    return [f"{items:,}", f"{sizes:,}", *(f"{float(reading):,.0f}" for reading in readings)]


def main() -> None:
    arguments = report.arguments(__doc__).parse_args()
    header = ["stream", "value", "of the bound", "disturbed: mean, most of one item", "longest ms", "certified"]
    named = streams(arguments.quick)
    gc.freeze()  # Or the collector's walks over the streams themselves would be timed.
    rows = [row(name, stream, settings) for name, (stream, settings) in named.items()]
    text = report.table([*header, "mean ms", "over `SortedList`: mean", "median"], rows)
    if sys.platform == "linux":
        items = 1000 if arguments.quick else 1_000_000
        header = [
            "items",
            "kinds that they are drawn from",
            "bytes an item",
            "halfway through the updates",
            "after all",
        ]
        text += "\n\n" + report.table(header, [memory_row(items, 100), memory_row(items // 10, items)])
    report.show(text, section="rules", command="python -m benchmarks.rules", publish=arguments.publish)


if __name__ == "__main__":
    main()
