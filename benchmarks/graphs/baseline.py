"""The baseline for graphs with cycles: solving from nothing on a tree of nested METIS bisections, as release 1 did.

The steps are release 1's. They run on today's programs and maximum flow, which closes a few more spare sources.
"""

from typing import Any

import networkx as nx

from knapengine.core.quantities import UNITS
from knapengine.graphs.cuts.metis import MetisGraph, partitions
from knapengine.graphs.cuts.placement import Placement
from knapengine.graphs.cuts.programs import CutSearch
from knapengine.graphs.partition import DEFAULT_WORK_LIMIT
from knapengine.graphs.sources.programs import AllowedSources, AnySources, Site
from knapengine.graphs.sources.repair import Supply
from knapengine.graphs.store import Changes, Graph, components
from knapengine.graphs.trees.forest import Forest
from knapengine.graphs.trees.tree import ROOT, RootedTree


def stored(graph: nx.Graph) -> Graph:
    store = Graph()
    for vertex in graph:
        store.put_vertex(vertex)
    for u, v, capacity in graph.edges(data="capacity"):
        store.put_edge(u, v, capacity)
    store.take_changes()
    return store


class MetisTree(RootedTree):
    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        adjacent, cluster = graph.adjacent, ROOT
        pending = [(ROOT, members) for members in components(adjacent, list(adjacent))]
        while pending:
            parent, members = pending.pop()
            inside = set(members)
            boundary = sum(units for u in members for v, units in adjacent[u].items() if v not in inside)
            if len(members) == 1:
                self._add(members[0], parent, boundary)
            else:
                cluster -= 1
                self._add(cluster, parent, boundary)
                pending.extend((cluster, piece) for piece in self._divide(members))

    def _divide(self, members: list[int]) -> list[list[int]]:
        if len(members) < 4:
            return [[vertex] for vertex in members]
        sides = MetisGraph(self.graph.adjacent, members).split(2, imbalance=0.2)
        if len(set(sides)) == 1:
            sides = [2 * place // len(members) for place in range(len(members))]
        halves = ([vertex for vertex, side in zip(members, sides, strict=True) if side == half] for half in (0, 1))
        return [piece for half in halves for piece in components(self.graph.adjacent, half)]

    def follow(self, changes: Changes) -> bool:
        return False


def rebuilt_sources(graph: Graph, demands: Any) -> tuple[int, int]:
    """Return a number of sources and a lower bound. The tree's sources, and a spanning forest's, are repaired."""
    sites = {number: Site(demands[vertex] * UNITS, 1) for vertex, number in graph.numbers.items()}
    starts = [AllowedSources(MetisTree(graph), sites).sources()]
    if graph.edge_count < 2 * len(graph) and (forest := Forest.of(graph.heaviest_forest())):
        starts.append(AnySources(forest, sites).sources())
    costs = []
    for start in starts:
        supply = Supply(graph, sites, start)
        supply.repair()
        costs.append(supply.cost)
        if supply.cost == len(starts[0]):
            break
    return min(costs), len(starts[0])


def rebuilt_cut(graph: Graph, parts: int, limit: int) -> int:
    """Return the least cut of the tree program's and METIS's."""
    search = CutSearch(MetisTree(graph), parts, -(-len(graph) // parts), limit, 0.01, DEFAULT_WORK_LIMIT // 20)
    placements = [Placement(graph, parts, part_of) for part_of in partitions(graph.adjacent, parts, limit)]
    for placement in placements:
        placement.evict_excess(limit)
    if program := search.cheapest(None):
        placements.append(Placement.of_pieces(graph, parts, limit, program.pieces(), {}))
    return min(placement.cut for placement in placements) // UNITS
