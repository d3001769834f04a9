"""The `knapstream` command. Each subcommand is the function of its own name, in the module of that name."""

import atexit
import gc
from importlib import import_module
from keyword import iskeyword
from typing import Any

import click

from knapengine.errors import InputError
from knapstream.errors import KnapstreamError

# A module is imported only when its command runs or is listed, and leaves heavy imports to the command's body.
COMMANDS: list[str] = ["demo", "run", "solve", "serve", "worker", "replica", "send", "tail", "audit"]
COMMANDS += ["report", "replay", "export", "import", "prune"]


class _LazyGroup(click.Group):
    def __call__(self, *args: Any, **options: Any) -> Any:
        atexit.register(gc.freeze)  # To collect the modules' cycles at exit would take a sixth of a short command.
        return super().__call__(*args, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        name = f"{cmd_name}_" if iskeyword(cmd_name) else cmd_name
        command: click.Command = getattr(import_module(f"{__name__}.commands.{name}"), name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (KnapstreamError, InputError) as error:
            click.echo(f"knapstream: {error}", err=True)
            ctx.exit(2)
        except MemoryError:
            click.echo("knapstream: there is not enough memory; give the process more, or less input", err=True)
            ctx.exit(2)
        except KeyboardInterrupt:  # Click would exit with 1, which says that an update or an audit has failed.
            click.echo("\nknapstream: interrupted", err=True)
            ctx.exit(130)


@click.group("knapstream", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="knapstream")
def main() -> None:
    """Keep a provably near-optimal knapsack packing up to date while items and knapsacks come and go.

    \b
    Example:
      knapstream demo
    """
