"""The flags by which `report` and `replay` choose a log."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import click

from knapstream.cli.options.broker import broker_options
from knapstream.cli.options.common import Arguments, data_option, flag, flag_group
from knapstream.cli.options.destination import choose_one
from knapstream.cli.options.logs import encoding_option, line_limit_option, open_archive
from knapstream.kafka.cluster import Cluster

if TYPE_CHECKING:
    from knapstream.audit.looking_back.walk import Walk

OpenLog: TypeAlias = Callable[[], AbstractContextManager["Walk"]]

_FLAGS = [
    click.argument("file", required=False),
    data_option("The embedded log in this directory."),
    flag("problem", None, "Only this problem.", metavar="NAME"),
    encoding_option,
    line_limit_option,
]


def _gather(given: Arguments) -> None:
    usage = "name one log: a FILE of deltas or an export, --data DIR or --broker HOST:PORT"
    places = {"file": given.pop("file"), "data": given.pop("data"), "broker": given.pop("cluster")}
    where: str | Path | Cluster = choose_one(usage, places)
    problem, encoding, megabytes = (given.pop(name) for name in ("problem", "encoding", "max_line_megabytes"))

    _keep_from_overwriting(where, given.get("output"))

    @contextmanager
    def open_log() -> Iterator["Walk"]:
        from knapstream.audit.looking_back.walk import Walk

        with open_archive(where, problem, encoding=encoding, megabytes=megabytes) as archive:
            yield Walk(archive, problem)

    given["open_log"] = open_log


def _keep_from_overwriting(where: str | Path | Cluster, output: Path | None) -> None:
    from knapstream.embedded.store import FILE_NAME

    if output is None or isinstance(where, Cluster) or "-" in (where, str(output)):
        return
    with suppress(OSError):  # What does not exist is not at risk.
        if any(map(output.samefile, where.glob(f"{FILE_NAME}*") if isinstance(where, Path) else [where])):
            raise click.UsageError(f"{output} is the log that is being read; choose another --output")


def log_options(command: Callable[..., Any]) -> Any:
    """The command gets `open_log`."""
    return broker_options(required=False)(flag_group(_FLAGS, _gather)(command))
