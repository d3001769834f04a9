"""What commands write: records to standard output, and messages about them."""

import os
import sys
from collections.abc import Iterable

import click

from knapstream.errors import KnapstreamError
from knapstream.messages import cause_of, printable
from knapstream.wire.events import Rejection


def write_now(data: bytes) -> bool:
    """Write and flush. Return False if the reader has gone, as `head` does, which is no fault."""
    if sys.stdout is None:
        raise KnapstreamError("standard output is closed; send it to a file, or to /dev/null")
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Else Python flushes again at exit, aloud.
        if isinstance(error, BrokenPipeError):
            return False
        raise KnapstreamError(f"cannot write the output: {cause_of(error)}") from None
    return True


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"warning: {printable(warning)}", err=True)


def describe_rejection(rejection: Rejection) -> str:
    where = "" if rejection.index is None else f"updates[{rejection.index}]: "
    return printable(f"{where}{rejection.error} [{rejection.code}]")
