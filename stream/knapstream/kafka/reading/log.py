"""Reads the committed records of a deployment's topics, in no consumer group."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Iterator, Mapping
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from time import monotonic

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.errors import OffsetOutOfRangeError

from knapstream.errors import LogError
from knapstream.kafka import topics
from knapstream.kafka.cluster import Cluster, Kind, LaterKind, TopicError
from knapstream.kafka.connection import REQUEST_SECONDS, attempting, client_settings, quietly, reach, retrying
from knapstream.kafka.internals.admin import Admin
from knapstream.kafka.internals.fetching import Consumer
from knapstream.kafka.internals.links import Brokers
from knapstream.kafka.unpacking.expanding import Record
from knapstream.kafka.unpacking.fetches import Fetch, PackedFetch

TOPIC_PATIENCE_SECONDS = 3
FETCH_RECORDS = 4096
IDENTITY_SECONDS = 1  # No topic is deleted, made again and refilled by a worker in less.
IDENTIFIED: tuple[Kind, ...] = ("updates", "deltas")


class KafkaLog:
    """An open connection to checked topics. Get one from `open_log`. Any number of reads may run at once."""

    def __init__(self, brokers: Brokers, partitions: int, admin: Admin, settled: Consumer, written: Consumer) -> None:
        self.brokers = brokers
        self.cluster = brokers.cluster
        self.partitions = partitions
        self.topic_ids: dict[Kind, str | None] = {}  # As they were when it was opened.
        self._admin = admin
        self._settled = settled
        self._written = written

    def partition_of(self, problem: str) -> int:
        return topics.partition_of(problem, self.partitions)

    def place(self, kind: Kind | LaterKind, partition: int) -> TopicPartition:
        return TopicPartition(self.cluster.topic(kind), partition)

    def places(self, kind: Kind, problem: str | None = None) -> list[TopicPartition]:
        """Return the partitions of a topic, or only the one that owns `problem`."""
        numbers = range(self.partitions) if problem is None else [self.partition_of(problem)]
        return [self.place(kind, number) for number in numbers]

    async def spans(self, places: Iterable[TopicPartition], *, unsettled: bool = False) -> dict[TopicPartition, range]:
        """Return, for each partition, its offsets from the first that is kept to the first that is not settled.

        With `unsettled`, they go on past any open transaction to the last that was written.
        """
        places, consumer = list(places), self._written if unsettled else self._settled
        async with attempting("ask for offsets"):
            starts = await consumer.beginning_offsets(places)
            ends = await consumer.end_offsets(places)
        return {place: range(starts[place], ends[place]) for place in places}

    async def span(self, place: TopicPartition, *, unsettled: bool = False) -> range:
        return (await self.spans([place], unsettled=unsettled))[place]

    async def read(
        self,
        spans: Mapping[TopicPartition, range],
        *,
        follow: bool = False,
        lenient: bool = False,
        unsettled: bool = False,
    ) -> AsyncGenerator[Fetch]:
        """Yield the records in `spans`, in order within a partition. With `follow`, go on past their ends for ever.

        Records that were deleted before they were read are a LogError, unless `lenient`. With `unsettled`, records of
        open and aborted transactions come too. Close it with `aclosing`.
        """
        unread = {place: span for place, span in spans.items() if follow or span}
        if not unread:
            return
        consumer = _consumer(self.brokers, unsettled, lenient)
        try:
            async with attempting("read from Kafka"):
                await consumer.start()
            consumer.assign(list(unread))
            for place, span in unread.items():
                consumer.seek(place, span.start)
            checked_at = -float("inf") if follow else monotonic()
            while unread:
                fetched = await self._next_fetches(consumer, None if follow else REQUEST_SECONDS)
                if monotonic() - checked_at > IDENTITY_SECONDS:
                    await self.check_identity("deltas")
                    checked_at = monotonic()
                for place, packed in fetched.items():
                    end = packed.end if follow else min(packed.end, unread[place].stop)
                    if not follow and end == unread[place].stop:
                        consumer.pause(place)
                        del unread[place]
                    for fetch in _unpacked(place, packed, end):
                        yield fetch
        finally:
            async with quietly():
                await consumer.stop()

    async def last_records(
        self, spans: Mapping[TopicPartition, range], found: Callable[[Record], bool] = lambda _: True
    ) -> dict[TopicPartition, Record]:
        """Return each span's last record that `found` accepts, at a cost in proportion to its distance from the end."""
        last: dict[TopicPartition, Record] = {}
        width = 64
        while spans := {place: span for place, span in spans.items() if span and place not in last}:
            async with aclosing(
                self.read({place: span[-width:] for place, span in spans.items()}, lenient=True)
            ) as read:
                async for fetch in read:
                    if record := next(filter(found, reversed(fetch.records)), None):
                        last[TopicPartition(fetch.topic, fetch.partition)] = record
            spans, width = {place: span[:-width] for place, span in spans.items()}, width * 8
        return last

    async def group_offset(self, partition: int) -> tuple[int, str] | None:
        """Return the workers' group's offset in `updates`, with its text. The broker forgets it after an idle week."""
        async with attempting(f"ask for the offset of the group {self.cluster.prefix}"):
            return await retrying(
                lambda: self._admin.group_offset(self.cluster.prefix, self.place("updates", partition))
            )

    async def cut_before(self, place: TopicPartition, offset: int) -> None:
        async with attempting(f"delete old records of {place.topic}"):
            await self._admin.delete_records({place: RecordsToDelete(offset)})

    async def later_spans(self, kind: LaterKind, partitions: Iterable[int]) -> dict[TopicPartition, range]:
        """Return none if the topic has not been made."""
        async with attempting("check the topics"):
            exists = await topics.exists(self._admin, self.cluster, kind)
        return await self.spans(self.place(kind, number) for number in partitions) if exists else {}

    async def add_topic(self, kind: LaterKind) -> None:
        async with attempting(f"create the topic {self.cluster.topic(kind)}"):
            await topics.add(self._admin, self.cluster, kind)

    async def do_deltas_expire(self) -> bool:
        async with attempting("check the topics"):
            return await topics.do_deltas_expire(self._admin, self.cluster)

    async def check_topics(self) -> None:
        """Raise TopicError unless they are the topics that were opened, and still safe for a worker."""
        async with attempting("check the topics"):
            count = await topics.count_partitions(self._admin, self.cluster, REQUEST_SECONDS / 2)
            topics.require_count(self.partitions, count)
            await topics.check_settings(self._admin, self.cluster)
        for kind in IDENTIFIED:
            await self.check_identity(kind)

    async def check_identity(self, kind: Kind) -> None:
        """Raise TopicError if the topic is not the one that was opened. Its offsets would then mean other records."""
        async with attempting("check the topics"):
            found = await topics.topic_id(self._admin, self.cluster, kind, TOPIC_PATIENCE_SECONDS)
        if self.topic_ids.setdefault(kind, found) not in (found, None):
            raise TopicError(
                f"the topic {self.cluster.topic(kind)} was deleted and made again while it was in use. "
                "Bring it back from a backup, or start over on a new --prefix"
            )

    async def _next_fetches(self, consumer: Consumer, seconds: float | None) -> dict[TopicPartition, PackedFetch]:
        async with attempting("read from Kafka", seconds):
            try:
                while not (fetched := await consumer.getmany(timeout_ms=1000)):
                    pass
                return {place: packed for place, [packed] in fetched.items()}
            except OffsetOutOfRangeError as error:
                [(place, offset)] = error.args[0].items()
        await self.check_identity("deltas")
        raise LogError(
            f"offset {offset} of {place.topic}, partition {place.partition}, was deleted before it was read; "
            "lengthen the topic's retention"
        )


