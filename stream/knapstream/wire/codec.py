"""Records to bytes and back, as JSON or msgpack, with exact numbers. Updates are read by `intake`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from operator import attrgetter
from typing import Any, Generic, Literal, TypeAlias, TypeVar, get_args

import msgspec

from knapstream.errors import LogError
from knapstream.wire.events import (
    MAX_ECHO_BYTES,
    MAX_RECORD_BYTES,
    RULES_VERSION,
    VERSION,
    Delta,
    Move,
    Rejection,
    Value,
)
from knapstream.wire.exact import as_json, spelt
from knapstream.wire.fields import UPDATE_TYPES
from knapstream.wire.parts import joined, parts_of

Format: TypeAlias = Literal["json", "msgpack"]
FORMATS: tuple[Format, ...] = get_args(Format)
# What decoding arbitrary bytes can raise. Decimal refuses an exponent of twenty digits with an ArithmeticError.
DECODE_ERRORS = (msgspec.DecodeError, ValueError, TypeError, ArithmeticError, RecursionError)

_MSGPACK_MAP_STARTS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
MSGPACK_ARRAY_STARTS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_LARGEST_ECHO_BYTES = 10 * MAX_RECORD_BYTES  # An echo in JSON can be longer than the update was in msgpack.
_Record = TypeVar("_Record")


_json = msgspec.json.Encoder(decimal_format=as_json)
_msgpack = msgspec.msgpack.Encoder(decimal_format=spelt)
_plain_json = msgspec.json.Decoder(float_hook=Decimal)

encode_json: Callable[[Any], bytes] = _json.encode
encode_json_lines: Callable[[Sequence[Any]], bytes] = _json.encode_lines


def encode_msgpack(record: Any) -> bytes:
    """Encode a record, or plain data. A number that is not a 64-bit integer becomes a decimal string."""
    try:
        return _msgpack.encode(record)
    except OverflowError:
        return _msgpack.encode(spell_wide_integers(msgspec.to_builtins(record, builtin_types=(Decimal, bytes))))


def spell_wide_integers(data: Any) -> Any:
    """Return plain data in which each integer that msgpack cannot hold is a string."""
    if isinstance(data, dict):
        return {key: spell_wide_integers(entry) for key, entry in data.items()}
    if isinstance(data, list | tuple):
        return [spell_wide_integers(entry) for entry in data]
    return str(data) if isinstance(data, int) and not -(2**63) <= data < 2**64 else data


def encoder(format: Format) -> Callable[[Any], bytes]:
    return encode_json if format == "json" else encode_msgpack


def encoder_into(format: Format) -> Callable[[Any, bytearray], None]:
    """Return a function that encodes over a buffer. In msgpack, an integer past 64 bits is an OverflowError."""
    return _json.encode_into if format == "json" else _msgpack.encode_into


def is_msgpack(data: bytes) -> bool:
    """Tell the encodings of a record apart: no JSON text starts with the byte that starts a msgpack map."""
    return bool(data) and data[0] in _MSGPACK_MAP_STARTS


def decode_plain(data: bytes) -> Any:
    """Decode either encoding to dicts and lists, with JSON's fractions as Decimals. Raises one of DECODE_ERRORS."""
    return msgspec.msgpack.decode(data) if is_msgpack(data) else _plain_json.decode(data)


def decode_as(kind: type[_Record], data: bytes) -> _Record:
    """Decode a few fields of either encoding. The others take no memory. Raises one of DECODE_ERRORS."""
    return msgspec.msgpack.decode(data, type=kind) if is_msgpack(data) else msgspec.json.decode(data, type=kind)


class _Outline(msgspec.Struct):
    v: int
    update: msgspec.Raw
    moves: list[Move]

    def has_impossible_echo(self) -> bool:
        """Tell it before the record is read as plain data, which could take twenty times its size."""
        return len(self.update) > _LARGEST_ECHO_BYTES + (MAX_ECHO_BYTES if self.v > VERSION else 0)


