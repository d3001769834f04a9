"""Reads the committed records of a deployment's topics, in no consumer group."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Mapping
from contextlib import aclosing, asynccontextmanager, suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete
from aiokafka.errors import (
    CoordinatorLoadInProgressError,
    CoordinatorNotAvailableError,
    NotCoordinatorError,
    OffsetOutOfRangeError,
)

from knapstream.errors import LogError
from knapstream.kafka import topics
from knapstream.kafka.cluster import Cluster, Kind
from knapstream.kafka.connection import REQUEST_SECONDS, attempting, quietly, reach
from knapstream.kafka.internals import Fetch, Record, fetch_whole

TOPIC_PATIENCE_SECONDS = 3


class Log:
    """An open connection to checked topics. Get one from `open_log`. Any number of reads may run at once."""

    def __init__(self, cluster: Cluster, partitions: int, admin: AIOKafkaAdminClient, offsets: AIOKafkaConsumer):
        self.cluster = cluster
        self.partitions = partitions
        self._admin = admin
        self._offsets = offsets

    def partition_of(self, problem: str) -> int:
        return topics.partition_of(problem, self.partitions)

    def place(self, kind: Kind, partition: int) -> TopicPartition:
        return TopicPartition(self.cluster.topic(kind), partition)

    def places(self, kind: Kind, problem: str | None = None) -> list[TopicPartition]:
        """Return the partitions of a topic, or only the one that owns `problem`."""
        numbers = range(self.partitions) if problem is None else [self.partition_of(problem)]
        return [self.place(kind, number) for number in numbers]

    async def spans(self, places: Iterable[TopicPartition]) -> dict[TopicPartition, range]:
        """Return, for each partition, its offsets from the first that is kept to the first that is not settled."""
        places = list(places)
        async with attempting("ask for offsets"):
            starts = await self._offsets.beginning_offsets(places)
            ends = await self._offsets.end_offsets(places)
        return {place: range(starts[place], ends[place]) for place in places}

    async def span(self, place: TopicPartition) -> range:
        return (await self.spans([place]))[place]

    async def read(
        self, spans: Mapping[TopicPartition, range], *, follow: bool = False, lenient: bool = False
    ) -> AsyncGenerator[Fetch]:
        """Yield the records in `spans`, in order within a partition. With `follow`, go on past their ends for ever.

        Records that were deleted before they were read are a LogError, unless `lenient`. Close it with `aclosing`.
        """
        unread = {place: span for place, span in spans.items() if follow or span}
        if not unread:
            return
        consumer = _consumer(self.cluster, auto_offset_reset="earliest" if lenient else "none")
        try:
            async with attempting("read from Kafka"):
                await consumer.start()
            fetch_whole(consumer)
            consumer.assign(list(unread))
            for place, span in unread.items():
                consumer.seek(place, span.start)
            while unread:
                for place, fetch in (await _next_fetches(consumer, None if follow else REQUEST_SECONDS)).items():
                    if not follow and fetch.end >= (end := unread[place].stop):
                        fetch = fetch._replace(end=end, records=[each for each in fetch.records if each.offset < end])
                        consumer.pause(place)
                        del unread[place]
                    yield fetch
        finally:
            async with quietly():
                await consumer.stop()

    async def search_back(self, place: TopicPartition, found: Callable[[Record], bool]) -> Record | None:
        """Return the last record that `found` accepts, at a cost in proportion to its distance from the end."""
        span = await self.span(place)
        end, width = span.stop, 64
        while end > span.start:
            start, last = max(span.start, end - width), None
            async with aclosing(self.read({place: range(start, end)})) as fetches:
                async for fetch in fetches:
                    last = next(filter(found, reversed(fetch.records)), last)
            if last is not None:
                return last
            end, width = start, width * 8
        return None

    async def committed(self, partition: int) -> int | None:
        """Return the workers' group's offset in `updates`. The broker forgets it after a week without a worker."""
        place = self.place("updates", partition)
        async with attempting("ask for the group's offset"):
            while True:
                with suppress(CoordinatorNotAvailableError, CoordinatorLoadInProgressError, NotCoordinatorError):
                    offsets = await self._admin.list_consumer_group_offsets(self.cluster.prefix, partitions=[place])
                    break
                await asyncio.sleep(0.1)
        return offsets[place].offset if place in offsets and offsets[place].offset >= 0 else None

    async def cut_before(self, place: TopicPartition, offset: int) -> None:
        async with attempting(f"delete old records of {place.topic}"):
            await self._admin.delete_records({place: RecordsToDelete(offset)})

    async def check_partitions(self) -> None:
        """Raise TopicError if the partition count is no longer what it was."""
        async with attempting("check the topics"):
            count = await topics.count_partitions(self._admin, self.cluster, REQUEST_SECONDS / 2)
        topics.require_count(self.partitions, count)


@asynccontextmanager
async def open_log(
    cluster: Cluster, *, create: bool = False, partitions: int | None = None, replicas: int | None = None
) -> AsyncIterator[Log]:
    """Connect and check the topics, or raise a KnapstreamError within seconds. Only a worker passes `create`."""
    await reach(cluster)
    admin = AIOKafkaAdminClient(**cluster.client_arguments())
    offsets = _consumer(cluster)
    try:
        async with attempting(f"use the addresses that Kafka at {cluster.broker} advertises", 10):
            await admin.start()
            await admin.describe_cluster()
            await offsets.start()
        async with attempting("check the topics"):
            if create:
                await topics.create(admin, cluster, partitions, replicas)
            patience = REQUEST_SECONDS / 2 if create else TOPIC_PATIENCE_SECONDS
            count = await topics.count_partitions(admin, cluster, patience)
        yield Log(cluster, count, admin, offsets)
    finally:
        async with quietly():
            await admin.close()
        async with quietly():
            await offsets.stop()


def _consumer(cluster: Cluster, auto_offset_reset: str = "none") -> AIOKafkaConsumer:
    return AIOKafkaConsumer(
        **cluster.client_arguments(),
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset=auto_offset_reset,
        retry_backoff_ms=50,
    )


async def _next_fetches(consumer: AIOKafkaConsumer, seconds: float | None) -> dict[TopicPartition, Fetch]:
    async with attempting("read from Kafka", seconds):
        try:
            while not (fetched := await consumer.getmany(timeout_ms=1000)):
                pass
        except OffsetOutOfRangeError as error:
            [(place, offset)] = error.args[0].items()
            raise LogError(
                f"offset {offset} of {place.topic}, partition {place.partition}, was deleted before it was read; "
                "lengthen the topic's retention"
            ) from None
        return {
            place: Fetch(place.topic, place.partition, packed.start, packed.end, packed.unpack())
            for place, [packed] in fetched.items()
        }