@asynccontextmanager
async def open_log(
    cluster: Cluster, *, create: bool = False, partitions: int | None = None, replicas: int | None = None
) -> AsyncIterator[KafkaLog]:
    """Connect and check the topics, or raise a KnapstreamError within seconds. Only a writer passes `create`."""
    await reach(cluster)
    brokers = Brokers(cluster)
    admin = Admin(brokers, **client_settings(brokers))
    settled, written = _consumer(brokers), _consumer(brokers, unsettled=True)
    async with AsyncExitStack() as stack:
        for close in (admin.close, settled.stop, written.stop):
            stack.push_async_callback(quietly()(close))
        async with attempting(f"use the addresses that Kafka at {cluster.broker} advertises", 10):
            await admin.start()
            await admin.refresh()
            await retrying(lambda: admin.describe_topics([]))
            await asyncio.gather(settled.start(), written.start())
        async with attempting("check the topics"):
            if create:
                await topics.create(admin, cluster, partitions, replicas)
            patience = REQUEST_SECONDS / 2 if create else TOPIC_PATIENCE_SECONDS
            count = await topics.count_partitions(admin, cluster, patience)
        log = KafkaLog(brokers, count, admin, settled, written)
        for kind in IDENTIFIED:
            await log.check_identity(kind)
        yield log


def _consumer(brokers: Brokers, unsettled: bool = False, lenient: bool = False) -> Consumer:
    return Consumer(
        brokers,
        **client_settings(brokers),
        isolation_level="read_uncommitted" if unsettled else "read_committed",
        enable_auto_commit=False,
        auto_offset_reset="earliest" if lenient else "none",
        retry_backoff_ms=50,
    )


def _unpacked(place: TopicPartition, packed: PackedFetch, end: int) -> Iterator[Fetch]:
    while (start := packed.start) < end:
        records = packed.unpack(FETCH_RECORDS)
        if packed.start > end:
            records = [record for record in records if record.offset < end]
        yield Fetch(place.topic, place.partition, start, min(packed.start, end), records)
