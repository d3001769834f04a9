"""`knapstream solve`: pack the items in a file, once."""

import codecs
import os
import sys
from pathlib import Path

import click

from knapengine.errors import InputError
from knapstream.cli.graph_problems import GraphJob, graph_options
from knapstream.cli.options import flag
from knapstream.cli.output import write_now
from knapstream.cli.progress import progress
from knapstream.cli.tables import Reading, table_options, tell_how_read
from knapstream.errors import KnapstreamError

DEFAULT_EPSILON = "0.01"


@click.command()
@click.argument("file")
@flag(
    "epsilon",
    None,
    f"How far below the optimum the value may be; 0 for none. [default: {DEFAULT_EPSILON}]",
    metavar="E",
)
@flag("method", "auto", "auto, or for one knapsack a paper's algorithm: chan, jin or mao.", metavar="M")
@flag("time-limit", None, "Stop after this many seconds, with the best packing found.", metavar="SECONDS")
@flag("json", False, "Print the result as JSON.", is_flag=True)
@flag("all", False, "List every item, however many there are.", is_flag=True)
@flag("output", None, "Write every item and its knapsack as CSV; - is standard output.", metavar="FILE.csv")
@flag("plot", None, "Draw value against capacity, with the solution marked.", metavar="FILE.svg")
@table_options
@graph_options
def solve(
    file: str,
    epsilon: str | None,
    method: str,
    time_limit: str | None,
    json: bool,
    all: bool,
    output: str | None,
    plot: str | None,
    reading: Reading,
    graph: GraphJob | None,
) -> None:
    """Solve a table or a benchmark file once.

    FILE is CSV, TSV, xlsx, JSON or JSON Lines, or is in the Pisinger, Jooken, multiple-knapsack, Pabulib or mempool
    format; - is standard input. Columns are found by their usual names. With --kind sources or partition, FILE
    is a graph: a METIS file or an edge list.

    \b
    Examples:
      knapstream solve projects.xlsx --capacity 250000 --output chosen.csv
      knapstream solve jobs.csv --knapsacks nodes.csv --size-column cpus --json
      knapstream solve mesh.graph --kind partition --parts 4 --slack 0.05
    """
    import knapengine
    from knapstream.files import results
    from knapstream.files.disk import write_text

    if json and output == "-":
        raise KnapstreamError("--json and --output - would both print; give --output a file")
    _check_target("--output", output, ".csv", [file, graph.vertices if graph else reading.knapsacks])
    _check_target("--plot", plot, ".svg", [file, reading.knapsacks, output])
    if graph:
        graph.run(file, reading.choices, epsilon or DEFAULT_EPSILON, json=json, all=all, output=output)
        return
    with progress("Reading") as stage:
        instance = reading.read(file)
        if not instance.capacities:
            raise KnapstreamError(f"{file} gives no capacity; add --capacity C for each knapsack, or --knapsacks FILE")
        stage(f"Solving {len(instance.ids):,} items")
        items, capacities = (instance.sizes, instance.values), list(instance.capacities.values())
        try:
            solution = knapengine.solve(*items, capacities, epsilon or DEFAULT_EPSILON, method, time_limit)
        except InputError as error:
            raise KnapstreamError(str(error)) from None
        result = results.Result(instance, solution)
        if plot:
            from knapstream.files.plot import draw

            stage("Drawing the value curve")
            write_text(plot, draw(result, click.format_filename(file, shorten=True)))
        stage("Writing")
        if output and output != "-":
            write_text(output, results.as_csv(result))
        if output == "-":
            shown = results.as_csv(result).removeprefix("\ufeff").encode()
        elif json:
            shown = results.as_json(result) + b"\n"
        else:
            table = results.as_table(result, None if all else results.ROWS_SHOWN)
            shown = _for_terminal(f"{table}\n")
    tell_how_read(instance)
    write_now(shown)


def _for_terminal(text: str) -> bytes:
    """Encode text for standard output. An ASCII locale is nearly always one that was never set, so it gets UTF-8."""
    encoding = codecs.lookup(sys.stdout.encoding or "utf-8").name
    return text.encode("utf-8" if encoding == "ascii" else encoding, "backslashreplace")


def _check_target(option: str, target: str | None, suffix: str, others: list[str | None]) -> None:
    """Refuse, before any long work, a file that could not or should not be written."""
    if target is None or (target == "-" and option == "--output"):
        return
    path = Path(target)
    for other in filter(None, others):
        if os.path.exists(target) and os.path.exists(other) and path.samefile(other):
            raise KnapstreamError(f"{option} {target} would overwrite {other}; choose another name")
    if target == "-" or path.suffix.lower() in {".csv", ".svg", ".xlsx", ".xls", ".json", ".png", ".pdf"} - {suffix}:
        raise KnapstreamError(f"{option} writes {suffix[1:].upper()}; give it a name that ends in {suffix}")
    if not os.path.isdir(path.parent):
        raise KnapstreamError(f"cannot write {target}: there is no folder {path.parent}")
