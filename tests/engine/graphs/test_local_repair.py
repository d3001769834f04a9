"""On a graph with cycles, the work follows the change and the answer stays as good as one made from nothing."""

import random
from statistics import fmean

import networkx as nx
import pytest

from benchmarks.graphs.baseline import rebuilt_cut, rebuilt_sources, stored
from benchmarks.graphs.churn import Churn
from benchmarks.graphs.real_networks import grid, sources_are_feasible
from knapengine.graphs import InfeasibleError, Partition, SourceLocation
from knapengine.graphs.cuts.metis import MetisGraph
from knapengine.graphs.cuts.placement import Placement
from knapengine.graphs.cuts.refinement import refine
from tests.engine.graphs.oracles import cut_of

SIDES = [20, pytest.param(100, marks=pytest.mark.slow)]


@pytest.mark.parametrize("side", SIDES)
def test_sources_are_repaired_on_one_flow_and_stay_within_a_twentieth_of_a_rebuild(side):
    mesh = grid(side, (1, 10))
    network = SourceLocation.from_networkx(mesh)
    churn, works, ratios = Churn(network, mesh, (1, 10)), [], []
    for step in range(400):
        if step % 133 == 0:
            assert sources_are_feasible(churn.graph, network.sources())
            ratios.append(network.cost / rebuilt_sources(stored(churn.graph), churn.graph.nodes(data="demand"))[0])
        flow = network._supply.flow
        work = flow.work
        churn.update()
        if network.cost and network._supply.flow is flow:
            works.append(flow.work - work)
    assert len(works) > 385
    assert fmean(works) < 200_000  # At either size.
    assert fmean(ratios) <= 1.05


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("parts", "slack"), [(2, "0"), (4, "0.1")])
def test_metis_runs_only_at_a_rebuild_and_the_cut_stays_within_a_twentieth_of_one(side, parts, slack, monkeypatch):
    mesh, runs, by_metis = grid(side, (1, 10)), [], MetisGraph.split
    split = Partition.from_networkx(mesh, parts, slack)
    churn, rebuilds = Churn(split, mesh, (1, 10)), 0
    assert split.cut
    monkeypatch.setattr(MetisGraph, "split", lambda *given, **options: runs.append(1) or by_metis(*given, **options))
    for _ in range(120):
        tree = split._tree
        runs.clear()
        churn.update()
        assert split.cut == cut_of(nx.get_edge_attributes(churn.graph, "capacity"), split.assignment())
        assert max(split.sizes) <= split.size_limit
        assert bool(runs) == (split._tree is not tree)
        rebuilds += bool(runs)
    assert rebuilds <= 4
    assert split.cut <= 1.05 * rebuilt_cut(stored(churn.graph), parts, split.size_limit)


def test_a_cheap_cut_that_opens_far_from_the_old_one_is_found():
    mesh = nx.grid_2d_graph(60, 12)
    nx.set_edge_attributes(mesh, 100, "capacity")
    mesh.add_edges_from((((41, y), (42, y)) for y in range(12)), capacity=50)
    split = Partition.from_networkx(mesh, 2, "0.5")
    assert split.cut == 600
    for y in range(12):
        split.put_edge((16, y), (17, y), 1)
        assert split.cut <= 600
    assert split.cut == 12


def test_minimum_cuts_straighten_a_border_that_no_single_move_improves():
    mesh, rng = nx.grid_2d_graph(30, 30), random.Random(1)
    nx.set_edge_attributes(mesh, {edge: rng.randint(50, 60) for edge in mesh.edges}, "capacity")
    mesh.add_edges_from((((x, y), (x + 1, y)) for y in range(30) for x in (13, 16)), capacity=20)
    mesh.add_edges_from((((16, y), (17, y)) for y in range(30)), capacity=19)
    store = stored(mesh)
    placement = Placement(store, 2, {number: int(x > 13) for (x, _), number in store.numbers.items()})
    placement.improve(placement.border(), 520)
    assert placement.sizes == [420, 480]
    refine(placement, 520)
    assert placement.sizes == [510, 390]


def test_the_flow_outlasts_a_time_without_a_solution():
    mesh = nx.grid_2d_graph(6, 6)
    nx.set_node_attributes(mesh, 1, "demand")
    nx.set_edge_attributes(mesh, 2, "capacity")
    network = SourceLocation.from_networkx(mesh)
    before = network.cost
    network.put_vertex((2, 2), 9, allowed=False)
    with pytest.raises(InfeasibleError, match=r"demand at \(2, 2\)"):
        network.sources()
    network.put_vertex((2, 2), 1)
    assert sources_are_feasible(mesh, network.sources())
    assert network.cost <= before


def test_one_change_of_price_is_enough_to_move_a_source():
    mesh = nx.grid_2d_graph(30, 30)
    nx.set_node_attributes(mesh, 1, "demand")
    nx.set_node_attributes(mesh, 10, "price")
    nx.set_edge_attributes(mesh, 1000, "capacity")
    network = SourceLocation.from_networkx(mesh)
    [source] = network.sources()
    network.put_vertex(source, 1, price=10**6)
    assert network.cost == 10
    network.put_vertex((7, 22), 1, price=9)
    assert network.sources() == {(7, 22)}


def test_a_cut_that_no_local_move_can_save_is_replaced_at_once():
    rings = nx.disjoint_union_all([nx.circular_ladder_graph(150)] * 4)
    nx.set_edge_attributes(rings, 1000, "capacity")
    rings.add_edges_from([(0, 300), (600, 900)], capacity=5)
    rings.add_edges_from([(301, 601), (901, 1)], capacity=4)
    split = Partition.from_networkx(rings, 2, 0)
    assert split.cut == 8
    split.put_edge(301, 601, 100)
    assert split.cut == 10
