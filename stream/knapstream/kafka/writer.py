"""Writes one partition's answers, and how far they reach, in Kafka transactions."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaProducer

from knapstream.kafka import positions
from knapstream.kafka.answers import Answers
from knapstream.kafka.batches import Batches
from knapstream.kafka.connection import attempting, quietly, start_producer
from knapstream.kafka.internals import abandon
from knapstream.kafka.log import Log
from knapstream.kafka.positions import Position


class Writer:
    """After a BrokerError the outcome is unknown: discard the writer, and the state, and restore from the log."""

    def __init__(self, log: Log, partition: int, producer: AIOKafkaProducer, deltas_end: int) -> None:
        self._log = log
        self._partition = partition
        self._producer = producer
        self.deltas_end = deltas_end

    async def commit(self, answers: Answers, next_update: int) -> None:
        log, producer = self._log, self._producer
        # A transaction ends in a marker, which takes an offset too.
        deltas_end = self.deltas_end + answers.deltas.count + bool(answers.accepted)
        position = Batches(transactional=True)
        position.add(positions.KEY, Position(positions.VERSION, log.partitions, next_update, deltas_end).encode())
        outputs = {
            log.place("positions", self._partition): position,
            log.place("values", self._partition): answers.values(),
            log.place("rejections", self._partition): answers.rejections,
            **{log.place("updates", owner): batches for owner, batches in answers.forwards.items()},
            log.place("deltas", self._partition): answers.deltas,
        }
        receipts: list[asyncio.Future[Any]] = []
        try:
            async with attempting(f"commit to partition {self._partition}"):
                await producer.begin_transaction()
                for place, batches in outputs.items():
                    for batch in batches.take():
                        receipts.append(await producer.send_batch(batch, place.topic, partition=place.partition))
                offsets = {log.place("updates", self._partition): next_update}
                # aiokafka would commit even after the broker had refused a batch, so every receipt is awaited first.
                await asyncio.gather(producer.send_offsets_to_transaction(offsets, log.cluster.prefix), *receipts)
                await producer.commit_transaction()
        finally:
            for receipt in receipts:
                receipt.cancel()
        if answers.accepted:  # The receipt also counts any marker that a failover of the coordinator has repeated.
            self.deltas_end = max(deltas_end, receipts[-1].result().offset + batch.record_count() + 1)


@asynccontextmanager
async def take_over(log: Log, partition: int) -> AsyncIterator[Writer]:
    """Fence the partition's last writer, and settle its open transaction. Only then may the log be read."""
    async with attempting(f"take over partition {partition}"):
        producer = await start_producer(log.cluster, transactional_id=f"{log.cluster.prefix}-{partition}")
    try:
        yield Writer(log, partition, producer, (await log.span(log.place("deltas", partition))).stop)
    finally:
        async with quietly():
            await abandon(producer)
