"""What the routes need from a log. `embedded.py` and `kafka.py` provide it, and `teams.py` narrows it."""

from collections.abc import AsyncGenerator, Callable
from typing import NamedTuple, Protocol, TypeVar

from msgspec import Raw

from knapengine.problem import Problem
from knapstream.http.backends.views import Views
from knapstream.wire.events import Delta, Limits, Rejection

T = TypeVar("T")


class Outcomes(NamedTuple):
    """The answers to one request."""

    deltas: list[Raw]  # The JSON that was stored, so that none is encoded twice. Each has one or more, with commas.
    rejections: dict[int, Rejection]  # By their updates' positions in the request.


class Backend(Protocol):
    views: Views
    role: str  # "serve" or "replica"
    limits: Limits  # As far as they are known here. Dry runs on copies keep to them.

    async def restored(self) -> None:
        """Return once `views` holds all that was committed before the server started."""

    def trouble(self) -> str | None:
        """Say why traffic should go elsewhere for now, if it should."""

    def require_held(self, problem: str) -> None:
        """Raise OtherReplicaError if a problem of this name would not be in `views`."""

    def other_replicas(self) -> list[str] | None:
        """Return the known URLs of the problems that are not held here, or None if all are."""

    async def publish(self, records: list[bytes]) -> Outcomes | None:
        """Return once the updates are durable: with their outcomes, or None if another process will decide."""

    async def dry_run(self, records: list[bytes]) -> list[Delta | Rejection] | None:
        """Return the outcomes that the problems' own engines would give. None if this process has no such engines."""

    def history(self, problem: str, first_seq: int, last_seq: int) -> AsyncGenerator[list[tuple[int, bytes]], None]:
        """Yield pages of committed deltas, each as its seq and its JSON. From 0, they start with the oldest kept."""

    async def consult(self, problem: str, question: Callable[[Problem, int], T]) -> T | None:
        """Ask the problem's own engine, given its seq, between updates. None if this process has no such engine."""


class WholeBackend(Backend, Protocol):
    """What the server needs besides."""

    async def open(self) -> None:
        """Reach the log, or raise KnapstreamError. The server listens only afterwards."""

    async def run(self) -> None:
        """Keep `views` current until cancelled. An exception stops the server."""

    async def close(self) -> None:
        """Release whatever `open` took, also if it failed."""
