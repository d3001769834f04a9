import networkx as nx
import pytest

from benchmarks.graphs import real_networks as real
from benchmarks.graphs.baseline import rebuilt_cut, rebuilt_sources, stored
from knapengine.graphs import Partition, SourceLocation
from tests.support.public_data import needs_public_data

pytestmark = needs_public_data


def check_sources(graph, most_ratio):
    network = SourceLocation.from_networkx(graph)
    sources = network.sources()
    assert real.sources_are_feasible(graph, sources)
    assert network.is_forest == nx.is_forest(graph)
    assert 1 < network.lower_bound <= len(sources) <= (1 if network.is_forest else most_ratio) * network.lower_bound
    if not network.is_forest:
        assert len(sources) <= 1.05 * rebuilt_sources(stored(graph), graph.nodes(data="demand"))[0]
    return sources


@pytest.mark.parametrize("name", real.FEEDERS)
@pytest.mark.parametrize("close_switches", [False, True])
def test_feeders(name, close_switches):
    graph = real.feeder(name, close_switches=close_switches)
    sources = check_sources(graph, 2)
    assert not real.sources_are_feasible(graph, set(sorted(sources)[1:]))


@pytest.mark.parametrize("name", real.FEEDERS)
def test_closing_a_feeders_switches_costs_no_source(name):
    radial, meshed = (SourceLocation.from_networkx(real.feeder(name, close_switches=close)) for close in (False, True))
    assert meshed.cost <= radial.cost


@pytest.mark.parametrize("name", real.BACKBONES)
def test_backbones(name):
    check_sources(real.backbone(name), 1.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", real.MESHES)
def test_walshaws_graphs(name):
    graph = real.mesh(name, capacity=3)
    check_sources(graph, 2)
    split = Partition.from_networkx(graph, parts=2, slack=0.05)
    side = [vertex for vertex, part in split.assignment().items() if part]
    assert max(len(side), len(graph) - len(side)) <= 1.05 * -(-len(graph) // 2)
    assert split.cut == 3 * nx.cut_size(graph, side) <= 3 * 1.5 * real.published_cut(name)
    assert 0 < split.lower_bound <= 3 * real.published_cut(name)
    assert split.cut <= 1.05 * rebuilt_cut(stored(graph), 2, split.size_limit)