class _Reader(Generic[_Record]):
    """Reads one kind of output record: ignores unknown fields, and stops at an unknown `op` or a higher `v`."""

    def __init__(self, kind: type[_Record]) -> None:
        self._kind = kind
        self._json = msgspec.json.Decoder(kind).decode
        self._msgpack = msgspec.msgpack.Decoder(kind).decode

    def decode(self, data: bytes) -> _Record:
        try:
            record: Any = self._msgpack(data) if data[0] in _MSGPACK_MAP_STARTS else self._json(data)
        except (*DECODE_ERRORS, IndexError):
            record = self._decode_leniently(data)
        if record.v > RULES_VERSION:
            raise _from_later_release(f"format version {record.v}")
        return record  # type: ignore[no-any-return]

    def decode_all(self, records: Sequence[bytes]) -> list[_Record]:
        """Do as `decode` does to each. Records of one encoding that need no leniency cost no Python call."""
        with suppress(*DECODE_ERRORS, IndexError):
            found = list(map(self._msgpack if is_msgpack(records[0]) else self._json, records))
            if max(map(attrgetter("v"), found)) <= RULES_VERSION:
                return found
        return list(map(self.decode, records))

    def _decode_leniently(self, data: bytes) -> _Record:
        try:
            if len(data) > MAX_RECORD_BYTES and decode_as(_Outline, data).has_impossible_echo():
                raise ValueError("its update is larger than any that is accepted")
            fields = decode_plain(data)
            if isinstance(fields, dict):
                if isinstance(fields.get("v"), int) and fields["v"] > RULES_VERSION:
                    raise _from_later_release(f"format version {fields['v']}")
                if "op" in fields and "v" not in fields:
                    raise ValueError("it is an update, which `knapstream run` takes")
                if "update" in fields:
                    fields["update"] = _known_fields(fields["update"])
            return msgspec.json.decode(encode_json(fields), type=self._kind, strict=False)  # 1.0 or "1" for 1
        except DECODE_ERRORS as error:
            raise LogError(f"this is not a {self._kind.__name__.lower()} record: {error}") from None


def _from_later_release(what: str) -> LogError:
    return LogError(f"a record has {what}, which this release does not know; upgrade knapstream")


def _known_fields(update: Any) -> Any:
    if not isinstance(update, dict) or not isinstance(update.get("op"), str):
        return update
    if update["op"] not in UPDATE_TYPES:
        raise _from_later_release(f"the op {update['op'][:40]!r}")
    names = ("op", *UPDATE_TYPES[update["op"]].__struct_fields__)
    known = {name: update[name] for name in names if name in update}
    if isinstance(known.get("updates"), list):
        known["updates"] = [_known_fields(step) for step in known["updates"]]
    return known


# Each takes either encoding, and raises LogError.
decode_delta: Callable[[bytes], Delta] = _Reader(Delta).decode
decode_deltas: Callable[[Sequence[bytes]], list[Delta]] = _Reader(Delta).decode_all
decode_value: Callable[[bytes], Value] = _Reader(Value).decode
decode_rejection: Callable[[bytes], Rejection] = _Reader(Rejection).decode


def split_delta(delta: Delta, format: Format, limit: int = MAX_RECORD_BYTES) -> list[bytes]:
    """Encode a delta as one record or, if that would pass `limit` bytes, as parts that do not."""
    encode = encoder(format)
    whole = encode(delta)
    if len(whole) <= limit:
        return [whole]
    return [encode(part) for part in parts_of(delta, encode, limit)] or [whole]


class DeltaJoiner:
    """Turns records into whole deltas. The parts of different problems may be interleaved."""

    def __init__(self) -> None:
        self._open: dict[str, list[Delta]] = {}

    def add(self, record: Delta) -> Delta | None:
        """Return the delta that `record` is or completes, or None if more parts are to come."""
        if record.part is None and not self._open:
            return record
        parts = self._open.pop(record.problem, [])
        if parts and (record.seq != parts[0].seq or record.part != len(parts)):
            raise LogError(f"part {len(parts)} of seq {parts[0].seq} of problem {record.problem!r} is missing")
        if record.part is None:
            return record
        if record.part != len(parts):
            raise LogError(f"part 0 of seq {record.seq} of problem {record.problem!r} is missing")
        parts.append(record)
        if record.more:
            self._open[record.problem] = parts
            return None
        return joined(parts)

    def add_all(self, records: list[Delta]) -> list[Delta]:
        """Return the deltas that these records are or complete."""
        if not self._open and not [record for record in records if record.part is not None]:
            return records
        return [delta for record in records if (delta := self.add(record)) is not None]

    def unfinished(self) -> list[Delta]:
        """Return the first part of each delta that still lacks its last."""
        return [parts[0] for parts in self._open.values()]

    def require_finished(self) -> None:
        for part in self.unfinished():
            raise LogError(f"the last part of seq {part.seq} of problem {part.problem!r} is missing")
