"""Says when one partition needs a snapshot, and writes it in the background."""

import asyncio
import logging
from collections.abc import Awaitable
from time import monotonic

from knapstream import snapshot
from knapstream.kafka.cluster import BrokerError
from knapstream.kafka.snapshots import Stored
from knapstream.kafka.table import SnapshotTable
from knapstream.processor import Processor

logger = logging.getLogger(__name__)

SMALLEST_GAP_BYTES = 32 << 20
LONGEST_GAP_SECONDS = 3600  # Else the deltas of a large, quiet problem could expire before a snapshot holds them.


class Snapshotter:
    """A snapshot is due when the deltas since the last are twice its size.

    So a restore reads a bounded multiple of the state, and snapshots add a bounded share to the cost of an update.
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
