"""`knapstream solve --kind`: source location and partitioning of a graph in a file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

import click

from knapstream.cli.options.common import Arguments, flag, flag_group, is_on_command_line, take_fields
from knapstream.errors import KnapstreamError
from knapstream.files.graphs.contents import GraphFile, GraphFormat
from knapstream.files.instance import Choices
from knapstream.messages import counted, naming, quoted

if TYPE_CHECKING:
    from knapstream.files.output.graphs import GraphResult

_KINDS = ["knapsack", "sources", "partition"]
_FORMATS = get_args(GraphFormat)
_FLAGS = [
    flag("kind", "knapsack", "The problem. For sources and partition, FILE is a graph.", type=click.Choice(_KINDS)),
    flag("graph-format", None, "The graph's format, if it cannot be told.", type=click.Choice(_FORMATS)),
    flag(
        "vertices", None, "A table of the graph's vertices: vertex, demand, price, allowed.", type=str, metavar="FILE"
    ),
    flag("demand", None, "For sources: the demand of each vertex that the files give none.", metavar="D"),
    flag("parts", 2, "For partition: the number of parts.", type=int, metavar="K"),
    flag("slack", "0.5", "For partition: how far a part may exceed an even share.", metavar="S"),
]
_FOR_ANY_GRAPH = {"file", "kind", "graph_format", "vertices", "epsilon", "json", "all", "output"}
_FOR_TABLES = {"id_column", "capacity_column", "encoding", "decimal", "skip_row"}
_FOR_TABLES |= {"skip_unusable", "totals", "ignore", "no_size_limit"}
_FLAGS_OF_KIND = {"sources": {"demand"}, "partition": {"parts", "slack"}}


class _Infeasible(click.ClickException):
    """Exits with 1, not 2: the files and flags are sound."""

    def show(self, file: object = None) -> None:
        click.echo(f"knapstream: {self.message}", err=True)


@dataclass(frozen=True)
class GraphJob:
    """Each field is the command-line flag of the same name."""

    kind: Literal["sources", "partition"]
    graph_format: GraphFormat | None
    vertices: str | None
    demand: str | None
    parts: int
    slack: str

    def solve(self, file: str, choices: Choices, epsilon: str, stage: Callable[[str], None]) -> "GraphResult":
        from knapengine.graphs import InfeasibleError, Partition, SourceLocation
        from knapstream.files.output.graphs import GraphResult

        problem = SourceLocation(epsilon) if self.kind == "sources" else Partition(self.parts, self.slack, epsilon)
        graph = self._read(file, choices)
        stage(f"Solving {counted(len(graph.vertices), 'vertex')}")
        for vertex, row in graph.vertices.items():
            if isinstance(problem, Partition):
                problem.put_vertex(vertex)
            else:
                problem.put_vertex(vertex, row.demand, price=row.price, allowed=row.allowed)
        for (u, v), capacity in graph.edges.items():
            problem.put_edge(u, v, capacity)
        if isinstance(problem, Partition):
            return GraphResult.of_partition(graph, problem)
        try:
            return GraphResult.of_sources(graph, problem)
        except InfeasibleError as error:
            raise _Infeasible(str(error)) from None

    def _read(self, file: str, choices: Choices) -> GraphFile:
        from knapstream.files import limits
        from knapstream.files.graphs.reading import add_vertices, read_graph
        from knapstream.files.tables.numbers import read_flag
        from knapstream.files.tables.unread import Rule, settle_rules

        graph = read_graph(file, choices, self.graph_format)
        with naming(file):
            most = limits.SOURCES_GRAPH if self.kind == "sources" else limits.PARTITION_GRAPH
            most.check(len(graph.vertices) + len(graph.edges), choices)
            if self.kind == "partition" and len({row.demand for row in graph.vertices.values()}) > 1:
                settle_rules([Rule("weights", "parts balanced by vertex weights")], choices, graph.notes)
        if self.vertices:
            add_vertices(graph, self.vertices, choices, must_list_all=self.demand is None)
        elif choices.id_column:
            graph.notes.append("--id-column is not used, since it names a column of --vertices")
        lacking = [vertex for vertex, row in graph.vertices.items() if row.demand is None]
        if self.kind == "partition":
            if len(lacking) < len(graph.vertices):
                graph.notes.append("parts are balanced by their numbers of vertices; vertex weights are not used")
        elif lacking and self.demand is None:
            raise KnapstreamError(
                f"no demand is given for {counted(len(lacking), 'vertex')}, such as {quoted(lacking[0])}; "
                "add --demand D, or --vertices FILE for a table with the columns vertex and demand"
            )
        elif self.demand is not None:
            demand = read_flag(self.demand, "--demand", choices.decimal)
            graph.vertices.update({vertex: graph.vertices[vertex]._replace(demand=demand) for vertex in lacking})
            if not lacking:
                graph.notes.append("--demand is not used, since the files give every vertex a demand")
        return graph


def _gather_job(given: Arguments) -> None:
    """Refuse the flags of other kinds. The command gets `graph`: a GraphJob, or None for a knapsack."""
    job = take_fields(given, GraphJob)
    kind = job["kind"]
    for name in filter(is_on_command_line, click.get_current_context().params):
        option = "--" + name.replace("_", "-")
        if kind == "knapsack" and name in job.keys() - {"kind"}:
            raise KnapstreamError(f"{option} is for graphs; add --kind sources or --kind partition")
        if kind != "knapsack" and name not in _FOR_ANY_GRAPH | _FOR_TABLES | _FLAGS_OF_KIND[kind]:
            raise KnapstreamError(f"{option} does not apply to --kind {kind}; leave it out")
    given["graph"] = None if kind == "knapsack" else GraphJob(**job)


graph_options = flag_group(_FLAGS, _gather_job)
