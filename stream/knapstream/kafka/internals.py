"""Every use of a private part of aiokafka or Faust. Both are pinned, and tests/kafka/test_internals.py notices drift.

Faust spends some 200 µs on an event and aiokafka 2 µs on a record, so the unit here is the fetch: all the records
that one response held for one partition, with the offsets that it spans.
"""

import asyncio
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, count, dropwhile, islice
from operator import itemgetter
from typing import Any, NamedTuple, Protocol

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer import fetcher
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.errors import CorruptRecordException, IllegalStateError
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords, _MemoryRecordsPy

BATCH_OVERHEAD_BYTES = 200


class Record(Protocol):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class Fetch(NamedTuple):
    """Every committed record from offset `start` up to `end`. Markers and aborted records may leave it empty."""

    topic: str
    partition: int
    start: int
    end: int
    records: list[Record]


class PackedFetch:
    """A Fetch whose records are still in Kafka's batches.

    `data` and `aborted`, the producer id and first offset of each aborted transaction, are as the broker sent them.
    """

    def __init__(self, partition: int, start: int, data: bytes, aborted: list[tuple[int, int]]) -> None:
        self.partition = partition
        self._data, self._aborted = data, aborted
        batches, end = _committed(MemoryRecords(data), aborted)
        self._records: Iterator[Record] = chain.from_iterable(batches)
        self.skip_to(start)
        self.end = max(start, end)
        self.size = len(data) + BATCH_OVERHEAD_BYTES * len(batches)  # In memory.

    def skip_to(self, offset: int) -> None:
        self.start = offset
        self._records = dropwhile(lambda record: record.offset < offset, self._records)

    def unpack(self, most: int | None = None) -> list[Record]:
        """Return the next records, and move `start` past them. Fewer than `most` are the last."""
        try:
            records = list(islice(self._records, most))
        except UnicodeDecodeError:  # Kafka takes any bytes as a header's name. One such record would stop a partition.
            self._records = chain.from_iterable(_committed(_LenientBatches(self._data), self._aborted)[0])
            self.skip_to(self.start)
            records = list(islice(self._records, most))
        if records:
            self.start = records[-1].offset + 1
        return records


def _committed(reader: Any, aborted: list[tuple[int, int]]) -> tuple[list[Any], int]:
    """Return the batches that hold committed records, and the offset after the last batch of any kind.

    aiokafka applies the same rule, but only as it wraps each record.
    """
    upcoming, aborting = sorted(aborted, key=itemgetter(1), reverse=True), set()
    batches, end = [], 0
    while reader.has_next():
        batch = reader.next_batch()
        end = batch.next_offset
        if not batch.validate_crc():
            raise CorruptRecordException(f"the batch that ends before offset {end} has a wrong checksum")
        while upcoming and upcoming[-1][1] < end:
            aborting.add(upcoming.pop()[0])
        if batch.is_control_batch:
            marker = next(iter(batch), None)  # Compaction can leave none. aiokafka would raise; Java's client goes on.
            if marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER:
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            batches.append(batch)
    return batches, end


def fetch_whole(consumer: AIOKafkaConsumer, only_topic: str | None = None) -> None:
    """Make a started consumer's `getmany` give one PackedFetch in place of a partition's many records."""

    class Responses(OrderedDict[TopicPartition, Any]):
        def __setitem__(self, place: TopicPartition, response: Any) -> None:
            if type(response) is FetchResult and only_topic in (None, place.topic):
                response.getall = partial(_take_whole, weakref.proxy(response))
            super().__setitem__(place, response)

    consumer._fetcher._records = Responses()
    fetcher.MemoryRecords = _Batches


def _take_whole(response: FetchResult, _limit: int | None) -> list[PackedFetch]:
    place, source = response._topic_partition, response._partition_records
    if not response.check_assignment(place):
        return []
    fetch = PackedFetch(place.partition, source.next_fetch_offset, source._records.data, source._aborted_transactions)
    source.next_fetch_offset = fetch.end
    source._records_iterator = None  # It is in a cycle, which would keep the data until the next collection.
    response._update_position()
    response._partition_records = None
    return [fetch]


class _Batches:
    """aiokafka's compiled reader of a response's batches, but it keeps the bytes."""

    def __init__(self, data: bytes) -> None:
        self.data, reader = data, MemoryRecords(data)
        self.has_next, self.next_batch, self.size_in_bytes = reader.has_next, reader.next_batch, reader.size_in_bytes


