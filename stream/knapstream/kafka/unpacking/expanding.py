"""Reads one of Kafka's record batches in bounded memory. aiokafka would expand it whole, and 141 kB can hold 3 GB."""

import gzip
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from io import BufferedReader, BytesIO
from typing import Any, NamedTuple

import lz4.frame
import zstandard
from aiokafka.codec import snappy_decode
from aiokafka.record.memory_records import MemoryRecords

from knapstream.errors import LogError
from knapstream.wire.events import MAX_RECORD_BYTES

WHOLE_BYTES = 2 << 20  # A batch that expands to less goes to aiokafka's compiled reader.
KEPT_BYTES = MAX_RECORD_BYTES + 1  # Of a key or a value. That is enough to refuse it as too long.
KEPT_HEADER_BYTES = 1 << 16

_FRAME = struct.Struct(">qi")
_HEADER = struct.Struct(">qiibIhiqqqhii")
_CODEC_MASK, _HAS_APPEND_TIME = 0x07, 0x08
_CODECS: dict[int, Callable[[BytesIO], Any]] = {
    0: lambda packed: packed,
    1: gzip.open,
    2: lambda packed: BytesIO(snappy_decode(packed.read())),  # Snappy expands at most 22 times.
    3: lz4.frame.open,
    4: lambda packed: BufferedReader(zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)),
}


class Record(NamedTuple):
    """aiokafka's own records have these fields too, and pass for this type."""

    offset: int
    timestamp: int | None = None
    key: bytes | None = None
    value: bytes | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()


class _Header(NamedTuple):
    base_offset: int
    length: int
    leader_epoch: int
    magic: int
    checksum: int
    attributes: int
    last_offset_delta: int
    first_time: int
    last_time: int
    producer_id: int
    producer_epoch: int
    base_sequence: int
    records: int


def raw_batches(data: bytes) -> dict[int, memoryview]:
    """Cut a response into its batches, by their first offsets."""
    batches, at, view = {}, 0, memoryview(data)
    while at + _FRAME.size <= len(data):
        offset, length = _FRAME.unpack_from(data, at)
        batches[offset] = view[at : (at := at + _FRAME.size + length)]
    return batches


def expand(batch: memoryview) -> Iterable[Record]:
    header, body = _opened(batch)
    if len(plain := body.read(WHOLE_BYTES)) == WHOLE_BYTES:
        return read_slowly(batch)
    length = _HEADER.size - _FRAME.size + len(plain)
    header = header._replace(length=length, attributes=header.attributes & ~_CODEC_MASK)
    records: Iterable[Record] = MemoryRecords(_HEADER.pack(*header) + plain).next_batch()
    return records


def read_slowly(batch: memoryview) -> Iterator[Record]:
    """Yield the records one at a time, with each oversized part cut short."""
    header, body = _opened(batch)
    for _ in range(header.records):
        length = _integer(body)
        end = body.tell() + length
        body.read(1)
        time, offset = header.first_time + _integer(body), header.base_offset + _integer(body)
        key, value = _field(body), _field(body)
        fits = end - body.tell() <= KEPT_HEADER_BYTES
        pairs = [(_field(body), _field(body)) for _ in range(_integer(body) if fits else 0)]
        _pass_over(body, end - body.tell())
        headers = [((name or b"").decode(errors="replace"), text) for name, text in pairs]
        yield Record(offset, header.last_time if header.attributes & _HAS_APPEND_TIME else time, key, value, headers)


def _opened(batch: memoryview) -> tuple[_Header, Any]:
    header = _Header(*_HEADER.unpack_from(batch))
    return header, _CODECS[header.attributes & _CODEC_MASK](BytesIO(batch[_HEADER.size :]))


def _integer(body: Any) -> int:
    """Read a zigzag varint."""
    number = shift = 0
    while (byte := _exactly(body, 1)[0]) & 0x80:
        number, shift = number | (byte & 0x7F) << shift, shift + 7
    number |= byte << shift
    return (number >> 1) ^ -(number & 1)


def _field(body: Any) -> bytes | None:
    if (length := _integer(body)) < 0:
        return None
    kept = _exactly(body, min(length, KEPT_BYTES))
    _pass_over(body, length - len(kept))
    return kept


def _pass_over(body: Any, length: int) -> None:
    while length > 0:
        length -= len(_exactly(body, min(length, WHOLE_BYTES)))


def _exactly(body: Any, length: int) -> bytes:
    data: bytes = body.read(length)
    if len(data) < length:
        raise LogError("a batch of records ends in the middle of one; the topic is damaged")
    return data
