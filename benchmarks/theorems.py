"""Measure the growth beside each knapsack theorem in docs/appendix/theorems.md, and where each mechanism starts to act.

Times are of the CPU. A growth is a ratio of two times, the larger input's over the smaller's.
"""

import gc
import math
import random
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, islice

import knapengine
from benchmarks import dynamic_algorithms, onsets, report
from benchmarks.feeding import load
from benchmarks.static.scaling import hard_curve
from benchmarks.timing import cpu_seconds
from knapengine import ConfigurationProblem, Problem
from tests.support.workloads import FAMILIES, churn

PAGE = report.ROOT / "docs" / "appendix" / "theorems.md"
EPSILON = 0.1
REPEATS = 3

Figures = Iterator[tuple[str, float]]


def growth(seconds: Callable[[int], float], size: int) -> float:
    return seconds(10 * size) / seconds(size)


def one_knapsack(items: int, seconds: float) -> Figures:
    """Each figure is the greatest over the families, and over a roomy and a tight knapsack."""
    updates, builds = dict.fromkeys(dynamic_algorithms.ALGORITHMS[1:], 0.0), 0.0
    for family in FAMILIES:
        streams = [churn(family, count, min(items, 4_000)) for count in (items, 10 * items)]
        for name in updates:
            small, large = (dynamic_algorithms.measure(name, EPSILON, stream, seconds) for stream in streams)
            updates[name] = max(updates[name], large.roomy / small.roomy, large.tight / small.tight)
            if name == "convolution-tree":
                builds = max(builds, large.build / small.build)
    yield from updates.items()
    yield "building", builds
    yield "alternating", growth(alternating, items)


def alternating(items: int) -> float:
    """Time an item whose size and value take turns at not being whole numbers."""
    problem = load(Problem(EPSILON, "convolution-tree"), churn("uncorrelated", items, 1).load)

    def alternate() -> None:
        for size, value in islice(cycle([(1.5, 700), (2, 700.5)]), 100):
            problem.put_item("odd", size, value)
            assert problem.certified

    return min(cpu_seconds(alternate) for _ in range(REPEATS))


def solving(problem: Problem | ConfigurationProblem, items: onsets.Items, capacities: list[int]) -> float:
    """Time the solve that follows when a knapsack comes or goes."""
    for item, (size, value) in enumerate(items):
        problem.put_item(item, size, value)
    for knapsack, capacity in enumerate(capacities):
        problem.put_knapsack(knapsack, capacity)

    def solve_twice() -> None:
        problem.remove_knapsack(0)
        assert problem.certified
        problem.put_knapsack(0, capacities[0])
        assert problem.certified

    return min(cpu_seconds(solve_twice) for _ in range(REPEATS))


def few_knapsacks(count: int) -> float:
    items = onsets.drawn(count)
    return solving(Problem(EPSILON, "few-knapsacks"), items, onsets.half_the_room(items, 10))


def many_knapsacks(least_capacity: int, augmented: bool, count: int) -> float:
    """There are two items for each knapsack, and no knapsack holds two."""
    rng = random.Random(0)
    items = [(rng.randint(501, 600), rng.randint(1, 1000)) for _ in range(2 * count)]
    capacities = [rng.randint(least_capacity, 1000) for _ in range(count)]
    return solving(ConfigurationProblem(EPSILON, augmented=augmented), items, capacities)


def few_items_curve(epsilon: float) -> Callable[[], object]:
    rng = random.Random(0)
    values = [rng.randrange(10**9, 2 * 10**9) for _ in range(round(1 / epsilon))]
    return partial(knapengine.value_curve, [value - 10**8 for value in values], values, epsilon, "jin")


def exponent(job: Callable[[float], Callable[[], object]], inverse: int) -> float:
    """Return the power of 1/epsilon that the time follows, from `inverse` to four times that."""
    coarse, fine = min(cpu_seconds(job(1 / inverse)) for _ in range(REPEATS)), cpu_seconds(job(1 / (4 * inverse)))
    return math.log(fine / coarse, 4)


def figures(quick: bool) -> Figures:
    items, knapsacks, inverse, seconds = (40, 10, 4, 0.01) if quick else (10_000, 5_000, 100, 0.2)
    yield from one_knapsack(items, seconds)
    yield "few-knapsacks", growth(few_knapsacks, items)
    yield "identical", growth(partial(many_knapsacks, 1000, False), knapsacks)
    yield "augmented", growth(partial(many_knapsacks, 500, True), knapsacks)
    yield "general", growth(partial(many_knapsacks, 500, False), knapsacks)
    for method in ("chan", "jin", "mao"):
        yield method, exponent(partial(hard_curve, method), inverse)
    yield "few-items", exponent(few_items_curve, inverse)


def main() -> None:
    options = report.arguments(__doc__).parse_args()
    page = PAGE if options.publish == report.PAGE else None
    gc.disable()  # A full collection takes longer the more items there are.
    found = {name: f"{figure:.2f}" for name, figure in figures(options.quick)}
    gc.enable()
    print(report.table(["figure", "growth or exponent"], found.items()))
    if page:
        for name, figure in (found | {"hardware": report.hardware()}).items():
            report.fill(page, name, figure)
    show = partial(report.show, command="python -m benchmarks.theorems", publish=page)
    show(onsets.dynamic_table([0.1] if options.quick else [0.1, 0.01]), section="onsets")
    show(onsets.static_table(), section="static-onsets")


if __name__ == "__main__":
    main()
