"""Imports into Kafka, also beside running workers, and reads the latest states out of it.

No one transaction could hold a long history. So an import takes each partition over as a worker does, notes there that
it has begun, writes, and notes its end. Workers leave the partition alone in between. Each transaction also writes the
values of its problems, from which an import that was cut short knows where to go on.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Iterable
from contextlib import AsyncExitStack, aclosing

from aiokafka import TopicPartition

from knapstream.errors import KnapstreamError
from knapstream.kafka.batches import Batches
from knapstream.kafka.cluster import BrokerError, Cluster, Kind, LaterKind
from knapstream.kafka.reading import positions
from knapstream.kafka.reading.follower import Follower
from knapstream.kafka.reading.imports import VERSION, Begun, Ended, Imports, is_importing, pieces_of, read_imports
from knapstream.kafka.reading.log import KafkaLog, open_log
from knapstream.kafka.reading.seqs import last_seqs, seqs_in_values
from knapstream.kafka.worker.finding import find
from knapstream.kafka.worker.protocol.resuming import resume
from knapstream.kafka.worker.writer import Writer
from knapstream.moving.export_file import Starting
from knapstream.moving.importing import Import
from knapstream.replay.fold import Fold
from knapstream.replay.starts import StoredStart
from knapstream.wire import codec
from knapstream.wire.events import Delta, Value

TRANSACTION_BYTES = 8 << 20  # Over all partitions.
ATTEMPTS = 3  # A worker may take a partition back before the import has noted its beginning.


async def latest_states(cluster: Cluster, problem: str | None) -> Fold:
    """It starts from the snapshots, as a replica does."""
    async with open_log(cluster) as log:
        follower = Follower(log, problem)
        fold = await follower.restore()
        async with aclosing(follower.news(follow=False)) as all_news:
            async for news in all_news:
                fold.apply_all([delta for delta in news.deltas if problem in (None, delta.problem)])
        return fold


async def require_no_import(cluster: Cluster, problem: str | None) -> None:
    async with open_log(cluster) as log:
        for place in log.places("deltas", problem):
            if await is_importing(log, place.partition):
                raise KnapstreamError(_unfinished(place.partition))


async def count_unanswered(cluster: Cluster, problem: str | None) -> int:
    """Count the updates that wait for a worker, in one problem's partition or in all."""
    async with open_log(cluster) as log:
        return (await Follower(log, problem).backlog()).offsets


def _unfinished(partition: int) -> str:
    return f"an import into partition {partition} has not ended; wait for it or, if it was cut short, run it again"


async def into_topics(
    source: Import, cluster: Cluster, partitions: int | None, replicas: int | None, format: codec.Format
) -> None:
    async with open_log(cluster, create=True, partitions=partitions, replicas=replicas) as log:
        await log.check_topics()
        await positions.read_positions(log, range(log.partitions))
        if all(source.id in found.finished for found in (await _imports(log, source)).values()):
            source.require_free(source.seqs)
        for attempts_left in reversed(range(ATTEMPTS)):
            try:
                async with AsyncExitStack() as writers:
                    await _Attempt(source, log, format, writers).run()
                break
            except BrokerError as error:
                if not attempts_left:
                    raise BrokerError(f"{error}. To finish the import, run it again") from None


async def give_up(cluster: Cluster) -> int:
    """End any import that was cut short, as far as it had got. Return how many partitions were waiting for one."""
    async with open_log(cluster) as log, AsyncExitStack() as writers:
        waiting = [number for number in range(log.partitions) if await is_importing(log, number)]
        for number in waiting:
            writers.push_async_callback((writer := await Writer.take_over(log, number)).close)
            await _Partition(log, number, writer, "msgpack").end(is_whole=False)
        return len(waiting)


async def _imports(log: KafkaLog, source: Import) -> dict[int, Imports]:
    """Return those of the partitions that it concerns."""
    imports = await read_imports(log, sorted(set(map(log.partition_of, source.seqs))))
    for number, found in imports.items():
        if found.unfinished is not None and found.unfinished.id != source.id:
            raise KnapstreamError(f"{_unfinished(number)} with its own file and flags, or with --give-up")
    return imports


