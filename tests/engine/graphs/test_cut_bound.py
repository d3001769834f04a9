import random

import networkx as nx
import pytest

from benchmarks.graphs.churn import Churn
from benchmarks.graphs.real_networks import grid
from knapengine.core.quantities import UNITS
from knapengine.graphs import Partition
from knapengine.graphs.cuts.bound import CutBound
from tests.engine.graphs.model import Model
from tests.engine.graphs.oracles import least_cut


@pytest.mark.parametrize("parts", [2, 3])
@pytest.mark.parametrize("largest", [5, 10**18])
def test_one_flow_bounds_the_least_cut_through_all_later_changes(parts, largest):
    tight = 0
    for seed in range(20):
        rng, holder = random.Random(seed), Partition()
        model, graph = Model(holder, rng, capacity=lambda rng=rng: rng.randint(0, largest)), holder._graph
        model.grow_tree(10)
        for _ in range(seed):
            model.put_edge(*rng.sample(range(10), 2))
        graph.take_changes()
        bound = CutBound(graph, -(-10 // parts) + seed % 2)
        for step in range(15):
            limit = -(-len(graph) // parts) + rng.randint(0, 1)
            least = UNITS * least_cut(model.vertices, model.edges, parts, limit)
            assert bound.value(limit) <= least
            tight += step > 0 and bound.value(limit) > 0.7 * least
            if rng.random() < 0.15:
                model.remove_vertex(rng.choice(list(model.vertices)))
            for _ in range(rng.choice([1, 1, 3])):
                model.update(11, cycles=1)
            bound.follow(graph.take_changes())
    assert tight >= 3


def test_the_bound_is_near_the_cut_of_a_grid_and_survives_a_lost_edge_without_a_new_flow():
    split = Partition.from_networkx(nx.grid_2d_graph(20, 20), 2, 0)
    assert 18 <= split.lower_bound <= split.cut == 20
    before, flow = split.lower_bound, split._bound.flow
    for edge in ((3, 3), (3, 4)), ((15, 4), (16, 4)), ((2, 16), (3, 16)):
        split.remove_edge(*edge)
    assert split.lower_bound == before
    assert split._bound.flow is flow


def test_a_bound_that_has_worn_is_renewed():
    mesh = grid(15, (1, 10))
    split = Partition.from_networkx(mesh, 2, "0.05")
    churn = Churn(split, mesh, (1, 10))
    for _ in range(150):
        assert 0.5 * split.cut < split.lower_bound <= split.cut
        churn.update()


def test_graphs_that_need_no_cut_have_a_bound_of_zero():
    assert (Partition().lower_bound, Partition().congestion) == (0, 1)
    assert Partition.from_networkx(nx.disjoint_union(nx.cycle_graph(5), nx.cycle_graph(5)), 2, 0).lower_bound == 0
