"""An update of a fleet, beside Rebalancer and CP-SAT solving it again from the last answer."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean
from time import process_time
from typing import NamedTuple

from benchmarks import report
from benchmarks.resolving import environment
from benchmarks.resolving.fleet import Fleet, Packing
from knapengine import Problem
from tests.support import public_data, rule_workloads
from tests.support.streams import apply_update
from tests.support.workloads import Stream, Update

Solver = Callable[[Fleet, Packing], tuple[Packing, float]]
EPSILONS = 0.01, 0.03, 0.05
HEADER = ["updates", "solver", "ms", "over knapstream at 0.01, 0.03, 0.05", "value", "disturbed"]


class Scale(NamedTuple):
    nodes: int
    warm_up: int
    long: int
    short: int  # For the rivals that take seconds.


class Step(NamedTuple):
    packing: Packing
    seconds: float
    value: int
    disturbed: int


def judged(fleet: Fleet, before: Packing, packing: Packing, seconds: float) -> Step:
    """Every solver's answer is recounted here. `before` has only tasks that still exist."""
    disturbed = sum(packing.get(task) != node for task, node in before.items())
    return Step(packing, seconds, fleet.value(packing, before), disturbed)


def loaded(load: list[Update]) -> Fleet:
    fleet = Fleet()
    for update in load:
        fleet.apply(update)
    return fleet


def started(stream: Stream, epsilon: float) -> Problem:
    problem = Problem(epsilon)
    for update in Stream(stream.load, []).as_sent():
        apply_update(problem, update)
    problem.take_moves()
    return problem


def ours(stream: Stream, epsilon: float) -> list[Step]:
    """The packings come from a second run, since reading them between timed updates would empty the CPU's caches."""
    watched, timed = started(stream, epsilon), started(stream, epsilon)
    fleet, times, steps = loaded(stream.load), [], []
    for update in stream.updates:
        start = process_time()
        apply_update(timed, update)
        timed.value, timed.take_moves()
        times.append(process_time() - start)
    for update, seconds in zip(stream.updates, times, strict=True):
        fleet.apply(update)
        before = fleet.remainder(watched.packing())
        apply_update(watched, update)
        steps.append(judged(fleet, before, watched.packing(), seconds))
    return steps


@contextmanager
def rival(python: str | Path, name: str) -> Iterator[Solver]:
    def solve(fleet: Fleet, before: Packing) -> tuple[Packing, float]:
        print(json.dumps([fleet.nodes, fleet.tasks, before]), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline() or sys.exit(f"The rival `{name}` ended without an answer."))

    print(f"Measuring {name}", file=sys.stderr)
    command = [python, "-m", "benchmarks.resolving.rivals", name]
    with subprocess.Popen(
        command, cwd=report.ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        yield solve


def follow(solve: Solver, stream: Stream, start: Packing) -> list[Step]:
    """Solve the load from `start`, which is not counted, and then each update from the last answer."""
    fleet, steps = loaded(stream.load), []
    packing, _ = solve(fleet, start)
    for update in stream.updates:
        fleet.apply(update)
        before = fleet.remainder(packing)
        packing, seconds = solve(fleet, before)
        steps.append(judged(fleet, before, packing, seconds))
    return steps


def hinted(solve: Solver, stream: Stream, hints: list[Step]) -> list[Step]:
    """Solve each update from another solver's answer to the one before."""
    fleet, steps = loaded(stream.load), []
    for update, hint in zip(stream.updates, hints, strict=False):
        fleet.apply(update)
        before = fleet.remainder(hint.packing)
        steps.append(judged(fleet, before, *solve(fleet, before)))
    return steps


def rows(count: int, own: list[list[Step]], rivals: dict[str, list[Step]]) -> Iterator[list[str]]:
    """Compare the first `count` steps of each."""

    def means(steps: list[Step]) -> list[float]:
        return [fmean(column) for column in zip(*(step[1:] for step in steps[:count]), strict=True)]

    named = {f"knapstream at {epsilon}": steps for epsilon, steps in zip(EPSILONS, own, strict=True)}
    for name, steps in (named | rivals).items():
        seconds, value, disturbed = means(steps)
        ratios = "; ".join(f"{seconds / means(each)[0]:,.0f}" for each in own) if name in rivals else ""
        yield [str(count), name, f"{1000 * seconds:,.2f}", ratios, f"{value:,.0f}", f"{disturbed:.2f}"]


def measure(stream: Stream, scale: Scale) -> Iterator[list[str]]:
    warm_up = scale.warm_up
    own = [ours(stream, epsilon)[warm_up:] for epsilon in EPSILONS]
    # From nothing, Rebalancer ends with several percent less value, so it starts from our first packing.
    with rival(environment.PYTHON, "tuned") as solve:
        tuned = follow(solve, stream, started(stream, EPSILONS[0]).packing())
    warmed, tuned = tuned[warm_up - 1], tuned[warm_up:]
    short = Stream(stream.load + stream.updates[:warm_up], stream.updates[warm_up : warm_up + scale.short])
    with rival(environment.PYTHON, "example") as solve:
        example = follow(solve, short, warmed.packing)
    with rival(sys.executable, "cp-sat") as solve:
        cp_sat = hinted(solve, short, [warmed, *tuned])
    yield from rows(scale.long, own, {"Rebalancer, tuned": tuned})
    yield from rows(scale.short, own, {"Rebalancer, as in its example": example, "CP-SAT for one second": cp_sat})


def main() -> None:
    options = report.arguments(__doc__).parse_args()
    if not find_spec("ortools") or (options.quick and not environment.INSTALLED.exists()):
        print("The comparison is left out. It needs OR-Tools (pip install '.[bench]'), and one run without --quick.")
        return
    environment.install()
    scale = Scale(5, 10, 20, 2) if options.quick else Scale(100, 500, 500, 150)
    generate = public_data.fleet if public_data.DATA.is_dir() else rule_workloads.cluster
    text = report.table(HEADER, measure(generate(scale.nodes, scale.warm_up + scale.long), scale))
    report.show(text, section="resolving", command="python -m benchmarks.resolving", publish=options.publish)


if __name__ == "__main__":
    main()
