"""Keeps the two newest snapshots of each partition in a Faust table.

They are written outside the transactions, and only of committed state: a snapshot is a cache of the fold, and a
changelog that ends in a transaction's marker would hang Faust's recovery.
"""

import asyncio
import logging
from collections.abc import Awaitable
from time import monotonic
from typing import Any

import faust
from faust.exceptions import ProducerSendError

from knapstream import snapshot
from knapstream.kafka.cluster import BrokerError
from knapstream.kafka.connection import attempting
from knapstream.kafka.log import Log
from knapstream.kafka.snapshots import Stored, stored_in
from knapstream.processor import Processor

logger = logging.getLogger(__name__)

SMALLEST_GAP_BYTES = 16 << 20
LONGEST_GAP_SECONDS = 3600  # Else the deltas of a large, quiet problem could expire before a snapshot holds them.


class SnapshotTable:
    def __init__(self, app: faust.App, log: Log) -> None:
        self._log = log
        self._offsets: dict[bytes, int] = {}  # Where each entry lies in the changelog.
        self._changelog = app.topic(
            log.cluster.topic("snapshots"),
            key_type=bytes,
            value_type=bytes,
            key_serializer="raw",
            value_serializer="raw",
            partitions=log.partitions,
            acks=False,
            allow_empty=True,
        )
        self._table = app.Table(
            "snapshots",
            key_type=bytes,
            value_type=bytes,
            partitions=log.partitions,
            changelog_topic=self._changelog,
            on_changelog_event=self._on_recovered,
        )

    def stored(self, partition: int) -> list[Stored]:
        return stored_in(self._table.data.items(), partition)

    async def add(self, new: Stored, keep: Stored) -> None:
        """Write `new`, and then delete the snapshots before it, but for `keep`. Raises BrokerError."""
        for key, chunk in new.chunks.items():
            self._offsets[key] = await self._write(new.partition, key, chunk)
        wanted = new.chunks.keys() | keep.chunks.keys()
        older = [each for each in self.stored(new.partition) if each.offset <= new.offset]
        self._table.data.update(new.chunks)
        stale = [key for each in older for key in each.chunks if key not in wanted]
        await asyncio.gather(*(self._write(new.partition, key, None) for key in stale))
        self._forget(stale)
        if stale:
            try:
                first = min(self._offsets.get(key, 0) for key in wanted)
                await self._log.cut_before(self._log.place("snapshots", new.partition), first)
            except BrokerError as error:
                logger.info("old snapshots stay until they are compacted: %s", error)

    def release(self, partition: int) -> None:
        """Free the memory of a partition that another worker now owns."""
        self._forget([key for each in self.stored(partition) for key in each.chunks])

    async def _write(self, partition: int, key: bytes, value: bytes | None) -> int:
        # `table[key] = value` works only inside an event, and a failure in its queue would stop the whole app.
        try:
            async with attempting("write a snapshot"):
                receipt = await self._changelog.send(key=key, value=value, partition=partition, force=True)
                return (await receipt).offset
        except ProducerSendError as error:
            raise BrokerError(f"cannot write a snapshot: {error}") from error

    def _forget(self, keys: list[bytes]) -> None:
        for key in keys:
            self._table.data.pop(key, None)
            self._offsets.pop(key, None)

    async def _on_recovered(self, event: faust.EventT[Any]) -> None:
        if event.message.key and event.message.value:
            self._offsets[event.message.key] = event.message.offset


class Snapshotter:
    """Says when one partition needs a snapshot, and writes it in the background.

    One is due when the deltas since the last are twice its size. So a restore reads a bounded multiple of the state,
    and snapshots add a bounded share to the cost of an update, whatever the size of the state.
    """

    def __init__(self, table: SnapshotTable, partition: int, interval: float) -> None:
        self._table = table
        self._interval = interval
        self._last = Stored(partition, 0, {})
        self._last_size = self._bytes_since = 0
        self._last_time = monotonic()
        self._writing: asyncio.Task[None] | None = None

    def restored(self, base: Stored, folded_bytes: int) -> None:
        self._last, self._last_size, self._bytes_since = base, base.size, folded_bytes

    def note(self, delta_bytes: int) -> None:
        self._bytes_since += delta_bytes

    def due(self, deltas_end: int) -> bool:
        if self._writing is not None and not self._writing.done():
            return False
        age = monotonic() - self._last_time
        if age >= max(self._interval, LONGEST_GAP_SECONDS):
            return deltas_end > self._last.offset
        if age >= self._interval:
            return self._bytes_since > self._last_size // 8
        return self._bytes_since >= max(2 * self._last_size, SMALLEST_GAP_BYTES)

    def start(self, processor: Processor, commit: Awaitable[int]) -> None:
        """Copy the state. Write it once `commit`, which holds its last deltas, has said where those end."""
        chunks = _encoded(processor)
        self._last_size, self._bytes_since, self._last_time = sum(map(len, chunks)), 0, monotonic()

        async def write_when_committed() -> None:
            await self._write(chunks, await commit)

        self._writing = asyncio.create_task(write_when_committed())

    async def finish(self, processor: Processor, deltas_end: int) -> None:
        """Leave the next owner nothing to fold."""
        if self._writing is not None:
            await self._writing
        if deltas_end > self._last.offset:
            await self._write(_encoded(processor), deltas_end)

    def cancel(self) -> None:
        if self._writing is not None:
            self._writing.cancel()

    async def _write(self, chunks: list[bytes], deltas_end: int) -> None:
        new = Stored.of(self._last.partition, deltas_end, chunks)
        try:
            await self._table.add(new, keep=self._last)
            self._last = new
        except BrokerError as error:
            self._bytes_since += new.size  # Enough to try again after the interval.
            logger.warning("partition %d goes on without its latest snapshot: %s", new.partition, error)


def _encoded(processor: Processor) -> list[bytes]:
    return snapshot.encode(map(processor.export, processor.problems()))
