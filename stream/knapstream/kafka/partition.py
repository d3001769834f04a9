"""One partition in a worker: take it over, restore it, then answer its updates, a transaction at a time."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import NamedTuple

from knapstream.errors import LogError
from knapstream.events import VERSION, Value
from knapstream.kafka.answers import Answers
from knapstream.kafka.cluster import BrokerError
from knapstream.kafka.inbox import Inbox
from knapstream.kafka.internals import PackedFetch
from knapstream.kafka.log import Log
from knapstream.kafka.restore import check_kept, restore, resume_offset
from knapstream.kafka.settings import WorkerSettings
from knapstream.kafka.snapshotter import Snapshotter
from knapstream.kafka.table import SnapshotTable
from knapstream.kafka.writer import Writer, take_over
from knapstream.metrics import Metrics
from knapstream.processor import EngineFailure, Processor

logger = logging.getLogger(__name__)

IDLE_SECONDS = 0.25
TRANSACTION_SECONDS = 0.25
TRANSACTION_BYTES = 8 << 20


class Host(NamedTuple):
    """What the partitions of one worker share."""

    log: Log
    settings: WorkerSettings
    table: SnapshotTable
    metrics: Metrics
    steer: Callable[[int, int | None, bool], None]
    settled: Callable[[], bool]  # False from the start of a rebalance until the table has recovered.


class Partition:
    """Outlives failures: each ends a `Tenure`, and the next starts from the log."""

    def __init__(self, number: int, host: Host) -> None:
        self._number = number
        self._host = host
        self._leaving = False
        self.tenure: Tenure | None = None

    def offer(self, fetch: PackedFetch) -> None:
        if self.tenure is None:
            self._host.steer(self._number, None, True)
        else:
            self.tenure.offer(fetch)

    def leave(self) -> None:
        """Make `run` return once its transaction is committed and a snapshot is written."""
        self._leaving = True
        if self.tenure is not None:
            self.tenure.leave()

    async def run(self) -> None:
        host, doubted = self._host, False
        while not self._leaving:
            if not host.settled():
                await asyncio.sleep(0.02)
                continue
            try:
                async with take_over(host.log, self._number) as writer:
                    self.tenure = await Tenure.restore(self._number, host, writer)
                    doubted = False
                    if not self._leaving:
                        await self.tenure.serve()
            except (BrokerError, LogError) as error:
                self.tenure = None
                if isinstance(error, BrokerError):
                    logger.warning("partition %d starts again from the log: %s", self._number, error)
                elif doubted:
                    raise
                else:  # The log can look broken while another worker writes to it, so it takes two looks to stop.
                    doubted = True
                # If it was fenced, the heartbeats must first tell whether it is still ours. Else we would fence back.
                await asyncio.sleep(3 * host.settings.heartbeat_seconds)


class Tenure:
    """A partition's state in memory, which is valid only together with the writer that restored it."""

    def __init__(self, number: int, host: Host, writer: Writer, next_update: int) -> None:
        self._number = number
        self._host = host
        self._writer = writer
        self._inbox = Inbox(partial(host.steer, number), next_update)
        self._processor = Processor(host.settings.defaults, host.settings.limits)
        self._snapshots = Snapshotter(host.table, number, host.settings.snapshot_interval)
        self._wake = asyncio.Event()
        self._leaving = False
        self._last_commit: asyncio.Future[int] = asyncio.Future()  # Its result is where the deltas then end.
        self._last_commit.set_result(writer.deltas_end)
        # A long solve blocks the loop, and the broker aborts a transaction that stays open. So decisions overlap a
        # commit only while they are quick, and never the first: however slow the engine, each tenure gets further.
        self._has_committed = self._quick = False
        self._failed_offset: int | None = None
        self._counted_solves = 0
        self.answered = next_update
        self.values: dict[str, Value] = {}  # As committed, for the metrics' thread.

    @staticmethod
    async def restore(number: int, host: Host, writer: Writer) -> "Tenure":
        began = monotonic()
        await host.log.check_partitions()
        tenure = Tenure(number, host, writer, await resume_offset(host.log, number, writer.deltas_end))
        problems, base, folded_bytes = await restore(host.log, number, host.table.stored(number), writer.deltas_end)
        tenure._snapshots.restored(base, folded_bytes)
        count = len(problems)
        while problems:  # Each copy is freed at once, so that the next engine can use its memory.
            tenure._processor.restore(each := problems.pop())
            tenure.values[each.problem] = Value(VERSION, each.problem, each.seq, each.value, each.bound, each.certified)
        host.metrics.restore_seconds.set(seconds := monotonic() - began)
        logger.info(
            "partition %d restored in %.2f s: %d problems, from the snapshot at offset %d and the deltas up to %d",
            *(number, seconds, count, base.offset, writer.deltas_end),
        )
        return tenure

    def offer(self, fetch: PackedFetch) -> None:
        self._inbox.offer(fetch)
        if self._inbox:
            self._wake.set()

    def leave(self) -> None:
        self._leaving = True
        self._wake.set()

    def doubt_the_input(self) -> None:
        """Have the updates topic checked once the partition is idle."""
        self._inbox.misled = True

    def count_deep_solves(self) -> None:
        """Bring the metric up to date. That costs O(problems), too much for every transaction."""
        solves = self._processor.deep_solves
        self._host.metrics.deep_solves.inc(max(0, solves - self._counted_solves))
        self._counted_solves = solves

    async def serve(self) -> None:
        """Decide the next transaction while the last one commits. If that fails, both are discarded."""
        self._inbox.ask_again()
        try:
            while not self._leaving:
                if self._inbox and self._host.settled():
                    await self._answer_some()
                else:
                    await self._idle()
                if self._snapshots.due(self._writer.deltas_end):
                    if not self._quick:
                        await self._last_commit
                    self._snapshots.start(self._processor, self._last_commit)
            await self._snapshots.finish(self._processor, await self._last_commit)
        finally:
            self._snapshots.cancel()
            self._last_commit.cancel()

    async def _idle(self) -> None:
        await self._last_commit
        if self._leaving or (self._inbox and self._host.settled()):
            return
        self._wake.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(IDLE_SECONDS):
                await self._wake.wait()
                return
        if self._inbox.misled:
            await check_kept(self._host.log, self._number, self._inbox.wanted)
        if not self._inbox:
            self._inbox.ask_again()

    async def _answer_some(self) -> None:
        if not self._quick:
            await self._last_commit
        answers = Answers(self._processor, self._number, self._host.log.partitions, self._host.settings.format)
        deadline, broken = monotonic() + TRANSACTION_SECONDS, None
        while True:
            records = self._inbox.take()
            try:
                answers.answer(records)
            except EngineFailure as failure:
                broken, unanswered = failure.problem, self._after_failure(failure, answers)
                self._inbox.give_back([record for record in records if record.offset >= unanswered])
                break
            if not self._inbox or answers.deltas.value_bytes >= TRANSACTION_BYTES or monotonic() >= deadline:
                break
            await asyncio.sleep(0)
        next_update, overran = self._inbox.next_offset, monotonic() > deadline + TRANSACTION_SECONDS
        await self._last_commit
        self._quick = self._has_committed and not overran
        if answers:
            self._snapshots.note(answers.deltas.value_bytes)
            self._last_commit = asyncio.create_task(self._commit(answers, next_update))
            await asyncio.sleep(0)
        if broken is not None:
            await self._last_commit
            await self._restore_problem(broken)

    def _after_failure(self, failure: EngineFailure, answers: Answers) -> int:
        """Return the offset to go on from. An update is tried once more, on a restored engine, and then rejected."""
        assert failure.rejection.source is not None
        offset = failure.rejection.source.offset
        logger.error("partition %d: the engine failed at offset %d", self._number, offset, exc_info=failure.__cause__)
        if self._failed_offset != offset:
            self._failed_offset = offset
            return offset
        answers.reject(failure.rejection)
        return offset + 1

    async def _restore_problem(self, name: str) -> None:
        stored = self._host.table.stored(self._number)
        found = await restore(self._host.log, self._number, stored, self._writer.deltas_end, only=name)
        if found.problems:
            self._processor.restore(found.problems[0])
        else:
            self._processor.forget(name)

    async def _commit(self, answers: Answers, next_update: int) -> int:
        metrics, began = self._host.metrics, monotonic()
        try:
            await self._writer.commit(answers, next_update)
        except BrokerError:
            metrics.failed_commits.inc()
            raise
        metrics.commit_seconds.observe(monotonic() - began)
        metrics.record(answers.accepted, answers.moves, answers.rejection_codes)
        self.answered, self._has_committed = next_update, True
        self.values.update(answers.latest())
        return self._writer.deltas_end
