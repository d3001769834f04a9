"""Reads how far a partition has got, once its last owner is fenced."""

from contextlib import aclosing, suppress

from msgspec import Struct

from knapstream.errors import LogError
from knapstream.kafka.reading import positions
from knapstream.kafka.reading.log import KafkaLog
from knapstream.kafka.reading.positions import Position, read_positions
from knapstream.kafka.unpacking.expanding import Record
from knapstream.kafka.worker.protocol.resuming import Found, LastAnswer
from knapstream.wire.codec import DECODE_ERRORS, decode_as, decode_delta, decode_rejection
from knapstream.wire.events import Answer, Source


async def find(log: KafkaLog, partition: int) -> Found:
    ids = log.topic_ids["updates"], log.topic_ids["deltas"]
    position = (await read_positions(log, [partition])).get(partition)
    group_offset, text = await log.group_offset(partition) or (None, "")
    with suppress(LogError):  # An operator's offset has no position beside it.
        copy = Position.decode(text.encode())
        if (copy.updates_id, copy.deltas_id) == ids and copy.updates > (position.updates if position else -1):
            position = copy
    deltas_end = (await log.span(log.place("deltas", partition))).stop
    updates = await log.span(log.place("updates", partition), unsettled=True)
    is_vouched_for = position and None not in ids and (position.updates_id, position.deltas_id) == ids
    last_answer = None if is_vouched_for else await _last_answer(log, partition, updates)
    blank = Position(positions.VERSION, log.partitions, 0, deltas_end, *ids)
    return Found(blank, position, group_offset, updates, last_answer)


async def _last_answer(log: KafkaLog, partition: int, updates: range) -> LastAnswer | None:
    deltas, rejections = log.place("deltas", partition), log.place("rejections", partition)
    spans = await log.spans([deltas, rejections])
    records = await log.last_records(spans, _has_source)
    answers: list[Answer] = [
        (decode_delta if place == deltas else decode_rejection)(record.value or b"")
        for place, record in records.items()
    ]
    times = {answer.source.offset: answer.time for answer in answers if answer.source}
    if not times:
        return LastAnswer(-1, None) if any(span.start for span in spans.values()) else None
    if (offset := max(times)) < updates.start:
        return LastAnswer(offset, None)
    span = {log.place("updates", partition): range(offset, min(offset + 1, updates.stop))}
    async with aclosing(log.read(span, lenient=True, unsettled=True)) as fetches:
        found = [record.timestamp async for fetch in fetches for record in fetch.records]
    return LastAnswer(offset, found == [times[offset]])


class _Sourced(Struct):
    source: Source | None = None


def _has_source(record: Record) -> bool:
    """An imported delta answers no update in these topics."""
    with suppress(*DECODE_ERRORS):  # Decoding the whole of it will say what is wrong.
        return decode_as(_Sourced, record.value or b"").source is not None
    return True
