"""Standard output for commands that stream records."""

import os
import sys

from knapstream.errors import KnapstreamError


def write_now(data: bytes) -> bool:
    """Write and flush. Return False if the reader has gone, as `head` does, which is no fault."""
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Else Python flushes again at exit, aloud.
        if isinstance(error, BrokenPipeError):
            return False
        raise KnapstreamError(f"cannot write the output: {error.strerror}") from None
    return True
