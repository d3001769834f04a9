"""What an update costs on a graph with cycles, beside solving from nothing on a tree of METIS bisections.

An update is timed together with the query after it, and the mean includes the rebuilds that the updates bring about.
The baseline solves the graph as the last update left it.
"""

import time
from collections.abc import Callable

import networkx as nx

from benchmarks.graphs import real_networks as real
from benchmarks.graphs.baseline import rebuilt_cut, rebuilt_sources, stored
from benchmarks.graphs.churn import Churn
from benchmarks.report import arguments, show, table
from benchmarks.timing import mean_seconds, ms
from knapengine.graphs import Partition, SourceLocation

COMMAND = "python -m benchmarks.graphs.cycles"
TIMES = ["first query, ms", "update, ms", "baseline, ms", "baseline / update"]


def first_and_mean(churn: Churn, query: Callable[[], object], updates: int) -> tuple[float, float]:
    def update() -> object:
        churn.update()
        return query()

    return mean_seconds(query), mean_seconds(update, updates)


def times(first: float, update: float, baseline: float) -> list[str]:
    return [ms(first), ms(update), ms(baseline), f"{baseline / update:,.0f}"]


def sources_row(name: str, graph: nx.Graph, capacities: tuple[int, int], updates: int) -> list[object]:
    network = SourceLocation.from_networkx(graph)
    churn = Churn(network, graph, capacities)
    first, update = first_and_mean(churn, network.sources, updates)
    if not real.sources_are_feasible(churn.graph, network.sources()):
        raise SystemExit(f"the sources for {name} do not meet its demands")
    store, start = stored(churn.graph), time.process_time()
    count, bound = rebuilt_sources(store, churn.graph.nodes(data="demand"))
    baseline = time.process_time() - start
    return [name, *times(first, update, baseline), network.cost, count, network.lower_bound, bound]


def cut_row(name: str, graph: nx.Graph, capacities: tuple[int, int], updates: int, parts: int) -> list[object]:
    slack = "0.05" if parts == 2 else "0.1"
    split = Partition.from_networkx(graph, parts, slack)
    churn = Churn(split, graph, capacities)
    first, update = first_and_mean(churn, lambda: split.cut, updates)
    store, start = stored(churn.graph), time.process_time()
    cut = rebuilt_cut(store, parts, split.size_limit)
    baseline = time.process_time() - start
    return [name, parts, slack, *times(first, update, baseline), split.cut, cut, split.lower_bound]


def main() -> None:
    options = arguments(__doc__).parse_args()
    side, updates = (12, 50) if options.quick else (100, 5000)
    cases = [
        ("grid, capacities 1 to 10", real.grid(side, (1, 10)), (1, 10)),
        ("grid, capacity 3", real.grid(side, (3, 3)), (1, 5)),
    ]
    if real.FOLDER.is_dir() and not options.quick:
        cases.append(("4elt, capacity 3", real.mesh("4elt", 3), (1, 5)))
    header = ["graph", *TIMES, "sources", "baseline's", "lower bound", "baseline's bound"]
    text = table(header, [sources_row(*case, updates) for case in cases])
    show(text, section="sources with cycles", command=COMMAND, publish=options.publish)
    header = ["graph", "parts", "slack", *TIMES, "cut", "baseline's", "lower bound"]
    text = table(header, [cut_row(*case, updates, parts) for case in cases for parts in (2, 8)])
    show(text, section="cuts with cycles", command=COMMAND, publish=options.publish)


if __name__ == "__main__":
    main()
