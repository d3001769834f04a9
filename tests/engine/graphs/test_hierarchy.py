import math
import random
from fractions import Fraction

import networkx as nx
import pytest

from benchmarks.graphs.baseline import stored
from benchmarks.graphs.churn import Churn
from benchmarks.graphs.real_networks import grid
from benchmarks.graphs.trees import tree_cut
from knapengine.core.quantities import UNITS
from knapengine.graphs import Partition, SourceLocation
from knapengine.graphs.trees import congestion
from knapengine.graphs.trees.expanders import expanders
from knapengine.graphs.trees.hierarchy import Hierarchy
from knapengine.graphs.trees.pruning import Pruner
from knapengine.graphs.trees.tree import ROOT
from tests.engine.graphs.model import Model
from tests.engine.graphs.oracles import cut_of, flow_meets_demands, least_cut, subsets


def conductance(links, members):
    """Try every cut of the members. Their volumes include the edges to others."""
    volumes = {node: sum(links[node].values()) for node in members}
    ratios = [
        Fraction(
            sum(units for u in side for v, units in links[u].items() if v in volumes and v not in side),
            min(volume := sum(map(volumes.get, side)), sum(volumes.values()) - volume),
        )
        for side in subsets(list(members)[1:])
        if side
    ]
    return min(ratios, default=1)


def links_of(graph):
    return {u: {v: data["capacity"] for v, data in graph[u].items()} for u in graph}


def check_levels(tree, strength):
    """Contract the graph level by level, and compare. Return the number of levels."""
    links, levels, seen = tree.graph.adjacent, 0, {ROOT}
    while links:
        seen |= links.keys()
        above = {}
        for node, others in links.items():
            assert tree.capacity[node] == sum(others.values())
            assert (tree.parent[node] == ROOT) == (not others)
            for other, units in others.items():
                own = above.setdefault(tree.parent[node], {})
                if tree.parent[other] != tree.parent[node]:
                    own[tree.parent[other]] = own.get(tree.parent[other], 0) + units
        for cluster in above:
            if len(tree.children[cluster]) <= 10:
                assert conductance(links, tree.children[cluster]) >= strength * tree.phi_of[cluster] * (1 - 1e-9)
        links, levels = above, levels + 1
    assert seen == tree.children.keys() == tree.phi_of.keys() | tree.graph.adjacent.keys() | {ROOT}
    return levels


@pytest.mark.parametrize("seed", range(4))
def test_clusters_begin_as_expanders_and_stay_expanders_under_updates(seed):
    rng, problem = random.Random(seed), SourceLocation()
    model = Model(problem, rng, capacity=lambda: rng.choice([0, 1, 2, 5, 10 ** rng.randint(0, 5 * seed)]))
    model.grow_tree(50, 6)
    for _ in range(25 * (1 + seed)):
        model.put_edge(*rng.sample(range(50), 2))
    tree, followed = None, 0
    for _ in range(120):
        is_kept, tree = problem._current_tree() is tree, problem._current_tree()
        check_levels(tree, 1 / 4 if is_kept else 1)
        followed += is_kept
        for _ in range(rng.choice([1, 1, 5])):
            model.update(60, cycles=1)
    assert 100 < followed < 119


def test_the_walk_cuts_between_dense_parts_and_nowhere_else():
    graph = nx.disjoint_union_all([nx.random_regular_graph(8, 100, seed) for seed in range(5)])
    graph.add_edges_from((100 * part + step, (100 * part + 150 + step) % 500) for part in range(5) for step in range(9))
    clusters = expanders([degree for _, degree in sorted(graph.degree)], [(u, v, 1) for u, v in graph.edges], 0.1)
    assert sorted(map(sorted, clusters)) == [list(range(start, start + 100)) for start in range(0, 500, 100)]


def test_pruning_leaves_an_expander_and_takes_a_volume_in_proportion_to_the_loss():
    partly_pruned = 0
    for seed in range(25):
        rng, graph = random.Random(seed), nx.random_regular_graph(5, 10, seed)
        nx.set_edge_attributes(graph, 1000, "capacity")
        links, members, lost = links_of(graph), set(graph), 0
        phi = float(conductance(links, members))
        pruner, victim = Pruner(links, sorted(members), phi), rng.randrange(10)
        for other in list(links[victim]):
            loss = rng.randint(900, 999)
            links[victim][other] = links[other][victim] = 1000 - loss
            pruner.note(victim, other, -loss)
            members -= set(pruner.prune())
            lost += loss
            assert conductance(links, members) >= phi / 4
            assert 5000 * (10 - len(members)) <= 4 * lost / phi
        assert victim not in members
        partly_pruned += len(members) > 1
    assert partly_pruned > 10


