"""What an update costs beside a rebuild, for source location, partitioning and necklace alignment.

An update is timed together with the query after it. A rebuild is the first query on a graph that is loaded already.
"""

import random
from statistics import fmean

import numpy as np

from benchmarks.report import arguments, show, table
from benchmarks.timing import mean_seconds, ms
from knapengine.graphs import Necklace, Partition, SourceLocation

COMMAND = "python -m benchmarks.graphs.updates"


def sources_row(shape: str, size: int, capacities: tuple[int, int], repeats: int) -> list[object]:
    rng, network = random.Random(1), SourceLocation()
    parents = [0] + [rng.randrange(v) if shape == "random tree" else v - 1 for v in range(1, size)]

    def put_edge(u: int, v: int) -> None:
        network.put_edge(u, v, rng.randint(*capacities))

    for vertex in range(size):
        network.put_vertex(vertex, rng.randint(0, 10))
        if vertex:
            put_edge(vertex, parents[vertex])
    rebuild = mean_seconds(lambda: network.cost)
    count = network.cost

    def demand() -> object:
        network.put_vertex(rng.randrange(size), rng.randint(0, 10))
        return network.cost

    def capacity() -> object:
        vertex = rng.randrange(1, size)
        put_edge(vertex, parents[vertex])
        return network.cost

    def vertex_in_and_out() -> object:
        network.put_vertex("new", rng.randint(0, 10))
        network.put_edge("new", rng.randrange(size), rng.randint(*capacities))
        cost = network.cost
        network.remove_vertex("new")
        return cost, network.cost

    def edge_away_and_back() -> object:
        """Hang a branch from a random vertex, and put it back, so that the shape lasts."""
        vertex, costs = rng.randrange(1, size), []
        other = rng.randrange(vertex)
        for old, new in (parents[vertex], other), (other, parents[vertex]):
            network.remove_edge(vertex, old)
            costs.append(network.cost)
            put_edge(vertex, new)
            costs.append(network.cost)
        return costs

    times = [
        mean_seconds(demand, repeats),
        mean_seconds(capacity, repeats),
        mean_seconds(vertex_in_and_out, repeats // 2) / 2,
    ]
    times.append(mean_seconds(edge_away_and_back, repeats // 4) / 4)
    ratio = rebuild / fmean(times)
    name = f"{shape}, capacities {capacities[0]:,}" + (f" to {capacities[1]:,}" if len(set(capacities)) > 1 else "")
    return [name, f"{count:,}", ms(rebuild), *map(ms, times), f"{ratio:,.0f}"]


def partition_row(parts: int, slack: str, size: int, repeats: int) -> list[object]:
    rng, split = random.Random(2), Partition(parts, slack)
    edges = [(vertex, rng.randrange(vertex)) for vertex in range(1, size)]
    for vertex in range(size):
        split.put_vertex(vertex)
    for edge in edges:
        split.put_edge(*edge, rng.randint(1, 100))
    rebuild = mean_seconds(lambda: split.cut)
    cut = split.cut

    def change(candidates: list[tuple[int, int]]) -> object:
        split.put_edge(*rng.choice(candidates), rng.randint(1, 100))
        return split.cut

    update = mean_seconds(lambda: change(edges), repeats)
    cut_edge_times, moved = [], []
    for _ in range(repeats // 50):
        before = split.assignment()
        crossing = [(u, v) for u, v in edges if before[u] != before[v]]
        cut_edge_times.append(mean_seconds(lambda crossing=crossing: change(crossing)))  # type: ignore[misc]
        moved.append(sum(part != before[vertex] for vertex, part in split.assignment().items()))
    ratio = rebuild / update
    figures = [ms(rebuild), ms(update), f"{ratio:,.0f}"]
    guaranteed = "yes" if split.guaranteed else "no"
    return [parts, slack, cut, guaranteed, *figures, ms(fmean(cut_edge_times)), f"{fmean(moved):,.0f}"]


def necklace_row(size: int, epsilon: str, repeats: int) -> list[object]:
    rng = np.random.default_rng(3)
    first, second = ((rng.choice(rng.random(5), size) + rng.normal(0, 0.02, size)) % 1 for _ in range(2))
    necklace = Necklace()

    def build() -> object:
        nonlocal necklace
        necklace = Necklace(first, second, epsilon)
        return necklace.value

    def move_a_bead() -> None:
        index = rng.integers(size)
        necklace.remove_bead("first", first[index])
        first[index] = rng.random()
        necklace.insert_bead("first", first[index])

    def query() -> object:
        move_a_bead()
        return necklace.value

    times = [mean_seconds(build), mean_seconds(move_a_bead, repeats) / 2, mean_seconds(query, 20)]
    found = necklace.alignment()
    gaps = (np.sort(first) + float(found.offset) - np.roll(np.sort(second), -found.shift)) % 1
    cost = np.minimum(gaps, 1 - gaps).max()
    return [f"{size:,}", epsilon, *map(ms, times), found.lower_bound, f"{cost:.4f}", found.value]


def main() -> None:
    options = arguments(__doc__).parse_args()
    shrink, repeats = (50, 50) if options.quick else (1, 500)

    def publish(section: str, header: list[str], rows: list[list[object]]) -> None:
        show(table(header, rows), section=section, command=COMMAND, publish=options.publish)

    trees = [("random tree", (1, 100)), ("path", (1, 100)), ("path", (100, 100)), ("path", (100_000, 100_000))]
    publish(
        "source updates",
        ["100,000 vertices", "sources", "rebuild", "demand", "capacity", "vertex", "edge", "rebuild / mean"],
        [sources_row(shape, 100_000 // shrink, capacities, repeats) for shape, capacities in trees],
    )
    header = ["parts", "slack", "cut", "guaranteed", "rebuild", "update", "rebuild / update"]
    publish(
        "partition updates",
        [*header, "update of a cut edge", "vertices that it moves"],
        [partition_row(k, slack, 10_000 // shrink, repeats) for k, slack in [(2, "0.1"), (4, "0.25"), (8, "0.5")]],
    )
    publish(
        "necklace",
        ["beads", "epsilon", "build and align", "update", "align again", "lower bound", "true cost", "value"],
        [necklace_row(1_000_000 // shrink, epsilon, repeats) for epsilon in ("0.01", "0.001")],
    )


if __name__ == "__main__":
    main()
