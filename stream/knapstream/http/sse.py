"""One problem's deltas as server-sent events: from the log until they are current, then live."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from knapstream.codec import encode_json
from knapstream.errors import KnapstreamError, LogError
from knapstream.http.answers import Error
from knapstream.http.backend import Backend

KEEP_ALIVE_SECONDS = 15


async def events(backend: Backend, problem: str, first_seq: int, follow: bool) -> AsyncGenerator[bytes, None]:
    """Yield every delta from `first_seq` on exactly once, however slowly they are taken."""
    views = backend.views
    yield b"retry: 1000\n\n"
    try:
        with views.watch(problem, holds_deltas=follow) as feed:
            while not views.closed:
                live = feed.take()
                last_stored = live[0][0] - 1 if live else views.seq(problem)
                if first_seq <= last_stored:
                    async with aclosing(backend.history(problem, first_seq, last_stored)) as pages:
                        async for page in pages:
                            if (page[0][0], page[-1][0]) != (first_seq, first_seq + len(page) - 1):
                                break
                            yield _frames(page)
                            first_seq += len(page)
                    if first_seq <= last_stored:
                        raise LogError(
                            f"the log no longer holds the deltas from seq {first_seq}: start from a snapshot"
                        )
                if live := [record for record in live if record[0] >= first_seq]:
                    yield _frames(live)
                    first_seq = live[-1][0] + 1
                if not follow:
                    yield b"event: end\ndata: " + encode_json({"seq": last_stored}) + b"\n\n"
                    return
                if first_seq > views.seq(problem):
                    with suppress(TimeoutError):
                        async with asyncio.timeout(KEEP_ALIVE_SECONDS):
                            await feed.changed.wait()
                    if not feed.changed.is_set():
                        yield b": keep-alive\n\n"
    except KnapstreamError as error:
        code = "log_unreadable" if isinstance(error, LogError) else "unavailable"
        yield b"event: error\ndata: " + encode_json(Error(code, str(error))) + b"\n\n"


def _frames(records: list[tuple[int, bytes]]) -> bytes:
    return b"".join(b"id: %d\ndata: %b\n\n" % record for record in records)