def test_a_large_cluster_loses_only_the_vertices_that_come_loose():
    graph = nx.complete_graph(100)
    nx.set_edge_attributes(graph, 10, "capacity")
    store = stored(graph)
    tree = Hierarchy(store)
    cluster = tree.parent[0]
    assert len(tree.children[cluster]) == 100
    store.put_edge(0, 1, 50_000)
    assert tree.follow(store.take_changes())
    assert tree.parent[0] == tree.parent[1] != cluster
    assert tree.children[cluster].keys() == set(range(2, 100))


def test_a_star_that_gains_leaves_one_by_one_stays_shallow():
    graph = nx.wheel_graph(4)
    graph.add_edges_from((0, leaf) for leaf in range(4, 3000))
    nx.set_edge_attributes(graph, 1, "capacity")
    store = stored(graph)
    tree = Hierarchy(store)
    for leaf in range(3000, 3350):
        store.put_vertex(leaf)
        store.put_edge(0, leaf, 1)
        assert tree.follow(store.take_changes())
    assert check_levels(tree, 1 / 4) <= 5


def test_an_update_moves_few_nodes_and_the_hierarchy_stays_about_as_good_as_a_new_one():
    mesh = grid(40, (1, 10))
    problem = SourceLocation.from_networkx(mesh)
    churn, tree, moved = Churn(problem, mesh, (1, 10)), problem._current_tree(), 0
    for _ in range(400):
        before = dict(tree.parent)
        churn.update()
        assert problem._current_tree() is tree
        moved += len(tree.parent.items() - before.items())
    assert 0 < moved < 400 * 10
    new = Hierarchy(tree.graph)
    assert check_levels(tree, 1 / 4) <= check_levels(new, 1) + 4
    assert congestion.congestion_of(tree) < 1.5 * congestion.congestion_of(new) < 50


@pytest.mark.parametrize("spread", [0, 3, 18])
def test_no_cut_of_the_tree_exceeds_the_graphs_by_more_than_the_congestion(spread):
    rng, split, slacks = random.Random(spread), Partition(3, 0), []
    model = Model(split, rng, capacity=lambda: rng.randint(1, 9) * 10 ** rng.randint(0, spread))
    model.grow_tree(9)
    for _ in range(40):
        model.put_edge(*rng.sample(list(model.vertices), 2))
        model.update(9, cycles=1)
        if split.is_forest:
            assert split.congestion == 1
            continue
        factor, tree, worst = Fraction(split.congestion), split._tree, 1
        for side in subsets(list(model.vertices)[1:]):
            cut = UNITS * cut_of(model.edges, {vertex: vertex in side for vertex in model.vertices})
            in_tree = tree_cut(tree, {split._graph.numbers[vertex] for vertex in side})
            assert cut <= in_tree <= factor * cut
            worst = max(worst, Fraction(in_tree, cut or 1))
        slacks.append(factor / worst)
    assert min(slacks) < 1.5 or spread == 18  # The proof is near enough to the truth for this test to bite.


def test_the_trees_cut_is_within_the_congestion_of_the_least():
    for seed in range(15):
        rng, graph = random.Random(seed), nx.connected_watts_strogatz_graph(12, 4, 0.2, seed=seed)
        edges = {edge: rng.randint(1, 20) for edge in graph.edges}
        nx.set_edge_attributes(graph, edges, "capacity")
        split = Partition.from_networkx(graph, 3, 0)
        cut, in_tree = split.cut, Fraction(split._tree_program(split._tree, None).cost(), UNITS)
        assert cut <= in_tree <= Fraction(split.congestion) * least_cut(graph, edges, 3, 4)


def test_the_trees_sources_suffice_once_capacities_grow_by_the_congestion():
    mesh = grid(12, (1, 10))
    network = SourceLocation.from_networkx(mesh)
    churn = Churn(network, mesh, (1, 10))
    for _ in range(8):
        for _ in range(10):
            churn.update()
        demands = {vertex: 100 * demand for vertex, demand in churn.graph.nodes(data="demand")}
        sources = {network._graph.names[number] for number in network._current_program().sources()}
        assert len(sources) == network.lower_bound
        for factor, suffices in (1, False), (network.congestion, True):
            edges = {(u, v): math.floor(100 * factor) * units for u, v, units in churn.graph.edges(data="capacity")}
            assert flow_meets_demands(demands, edges, sources) == suffices


def test_no_congestion_is_claimed_where_the_proof_is_too_much_work(monkeypatch):
    monkeypatch.setattr(congestion, "_WORK_LIMIT", 1000)
    assert Partition.from_networkx(nx.grid_2d_graph(8, 8)).congestion is None
