"""How the commands that read a whole log open it, and name a moment in it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from knapstream.audit.report import EPOCH, MAX_DELTA_MEGABYTES, MILLISECOND, Moment
from knapstream.cli.options.common import flag
from knapstream.kafka.cluster import Cluster

if TYPE_CHECKING:
    from knapstream.audit.logs.archive import Archive

_LEAST_TIME = 10**12  # September 2001 in milliseconds, and more than any seq.
_DAY_MILLISECONDS = 86_400_000
_DATE = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2}) ?(Z|[-+][0-9:]+)?")

encoding_option = flag(
    "encoding", None, "The encoding of FILE, if it is not UTF-8 and has no byte-order mark.", metavar="NAME"
)
line_limit_option = flag(
    "max-line-megabytes", MAX_DELTA_MEGABYTES, "The longest line of FILE.", metavar="N", type=click.IntRange(min=1)
)


def moment(_context: click.Context, _flag: click.Parameter, text: str | None) -> Moment | None:
    if text is None:
        return None
    if re.fullmatch(r"[0-9]{1,19}", text):
        return Moment(seq=int(text)) if int(text) < _LEAST_TIME else Moment(time=int(text))
    with suppress(ValueError):
        if date := _DATE.fullmatch(text):
            start = _milliseconds(f"{date[1]}T00:00{date[2] or ''}")
            return Moment(time=start + _DAY_MILLISECONDS - 1, day_start=start)
        if re.search(r"[0-9][Tt ][0-9]", text):  # Without a time of day, a week would be taken for its first instant.
            return Moment(time=_milliseconds(text))
    raise click.BadParameter("give a seq, a date such as 2026-03-01, or a time such as 2026-03-01T14:30:00Z")


def _milliseconds(text: str) -> int:
    time = datetime.fromisoformat(text)
    return (time.replace(tzinfo=time.tzinfo or UTC) - EPOCH) // MILLISECOND


@contextmanager
def open_archive(
    where: str | Path | Cluster,
    problem: str | None,
    rereadable: bool = False,
    encoding: str | None = None,
    megabytes: int = MAX_DELTA_MEGABYTES,
) -> Iterator["Archive"]:
    """Open a file of deltas or an export, a directory, or topics. It may hold other problems than the one named."""
    if isinstance(where, Cluster):
        from knapstream.audit.logs.topics import open_topics

        with open_topics(where, problem) as archive:
            yield archive
        return
    from knapstream.audit.logs.on_disk import open_directory, open_file
    from knapstream.moving.export_file import ExportedLog, is_export, open_export

    if isinstance(where, str) and is_export(where):
        with open_export(where) as file:
            yield ExportedLog(file)
        return
    if isinstance(where, Path):
        opening = open_directory(where)
    else:
        opening = open_file(where or "-", rereadable, encoding, megabytes)
    with opening as archive:
        yield archive
