"""How well the expander hierarchy stands in for a graph, beside a tree of nested METIS bisections.

A cut's ratio is the tree's least cut between its two sides, over its capacity in the graph. No ratio is below 1 or
above the congestion, which is proved. The cuts are balls of all sizes, and the parts of METIS's partitions.
"""

import math
import random
import time
from collections.abc import Iterator
from itertools import islice
from statistics import fmean

import networkx as nx

from benchmarks.graphs import real_networks as real
from benchmarks.graphs.baseline import MetisTree, stored
from benchmarks.report import arguments, show, table
from knapengine.graphs.cuts.metis import MetisGraph
from knapengine.graphs.store import Graph
from knapengine.graphs.trees.congestion import congestion_of
from knapengine.graphs.trees.hierarchy import Hierarchy
from knapengine.graphs.trees.tree import RootedTree

COMMAND = "python -m benchmarks.graphs.trees"


def sample_cuts(graph: nx.Graph, store: Graph) -> Iterator[set[int]]:
    rng, vertices = random.Random(1), list(store.adjacent)
    for _ in range(12):
        centre, size = rng.choice(list(graph)), round((len(graph) / 2) ** rng.uniform(0.3, 1))
        yield {store.numbers[v] for v in (centre, *(v for _, v in islice(nx.bfs_edges(graph, centre), size)))}
    for parts in 2, 5, 13:
        part_of = MetisGraph(store.adjacent, vertices).split(parts, imbalance=0.03, recursive=False)
        for part in range(min(parts - 1, 4)):
            yield {vertex for vertex, own in zip(vertices, part_of, strict=True) if own == part}


def tree_cut(tree: RootedTree, side: set[int]) -> float:
    """Return the least capacity of tree edges that separates these vertices from the others."""
    costs: dict[int, list[float]] = {}  # Of a subtree, with its top outside and inside.
    for node in reversed(tree.top_down()):
        costs[node] = own = [0, 0] if node < 0 else [math.inf, 0] if node in side else [0, math.inf]
        for child in tree.children[node]:
            outside, inside = costs.pop(child)
            own[0] += min(outside, inside + tree.capacity[child])
            own[1] += min(inside, outside + tree.capacity[child])
    return min(own)


def rows(name: str, graph: nx.Graph) -> Iterator[list[object]]:
    store = stored(graph)
    sides = [side for side in sample_cuts(graph, store) if 0 < len(side) < len(store)]
    cuts = [sum(units for u in side for v, units in store.adjacent[u].items() if v not in side) for side in sides]
    for title, kind in ("expanders", Hierarchy), ("METIS", MetisTree):
        start = time.process_time()
        tree = kind(store)
        seconds = time.process_time() - start
        ratios = [tree_cut(tree, side) / cut for side, cut in zip(sides, cuts, strict=True)]
        figures = fmean(ratios), max(ratios), congestion_of(tree), seconds
        yield [name, title, *(f"{figure:.2f}" for figure in figures)]


def main() -> None:
    options = arguments(__doc__).parse_args()
    side = 12 if options.quick else 100
    graphs = {"grid, capacity 3": real.grid(side, (3, 3)), "grid, capacities 1 to 10": real.grid(side, (1, 10))}
    if real.FOLDER.is_dir() and not options.quick:
        graphs |= {name: real.mesh(name) for name in real.MESHES}
        graphs["mv_oberrhein, switches closed"] = real.feeder("mv_oberrhein", close_switches=True)
    header = ["graph", "tree", "mean ratio", "worst ratio", "proved congestion", "seconds to build"]
    text = table(header, [row for name, graph in graphs.items() for row in rows(name, graph)])
    show(text, section="trees", command=COMMAND, publish=options.publish)


if __name__ == "__main__":
    main()
