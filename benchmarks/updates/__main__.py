"""Times library updates beside a sorted list and beside re-solving, and weighs the memory of an item."""

import subprocess
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import islice
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from benchmarks import report
from benchmarks.report import verdict
from benchmarks.static import solvers
from benchmarks.updates.adversaries import ADVERSARIES
from benchmarks.updates.replay import Certified, Sorted, Step, as_steps, latencies, microseconds_each
from benchmarks.workloads import FAMILIES, churn

TIGHT_FILL = 0.0003
RESOLVERS = {"NumPy greedy": solvers.greedy, "OR-Tools": solvers.or_tools, "HiGHS": solvers.highs}
RESOLVE_SECONDS = 2.0


class Scale(NamedTuple):
    items: int
    updates: int
    knapsacks: int


class Measured(NamedTuple):
    """One family's figures. Times are in microseconds an update; a pair is knapstream's and the sorted list's."""

    usual: list[float]
    tenfold: list[float]
    many_knapsacks: list[float]
    tight: float
    latencies: list[float]
    resolving: float


def traces(family: str, items: int, updates: int, **shape: float) -> tuple[list[Step], list[Step]]:
    stream = churn(family, items, updates, **shape)
    return as_steps(stream.load), as_steps(stream.updates)


def beside_sorted(load: list[Step], steps: list[Step]) -> list[float]:
    return microseconds_each(steps, Certified(load), Sorted(load))


def fastest_resolve(load: list[Step], workers: list[solvers.Worker]) -> float:
    sizes, values = np.array([step[2:] for step in load[:-1]]).T.copy()
    return 1e6 * min(worker.time(sizes, values, load[-1][2], RESOLVE_SECONDS).seconds for worker in workers)


def measure(family: str, scale: Scale, workers: list[solvers.Worker]) -> Measured:
    print(f"Measuring {family}", file=sys.stderr)
    load, steps = traces(family, scale.items, scale.updates)
    tight_load, tight_steps = traces(family, scale.items, scale.updates, fill=TIGHT_FILL)
    return Measured(
        beside_sorted(load, steps),
        beside_sorted(*traces(family, 10 * scale.items, scale.updates)),
        beside_sorted(*traces(family, scale.items, scale.updates, knapsacks=scale.knapsacks)),
        microseconds_each(tight_steps, Certified(tight_load))[0],
        latencies(steps, Certified(load)),
        fastest_resolve(load, workers),
    )


def real_traces() -> Iterator[tuple[str, list[Step], list[Step]]]:
    if not (report.SHARED / "data").is_dir():
        return
    sys.path.append(str(report.SHARED / "tools"))
    import workload

    data = report.SHARED / "data"
    streams = {
        "Bitcoin mempool": workload.mempool(path.read_text() for path in sorted((data / "mempool/2018").iterdir())),
        "GPU cluster, 6 nodes": workload.cluster((data / "cluster/openb_pod_list_default.csv").read_text(), 6),
    }
    for name, stream in streams.items():
        yield name, as_steps(next(stream)["updates"]), as_steps(stream)


def memory_rows(scale: Scale) -> list[list[str]]:
    items, updates = 10 * scale.items, 100 * scale.items
    if sys.platform != "linux":
        return []
    command = [sys.executable, "-m", "benchmarks.updates.memory", str(items), str(updates)]
    loaded, halfway, last = map(float, subprocess.check_output(command, cwd=report.ROOT).split())
    met = max(loaded, last) <= 250 and last <= 1.02 * halfway
    figure = f"{loaded:.0f} bytes; {halfway:.0f} after {updates // 2:,} updates; {last:.0f} after {updates:,}"
    return [[f"memory an item at {items:,}, ids included", "", figure, "at most 250, and flat", verdict(met)]]


def ratio_row(what: str, baseline: str, ratios: dict[str, float], limit: float, at_least: bool = False) -> list[str]:
    """A row is met only if every family meets it."""
    missed = [name for name, ratio in ratios.items() if (ratio < limit if at_least else ratio > limit)]
    low, middle, high = (
        f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
        for ratio in (min(ratios.values()), geometric_mean(ratios.values()), max(ratios.values()))
    )
    outcome = verdict(not missed) + (f" on {', '.join(missed)}" if missed else "")
    return [what, baseline, f"{middle} ({low} to {high})", f"at {'least' if at_least else 'most'} {limit:,}", outcome]


