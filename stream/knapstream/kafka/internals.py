"""Every use of a private part of aiokafka or Faust. Both are pinned, and tests/kafka/test_internals.py notices drift.

Faust spends some 200 µs on an event and aiokafka 2 µs on a record, so the unit here is the fetch: all the records
that one response held for one partition, with the offsets that it spans.
"""

import asyncio
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any, NamedTuple, Protocol, TypeAlias

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer import fetcher
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.errors import IllegalStateError
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords, _MemoryRecordsPy

Headers: TypeAlias = list[tuple[str, bytes]]
Outgoing: TypeAlias = tuple[bytes | None, bytes | None, Headers]  # key, value, headers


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


def fetch_whole(consumer: AIOKafkaConsumer, only_topic: str | None = None) -> None:
    """Make a started consumer's `getmany` give one Fetch in place of a partition's many records."""

    class Responses(OrderedDict[TopicPartition, Any]):
        def __setitem__(self, place: TopicPartition, response: Any) -> None:
            if type(response) is FetchResult and only_topic in (None, place.topic):
                response.getall = partial(_take_whole, weakref.proxy(response))
            super().__setitem__(place, response)

    consumer._fetcher._records = Responses()
    fetcher.MemoryRecords = _Batches


def _take_whole(response: FetchResult, _limit: int | None) -> list[Fetch]:
    place, source = response._topic_partition, response._partition_records
    if not response.check_assignment(place):
        return []
    start, aborted = source.next_fetch_offset, list(source._aborted_transactions)
    try:
        records = _unpack(source)
    except UnicodeDecodeError:  # Kafka takes any bytes as a header's name, and one such record would stop a partition.
        batches = _LenientBatches(source._records.data)
        source = fetcher.PartitionRecords(place, batches, aborted, start, None, None, False, source._isolation_level)
        records, response._partition_records = _unpack(source), source
    response._update_position()
    response._partition_records = None
    return [Fetch(place.topic, place.partition, start, source.next_fetch_offset, records)]


def _unpack(source: fetcher.PartitionRecords) -> list[Record]:
    source._contains_abort_marker = _contains_abort_marker
    source._consumer_record = lambda _, record: record
    return list(source._records_iterator)


def _contains_abort_marker(batch: Iterator[Any]) -> bool:
    """Compaction can leave a marker's batch empty. aiokafka would raise; Java's client skips it."""
    marker = next(batch, None)
    return marker is not None and bool(ControlRecord.parse(marker.key) == ABORT_MARKER)


class _Batches:
    """aiokafka's compiled reader of a response's batches, but it keeps the bytes for a second try."""

    def __init__(self, data: bytes) -> None:
        self.data, reader = data, MemoryRecords(data)
        self.has_next, self.next_batch, self.size_in_bytes = reader.has_next, reader.next_batch, reader.size_in_bytes


class _LenientBatches(_MemoryRecordsPy):  # type: ignore[misc]
    def next_batch(self) -> Any:
        batch = _DefaultRecordBatchPy(self._next_slice)
        self._cache_next()
        batch._maybe_uncompress()
        batch._buffer = _LenientBytes(batch._buffer)
        return batch


class _LenientBytes(bytes):
    def __getitem__(self, where: Any) -> Any:
        return _LenientBytes(super().__getitem__(where)) if isinstance(where, slice) else super().__getitem__(where)

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


def fill_batches(producer: AIOKafkaProducer, records: Iterable[Outgoing]) -> Iterator[Any]:
    """Yield batches for `producer.send_batch`, at a third of the cost of `BatchBuilder.append`."""
    now = time.time_ns() // 1_000_000
    batch = producer.create_batch()
    append, filled = batch._builder.append, 0
    for key, value, headers in records:
        if append(filled, now, key, value, headers) is None:
            batch._relative_offset = filled
            yield batch
            batch = producer.create_batch()
            append, filled = batch._builder.append, 0
            append(0, now, key, value, headers)  # An empty batch takes a record of any size.
        filled += 1
    if filled:
        batch._relative_offset = filled
        yield batch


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
    """Make a Faust app deliver `topic` as one event for each Fetch, of committed records, and never seek in it.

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
