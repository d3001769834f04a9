"""Time against 1 / epsilon on hard inputs, and the time of a curve at everyday sizes."""

import random
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

import knapengine
from benchmarks import report
from benchmarks.static.inputs import generated
from benchmarks.timing import cpu_seconds
from knapengine.static.inputs import METHODS

Job = Callable[[], object]
FITTED_POINTS = 5


class Series(NamedTuple):
    name: str
    job: Callable[[float], Job]
    exponent: str
    first: float  # The range of 1 / epsilon.
    last: float


def hard_curve(method: str, epsilon: float) -> Job:
    """16 / epsilon items, with values within a factor of 2 and densities within 2 * epsilon^(3/4) of each other.

    Greedy fails on them until 1 / epsilon are packed, no item beats many others, and Jin's three kinds all occur.
    """
    rng = np.random.default_rng(0)
    values = rng.integers(10**9, 2 * 10**9, round(16 / epsilon))
    sizes = (values * rng.uniform(1, 1 + 2 * epsilon**0.75, len(values))).astype(np.int64)
    return partial(knapengine.value_curve, sizes, values, epsilon, method)


def hard_solve(epsilon: float) -> Job:
    """400 items of one density, of which 7 fit and 8 do not. Tiny ones hide that from the cardinality bound."""
    rng = random.Random(0)
    sizes = [rng.randrange(126 * 10**12, 140 * 10**12) for _ in range(400)] + [10**9] * 100
    return partial(knapengine.solve, sizes, sizes, 10**15, epsilon)


SERIES = [
    Series("chan", partial(hard_curve, "chan"), "2.4", 10, 10_000),
    Series("jin", partial(hard_curve, "jin"), "2.25", 10, 10_000),
    Series("mao", partial(hard_curve, "mao"), "2", 10, 10_000),
    Series("auto, whole curve", partial(hard_curve, "auto"), "3", 10, 10_000),
    Series("auto, one capacity", hard_solve, "1, for a fixed number of items", 1_000, 32_000),
]


def measure(options: Namespace) -> Iterator[tuple[str, str]]:
    knapengine.value_curve([1], [1])  # Imports are not timed.
    points = {series.name: _climb(series, 0 if options.quick else 3) for series in SERIES}
    rows = []
    for series in SERIES:
        inverses, seconds = np.transpose(points[series.name][-FITTED_POINTS:])
        fitted = np.polyfit(np.log(inverses), np.log(seconds), 1)[0]
        span = f"{inverses[0]:,.0f} to {inverses[-1]:,.0f}"
        rows.append([series.name, span, f"{seconds[0]:.2g} to {seconds[-1]:.2g}", f"{fitted:.2f}", series.exponent])
    table = report.table(["method", "1/epsilon", "seconds", "fitted exponent", "exponent in theory"], rows)
    yield "scaling", table
    yield "curves", _everyday_curves([50] if options.quick else [1_000, 1_000_000])


def _climb(series: Series, enough_seconds: float) -> list[tuple[float, float]]:
    points = []
    for step in count():
        inverse = series.first * 2 ** (step / 2)
        points.append((inverse, cpu_seconds(series.job(1 / inverse))))
        if step and (points[-1][1] >= enough_seconds or inverse >= series.last):
            break
    return points


def _everyday_curves(counts: list[int]) -> str:
    rows = []
    for family in ("uncorrelated", "strong"):
        for items in counts:
            sizes, values = map(np.array, generated(family, items)[1:3])
            jobs = [partial(knapengine.value_curve, sizes, values, 0.01, method) for method in METHODS]
            seconds = [min(cpu_seconds(job) for _ in range(2)) for job in jobs]
            fastest = METHODS[seconds.index(min(seconds))]
            rows.append([family, f"{items:,}", *(f"{1000 * each:,.0f}" for each in seconds), f"`{fastest}`"])
    return report.table(["items", "count", *(f"`{method}`, ms" for method in METHODS), "fastest"], rows)