class _LenientBatches(_MemoryRecordsPy):  # type: ignore[misc]
    def next_batch(self) -> Any:
        batch = _LenientBatch(self._next_slice)
        self._cache_next()
        return batch


class _LenientBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    def __iter__(self) -> Any:
        self._maybe_uncompress()
        self._buffer: bytes = _LenientBytes(self._buffer)
        return self


class _LenientBytes(bytes):
    def __getitem__(self, where: Any) -> Any:
        return _LenientBytes(super().__getitem__(where)) if isinstance(where, slice) else super().__getitem__(where)

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


def open_batch(size: int, transactional: bool) -> tuple[BatchBuilder, Callable[..., object]]:
    """Return an empty batch and `append(index, time, key, value, headers)`, which returns None once it is full.

    That costs a third as much as the batch's own `append`, but the batch then needs `close_batch`.
    """
    batch = BatchBuilder(size, compression_type=0, is_transactional=transactional)
    return batch, batch._builder.append


def close_batch(batch: BatchBuilder, records: int) -> None:
    batch._relative_offset = records
    batch.close()


async def abandon(producer: AIOKafkaProducer) -> None:
    """Close a producer at once. `stop` would first deliver what is queued, and retry without limit."""
    producer._closed = True
    sender = producer._sender
    producer.client.send = producer.client.coordinator_lookup = producer.client.ready = _cancelled
    if sender.sender_task is not None:
        sender.sender_task.cancel()
    await producer.client.close()


async def _cancelled(*_: object, **__: object) -> None:
    raise asyncio.CancelledError


async def describe_topics(admin: AIOKafkaAdminClient, topics: list[str]) -> list[dict[str, Any]]:
    """As `admin.describe_topics`, but never lets the broker create a topic that is missing."""
    response = await admin._send_request(MetadataRequest(topics, allow_auto_topic_creation=False))
    return list(response.to_object()["topics"])


def feed_fetches(app: Any, topic: str) -> Callable[[int, int | None, bool], None]:
    """Make a Faust app deliver `topic` as one event for each PackedFetch, of committed records, and never seek in it.

    Returns `steer(partition, offset, paused)`, which seeks, unless `offset` is None, and pauses or resumes.
    """
    from faust.transport.drivers import aiokafka as driver
    from faust.types import ConsumerMessage

    numbers = count(1)

    class Thread(driver.AIOKafkaConsumerThread):
        def _create_worker_consumer(self, transport: Any) -> Any:
            consumer = super()._create_worker_consumer(transport)
            consumer._isolation_level = "read_committed"
            consumer._fetch_max_wait_ms = 100  # One fetch is in flight to a broker, so a resumed partition waits.
            return consumer

        async def on_start(self) -> None:
            await super().on_start()
            fetch_whole(self._consumer, topic)

        async def seek_to_committed(self) -> dict[Any, int]:
            return {}

    class Consumer(driver.Consumer):
        def _new_consumer_thread(self) -> Thread:
            return Thread(self, loop=self.loop, beacon=self.beacon)

        def _to_message(self, tp: Any, record: Any) -> Any:
            if tp.topic != topic:
                return super()._to_message(tp, record)
            # Faust drops an event whose offset is below the last that it saw, so the offset is a counter.
            message = ConsumerMessage(topic, tp.partition, next(numbers), time.time(), 0, [], None, record, None, tp=tp)
            message.generation_id = app.consumer_generation_id
            return message

        def verify_event_path(self, now: float, tp: Any) -> None:
            """Faust's check for stalls takes a paused partition for one, and can raise during a rebalance."""

    class Transport(driver.Transport):
        pass

    Transport.Consumer = Consumer
    Thread.logger = Consumer.logger = driver.logger
    app.transport = Transport(app.conf.broker_consumer, app)

    def steer_on_thread(place: TopicPartition, offset: int | None, paused: bool) -> None:
        consumer = app.consumer._thread._consumer
        with suppress(IllegalStateError, AssertionError):  # The partition was taken away in the meantime.
            if offset is not None:
                consumer.seek(place, offset)
            (consumer.pause if paused else consumer.resume)(place)

    def steer(partition: int, offset: int | None, paused: bool) -> None:
        with suppress(RuntimeError):  # The thread has ended.
            loop = app.consumer._thread.thread_loop
            loop.call_soon_threadsafe(steer_on_thread, TopicPartition(topic, partition), offset, paused)

    return steer
