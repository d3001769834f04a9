"""Source location and bisection on public networks: power feeders, research backbones and Walshaw's graphs."""

import sys
import time
from collections.abc import Iterator

import networkx as nx
import pymetis

from benchmarks.graphs import real_networks as real
from benchmarks.graphs.baseline import rebuilt_cut, rebuilt_sources, stored
from benchmarks.report import arguments, show, table
from knapengine.graphs import Partition, SourceLocation

COMMAND = "python -m benchmarks.graphs.networks"


def source_cases(quick: bool) -> Iterator[tuple[str, nx.Graph]]:
    for name in real.FEEDERS[: 1 if quick else None]:
        radial, meshed = real.feeder(name), real.feeder(name, close_switches=True)
        yield name, radial
        if meshed.size() > radial.size():
            yield f"{name}, switches closed", meshed
    for name in real.BACKBONES:
        yield name, real.backbone(name)
    for name in [] if quick else real.MESHES:
        yield f"{name}, capacity 3", real.mesh(name, 3)
        if name in ("3elt", "uk"):
            yield f"{name}, capacity 20", real.mesh(name, 20)


def locate(name: str, graph: nx.Graph) -> list[object]:
    network = SourceLocation.from_networkx(graph)
    start = time.process_time()
    sources, bound = network.sources(), network.lower_bound
    seconds = time.process_time() - start
    if not real.sources_are_feasible(graph, sources):
        raise SystemExit(f"the sources for {name} do not meet its demands")
    shape = "forest" if network.is_forest else "cycles"
    baseline = "" if network.is_forest else rebuilt_sources(stored(graph), graph.nodes(data="demand"))[0]
    figures = f"{len(sources) / bound:.2f}", f"{seconds:.2f}"
    return [name, f"{len(graph):,}", shape, len(sources), baseline, bound, *figures]


def bisect(name: str) -> list[object]:
    graph = nx.convert_node_labels_to_integers(real.mesh(name))
    split = Partition.from_networkx(graph, parts=2, slack="0.05")
    start = time.process_time()
    assignment = split.assignment()
    seconds = time.process_time() - start
    cut = nx.cut_size(graph, [vertex for vertex in graph if assignment[vertex]])
    alone, _ = pymetis.part_graph(2, [list(graph[vertex]) for vertex in graph], options=pymetis.Options(ufactor=50))
    published = real.published_cut(name)
    largest = f"{max(split.sizes):,} of {split.size_limit:,}"
    baseline = rebuilt_cut(stored(graph), 2, split.size_limit)
    figures = split.lower_bound, published, f"{cut / published:.2f}", f"{seconds:.2f}"
    return [name, f"{len(graph):,}", largest, cut, baseline, alone, *figures]


def main() -> None:
    options = arguments(__doc__).parse_args()
    if not real.FOLDER.is_dir():
        print("Nothing to run: set KNAPSTREAM_PUBLIC_DATA to a folder that holds the networks.", file=sys.stderr)
        return
    header = ["network", "vertices", "shape", "sources", "baseline", "lower bound", "ratio", "seconds"]
    text = table(header, [locate(name, graph) for name, graph in source_cases(options.quick)])
    show(text, section="real sources", command=COMMAND, publish=options.publish)
    header = ["graph", "vertices", "larger part", "cut", "baseline", "METIS alone", "lower bound", "published"]
    header += ["cut / published", "seconds"]
    text = table(header, [bisect(name) for name in (["add20"] if options.quick else real.MESHES)])
    show(text, section="real bisections", command=COMMAND, publish=options.publish)


if __name__ == "__main__":
    main()
