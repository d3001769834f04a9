"""`knapstream solve`: solves the problem in a file, once."""

import codecs
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from knapstream.cli.options.common import flag
from knapstream.cli.options.graphs import GraphJob, graph_options
from knapstream.cli.options.tables import table_options, tell_how_read
from knapstream.cli.output import write_now
from knapstream.cli.progress import progress
from knapstream.errors import KnapstreamError
from knapstream.files.disk import write_bytes, write_text
from knapstream.files.instance import Choices
from knapstream.messages import input_name

if TYPE_CHECKING:
    from knapstream.files.output.graphs import GraphResult
    from knapstream.files.output.packings import Report

DEFAULT_EPSILON = "0.01"
_ROWS_SHOWN = 25
_KNOWN_SUFFIXES = {".csv", ".svg", ".xlsx", ".xls", ".xlsm", ".ods", ".json", ".png", ".pdf"}


@click.command()
@click.argument("file")
@flag("epsilon", DEFAULT_EPSILON, "How far below the optimum the value may be; 0 for none.", metavar="E")
@flag("method", "auto", "auto, or for one knapsack a paper's algorithm: chan, jin or mao.", metavar="M")
@flag("time-limit", None, "Stop after this many seconds, with the best packing found.", metavar="SECONDS")
@flag("json", False, "Print the result as JSON.", is_flag=True)
@flag("all", False, "List every item, however many there are.", is_flag=True)
@flag(
    "gains/--no-gains",
    None,
    "Solve again to see what more of each limit would buy. Without --json or --time-limit, the default is to try as "
    "many limits as a few seconds allow.",
    type=bool,
)
@flag(
    "output",
    None,
    "Write every item, with its columns and its fate, as .xlsx or .csv; - is standard output.",
    type=str,
    metavar="FILE",
)
@flag("plot", None, "Draw value against capacity, with the solution marked.", type=str, metavar="FILE.svg")
@table_options
@graph_options
def solve(
    file: str,
    epsilon: str,
    method: str,
    time_limit: str | None,
    json: bool,
    all: bool,
    gains: bool | None,
    output: str | None,
    plot: str | None,
    choices: Choices,
    graph: GraphJob | None,
) -> None:
    """Solve a table or a benchmark file once.

    FILE is CSV, TSV, xlsx, JSON or JSON Lines, or in a published format such as Pisinger's, OR-Library's or Pabulib's;
    - is standard input. Columns are found by their usual names, and so are rules such as must-haves, dependencies and
    a workbook's sheet of budgets. With --kind sources or partition, FILE is a graph: a METIS file or an edge list.

    \b
    Examples:
      knapstream solve projects.xlsx --capacity 250000 --output chosen.xlsx
      knapstream solve projects.csv --capacity Cost=250000 --capacity Days=400 --cap Team=90000
      knapstream solve jobs.csv --knapsacks nodes.csv --size-column cpus --json
      knapstream solve mesh.graph --kind partition --parts 4 --slack 0.05
    """
    if json and output == "-":
        raise KnapstreamError("--json and --output - would both print; give --output a file")
    epsilon = epsilon or DEFAULT_EPSILON  # Empty, as from an unset shell variable.
    target = None if output == "-" else output
    inputs = [file, graph.vertices if graph else choices.knapsacks, choices.caps]
    _check_target("--output", target, [".csv", ".xlsx"], inputs)
    _check_target("--plot", plot, [".svg"], [*inputs, target])
    is_workbook = Path(target or "").suffix.lower() == ".xlsx"
    has_gains = time_limit is None and (is_workbook or not (json or output == "-")) if gains is None else gains
    with progress("Reading") as stage:
        result: Report | GraphResult
        if graph:
            result = graph.solve(file, choices, epsilon, stage)
        else:
            result = _pack(file, choices, epsilon, method, time_limit, stage, is_plotted=bool(plot))
            if has_gains:
                stage("Seeing what more would buy")
                result.find_gains(of_all=bool(gains))
            if plot:
                from knapstream.files.output.plot import draw

                stage("Drawing the value curve")
                write_text(plot, draw(result, click.format_filename(file, shorten=True)))
        stage("Writing")
        if target and is_workbook:
            write_bytes(target, result.as_workbook())
        elif target:
            from knapstream.files.output.spreadsheets import marked_for_excel

            write_text(target, marked_for_excel(result.as_csv()))
        if output == "-":
            shown = result.as_csv().encode()
        elif json:
            shown = result.as_json() + b"\n"
        else:
            shown = _for_terminal(result.as_text(None if all else _ROWS_SHOWN) + "\n")
    tell_how_read(result.source)
    write_now(shown)


def _pack(
    file: str,
    choices: Choices,
    epsilon: str,
    method: str,
    time_limit: str | None,
    stage: Callable[[str], None],
    *,
    is_plotted: bool,
) -> "Report":
    import knapengine
    from knapstream.files.output.packings import Report
    from knapstream.files.reading import read_instance

    instance = read_instance(file, choices)
    if not instance.capacities:
        hint = instance.capacity_hint and f", or --capacity-column if {instance.capacity_hint} lists the knapsacks"
        raise KnapstreamError(
            f"{input_name(file)} gives no capacity; add --capacity C for each knapsack, or --knapsacks FILE{hint}"
        )
    if is_plotted and instance.has_rules():
        raise KnapstreamError(f"--plot draws no curve under rules, which {input_name(file)} has; leave it out")
    stage(f"Solving {instance.extent()}")
    try:
        return Report(instance, knapengine.solve_plan(instance, epsilon, method, time_limit))
    except knapengine.MustHaveConflict:
        tell_how_read(instance)  # A column that was misunderstood may be the cause.
        raise


def _for_terminal(text: str) -> bytes:
    """Encode text for standard output. An ASCII locale is nearly always one that was never set, so it gets UTF-8."""
    encoding = codecs.lookup(getattr(sys.stdout, "encoding", None) or "utf-8").name
    return text.encode("utf-8" if encoding == "ascii" else encoding, "backslashreplace")


def _check_target(option: str, target: str | None, suffixes: list[str], others: list[str | None]) -> None:
    """Refuse, before any long work, a file that could not or should not be written."""
    if not target:
        return
    path = Path(target)
    for other in filter(None, others):
        if other != "-" and _is_same_file(target, other):
            raise KnapstreamError(f"{option} {target} would overwrite {other}; choose another name")
    if target == "-" or path.suffix.lower() in _KNOWN_SUFFIXES.difference(suffixes):
        raise KnapstreamError(f"{option} cannot write that format; give it a name that ends in {' or '.join(suffixes)}")
    if os.path.isdir(target):
        raise KnapstreamError(f"{option} {target} is a folder; name a file in it")
    if not os.path.isdir(path.parent):
        raise KnapstreamError(f"cannot write {target}: there is no folder {path.parent}")


def _is_same_file(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:  # Two outputs need not exist yet.
        return os.path.realpath(one) == os.path.realpath(other)
