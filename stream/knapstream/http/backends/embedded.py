"""`serve`: the processor and its SQLite log on threads beside the event loop, one at a time for each problem."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from msgspec import Raw

from knapengine.problem import Problem
from knapstream.decide.intake import problem_name
from knapstream.embedded.log import Commit, EmbeddedLog
from knapstream.embedded.reading import page_from
from knapstream.embedded.store import LogReader, StoreError
from knapstream.http.backends.backend import Outcomes
from knapstream.http.backends.request_queue import RequestGroup, RequestQueue
from knapstream.http.backends.views import RECENT_REJECTIONS, Views
from knapstream.http.errors import HttpError
from knapstream.http.long_jobs import run_steps
from knapstream.replay.fold import ProblemState
from knapstream.wire.codec import decode_rejection
from knapstream.wire.events import DEFAULT_CONFIG, DEFAULT_LIMITS, Answer, Config, Limits, Rejection

THREADS = 16  # So many groups can be decided side by side, or share a commit.

T = TypeVar("T")
logger = logging.getLogger(__name__)


class _Request(NamedTuple):
    records: list[bytes]
    answer: asyncio.Future[Outcomes]


class _Question(NamedTuple):
    ask: Callable[[], object]
    answer: asyncio.Future[Any]


class EmbeddedBackend:
    """Requests that arrive while their problem is busy share its next commit. Other problems do not wait for them."""

    role = "serve"

    def __init__(self, directory: Path, defaults: Config = DEFAULT_CONFIG, limits: Limits = DEFAULT_LIMITS) -> None:
        self.views = Views()
        self._directory, self._defaults, self.limits = directory, defaults, limits
        self._threads = ThreadPoolExecutor(THREADS, "decider")
        self._resources = ExitStack()
        self._queue: RequestQueue[_Request | _Question] = RequestQueue()
        self._changed = asyncio.Event()

    async def open(self) -> None:
        start = time.perf_counter()
        states: list[ProblemState] = []
        self._log = log = EmbeddedLog(self._directory, self._defaults, self.limits, states.append)
        self._resources.enter_context(log)
        self.views.adopt(states)
        self.views.remember(list(map(decode_rejection, log.store.last_rejections(RECENT_REJECTIONS))))
        self.views.metrics.restore_seconds.set(time.perf_counter() - start)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                while await self._changed.wait():
                    self._changed.clear()
                    for group in self._queue.begin():
                        tasks.create_task(self._take(group))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from failures.exceptions[0].__cause__

    async def close(self) -> None:
        await asyncio.to_thread(self._threads.shutdown, cancel_futures=True)
        self._resources.close()

    async def restored(self) -> None:
        """`open` has restored everything."""

    def trouble(self) -> None:
        """Even on a full disk, queries are answered."""

    def require_held(self, problem: str) -> None:
        """It holds every problem."""

    def other_replicas(self) -> None:
        """So there are none."""

    async def publish(self, records: list[bytes]) -> Outcomes:
        problems = await _problems_of(records)
        request = _Request(records, asyncio.get_running_loop().create_future())
        self._queue.add(request, problems, len(records))
        self._changed.set()
        self.views.metrics.lag.inc(len(records))
        return await request.answer

    async def history(
        self, problem: str, first_seq: int, last_seq: int
    ) -> AsyncGenerator[list[tuple[int, bytes]], None]:
        def read_page() -> list[tuple[int, bytes]]:  # A connection for each page: a stalled client then holds none.
            with LogReader(self._directory) as reader:
                return page_from(reader, problem, first_seq, last_seq)

        while first_seq <= last_seq and (page := await asyncio.to_thread(read_page)):
            first_seq = page[-1][0] + 1
            yield page

    async def consult(self, problem: str, question: Callable[[Problem, int], T]) -> T | None:
        return await self._between_updates({problem}, lambda: self._log.ask(problem, question))

    async def dry_run(self, records: list[bytes]) -> list[Answer]:
        problems = await _problems_of(records)
        return await self._between_updates(problems, lambda: self._log.dry_run(records, problems))

    async def _between_updates(self, problems: set[str], job: Callable[[], T]) -> T:
        answer: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._queue.add(_Question(job, answer), problems, 0)
        self._changed.set()
        return await answer

    async def _take(self, group: RequestGroup[_Request | _Question]) -> None:
        for question in group.requests:
            if isinstance(question, _Question) and not question.answer.done():
                await self._answer(question)
        if requests := [request for request in group.requests if isinstance(request, _Request)]:
            await self._commit(requests, group.problems)
            self.views.metrics.lag.dec(group.updates)
        self._queue.end(group)
        self._changed.set()

    async def _answer(self, question: _Question) -> None:
        with suppress(asyncio.InvalidStateError):  # Its client has left.
            try:
                question.answer.set_result(await self._on_thread(question.ask))
            except Exception as error:
                question.answer.set_exception(error)

    async def _commit(self, requests: list[_Request], problems: set[str]) -> None:
        records = [record for request in requests for record in request.records]
        log, metrics = self._log, self.views.metrics
        try:
            with metrics.commit_seconds.time():
                done = await self._on_thread(lambda: log.commit(records, problems))
        except StoreError as error:
            metrics.failed_commits.inc()
            logger.error("%s", error)
            for request in requests:
                if not request.answer.done():
                    request.answer.set_exception(HttpError(507, "storage_failed", f"nothing was applied: {error}"))
            return
        metrics.note_solves(log.processor.take_timings())
        metrics.deep_solves.inc(log.new_deep_solves(problems))
        await self.views.apply(done.deltas, done.rejections)  # First, so that a client can read its own writes.
        for request, outcomes in zip(requests, _shares(done, [len(each.records) for each in requests]), strict=True):
            if not request.answer.done():  # Its client may have left.
                request.answer.set_result(outcomes)

    async def _on_thread(self, job: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, job)


def _shares(done: Commit, counts: list[int]) -> Iterator[Outcomes]:
    """Share a commit out among its requests, which had so many updates each."""
    # A request that was alone takes whole runs.
    lines = done.lines if len(counts) == 1 else [line for run in done.lines for line in run.split(b"\n")]
    first_answer = first_line = 0
    for count in counts:
        answers = done.answers[first_answer : first_answer + count] if done.rejections else []
        rejections = {position: each for position, each in enumerate(answers) if isinstance(each, Rejection)}
        end = first_line + count - len(rejections)
        yield Outcomes([Raw(each.replace(b"\n", b",")) for each in lines[first_line:end]], rejections)
        first_answer, first_line = first_answer + count, end


async def _problems_of(records: list[bytes]) -> set[str]:
    return await run_steps(len(records), lambda: set(filter(None, map(problem_name, records))))
