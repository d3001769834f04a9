"""`knapstream solve --kind`: source location and partitioning of a graph in a file."""

import functools
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import click
from click.core import ParameterSource

from knapengine.errors import InputError
from knapstream.cli.options import flag
from knapstream.cli.output import write_now
from knapstream.cli.progress import progress
from knapstream.errors import KnapstreamError
from knapstream.files.graph_file import GraphFile
from knapstream.files.instance import Choices
from knapstream.files.messages import grouped, printable, quoted

if TYPE_CHECKING:
    from knapengine.graphs import Partition, SourceLocation

_NAMES_SHOWN = 25
_KINDS = ["knapsack", "sources", "partition"]
_FLAGS = [
    flag("kind", "knapsack", "The problem. For sources and partition, FILE is a graph.", type=click.Choice(_KINDS)),
    flag("graph-format", None, "The graph's format, if it cannot be told.", type=click.Choice(["metis", "edges"])),
    flag("vertices", None, "A table of the graph's vertices: vertex, demand, price, allowed.", metavar="FILE"),
    flag("demand", None, "For sources: the demand of each vertex that the files give none.", metavar="D"),
    flag("parts", 2, "For partition: the number of parts.", type=int, metavar="K"),
    flag("slack", "0.5", "For partition: how far a part may exceed an even share.", metavar="S"),
]
_FOR_ANY_GRAPH = {"file", "kind", "graph_format", "vertices", "epsilon", "json", "all", "output"}
_FOR_TABLES = {"id_column", "capacity_column", "encoding", "decimal", "skip_row"}
_FLAGS_OF_KIND = {"sources": {"demand"}, "partition": {"parts", "slack"}}


class _Answer(NamedTuple):
    fields: dict[str, object]
    column: str
    cells: dict[str, object]  # For each vertex.
    groups: dict[str, list[str]]  # Lists of vertices for people, by title.
    verdict: str


@dataclass(frozen=True)
class GraphJob:
    """Each field is the command-line flag of the same name."""

    kind: Literal["sources", "partition"]
    graph_format: Literal["metis", "edges"] | None
    vertices: str | None
    demand: str | None
    parts: int
    slack: str

    def run(self, file: str, choices: Choices, epsilon: str, *, json: bool, all: bool, output: str | None) -> None:
        from knapengine.graphs import InfeasibleError, Partition, SourceLocation
        from knapstream.codec import encode_json
        from knapstream.files.disk import write_text

        try:
            problem = SourceLocation(epsilon) if self.kind == "sources" else Partition(self.parts, self.slack, epsilon)
            with progress("Reading") as stage:
                graph = self._read(file, choices)
                stage(f"Solving {len(graph.vertices):,} vertices")
                answer = _split(problem, graph) if isinstance(problem, Partition) else _locate(problem, graph)
        except InputError as error:
            raise KnapstreamError(str(error)) from None
        except InfeasibleError as error:
            click.echo(f"knapstream: {error}", err=True)
            sys.exit(1)
        click.echo(f"Read {len(graph.vertices):,} vertices and {len(graph.edges):,} edges: {graph.origin}.", err=True)
        for note in graph.notes:
            click.echo(f"Note: {note}.", err=True)
        if output and output != "-":
            write_text(output, _as_csv(answer))
        if output == "-":
            write_now(_as_csv(answer).removeprefix("\ufeff").encode())
        elif json:
            write_now(encode_json(answer.fields | {"notes": graph.notes}) + b"\n")
        else:
            write_now(_as_text(answer, all).encode(sys.stdout.encoding or "utf-8", "backslashreplace"))

    def _read(self, file: str, choices: Choices) -> GraphFile:
        from knapstream.files.graphs import add_vertices, read_graph
        from knapstream.files.numbers import read_flag

        graph = read_graph(file, choices, self.graph_format)
        if self.vertices:
            add_vertices(graph, self.vertices, choices, must_list_all=self.demand is None)
        lacking = [vertex for vertex, row in graph.vertices.items() if row.demand is None]
        if self.kind == "partition":
            if len(lacking) < len(graph.vertices):
                graph.notes.append("parts are balanced by their numbers of vertices; vertex weights are not used")
        elif lacking and self.demand is None:
            raise KnapstreamError(
                f"{len(lacking):,} vertices have no demand, such as {quoted(lacking[0])}; give them one with "
                "--demand D, or list them in a table with the columns vertex and demand, and give it with "
                "--vertices FILE"
            )
        elif self.demand is not None:
            demand = read_flag(self.demand, "--demand", choices.decimal)
            graph.vertices.update({vertex: graph.vertices[vertex]._replace(demand=demand) for vertex in lacking})
            if not lacking:
                graph.notes.append("--demand is not used, since the files give every vertex a demand")
        return graph


