"""Decodes committed records: whole deltas, rejections, and the origin of a forwarded update."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Iterator
from contextlib import aclosing

from aiokafka import TopicPartition

from knapstream.kafka.reading.imports import import_ends
from knapstream.kafka.reading.log import KafkaLog
from knapstream.kafka.reading.seqs import last_seqs
from knapstream.kafka.topics import FORWARDED_FROM
from knapstream.kafka.unpacking.expanding import Record
from knapstream.wire.bookmarks import expired
from knapstream.wire.codec import DeltaJoiner, decode_delta, decode_deltas
from knapstream.wire.events import Delta, Source

SETTLING_LOOKS = 20


async def read_deltas(
    log: KafkaLog, problem: str | None = None, from_seq: int | None = None, *, follow: bool = True
) -> AsyncGenerator[list[Delta]]:
    """Yield whole deltas, of one problem or all, in order within a problem. Without `follow`, end at the log's end.

    They start at `from_seq`, or else with the oldest that Kafka keeps. If `from_seq` has expired, even with every
    delta after it, that is an ExpiredError. Close the generator with `contextlib.aclosing`.
    """
    places = log.places("deltas", problem)
    spans = await log.spans(places)
    key = None if problem is None else problem.encode()
    before: dict[TopicPartition, Record] = {}
    if key is not None and from_seq is not None and from_seq > 1:
        before = await log.last_records(spans, lambda each: each.key == key and _seq_of(each) < from_seq)
        spans |= {place: range(record.offset, spans[place].stop) for place, record in before.items()}
    due: dict[str, int] = {}  # The last seq of each problem that must turn up, though it may have no delta left.
    if from_seq is not None and not before and await _may_lack_deltas(log, spans):
        due = {name: seq for name, seq in (await last_seqs(log, problem)).items() if seq >= from_seq}
        spans = await _spans_once_settled(log, places)
    joiner = DeltaJoiner()
    begun: set[str] = set()

    def whole_deltas(records: list[Record]) -> Iterator[Delta]:
        for record in records:
            if key is not None and record.key != key:
                continue
            part = decode_delta(record.value or b"")
            if part.problem not in begun:
                if part.seq < (from_seq or 0) or (part.part and from_seq is None):
                    continue
                if from_seq is not None and (part.seq > max(from_seq, 1) or part.part):
                    raise expired(part.problem, part.seq + bool(part.part))
                begun.add(part.problem)
            if (delta := joiner.add(part)) is not None:
                yield delta

    later = {place: range(span.stop, span.stop) for place, span in spans.items()}
    for unread, follows in [(spans, False), *[(later, True)] * follow]:
        async with aclosing(log.read(unread, follow=follows)) as fetches:
            async for fetch in fetches:
                if deltas := list(whole_deltas(fetch.records)):
                    yield deltas
        for name in due.keys() - begun:
            raise expired(name, due[name] + 1)


def _seq_of(record: Record) -> int:
    return decode_delta(record.value or b"").seq


async def _may_lack_deltas(log: KafkaLog, spans: dict[TopicPartition, range]) -> bool:
    has_expired = any(span.start for span in spans.values())
    return has_expired or any((await import_ends(log, (place.partition for place in spans))).values())


async def _spans_once_settled(log: KafkaLog, places: list[TopicPartition]) -> dict[TopicPartition, range]:
    """A transaction shows in one topic a moment before another, so wait briefly for those that are now open."""
    written = await log.spans(places, unsettled=True)
    for _ in range(SETTLING_LOOKS):
        spans = await log.spans(places)
        if all(spans[place].stop >= span.stop for place, span in written.items()):
            break
        await asyncio.sleep(0.1)
    return spans


def deltas_in(records: Iterable[Record], joiner: DeltaJoiner) -> list[Delta]:
    """Return the deltas that these records are or complete."""
    return joiner.add_all(decode_deltas([record.value or b"" for record in records]))


def forwarded_from(record: Record) -> Source | None:
    """Return where a forwarded update first landed."""
    for name, value in record.headers:
        partition, _, offset = (value or b"").partition(b":")
        if name == FORWARDED_FROM and partition.isdigit() and offset.isdigit():
            return Source(int(partition), int(offset))
    return None
