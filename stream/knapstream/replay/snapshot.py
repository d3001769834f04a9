"""Problems' whole states as chunks of bytes: versioned, checksummed msgpack. See docs/appendix/formats.md."""

import hashlib
from collections.abc import Iterable
from typing import Annotated

import msgspec

import knapengine  # It loads `Problem` on first use, so a mere reader starts without the solvers.
from knapengine.model.contents import Contents
from knapengine.model.witness import Witness
from knapstream.errors import LogError
from knapstream.wire.codec import DECODE_ERRORS, encode_msgpack
from knapstream.wire.events import RULES_VERSION, VERSION, Config, Number, Value

CHUNK_BYTES = 500_000
_SMALL_MAP, _MAP_16 = 0x80, 0xDE  # In msgpack.


class SnapshotError(LogError):
    """A snapshot is damaged, incomplete or from a later release. An older one, or the log, can stand in for it."""


class Snapshot(Contents):
    """One problem after delta `seq`. The field names are the stored format."""

    problem: str
    seq: int
    time: int | None
    value: Number
    bound: Number
    certified: bool
    config: Config
    producers: dict[str, int]
    witness: Witness | None = None  # As last logged.

    @staticmethod
    def empty(problem: str, config: Config) -> "Snapshot":
        """Return a problem before its first delta."""
        return Snapshot(problem, 0, None, 0, 0, True, config, {}, **Contents.no_columns())

    def to_problem(self, takes_over: bool = False) -> "knapengine.Problem":
        settings = msgspec.structs.asdict(self.config)
        return knapengine.Problem.from_contents(self, self.bound, seq=self.seq, takes_over=takes_over, **settings)

    def as_value(self) -> Value:
        return Value(VERSION, self.problem, self.seq, self.value, self.bound, self.certified)

    def is_empty(self) -> bool:
        return not (self.item_ids or self.capacities or self.groups)


class _Versioned(msgspec.Struct):
    v: Annotated[int, msgspec.Meta(ge=1)]


class _Chunk(_Versioned):
    index: int
    count: int
    sha256: bytes  # Of all the chunks' data, joined.
    data: bytes


def encode(problems: Iterable[Snapshot], chunk_bytes: int = CHUNK_BYTES) -> list[bytes]:
    """Return one chunk or more, each at most 100 bytes longer than `chunk_bytes`, that hold any number of problems."""
    version, encoded = VERSION, []
    # Each is encoded while it is in the CPU's cache, and a lazy caller never holds two copies.
    for problem in problems:
        encoded.append(msgspec.Raw(_with_shortest_header(encode_msgpack(problem))))
        version = RULES_VERSION if problem.uses() else version
    body = encode_msgpack(encoded)
    encoded.clear()
    checksum = hashlib.sha256(body).digest()
    starts = range(0, len(body), chunk_bytes)
    return [
        encode_msgpack(_Chunk(version, index, len(starts), checksum, body[start : start + chunk_bytes]))
        for index, start in enumerate(starts)
    ]


def _with_shortest_header(encoded: bytes) -> bytes:
    """msgspec sizes a map's header for all fields, omitted ones too. A problem without rules keeps its bytes."""
    count = int.from_bytes(encoded[1:3])
    return bytes([_SMALL_MAP + count]) + memoryview(encoded)[3:] if encoded[0] == _MAP_16 and count < 16 else encoded


def as_one_chunk(problem: Snapshot) -> bytes:
    [chunk] = encode([problem], chunk_bytes=1 << 62)
    return chunk


def decode(chunks: Iterable[bytes]) -> list[Snapshot]:
    """Read all the chunks of one `encode` call, in any order, or raise SnapshotError."""
    try:
        parts = sorted(map(_decode_chunk, chunks), key=lambda chunk: chunk.index)
        if not parts or [(part.index, part.count) for part in parts] != [(at, len(parts)) for at in range(len(parts))]:
            raise SnapshotError("the snapshot is incomplete: a chunk is missing or repeated")
        body = b"".join(part.data for part in parts)
        if {part.sha256 for part in parts} != {hashlib.sha256(body).digest()}:
            raise SnapshotError("the snapshot is damaged: its checksum does not match")
        return msgspec.msgpack.decode(body, type=list[Snapshot])
    except DECODE_ERRORS as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from None


def _decode_chunk(data: bytes) -> _Chunk:
    version = msgspec.msgpack.decode(data, type=_Versioned).v
    if version > RULES_VERSION:
        raise SnapshotError(
            f"the snapshot has format version {version}, which is later than {RULES_VERSION}; upgrade knapstream"
        )
    return msgspec.msgpack.decode(data, type=_Chunk)
