"""A server on a thread, for a program that also produces its updates."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from anyio.abc import TaskStatus
from anyio.from_thread import BlockingPortal, start_blocking_portal
from msgspec import Raw, json

from knapstream.errors import KnapstreamError
from knapstream.http import server
from knapstream.http.backends.embedded import EmbeddedBackend
from knapstream.http.errors import HttpError
from knapstream.http.settings import HttpSettings
from knapstream.wire.codec import decode_delta
from knapstream.wire.events import DEFAULT_LIMITS, Answer, Limits


class BackgroundServer(NamedTuple):
    url: str
    submit: Callable[[Sequence[bytes]], list[Answer]]  # Answers each record, as `POST /v1/updates` would.


@contextmanager
def serving(directory: Path, settings: HttpSettings, limits: Limits = DEFAULT_LIMITS) -> Iterator[BackgroundServer]:
    """Do as `knapstream serve` for the length of the block. If the server fails, the block's end raises its error."""
    backend = EmbeddedBackend(directory, limits=limits)

    async def run(task_status: TaskStatus[tuple[str, BlockingPortal]]) -> None:
        async def until_stopped(url: str) -> None:
            async with BlockingPortal() as calls:  # It ends with the server, so that no call waits for ever.
                task_status.started((url, calls))
                await calls.sleep_until_stopped()

        await server.run(backend, settings, until_stopped)

    calls: BlockingPortal

    def submit(records: Sequence[bytes]) -> list[Answer]:
        try:
            outcomes = calls.call(backend.publish, list(records))
        except (HttpError, CancelledError) as error:
            raise KnapstreamError(str(error) or "the server has stopped") from None
        deltas = (decode_delta(bytes(each)) for each in json.decode(json.encode(outcomes.deltas), type=list[Raw]))
        return [outcomes.rejections.get(position) or next(deltas) for position in range(len(records))]

    with start_blocking_portal(name="server") as portal:
        ended, (url, calls) = portal.start_task(run)
        try:
            yield BackgroundServer(url, submit)
        finally:
            with suppress(RuntimeError):  # The server has failed.
                calls.call(calls.stop)
            ended.result()
