"""How the first query and a mean update with its query grow with the graph. A partition has two parts."""

import random
from collections.abc import Callable

import networkx as nx

from benchmarks.graphs.churn import Churn
from benchmarks.graphs.cycles import first_and_mean
from benchmarks.graphs.real_networks import grid
from benchmarks.report import arguments, show, table
from benchmarks.timing import ms
from knapengine.graphs import Partition, SourceLocation

COMMAND = "python -m benchmarks.graphs.growth"
CAPACITIES = 1, 10


def random_tree(side: int, capacities: tuple[int, int]) -> nx.Graph:
    tree, rng = nx.create_empty_copy(grid(side, capacities)), random.Random(1)
    tree.add_edges_from((rng.randrange(v), v, {"capacity": rng.randint(*capacities)}) for v in range(1, len(tree)))
    return tree


def sources(graph: nx.Graph, updates: int) -> tuple[float, float]:
    network = SourceLocation.from_networkx(graph)
    return first_and_mean(Churn(network, graph, CAPACITIES), lambda: network.cost, updates)


def partition(graph: nx.Graph, updates: int) -> tuple[float, float]:
    split = Partition.from_networkx(graph, parts=2, slack="0.05")
    return first_and_mean(Churn(split, graph, CAPACITIES), lambda: split.cut, updates)


def main() -> None:
    options = arguments(__doc__).parse_args()
    sides, updates = ((6, 12), 20) if options.quick else ((60, 190), 1000)
    shapes: dict[str, Callable[[int, tuple[int, int]], nx.Graph]] = {"random tree": random_tree, "grid": grid}
    rows = []
    for problem in sources, partition:
        for name, shape in shapes.items():
            small, large = (problem(shape(side, CAPACITIES), updates) for side in sides)
            figures = [cell for a, b in zip(small, large, strict=True) for cell in (ms(a), ms(b), f"{b / a:.1f}")]
            rows.append([problem.__name__, name, *figures])
    sizes = [f"{side * side:,} vertices" for side in sides]
    header = [f"{what}, {size}" for what in ("first query in ms", "update in ms") for size in (*sizes, "growth")]
    show(table(["problem", "graph", *header], rows), section="graph growth", command=COMMAND, publish=options.publish)


if __name__ == "__main__":
    main()
