"""`knapstream export`: copies a log's problems into one file."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from knapstream.audit.report import Moment
from knapstream.cli.options.broker import broker_options
from knapstream.cli.options.common import data_option, flag
from knapstream.cli.options.destination import choose_log
from knapstream.cli.options.logs import moment, open_archive
from knapstream.cli.output import write_now
from knapstream.cli.progress import progress
from knapstream.errors import KnapstreamError
from knapstream.kafka.cluster import Cluster
from knapstream.messages import counted, printable

if TYPE_CHECKING:
    from knapstream.moving.export_file import Frame
    from knapstream.moving.exporting import Export


@click.command()
@data_option("Export the embedded log in this directory.")
@flag("output", None, "The file to write. - is standard output.", metavar="FILE", type=str)
@flag("problem", None, "Export only this problem.", metavar="NAME")
@flag("history/--no-history", True, "Include the deltas, or only the state that they led to.")
@flag("at", None, "Export the log as it was then. A date means its end.", metavar="SEQ|TIME", callback=moment)
@broker_options(required=False)
def export(
    data: Path | None,
    cluster: Cluster | None,
    output: str | None,
    problem: str | None,
    history: bool,
    at: Moment | None,
) -> None:
    """Copy the problems and their histories into one file. `import` reads it. The log may be written meanwhile.

    \b
    Examples:
      knapstream export --data ./cluster --output cluster.knap
      knapstream export --broker 127.0.0.1:9092 --no-history --output - | gzip > state.knap.gz
    """
    from knapstream.moving.export_file import write_frames
    from knapstream.moving.exporting import Export, save

    where = choose_log(data, cluster)
    if not output or (output == "-" and sys.stdout and sys.stdout.isatty()):
        raise click.UsageError("name the file to write with --output FILE")
    chosen = Export(problem, at, history)
    with progress("exporting"):
        frames = _frames(chosen, where)
        if output == "-":
            write_frames(frames, _to_standard_output)
        else:
            save(frames, Path(output))
    deltas = counted(chosen.deltas, "delta") if history else "no history"
    click.echo(printable(f"exported {counted(chosen.problems, 'problem')} and {deltas} to {output}"), err=True)
    if chosen.shortened:
        click.echo(f"the log no longer has the first deltas of {counted(chosen.shortened, 'problem')}", err=True)
    if chosen.unanswered and at is None:
        waiting = f"{counted(chosen.unanswered, 'update')} had no answer yet, and may be missing from the file"
        click.echo(f"{waiting}; before a move, let the workers finish and export again", err=True)


def _frames(chosen: "Export", where: Path | Cluster) -> Iterator["Frame"]:
    if isinstance(where, Cluster):
        import asyncio

        from knapstream.moving.topics import count_unanswered, latest_states, require_no_import

        asyncio.run(require_no_import(where, chosen.problem))
        chosen.unanswered = asyncio.run(count_unanswered(where, chosen.problem))
    if chosen.needs_deltas:
        with open_archive(where, chosen.problem) as archive:
            yield from chosen.of_archive(archive)
    elif isinstance(where, Cluster):
        yield from chosen.of_states(asyncio.run(latest_states(where, chosen.problem)).problems.values())
    else:
        yield from chosen.of_directory_now(where)


def _to_standard_output(data: bytes) -> None:
    if not write_now(data):
        raise KnapstreamError("the program that read the export has ended, so the export is not whole")
