"""Takes the measurements of library updates. Times are in microseconds."""

import subprocess
import sys
from collections.abc import Iterator
from itertools import islice
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks import report
from benchmarks.static import solvers
from benchmarks.updates import replay
from benchmarks.updates.adversaries import Adversary
from benchmarks.updates.replay import Certified, Sorted, Step, Stored, WithClosed, as_steps
from tests.support import public_data
from tests.support.workloads import churn

TIGHT_FILL = 0.0003
RESOLVE_SECONDS = 2.0


class Scale(NamedTuple):
    items: int
    updates: int
    knapsacks: int


class Times(NamedTuple):
    """Of an update of one trace."""

    ours: float
    sorted_list: float
    dict: float


class Measured(NamedTuple):
    """One family's figures."""

    usual: Times
    tenfold: Times
    many_knapsacks: Times
    tight: Times
    latencies: list[float]
    resolving: float
    with_rules: list[float]  # With a closed knapsack, and under `never`, each over an update without rules.

    def quantile(self, share: float) -> float:
        return self.latencies[int(share * (len(self.latencies) - 1))]


class Trace(NamedTuple):
    load: list[Step]
    steps: list[Step]


def generated(family: str, items: int, updates: int, **shape: float) -> Trace:
    return Trace(*map(as_steps, churn(family, items, updates, **shape)))


def beside_baselines(*traces: Trace) -> list[Times]:
    trials = [(kind(load), steps) for load, steps in traces for kind in (Certified, Sorted, Stored)]
    times = replay.microseconds_in_turns(trials)
    return [Times(*times[at : at + 3]) for at in range(0, len(times), 3)]


def fastest_resolve(load: list[Step], workers: list[solvers.Worker]) -> float:
    """Try each solver once, and return the median of the fastest's next runs, which find their memory ready."""
    sizes, values = np.array([step[2:] for step in load[:-1]]).T.copy()

    def seconds(worker: solvers.Worker) -> float:
        return worker.time(sizes, values, load[-1][2], RESOLVE_SECONDS).seconds

    fastest = min(workers, key=seconds)
    return 1e6 * median(seconds(fastest) for _ in range(11))


def cost_of_simple_rules(trace: Trace) -> list[float]:
    runners = Certified(trace.load), WithClosed(trace.load), Certified(trace.load, disturb="never")
    plain, *others = replay.microseconds_each(trace.steps, *runners)
    return [time / plain for time in others]


def measure(family: str, scale: Scale, workers: list[solvers.Worker]) -> Measured:
    print(f"Measuring {family}", file=sys.stderr)
    usual = generated(family, scale.items, scale.updates)
    times = beside_baselines(
        usual,
        generated(family, 10 * scale.items, scale.updates),
        generated(family, scale.items, scale.updates, knapsacks=scale.knapsacks),
        generated(family, scale.items, scale.updates, fill=TIGHT_FILL),
    )
    latencies = replay.latencies(usual.steps, Certified(usual.load))
    return Measured(*times, latencies, fastest_resolve(usual.load, workers), cost_of_simple_rules(usual))


def bytes_an_item(items: int, updates: int) -> list[float]:
    """Weigh an item after loading, after half of the updates and after all."""
    command = [sys.executable, "-m", "benchmarks.updates.memory", str(items), str(updates)]
    return [float(word) for word in subprocess.check_output(command, cwd=report.ROOT).split()]


def real_traces() -> Iterator[tuple[str, Trace]]:
    if public_data.DATA.is_dir():
        yield "Bitcoin mempool", Trace(*map(as_steps, public_data.mempool_trace()))
        yield "GPU cluster, 6 nodes", Trace(*map(as_steps, public_data.cluster_trace(6)))


def withstand(adversary: Adversary, scale: Scale, fill: float) -> tuple[float, float]:
    """Return the mean time of an update of a hard sequence, and the mean number of its moves."""
    load, _ = generated("uncorrelated", scale.items, 0, fill=fill)
    runner, count = Certified(load), scale.updates // 100
    sequence = adversary(runner.problem, max(load[-1][2], 10**6))
    [time] = replay.microseconds_each(list(islice(sequence, count)), runner)
    return time, runner.count_moves(islice(sequence, count)) / count
