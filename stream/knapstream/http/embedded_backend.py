"""`serve`: the processor and its SQLite log on one thread, beside the event loop."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncGenerator, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

from knapengine.problem import Problem
from knapstream.codec import decode_rejection
from knapstream.embedded.log import Log
from knapstream.embedded.store import Reader, StoreError
from knapstream.events import DEFAULT_CONFIG, DEFAULT_LIMITS, Config, Delta, Limits, Rejection
from knapstream.http.refusal import Refusal
from knapstream.http.views import RECENT_REJECTIONS, Views
from knapstream.state import ProblemState

GROUP_RECORDS = 10_000  # Requests join one commit until it has this many updates.

T = TypeVar("T")
logger = logging.getLogger(__name__)


class _Request(NamedTuple):
    records: list[bytes]
    answer: asyncio.Future[list[Delta | Rejection]]


class EmbeddedBackend:
    """The requests that arrive during one commit share the next."""

    def __init__(self, directory: Path, defaults: Config = DEFAULT_CONFIG, limits: Limits = DEFAULT_LIMITS) -> None:
        self.views = Views()
        self._directory, self._defaults, self._limits = directory, defaults, limits
        self._writer = ThreadPoolExecutor(1, "writer")
        self._log: Log | None = None
        self._waiting: deque[_Request] = deque()
        self._arrived = asyncio.Event()
        self._deep_solves = 0

    async def open(self) -> None:
        start = time.perf_counter()
        states: list[ProblemState] = []
        self._log = log = Log(self._directory, self._defaults, self._limits, states.append)
        self.views.adopt(states)
        self.views.rejections.extend(map(decode_rejection, log.store.last_rejections(RECENT_REJECTIONS)))
        self.views.metrics.restore_seconds.set(time.perf_counter() - start)

    async def run(self) -> None:
        while await self._arrived.wait():
            group, size = [], 0
            while self._waiting and size < GROUP_RECORDS:
                group.append(self._waiting.popleft())
                size += len(group[-1].records)
            if not self._waiting:
                self._arrived.clear()
            await self._commit(group)
            self.views.metrics.lag.dec(size)

    async def close(self) -> None:
        if self._log is not None:
            await self._on_writer(Log.close)
        self._writer.shutdown()

    async def restored(self) -> None:
        """`open` has restored everything."""

    def trouble(self) -> None:
        """Even on a full disk, queries are answered."""

    async def publish(self, records: list[bytes]) -> list[Delta | Rejection]:
        request = _Request(records, asyncio.get_running_loop().create_future())
        self._waiting.append(request)
        self._arrived.set()
        self.views.metrics.lag.inc(len(records))
        return await request.answer

    async def history(
        self, problem: str, first_seq: int, last_seq: int
    ) -> AsyncGenerator[list[tuple[int, bytes]], None]:
        def read_page() -> list[tuple[int, bytes]]:  # A connection for each page: a stalled client then holds none.
            with Reader(self._directory) as reader:
                return next(reader.deltas(problem, first_seq, last_seq), [])

        while first_seq <= last_seq and (page := await asyncio.to_thread(read_page)):
            first_seq = page[-1][0] + 1
            yield page

    async def consult(self, problem: str, question: Callable[[Problem, int], T]) -> T | None:
        def ask(log: Log) -> T | None:
            engine = log.engine(problem)
            return None if engine is None else question(engine, log.processor.seq(problem))

        return await self._on_writer(ask)

    async def _commit(self, group: list[_Request]) -> None:
        records = [record for request in group for record in request.records]
        metrics = self.views.metrics
        try:
            with metrics.commit_seconds.time():
                outcomes = await self._on_writer(lambda log: log.submit(records))
        except StoreError as error:
            metrics.failed_commits.inc()
            logger.error("%s", error)
            for request in group:
                if not request.answer.done():
                    request.answer.set_exception(Refusal(507, "storage_failed", f"nothing was applied: {error}"))
            return
        await self.views.apply(outcomes, self._new_deep_solves())  # First, so that a client can read its own writes.
        start = 0
        for request in group:
            if not request.answer.done():  # Its client may have left.
                request.answer.set_result(outcomes[start : start + len(request.records)])
            start += len(request.records)

    def _new_deep_solves(self) -> int:
        assert self._log is not None
        counted, self._deep_solves = self._deep_solves, self._log.deep_solves
        return self._deep_solves - counted

    async def _on_writer(self, job: Callable[[Log], T]) -> T:
        assert self._log is not None
        return await asyncio.get_running_loop().run_in_executor(self._writer, job, self._log)