class _Attempt:
    def __init__(self, source: Import, log: KafkaLog, format: codec.Format, resources: AsyncExitStack) -> None:
        self._source, self._log, self._format, self._resources = source, log, format, resources
        self._partitions: dict[int, _Partition] = {}

    async def run(self) -> None:
        source, log = self._source, self._log
        values = await log.spans(log.places("values"))
        seqs = await last_seqs(log, None)
        imports = await _imports(log, source)
        left = {number for number, found in imports.items() if source.id not in found.finished}
        if not any(found.unfinished for found in imports.values()):
            source.require_free([name for name in seqs if log.partition_of(name) in left])  # Before any worker pauses.
        await log.add_topic("imports")
        await _all(self._take_over(number) for number in left)
        now = await log.spans(values)
        seqs |= await seqs_in_values(log, {place: range(span.stop, now[place].stop) for place, span in values.items()})
        await self._begin(await _imports(log, source), seqs)
        await self._write(seqs)
        await _all(partition.end(is_whole=True) for partition in self._partitions.values())

    async def _take_over(self, number: int) -> None:
        writer = await Writer.take_over(self._log, number)
        self._resources.push_async_callback(writer.close)
        self._partitions[number] = _Partition(self._log, number, writer, self._format)

    async def _begin(self, imports: dict[int, Imports], seqs: dict[str, int]) -> None:
        """No problem is written until every partition has begun, so until then the import can be given up."""
        for number in [number for number in self._partitions if self._source.id in imports[number].finished]:
            del self._partitions[number]  # The last attempt's commit has taken effect after all.
        new = [number for number in self._partitions if imports[number].unfinished is None]
        try:
            self._source.require_free([name for name in seqs if self._log.partition_of(name) in new])
        except KnapstreamError:
            await _all(each.end(is_whole=False) for number, each in self._partitions.items() if number not in new)
            raise
        await _all(self._partitions[number].begin(self._source.id) for number in new)

    async def _write(self, seqs: dict[str, int]) -> None:
        partition_of, size, has_starts = self._log.partition_of, 0, False
        for entry in self._source.contents():
            if isinstance(entry, Starting) and entry.state.problem not in seqs:
                self._partitions[partition_of(entry.state.problem)].add_start(entry.state)
                size, has_starts = size + len(entry.state.snapshot), True
            elif isinstance(entry, list):
                if has_starts:  # A reader that sees a delta must be able to see its problem's start.
                    await self._commit()
                    size, has_starts = 0, False
                for delta, record in entry:
                    if delta.seq > seqs.get(delta.problem, 0):
                        self._partitions[partition_of(delta.problem)].add_delta(delta)
                        size += len(record)
            if size >= TRANSACTION_BYTES:
                await self._commit()
                size = 0
        await self._commit()

    async def _commit(self) -> None:
        await _all(partition.commit() for partition in self._partitions.values())


class _Partition:
    """One that has been taken over, and what its next transaction will write."""

    def __init__(self, log: KafkaLog, number: int, writer: Writer, format: codec.Format) -> None:
        self._log, self._number, self._writer, self._format = log, number, writer, format
        self._outputs: dict[TopicPartition, Batches] = defaultdict(lambda: Batches(transactional=True))
        self._values: dict[str, Value] = {}

    async def begin(self, id: str) -> None:
        position = resume(await find(self._log, self._number), self._log.cluster, self._number).position
        self._add("positions", positions.KEY, position.encode())  # A worker needs one once the deltas have expired.
        self._add("imports", b"begun", Begun(VERSION, id, position.deltas).encode())
        await self.commit()

    def add_start(self, start: StoredStart) -> None:
        for piece in pieces_of(start):
            self._add("imports", start.problem.encode(), piece.encode())
        self._values[start.problem] = start.decode().snapshot.as_value()

    def add_delta(self, delta: Delta) -> None:
        for part in codec.split_delta(delta, self._format):
            self._add("deltas", delta.problem.encode(), part)
        self._values[delta.problem] = Value.of(delta)

    async def end(self, is_whole: bool) -> None:
        written = await self._log.span(self._log.place("deltas", self._number), unsettled=True)
        self._add("imports", b"ended", Ended(VERSION, written.stop, is_whole).encode())
        await self.commit()

    async def commit(self) -> None:
        for name, value in self._values.items():
            self._add("values", name.encode(), codec.encoder(self._format)(value))
        if self._outputs:
            await self._writer.commit_records(self._outputs)
        self._outputs.clear()
        self._values.clear()

    def _add(self, kind: Kind | LaterKind, key: bytes, record: bytes) -> None:
        self._outputs[self._log.place(kind, self._number)].add(key, record)


async def _all(jobs: Iterable[Awaitable[None]]) -> None:
    """Let each end before the first failure is raised, so that none is still at work when its writer is closed."""
    for outcome in await asyncio.gather(*jobs, return_exceptions=True):
        if outcome is not None:
            raise outcome
