"""Producers that count past 2^31 records, can be closed at once, and take batches that are filled quickly."""

import asyncio
import struct
from collections.abc import Callable
from typing import Any

import zstandard
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.producer.transaction_manager import TransactionManager
from aiokafka.record.util import calc_crc32c

from knapstream.kafka.internals.links import Brokers, steady

LEAST_COMPRESSED_BYTES = 1000  # A smaller batch gains too little for what it costs the broker and each reader.
ZSTD_LEVEL = -1  # A sixth quicker than 1, for a twentieth more bytes.

_LENGTH_AT, _CHECKSUM_AT, _ATTRIBUTES_AT, _RECORDS_AT = 8, 17, 21, 61  # In a batch.
_ZSTD = 4


class Producer(AIOKafkaProducer):  # type: ignore[misc]
    """An idempotent producer: its own retries neither repeat nor reorder records."""

    def __init__(self, brokers: Brokers, **settings: Any) -> None:
        super().__init__(**settings, enable_idempotence=True)
        steady(self.client, brokers)
        self._txn_manager.__class__ = _Sequences

    def failure(self) -> BaseException | None:
        """Return what has ended it. After that its methods raise errors that do not say why."""
        task = self._sender.sender_task
        return task.exception() if task and task.done() and not task.cancelled() else None

    async def abandon(self) -> None:
        """Close it at once. `stop` would first deliver what is queued, and retry without limit."""
        self._closed = True
        self.client.send = self.client.coordinator_lookup = self.client.ready = _cancelled
        if self._sender.sender_task is not None:
            self._sender.sender_task.cancel()
        await self.client.close()


class _Sequences(TransactionManager):  # type: ignore[misc]
    def increment_sequence_number(self, place: TopicPartition, increment: int) -> None:
        """Kafka goes on from 0 after the largest number, and refuses the negative ones that aiokafka would send."""
        self._sequence_numbers[place] = (self._sequence_numbers[place] + increment) % 2**31


async def _cancelled(*_: object, **__: object) -> None:
    raise asyncio.CancelledError


def open_batch(size: int, transactional: bool) -> tuple[BatchBuilder, Callable[..., object]]:
    """Return an empty batch and `append(index, time, key, value, headers)`, which returns None once it is full.

    That costs a third as much as the batch's own `append`, but the batch then needs `close_batch`.
    """
    batch = BatchBuilder(size, compression_type=0, is_transactional=transactional)
    return batch, batch._builder.append


def close_batch(batch: BatchBuilder, records: int) -> None:
    batch._relative_offset = records
    batch.close()


def compressed(batch: BatchBuilder) -> BatchBuilder:
    """Have it sent in zstd where that pays. aiokafka fixes the codec before a batch's size is known, and the level."""
    batch.__class__ = _CompressedBatch
    return batch


class _CompressedBatch(BatchBuilder):  # type: ignore[misc]
    _buffer: bytearray | None

    def _build(self) -> bytearray:
        if self._buffer is None:
            self._buffer = _in_zstd(super()._build())
        return self._buffer


def _in_zstd(plain: bytearray) -> bytearray:
    if len(plain) < LEAST_COMPRESSED_BYTES:
        return plain
    packed = plain[:_RECORDS_AT] + zstandard.compress(memoryview(plain)[_RECORDS_AT:], ZSTD_LEVEL)
    packed[_ATTRIBUTES_AT + 1] |= _ZSTD
    struct.pack_into(">i", packed, _LENGTH_AT, len(packed) - _LENGTH_AT - 4)
    struct.pack_into(">I", packed, _CHECKSUM_AT, calc_crc32c(packed[_ATTRIBUTES_AT:]))
    return min(plain, packed, key=len)
