"""The flags by which `send` and `tail` choose between a broker, a server and a directory."""

from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from knapstream.cli.options import flag


def url_options(command: Callable[..., Any]) -> Any:
    url = flag("url", None, "A `serve` or `replica`, such as http://127.0.0.1:8080.", metavar="URL")
    token = flag("token", None, "Its bearer token. Prefer the variable: others can see flags.", metavar="TOKEN")
    return url(token(command))


def choose_one(usage: str, **places: object) -> str:
    """Return the name of the one flag that is set. What is on the command line wins over the environment."""
    given = [name for name, place in places.items() if place is not None]
    source_of = click.get_current_context().get_parameter_source
    chosen = [name for name in given if source_of(name) is ParameterSource.COMMANDLINE] or given
    if len(chosen) != 1:
        raise click.UsageError(usage)
    return chosen[0]
