"""Record batches as a broker sends them, made and read without one."""

import struct

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from knapstream.kafka.unpacking.fetches import PackedFetch

CODECS = {"gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
CONTROL = 0x20
CRC_AT, ATTRIBUTES_AT = 17, 21


def batch(values, producer=None, key=None, headers=(), compression=0, time=0):
    """Hold `values`, a dict by offset. With a `producer`, they are part of its transaction."""
    first = min(values)
    builder = DefaultRecordBatchBuilder(2, compression, producer is not None, producer or -1, 0, 0, 1 << 30)
    for offset, value in values.items():
        builder.append(offset - first, time, key, value, list(headers))
    return struct.pack(">q", first) + bytes(builder.build())[8:]


def marker(offset, producer, commits):
    data = bytearray(batch({offset: b""}, producer, key=struct.pack(">hh", 0, commits)))
    data[ATTRIBUTES_AT + 1] |= CONTROL
    return resealed(data)


def resealed(data):
    """Return a changed batch with its checksum corrected."""
    return bytes(data[:CRC_AT] + struct.pack(">I", calc_crc32c(bytes(data[ATTRIBUTES_AT:]))) + data[ATTRIBUTES_AT:])


def fetch(start, *batches, aborted=()):
    return PackedFetch(0, start, b"".join(batches), list(aborted))


def records_in(batches):
    """Read back what was added to a `Batches`."""
    return [record for each in batches.take() for record in MemoryRecords(bytes(each._build())).next_batch()]
