"""The Faust agent. It passes each fetch of updates to the machine, and carries out what the machine asks for."""

import asyncio
import logging
import uuid
from collections import defaultdict
from collections.abc import AsyncIterable, Callable
from functools import partial
from time import monotonic
from typing import Any

from knapstream.decide.processor import Processor
from knapstream.errors import KnapstreamError
from knapstream.kafka.checkpoints import keep_checkpoint
from knapstream.kafka.cluster import BrokerError
from knapstream.kafka.reading.backlog import measure_backlog
from knapstream.kafka.reading.imports import import_ends, is_importing
from knapstream.kafka.reading.log import KafkaLog
from knapstream.kafka.reading.positions import read_positions
from knapstream.kafka.unpacking.fetches import PackedFetch
from knapstream.kafka.worker.finding import find
from knapstream.kafka.worker.protocol import messages as p
from knapstream.kafka.worker.protocol.machine import Machine
from knapstream.kafka.worker.protocol.resuming import Found
from knapstream.kafka.worker.reporting import Reporter
from knapstream.kafka.worker.restore import restore
from knapstream.kafka.worker.settings import WorkerSettings
from knapstream.kafka.worker.table import SnapshotTable
from knapstream.kafka.worker.threads import Threads
from knapstream.kafka.worker.writer import Writer
from knapstream.replay import snapshot

logger = logging.getLogger(__name__)


class Agent:
    def __init__(
        self,
        log: KafkaLog,
        settings: WorkerSettings,
        table: SnapshotTable,
        steer: Callable[[int, int | None, bool], None],
    ) -> None:
        self.machine = Machine(log.cluster, settings, process=uuid.uuid4().hex)
        self.reporter = Reporter()
        self._log = log
        self._new_processor = partial(Processor, settings.defaults, settings.limits)
        self._table = table
        self._steer = steer
        self._threads = Threads()
        self._writers: dict[int, Writer] = {}
        self._import_ends: dict[int, int] = {}  # As they were when each partition was taken over.
        self._tasks: dict[int, set[asyncio.Task[Any]]] = defaultdict(set)
        self._closing: set[asyncio.Task[None]] = set()
        self._events: asyncio.Queue[p.Event | BaseException] = asyncio.Queue()
        self.tell: Callable[[p.Event], None] = self._events.put_nowait

    async def answer_updates(self, fetches: AsyncIterable[PackedFetch]) -> None:
        """Run until the machine stops, and raise if that is for an error."""
        feeding = asyncio.create_task(self._feed(fetches))
        try:
            while not isinstance(event := await self._events.get(), BaseException):
                for action in self.machine.step(event, monotonic()):
                    match action:
                        case p.Request():
                            self._start(action)
                        case p.Steer():
                            self._steer(*action)
                        case p.Drop():
                            self._drop(action)
                        case p.Stop(None):
                            return
                        case p.Stop(KnapstreamError() as error):
                            raise error
            raise event
        finally:
            feeding.cancel()

    async def _carry_out(self, request: p.Request) -> Any:
        log, number, off_loop = self._log, request.partition, self._threads.run
        match request:
            case p.Decide(decider=decider):
                arguments = request.fetch, request.most, request.refusal, request.refuse_before
                return await off_loop(decider.decide, *arguments, hurry=decider.interrupt)
            case p.Write():
                with self.reporter.committing(request):
                    return await self._writers[number].write(request)
            case p.Commit():
                with self.reporter.committing(request):
                    return await self._writers[number].commit()
            case p.CopyState(processor=processor):
                return await off_loop(lambda: snapshot.encode(map(processor.export, processor.problems())))
            case p.SaveSnapshot():
                return await self._save(request)
            case p.TakeOver():
                return await self._take_over(number)
            case p.Restore(deltas_end=end):
                began, stored = monotonic(), self._table.stored(number)
                restored = await restore(log, number, stored, end, self._new_processor, off_loop)
                self.reporter.restored(request, restored, stored, monotonic() - began)
                return restored
            case p.RestoreProblem(deltas_end=end, processor=processor, problem=only):
                return await restore(log, number, self._table.stored(number), end, lambda: processor, off_loop, only)
            case p.Survey():
                return await self._survey(request)
        raise NotImplementedError(request)

    async def _take_over(self, number: int) -> Found:
        await self._log.check_topics()
        await self._require_no_import(number)  # So as not to fence it.
        self._writers[number] = await Writer.take_over(self._log, number)
        self._import_ends |= await import_ends(self._log, [number])
        await self._require_no_import(number)
        return await find(self._log, number)

    async def _require_no_import(self, number: int) -> None:
        """An update must not meet a problem that is only half there."""
        if await is_importing(self._log, number):
            raise BrokerError("it waits for an import to end; if that was cut short, run it again")

    async def _save(self, request: p.SaveSnapshot) -> None:
        await self._table.add(request.new, request.keep)
        try:
            await keep_checkpoint(self._log, request.new)
        except KnapstreamError as error:
            logger.warning(
                "partition %d keeps no checkpoint, so an audit will cover less: %s", request.partition, error
            )

    async def _survey(self, survey: p.Survey) -> dict[int, range]:
        log = self._log
        await log.check_topics()
        for number, end in (await import_ends(log, survey.answered)).items():
            if end > self._import_ends[number]:
                self.tell(p.Imported(number))
        unrestored = await read_positions(log, survey.partitions - survey.answered.keys())
        answered = survey.answered | {number: position.updates for number, position in unrestored.items()}
        found = await log.spans([log.place("updates", number) for number in survey.partitions], unsettled=True)
        spans = {place.partition: span for place, span in found.items()}
        self.reporter.surveyed(await measure_backlog(log, answered, spans))
        return spans

    async def _feed(self, fetches: AsyncIterable[PackedFetch]) -> None:
        try:
            async for fetch in fetches:
                self.tell(fetch)
        except Exception as error:
            self._events.put_nowait(error)

    def _start(self, request: p.Request) -> None:
        def report(task: asyncio.Task[Any]) -> None:
            self._tasks[request.partition].discard(task)
            error = BrokerError("the request was cut short") if task.cancelled() else task.exception()
            if error is None:
                self.tell(p.Done(request, task.result()))
            else:
                self._events.put_nowait(p.Failed(request, error) if isinstance(error, KnapstreamError) else error)

        task = asyncio.create_task(self._carry_out(request))
        task.add_done_callback(report)
        self._tasks[request.partition].add(task)

    def _drop(self, drop: p.Drop) -> None:
        number = drop.partition
        for task in self._tasks.pop(number, ()):
            task.cancel()
        if writer := self._writers.pop(number, None):
            closing = asyncio.create_task(writer.close())
            closing.add_done_callback(self._closing.discard)
            self._closing.add(closing)
        if drop.error is None:
            self._table.release(number)
        self.reporter.dropped(drop)