def targets(scale: Scale, results: dict[str, Measured]) -> str:
    def each(ratio):
        return {family: ratio(result) for family, result in results.items()}

    few, many, sorted_list = f"{scale.items:,} items", f"{10 * scale.items:,} items", "`SortedList`"
    rows = [
        ratio_row(f"an update at {few}", sorted_list, each(lambda r: r.usual[0] / r.usual[1]), 1),
        ratio_row(f"an update at {many}", sorted_list, each(lambda r: r.tenfold[0] / r.tenfold[1]), 1),
        ratio_row(f"the fastest re-solve at {few}", "an update", each(lambda r: r.resolving / r.usual[0]), 1000, True),
        ratio_row(
            f"an update at {few} and {scale.knapsacks:,} knapsacks",
            sorted_list,
            each(lambda r: r.many_knapsacks[0] / r.many_knapsacks[1]),
            5,
        ),
        ratio_row(f"an update at {many}", f"one at {few}", each(lambda r: r.tenfold[0] / r.usual[0]), 2),
        ratio_row(f"an update at fill {TIGHT_FILL}", "one at fill 0.5", each(lambda r: r.tight / r.usual[0]), 10),
        ratio_row("the 99.9th percentile", "the median", each(lambda r: share(r, 0.999) / share(r, 0.5)), 50),
        *memory_rows(scale),
    ]
    return report.table(["what", "over", "ratio: mean (range over families)", "target", ""], rows)


def share(result: Measured, quantile: float) -> float:
    return result.latencies[int(quantile * (len(result.latencies) - 1))]


def pair(times: list[float]) -> str:
    return f"{times[0]:.2f} / {times[1]:.2f}"


def details(scale: Scale, results: dict[str, Measured]) -> str:
    header = ["family", f"{scale.items:,} items", f"{10 * scale.items:,} items", f"{scale.knapsacks:,} knapsacks"]
    header += [f"fill {TIGHT_FILL}", "median", "99.9%", "maximum", "fastest re-solve"]
    rows = [
        [family, pair(r.usual), pair(r.tenfold), pair(r.many_knapsacks), f"{r.tight:.2f}"]
        + [f"{share(r, quantile):.1f}" for quantile in (0.5, 0.999, 1)]
        + [f"{r.resolving:,.0f}"]
        for family, r in results.items()
    ]
    return report.table(header, rows)


def hard_sequences(scale: Scale) -> str:
    rows = [[name, pair(beside_sorted(load, steps)), ""] for name, load, steps in real_traces()]
    for name, adversary in ADVERSARIES.items():
        cells = []
        for fill in (0.5, TIGHT_FILL):
            load, _ = traces("uncorrelated", scale.items, 0, fill=fill)
            runner = Certified(load)
            steps = list(islice(adversary(runner.problem, max(load[-1][2], 10**6)), scale.updates // 50))
            cells.append(f"{microseconds_each(steps, runner)[0]:.2f}")
        rows.append([name, *cells])
    return report.table(["sequence", "as recorded, or at fill 0.5", f"at fill {TIGHT_FILL}"], rows)


def plot(scale: Scale, results: dict[str, Measured]) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 2.8), layout="constrained")
    panels = {f"{scale.items:,} items": "usual", f"{10 * scale.items:,} items": "tenfold"}
    for axes, (title, field) in zip(figure.subplots(1, 2, sharex=True, sharey=True), panels.items(), strict=True):
        for index, (label, colour) in enumerate([("knapstream", "#1f6fb2"), ("SortedList", "#b0b0b0")]):
            widths = [getattr(result, field)[index] for result in results.values()]
            axes.barh([at + 0.4 * index - 0.2 for at in range(len(widths))], widths, 0.38, label=label, color=colour)
        axes.set(title=title, xlabel="microseconds an update", ylim=(len(results) - 0.5, -0.5))
        axes.set_yticks(range(len(results)), list(results))
    figure.axes[0].legend(frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "knapstream"}):
        figure.savefig(report.DOCS / "images" / "update-cost.svg", metadata={"Date": None})


def main() -> None:
    options = report.arguments(__doc__).parse_args()
    scale = Scale(8_000, 500, 10) if options.quick else Scale(100_000, 100_000, 1_000)
    workers = [
        solvers.Worker(prepare) for name, prepare in RESOLVERS.items() if name != "OR-Tools" or find_spec("ortools")
    ]
    try:
        results = {family: measure(family, scale, workers) for family in FAMILIES}
    finally:
        for worker in workers:
            worker.close()
    sections = {"library": targets(scale, results), "families": details(scale, results), "hard": hard_sequences(scale)}
    for section, text in sections.items():
        command = "python -m benchmarks.updates"
        report.show(text, page="performance.md", section=section, command=command, publish=options.publish)
    if options.publish:
        headline = "\n".join(sections["library"].splitlines()[:6])
        report.show(headline, page="../README.md", section="headline", command=command, publish=True)
        plot(scale, results)


if __name__ == "__main__":
    main()
