"""Consumers that hand over whole fetches.

Faust spends some 200 µs on an event and aiokafka 2 µs on a record, so the unit here is the fetch: all the records
that one response held for one partition, with the offsets that it spans.
"""

import weakref
from collections import OrderedDict
from functools import partial
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.record.memory_records import MemoryRecords

from knapstream.kafka.internals.links import Brokers, steady
from knapstream.kafka.unpacking.fetches import PackedFetch


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    """Its `getmany` gives one PackedFetch in place of a partition's many records."""

    def __init__(self, brokers: Brokers, **settings: Any) -> None:
        super().__init__(**settings)
        steady(self._client, brokers)

    async def start(self) -> None:
        await super().start()
        fetch_whole(self)


def fetch_whole(consumer: AIOKafkaConsumer, only_topic: str | None = None) -> None:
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