def graph_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and call `command` with `graph: GraphJob | None` in their place. None stands for a knapsack."""

    @functools.wraps(command)
    def gather(*args: Any, **flags: Any) -> Any:
        given = {field.name: flags.pop(field.name) for field in fields(GraphJob)}
        _refuse_other_kinds_flags(given["kind"], given.keys() - {"kind"})
        return command(*args, graph=None if given["kind"] == "knapsack" else GraphJob(**given), **flags)

    for option in reversed(_FLAGS):
        option(gather)
    return gather


def _refuse_other_kinds_flags(kind: str, graph_flags: set[str]) -> None:
    context = click.get_current_context()
    for name in context.params:
        if context.get_parameter_source(name) is not ParameterSource.COMMANDLINE:
            continue
        option = "--" + name.replace("_", "-")
        if kind == "knapsack" and name in graph_flags:
            raise KnapstreamError(f"{option} is for graphs; add --kind sources or --kind partition")
        if kind != "knapsack" and name not in _FOR_ANY_GRAPH | _FOR_TABLES | _FLAGS_OF_KIND[kind]:
            raise KnapstreamError(f"{option} does not apply to --kind {kind}; leave it out")


def _locate(network: "SourceLocation", graph: GraphFile) -> _Answer:
    for vertex, row in graph.vertices.items():
        network.put_vertex(vertex, row.demand, price=row.price, allowed=row.allowed)
    for (u, v), capacity in graph.edges.items():
        network.put_edge(u, v, capacity)
    chosen, cost, bound = network.sources(), network.cost, network.lower_bound
    sources = [vertex for vertex in graph.vertices if vertex in chosen]
    quality = ", which is optimal" if cost == bound else f"; no feasible choice costs less than {grouped(bound)}"
    return _Answer(
        {"sources": sources, "cost": cost, "lower_bound": bound},
        "source",
        {vertex: int(vertex in chosen) for vertex in graph.vertices},
        {"Sources": sources},
        f"Cost {grouped(cost)}{quality}.",
    )


def _split(split: "Partition", graph: GraphFile) -> _Answer:
    for vertex in graph.vertices:
        split.put_vertex(vertex)
    for (u, v), capacity in graph.edges.items():
        split.put_edge(u, v, capacity)
    assignment: dict[str, object] = {}
    groups: dict[str, list[str]] = {f"Part {part}": [] for part in range(len(split.sizes))}
    for vertex in graph.vertices:
        assignment[vertex] = part = split.part_of(vertex)
        groups[f"Part {part}"].append(vertex)
    if split.guaranteed:
        quality = "It is within epsilon of the least cut into even parts, or below it."
    else:
        quality = (
            f"No factor is promised, as {'the work limit was hit' if split.is_forest else 'the graph has cycles'}."
        )
    figures = {"cut": split.cut, "guaranteed": split.guaranteed, "size_limit": split.size_limit, "sizes": split.sizes}
    verdict = f"Cut {grouped(split.cut)}, with at most {split.size_limit:,} vertices a part. {quality}"
    return _Answer(figures | {"assignment": assignment}, "part", assignment, groups, verdict)


def _as_text(answer: _Answer, all: bool) -> str:
    def lines() -> Iterable[str]:
        for title, vertices in answer.groups.items():
            shown = vertices if all else vertices[:_NAMES_SHOWN]
            more = f" and {len(vertices) - len(shown):,} more; --all lists them" if len(shown) < len(vertices) else ""
            yield f"{title} ({len(vertices):,}): {', '.join(map(printable, shown)) or 'none'}{more}"

    return "\n".join([*lines(), answer.verdict, ""])


def _as_csv(answer: _Answer) -> str:
    from knapstream.files.results import csv_text, inert

    return csv_text({"vertex": map(inert, answer.cells), answer.column: answer.cells.values()})
