"""Unpacks the committed records of a broker's response, a few at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice
from operator import itemgetter
from typing import Any, NamedTuple

from aiokafka.errors import CorruptRecordException
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from knapstream.kafka.unpacking.expanding import Record, expand, raw_batches, read_slowly

BATCH_OVERHEAD_BYTES = 200
HEADER_OVERHEAD_BYTES = 100
RUN_BYTES = 2 << 20


class Fetch(NamedTuple):
    """Every committed record from offset `start` up to `end`. Markers and aborted records may leave it empty."""

    topic: str
    partition: int
    start: int
    end: int
    records: list[Record]


class PackedFetch:
    """A Fetch whose records are still in Kafka's batches. One thread at a time may unpack it.

    `data` and `aborted`, the producer id and first offset of each aborted transaction, are as the broker sent them.
    """

    def __init__(self, partition: int, start: int, data: bytes, aborted: list[tuple[int, int]] | None) -> None:
        self.partition = partition
        self._data, self._aborted = data, aborted or []
        batches, end = _committed(data, self._aborted)
        self.start, self.end = start, max(start, end)
        self.size = len(data) + BATCH_OVERHEAD_BYTES * len(batches)  # In memory.
        self._given_back: list[Record] = []
        self._is_compressed = any(batch.compression_type for batch in batches)
        self._read(batches)

    def skip_to(self, offset: int, slowly: bool = False) -> None:
        self.start = offset
        self._read(_committed(self._data, self._aborted)[0], slowly)

    def unpack(self, most: int) -> list[Record]:
        """Return the next records, and move `start` past them. With the last, or at the next call, it reaches `end`."""
        if self._given_back:
            records, self._given_back = self._given_back[:most], self._given_back[most:]
            self.start = records[-1].offset + 1
            return records
        try:
            run = islice(self._records, most)
            records, is_full = _within(RUN_BYTES, run) if self._is_compressed else (list(run), False)
        except UnicodeDecodeError:  # Kafka takes any bytes as a header's name. One such record would stop a partition.
            self.skip_to(self.start, slowly=True)
            return self.unpack(most)
        is_last = not records or (len(records) < most and not is_full)
        self.start = self.end if is_last else records[-1].offset + 1
        return records

    def give_back(self, records: list[Record]) -> None:
        """Undo the unpacking of the last records that were unpacked."""
        self._given_back[:0] = records
        self.start = records[0].offset

    def _read(self, batches: list[Any], slowly: bool = False) -> None:
        start = self.start
        each_batch: Iterable[Iterable[Record]] = batches
        if slowly or self._is_compressed:
            raw, read = raw_batches(self._data), read_slowly if slowly else expand
            each_batch = (read(raw[batch.base_offset]) for batch in batches if batch.next_offset > start)
        self._records: Iterator[Record] = dropwhile(lambda each: each.offset < start, chain.from_iterable(each_batch))


def _within(room: int, records: Iterator[Record]) -> tuple[list[Record], bool]:
    """Take records until they fill the room, and tell whether they did."""
    taken = []
    for record in records:
        taken.append(record)
        room -= len(record.value or b"") + len(record.key or b"")
        for name, text in record.headers:
            room -= HEADER_OVERHEAD_BYTES + len(name) + len(text or b"")
        if room <= 0:
            break
    return taken, room <= 0


def _committed(data: bytes, aborted: list[tuple[int, int]]) -> tuple[list[Any], int]:
    """Return the batches that hold committed records, and the offset after the last batch of any kind.

    aiokafka applies the same rule, but only as it wraps each record.
    """
    upcoming, aborting = sorted(aborted, key=itemgetter(1), reverse=True), set()
    reader, batches, end = MemoryRecords(data), [], 0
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
