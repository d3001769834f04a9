"""Public networks, and grids, as NetworkX graphs, with whole demands and capacities."""

import csv
import json
import math
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkx as nx

from knapstream.files.graphs.reading import read_graph
from tests.support.public_data import DATA

FOLDER = DATA / "graphs"
FEEDERS = ["case33bw", "mv_oberrhein", "IEEE_European_LV_On_Peak_566"]
BACKBONES = ["Amres", "Carnet", "Rnp", "Sanet"]
MESHES = ["add20", "data", "3elt", "uk", "add32", "4elt"]

LOAD_FACTOR = 20  # The feeders are built for one source each, so their loads are raised.


def feeder(name: str, *, close_switches: bool = False) -> nx.Graph:
    """Read a pandapower network, in watts. Closing its open switches and spare lines may make cycles."""
    tables = json.loads((FOLDER / "feeders" / f"{name}.json").read_text(encoding="utf-8"))["_object"]

    def rows(table: str) -> Iterator[tuple[int, dict[str, Any]]]:
        frame = json.loads(tables[table]["_object"]) if table in tables else {"index": [], "data": []}
        for index, cells in zip(frame["index"], frame["data"], strict=True):
            yield index, dict(zip(frame["columns"], cells, strict=True))

    graph = nx.Graph()
    graph.add_nodes_from((index, {"demand": 0, "kilovolts": bus["vn_kv"]}) for index, bus in rows("bus"))
    for _, load in [*rows("load"), *rows("asymmetric_load")]:
        megawatts = sum(load.get(phase, 0) for phase in ("p_mw", "p_a_mw", "p_b_mw", "p_c_mw")) * load["scaling"]
        graph.nodes[load["bus"]]["demand"] += round(LOAD_FACTOR * megawatts * 1e6)
    open_lines = {switch["element"] for _, switch in rows("switch") if switch["et"] == "l" and not switch["closed"]}
    for index, line in rows("line"):
        if close_switches or (line["in_service"] and index not in open_lines):
            kiloamperes = min(line["max_i_ka"], 0.645)  # case33bw has a placeholder; this is the others' largest.
            watts = math.sqrt(3) * graph.nodes[line["from_bus"]]["kilovolts"] * kiloamperes * 1e6
            graph.add_edge(line["from_bus"], line["to_bus"], capacity=round(watts))
    for _, transformer in rows("trafo"):
        graph.add_edge(transformer["hv_bus"], transformer["lv_bus"], capacity=round(transformer["sn_mva"] * 1e6))
    return graph


def backbone(name: str) -> nx.Graph:
    """Read a Topology Zoo network, in bit/s. It has no demands, so each site gets 500 Mbit/s."""
    text = (FOLDER / "zoo" / f"{name}.gml").read_text(encoding="utf-8")
    links = nx.parse_gml(text if "multigraph" in text else text.replace("graph [", "graph [ multigraph 1", 1), "id")
    graph = nx.Graph()
    graph.add_nodes_from(links, demand=500_000_000)
    for u, v, speed in links.edges(data="LinkSpeedRaw"):
        graph.add_edge(u, v, capacity=int(speed) + graph.get_edge_data(u, v, {}).get("capacity", 0))
    return graph


def mesh_path(name: str) -> Path:
    return FOLDER / "walshaw" / f"{name}.graph"


def mesh(name: str, capacity: int = 1) -> nx.Graph:
    """Read a graph of Walshaw's archive. It has no demands, so each vertex gets a random one from 0 to 4."""
    read, rng = read_graph(mesh_path(name)), random.Random(1)
    graph = nx.Graph()
    graph.add_nodes_from((int(vertex), {"demand": rng.randint(0, 4)}) for vertex in read.vertices)
    graph.add_edges_from(((int(u), int(v)) for u, v in read.edges), capacity=capacity)
    return graph


def grid(side: int, capacities: tuple[int, int]) -> nx.Graph:
    """Make a square grid with random demands from 0 to 4, and random capacities in a range."""
    graph, rng = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)), random.Random(1)
    nx.set_node_attributes(graph, {vertex: rng.randint(0, 4) for vertex in graph}, "demand")
    nx.set_edge_attributes(graph, {edge: rng.randint(*capacities) for edge in graph.edges}, "capacity")
    return graph


def published_cut(name: str) -> int:
    """Return the cut of a published bisection with up to 5% imbalance."""
    with open(FOLDER / "bounds.csv", encoding="utf-8") as file:
        return next(int(row["upper"]) for row in csv.DictReader(file) if row["file"] == f"walshaw/{name}.graph")


def sources_are_feasible(graph: nx.Graph, sources: set[Any]) -> bool:
    """Check by NetworkX's maximum flow, which shares no code with the engine."""
    network = graph.to_directed()
    supply, sink = object(), object()
    network.add_nodes_from([supply, sink])
    network.add_edges_from((supply, source) for source in sources)
    demands = dict(graph.nodes(data="demand"))
    network.add_edges_from((vertex, sink, {"capacity": demand}) for vertex, demand in demands.items() if demand)
    return bool(nx.maximum_flow_value(network, supply, sink) == sum(demands.values()))
