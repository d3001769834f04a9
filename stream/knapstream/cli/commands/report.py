"""`knapstream report`: who held what, and when."""

import codecs
import time
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import click

from knapstream.audit.report import Moment
from knapstream.cli.options.common import FILE, flag
from knapstream.cli.options.logs import moment
from knapstream.cli.options.looking_back import OpenLog, log_options
from knapstream.cli.output import warn, write_now
from knapstream.cli.progress import progress
from knapstream.messages import FileError, cause_of

_ROWS_AT_ONCE = 2_000


def _time(context: click.Context, parameter: click.Parameter, text: str | None) -> Moment | None:
    if text is not None and text.isdigit() and len(text) < len("1000000000000"):
        raise click.BadParameter("give a date such as 2026-03-01, or a time such as 2026-03-01T14:30:00Z")
    return moment(context, parameter, text)


@click.command()
@flag("from", None, "Start at this time or date. Times are UTC.", "first", metavar="TIME", callback=_time)
@flag("to", None, "End just before this time, or at the end of this date.", "last", metavar="TIME", callback=_time)
@flag("output", None, "Write to this file, marked as UTF-8 for Excel.", type=FILE)
@log_options
def report(first: Moment | None, last: Moment | None, output: Path | None, open_log: OpenLog) -> None:
    """List who held what and when, as CSV.

    Each row is a stay of an item in a knapsack, with what it used and why it ended.

    The log is a FILE of deltas or an export (- is standard input), a directory (--data) or Kafka (--broker). Stays are
    cut to the period, so the reports of successive periods add up.

    \b
    Example:
      knapstream report --data ./cluster --from 2026-03-01 --to 2026-03-31 --output march.csv
    """
    from knapstream.audit.looking_back.stay_table import table_of
    from knapstream.audit.looking_back.stays import Period, stays_in
    from knapstream.files.output.spreadsheets import csv_lines, csv_titles

    start = None if first is None else first.earliest
    stop = None if last is None or last.time is None else last.time + (last.day_start is not None)
    if start is not None and stop is not None and start >= stop:
        raise click.UsageError("--from must be earlier than --to")
    warnings: list[str] = []
    now = time.time_ns() // 1_000_000  # Before the log's end is fixed, so that the log holds all up to it.
    with open_log() as walk, progress("Reading the log"):
        rows = table_of(stays_in(walk, Period(start, stop), now, warnings))
        titles = next(rows)  # Only now is the log known to be whole, so nothing is written of a faulty one.
    warn(warnings)
    pages = iter(lambda: csv_lines(islice(rows, _ROWS_AT_ONCE)).encode(), b"")
    _write(chain([csv_titles(titles).encode()], pages), output)


def _write(pages: Iterator[bytes], output: Path | None) -> None:
    if output is None or str(output) == "-":
        all(map(write_now, pages))
        return
    try:
        with output.open("wb") as file:
            file.writelines(chain([codecs.BOM_UTF8], pages))
    except OSError as error:
        raise FileError(f"cannot write {output}: {cause_of(error)}") from None
