"""Decodes committed records: whole deltas, rejections, and the origin of a forwarded update."""

from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing

from aiokafka import TopicPartition

from knapstream.codec import DeltaJoiner, decode_delta, decode_deltas, decode_rejection
from knapstream.errors import LogError
from knapstream.events import Delta, Rejection, Source
from knapstream.kafka.internals import Record
from knapstream.kafka.log import Log
from knapstream.kafka.topics import FORWARDED_FROM


async def read_deltas(
    log: Log, problem: str | None = None, from_seq: int | None = None, *, follow: bool = True
) -> AsyncGenerator[list[Delta]]:
    """Yield whole deltas, of one problem or all, in order within a problem. Without `follow`, end at the log's end.

    They start at `from_seq`, or else with the oldest that Kafka keeps. If `from_seq` has expired, that is a LogError.
    Close the generator with `contextlib.aclosing`.
    """
    spans = await log.spans(log.places("deltas", problem))
    key = None if problem is None else problem.encode()
    if key is not None and from_seq is not None and from_seq > 1:
        [(place, span)] = spans.items()
        spans = {place: range(await _offset_before(log, place, key, from_seq) or span.start, span.stop)}
    joiner = DeltaJoiner()
    begun: set[str] = set()
    async with aclosing(log.read(spans, follow=follow)) as fetches:
        async for fetch in fetches:
            deltas = []
            for record in fetch.records:
                if key is not None and record.key != key:
                    continue
                part = decode_delta(record.value or b"")
                if part.problem not in begun:
                    if part.seq < (from_seq or 0) or (part.part and from_seq is None):
                        continue
                    if from_seq is not None and (part.seq > max(from_seq, 1) or part.part):
                        first = part.seq + bool(part.part)
                        raise LogError(f"the deltas of {part.problem!r} before seq {first} have expired; start there")
                    begun.add(part.problem)
                if (delta := joiner.add(part)) is not None:
                    deltas.append(delta)
            if deltas:
                yield deltas


async def _offset_before(log: Log, place: TopicPartition, key: bytes, seq: int) -> int | None:
    found = await log.search_back(place, lambda each: each.key == key and decode_delta(each.value or b"").seq < seq)
    return None if found is None else found.offset


def deltas_in(records: Iterable[Record], joiner: DeltaJoiner) -> list[Delta]:
    """Return the deltas that these records are or complete."""
    return joiner.add_all(decode_deltas([record.value or b"" for record in records]))


def rejections_in(records: Iterable[Record]) -> list[Rejection]:
    return [decode_rejection(record.value or b"") for record in records]


def forwarded_from(record: Record) -> Source | None:
    """Return where a forwarded update first landed."""
    for name, value in record.headers:
        partition, _, offset = (value or b"").partition(b":")
        if name == FORWARDED_FROM and partition.isdigit() and offset.isdigit():
            return Source(int(partition), int(offset))
    return None
