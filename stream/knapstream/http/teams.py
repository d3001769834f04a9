"""The log as a token with a prefix sees it. Its routes stand on this alone, so no route can reach another problem."""

import logging
from collections import Counter
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import aclosing, contextmanager
from typing import TypeVar

from knapengine.problem import Problem
from knapstream.decide.intake import problem_name
from knapstream.errors import ExpiredError, KnapstreamError, LogError
from knapstream.http.backends.backend import Backend, Outcomes
from knapstream.http.backends.views import without_source
from knapstream.http.errors import HttpError
from knapstream.http.long_jobs import run_steps
from knapstream.messages import quoted
from knapstream.wire.codec import decode_delta, encode_json
from knapstream.wire.events import Answer

T = TypeVar("T")
logger = logging.getLogger(__name__)


def check_covered(prefix: str, problem: str) -> None:
    """The answer depends on the name alone, so it does not tell whether the problem exists."""
    if not problem.startswith(prefix):
        error = f"this token covers only the problems whose names start with {prefix!r}, and not {quoted(problem)}"
        raise HttpError(403, "forbidden", error)


class TeamBackend:
    """Make it before the whole log is opened. It may use `most_problems` names, so that it cannot fill the server."""

    def __init__(self, whole: Backend, prefix: str, most_problems: int) -> None:
        self.views, self.role, self.limits = whole.views.under(prefix), whole.role, whole.limits
        self._whole, self._prefix, self._most_problems = whole, prefix, most_problems
        self._publishing: Counter[str] = Counter()  # The requests under way for each problem.

    async def restored(self) -> None:
        await self._whole.restored()

    def trouble(self) -> str | None:
        return self._whole.trouble()

    def require_held(self, problem: str) -> None:
        check_covered(self._prefix, problem)
        self._whole.require_held(problem)

    def other_replicas(self) -> list[str] | None:
        return self._whole.other_replicas()

    async def publish(self, records: list[bytes]) -> Outcomes | None:
        problems = Counter(await self._check(records))
        self._publishing += problems
        try:
            with self._hiding_causes():
                answers = await self._whole.publish(records)
        finally:
            self._publishing -= problems
        return answers

    async def dry_run(self, records: list[bytes]) -> list[Answer] | None:
        await self._check(records)
        with self._hiding_causes():
            return await self._whole.dry_run(records)

    async def history(
        self, problem: str, first_seq: int, last_seq: int
    ) -> AsyncGenerator[list[tuple[int, bytes]], None]:
        check_covered(self._prefix, problem)
        with self._hiding_causes():
            async with aclosing(self._whole.history(problem, first_seq, last_seq)) as pages:
                async for page in pages:
                    yield [(seq, _without_source(record)) for seq, record in page]

    async def consult(self, problem: str, question: Callable[[Problem, int], T]) -> T | None:
        check_covered(self._prefix, problem)
        return await self._whole.consult(problem, question)

    async def _check(self, records: list[bytes]) -> set[str]:
        """Return the records' problems. Refuse them all for one, since even a rejection is written to the log."""
        names = await run_steps(len(records), lambda: [problem_name(record) or "" for record in records])
        for position, name in enumerate(names):
            if not name.startswith(self._prefix):
                fault = f"is for the problem {quoted(name)}" if name else "has no problem's name that can be read"
                fix = f"this token needs a `problem` that starts with {self._prefix!r} in each update"
                raise HttpError(403, "forbidden", f"update {position} {fault}, so none was applied: {fix}")
        problems, known = set(names), self.views.problems
        if new := {name for name in problems if name not in known}:
            for name in sorted(new):  # A problem that is held elsewhere would never count towards the limit here.
                self.require_held(name)
            new.update(name for name in self._publishing if name not in known)
            if len(known) + len(new) > self._most_problems:
                reached = f"the prefix {self._prefix!r} may have {self._most_problems:,} problems, emptied ones too"
                fix = "reuse a name, or raise --max-team-problems"
                raise HttpError(403, "too_many_problems", f"{reached}, so nothing was applied: {fix}")
        return problems

    @contextmanager
    def _hiding_causes(self) -> Iterator[None]:
        """The log is shared, so its complaints may name other problems, or offsets that count their updates."""
        advice = "the server's log says why"
        try:
            yield
        except ExpiredError as error:
            expired = "these deltas have expired or were deleted: start from a snapshot"
            raise ExpiredError(expired, error.first_kept) from None
        except KnapstreamError as error:
            logger.error("a request under %r failed: %s", self._prefix, error)
            kind = LogError if isinstance(error, LogError) else KnapstreamError
            raise kind(f"the log cannot be read, and {advice}") from None
        except HttpError as error:
            if error.status < 500:
                raise
            logger.error("a request under %r failed: %s", self._prefix, error)
            outcome = "nothing was applied" if error.status == 507 else "retry these updates with producer_seq"
            raise HttpError(error.status, error.code, f"the log failed, and {advice}: {outcome}") from None


def _without_source(record: bytes) -> bytes:
    return encode_json(without_source(decode_delta(record))) if b'"source":' in record else record
