"""An address at which nothing answers."""

import socket
from contextlib import contextmanager


@contextmanager
def closed_port():
    """Hold a loopback port without listening, so that connections are refused and no other program can take it."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
