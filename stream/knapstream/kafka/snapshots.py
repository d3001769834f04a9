"""Finds snapshots among the entries of the snapshot table.

A snapshot holds every problem of one partition, as of one offset in `deltas`. So a restore folds only the deltas
after that offset, however long some problems have been idle. An entry's key is PARTITION/OFFSET/CHUNK.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import aclosing
from typing import NamedTuple

from knapstream import snapshot
from knapstream.errors import LogError
from knapstream.kafka.log import Log
from knapstream.snapshot import Snapshot, SnapshotError

logger = logging.getLogger(__name__)

_KEY = re.compile(rb"(\d+)/(\d+)/\d+")


class Stored(NamedTuple):
    """A snapshot's entries, not yet checked. It is the fold of the partition's deltas before `offset`."""

    partition: int
    offset: int
    chunks: dict[bytes, bytes]

    @staticmethod
    def of(partition: int, offset: int, chunks: list[bytes]) -> "Stored":
        keyed = {b"%d/%d/%d" % (partition, offset, index): data for index, data in enumerate(chunks)}
        return Stored(partition, offset, keyed)

    @property
    def size(self) -> int:
        return sum(map(len, self.chunks.values()))

    def decode(self) -> list[Snapshot]:
        """Raise SnapshotError if it is damaged, or was being written or deleted when it was read."""
        return snapshot.decode(self.chunks.values())


def stored_in(entries: Iterable[tuple[bytes | None, bytes | None]], partition: int) -> list[Stored]:
    """Group one partition's entries into snapshots, newest first."""
    found: dict[int, dict[bytes, bytes]] = defaultdict(dict)
    for key, value in entries:
        if key and value and (parts := _KEY.fullmatch(key)) and int(parts[1]) == partition:
            found[int(parts[2])][key] = value
    return [Stored(partition, offset, found[offset]) for offset in sorted(found, reverse=True)]


async def read_stored(log: Log, partitions: Iterable[int]) -> dict[int, list[Stored]]:
    """Read the table's changelog, as a process that is not a worker must."""
    entries: dict[int, dict[bytes | None, bytes | None]] = {partition: {} for partition in partitions}
    spans = await log.spans(log.place("snapshots", partition) for partition in entries)
    async with aclosing(log.read(spans, lenient=True)) as fetches:
        async for fetch in fetches:
            entries[fetch.partition].update((record.key, record.value) for record in fetch.records)
    return {partition: stored_in(found.items(), partition) for partition, found in entries.items()}


def starting_point(stored: list[Stored], partition: int, deltas: range) -> tuple[Stored, list[Snapshot]]:
    """Return the newest sound snapshot, or else an empty one at offset 0, and its problems.

    `deltas` is the span that Kafka keeps. Raises LogError if that does not reach back to the snapshot.
    """
    start: tuple[Stored, list[Snapshot]] = Stored(partition, 0, {}), []
    for candidate in stored:
        if candidate.offset > deltas.stop:
            continue
        try:
            start = candidate, candidate.decode()
            break
        except SnapshotError as error:
            logger.warning("partition %d: passing over the snapshot at offset %d: %s", *candidate[:2], error)
    if (offset := start[0].offset) < deltas.start:
        have = f"its newest sound snapshot ends at offset {offset}" if offset else "it has no sound snapshot"
        raise LogError(
            f"cannot restore partition {partition}: {have}, but its deltas now start at offset {deltas.start}. Bring "
            "back those deltas or a later snapshot from a backup, or send the problems again under a new --prefix"
        )
    return start
