"""`knapstream prune`: keeps an embedded log's disk bounded."""

import re
import time
from pathlib import Path

import click

from knapstream.audit.report import spelt_time
from knapstream.cli.options.common import data_option, flag
from knapstream.cli.options.logs import moment
from knapstream.cli.progress import progress
from knapstream.messages import counted

_SECONDS = {"h": 3600, "d": 86_400}


def _time(context: click.Context, flag: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    if age := re.fullmatch(r"([0-9]{1,5})([hd])", text):
        return time.time_ns() // 1_000_000 - 1000 * int(age[1]) * _SECONDS[age[2]]
    try:
        given = moment(context, flag, text)
    except click.BadParameter:
        given = None
    if given is None or given.time is None:
        raise click.BadParameter(
            "give an age such as 30d or 12h, a date such as 2026-03-01, or a time such as 2026-03-01T14:30:00Z"
        )
    return given.earliest


@click.command()
@data_option("Prune the embedded log in this directory.")
@flag(
    "before", None, "Delete what is older: an age such as 30d, a date or a time in UTC.", metavar="TIME", callback=_time
)
def prune(data: Path | None, before: int | None) -> None:
    """Delete old deltas and rejections for good. The state that they led to is kept. A server may be running.

    Later audits start from that state, and seals can still be checked. On Kafka, set the topics' retention instead.

    \b
    Example:
      knapstream prune --data ./cluster --before 30d
    """
    from knapstream.moving import pruning

    if data is None or before is None:
        raise click.UsageError("name the log with --data DIR, and what to delete with --before TIME")
    with progress("pruning"):
        pruned = pruning.prune(data, before)
    gone = f"{counted(pruned.deltas, 'delta')} and {counted(pruned.rejections, 'rejection')}"
    click.echo(f"pruned {gone} from before {spelt_time(before)}", err=True)
