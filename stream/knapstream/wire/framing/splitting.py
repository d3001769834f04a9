"""Splits JSON or msgpack into records, and leaves each one for its reader to judge."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

import msgpack

from knapstream.messages import FileError
from knapstream.wire.codec import MSGPACK_ARRAY_STARTS, is_msgpack
from knapstream.wire.framing.arrays import array_entries, plain_array_entries
from knapstream.wire.framing.lines import Line, Lines
from knapstream.wire.framing.source import Source, TooMany, in_utf8, on_one_line
from knapstream.wire.text import NotText

CHUNK_BYTES = 1 << 18
MAX_LINE_MEGABYTES = 100  # Also of an array, which is held until it is known to be whole.
MAX_ARRAY_ENTRIES = 1_000_000


class Records(NamedTuple):
    """Records in UTF-8, each on one line and after its number. `noun` says what the numbers count."""

    noun: str
    numbered: list[Line]


def split_json(
    chunks: Iterable[bytes],
    encoding: str | None = None,
    *,
    megabytes: int = MAX_LINE_MEGABYTES,
    most_entries: int = MAX_ARRAY_ENTRIES,
    most_broken: int | None = None,
    parts_are_harmless: bool = False,
) -> Iterator[Records]:
    """Yield the records as they arrive, so that a slow pipe waits for nothing. It does not matter where chunks end.

    Raises FileError, after all the records before the fault. More than `most_broken` broken lines are a fault. If
    `parts_are_harmless`, a broken line is none even where the next lines may be its parts.
    """
    source = Source(in_utf8(chunks, encoding), megabytes)
    start = source.skip_filler(0, "blank space")
    if 0 in source.held[:2]:  # UTF-16 without a mark, and UTF-32, pass for text with zeros in it.
        raise NotText("line 1 holds a zero byte, so it is not text as expected")
    entries = array_entries(source, start, most_entries) if source.held.startswith(b"[", start) else None
    if entries is not None:
        is_spread = source.held.find(b"\n", 0, -2) >= 0  # The input may end in a line feed, and has been given one.
        yield Records("entry", list(enumerate(map(on_one_line, entries) if is_spread else entries, 1)))
        return
    lines = Lines(source, most_broken, parts_are_harmless)
    while True:
        found: list[Line] = []
        try:
            lines.take(found)
        except FileError:
            if found:
                yield Records("line", found)
            raise
        if found:
            yield Records("line", found)
        if source.has_ended:
            return
        lines.wait()


def split_body(body: bytes, most: int, most_broken: int) -> list[bytes]:
    """Split JSON or msgpack, told apart by the first byte. Raises FileError, without holding over `most` records."""
    is_binary = is_msgpack(body) or (body and body[0] in MSGPACK_ARRAY_STARTS)
    found = _split_msgpack(body) if is_binary else chain.from_iterable(_split_text(body, most, most_broken))
    records = list(islice(found, most + 1))
    if len(records) > most:
        raise TooMany(f"it has over {most:,} records")
    return records


def _split_text(body: bytes, most: int, most_broken: int) -> Iterator[Iterable[bytes]]:
    if len(body) <= CHUNK_BYTES and (entries := plain_array_entries(body)) is not None:
        yield entries
        return
    chunks = (body[start : start + CHUNK_BYTES] for start in range(0, len(body), CHUNK_BYTES))
    records = None
    for records in split_json(chunks, most_entries=most, most_broken=most_broken):
        yield map(itemgetter(1), records.numbered)
    if records is None:
        raise FileError("it is empty; send one update, an array of them, JSON Lines or msgpack")


def _split_msgpack(data: bytes) -> Iterator[bytes]:
    """Yield the entries of one array, or values that lie end to end, without decoding them. Raises FileError."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(data))
    unpacker.feed(data)

    def next_value() -> bytes:
        start = unpacker.tell()
        unpacker.skip()
        return data[start : unpacker.tell()]

    try:
        if is_msgpack(data):
            while unpacker.tell() < len(data):
                yield next_value()
        else:
            yield from (next_value() for _ in range(unpacker.read_array_header()))
    except msgpack.OutOfData:
        raise FileError("the msgpack ends in the middle of a value") from None
    except ValueError:
        raise FileError("the msgpack is damaged, or nested too deep") from None
    if unpacker.tell() < len(data):
        raise FileError("the msgpack goes on after its array")
