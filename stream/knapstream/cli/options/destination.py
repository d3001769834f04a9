"""The flags by which a command chooses between a broker, a server, a directory and a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from knapstream.cli.options.common import flag, is_on_command_line
from knapstream.kafka.cluster import Cluster

Place = TypeVar("Place")


def url_options(command: Callable[..., Any]) -> Any:
    url = flag("url", None, "A `serve` or `replica`, such as http://127.0.0.1:8080.", metavar="URL")
    token = flag("token", None, "Its bearer token. Prefer the variable: others can see flags.", metavar="TOKEN")
    plain = flag("allow-plain-http", False, "Send the token to another machine without TLS.", is_flag=True)
    return url(token(plain(command)))


def choose_one(usage: str, places: dict[str, Place | None]) -> Place:
    """Return the one place that is given. Each is under its flag's name, since a flag wins over a variable."""
    given = {name: place for name, place in places.items() if place is not None}
    chosen = list(filter(is_on_command_line, given)) or list(given)
    if len(chosen) != 1:
        raise click.UsageError(usage)
    return given[chosen[0]]


def choose_log(data: Path | None, cluster: Cluster | None) -> Path | Cluster:
    return choose_one("name one log: --data DIR or --broker HOST:PORT", {"data": data, "broker": cluster})
