"""Random updates that a graph problem and a NetworkX graph take together. Edges and vertices fail and come back."""

import random
from typing import Any

import networkx as nx

from knapengine.graphs import Partition, SourceLocation

_MOST_ABSENT = 20


class Churn:
    def __init__(self, problem: Partition | SourceLocation, graph: nx.Graph, capacities: tuple[int, int]) -> None:
        self.graph = graph.copy()
        self._problem, self._whole, self._capacities = problem, graph, capacities
        self._vertices, self._edges = list(graph), list(graph.edges)
        self._absent_vertices: list[Any] = []
        self._absent_edges: list[tuple[Any, Any]] = []
        self._rng = random.Random(1)

    def update(self) -> None:
        """Of ten updates, two remove or restore an edge, one a vertex, and the others set a capacity or a demand."""
        roll, vertex, edge = self._rng.random(), self._rng.choice(self._vertices), self._rng.choice(self._edges)
        if vertex not in self.graph or not self.graph.has_edge(*edge):
            self.update()
        elif roll < 0.1 and self._restores(self._absent_vertices):
            self._put_vertex(vertex := self._absent_vertices.pop(0))
            for other in self._whole[vertex]:
                self._put_edge(vertex, other)
        elif roll < 0.1:
            self._absent_vertices.append(vertex)
            self.graph.remove_node(vertex)
            self._problem.remove_vertex(vertex)
        elif roll < 0.3 and self._restores(self._absent_edges):
            self._put_edge(*self._absent_edges.pop(0))
        elif roll < 0.3:
            self._absent_edges.append(edge)
            self.graph.remove_edge(*edge)
            self._problem.remove_edge(*edge)
        elif roll < 0.6 and isinstance(self._problem, SourceLocation):
            self._put_vertex(vertex)
        else:
            self._put_edge(*edge)

    def _restores(self, absent: list[Any]) -> bool:
        return self._rng.random() * min(_MOST_ABSENT, len(self._vertices) // 20) < len(absent)

    def _put_vertex(self, vertex: Any) -> None:
        demand = self._whole.nodes[self._rng.choice(self._vertices)]["demand"]
        self.graph.add_node(vertex, demand=demand)
        if isinstance(self._problem, SourceLocation):
            self._problem.put_vertex(vertex, demand)
        else:
            self._problem.put_vertex(vertex)

    def _put_edge(self, u: Any, v: Any) -> None:
        if u in self.graph and v in self.graph:
            self.graph.add_edge(u, v, capacity=self._rng.randint(*self._capacities))
            self._problem.put_edge(u, v, self.graph[u][v]["capacity"])
