"""Inspects an update field by field. That finds its first fault, or reads another spelling, such as an integer id.

The engine checks ranges and ids.
"""

import codecs
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from typing import Any, assert_never

import msgspec

from knapengine.core.quantities import float32_as_printed
from knapengine.errors import InputError, UnknownIdError
from knapengine.model.rules.reading import describe, read_group, read_item, read_knapsack
from knapengine.model.settings import Settings
from knapstream.wire import codec, events
from knapstream.wire.events import MAX_DEPTH, MAX_META_BYTES, MAX_RECORD_BYTES, Batch, Kind, Step, Update
from knapstream.wire.exact import exact
from knapstream.wire.fields import (
    KINDS,
    UPDATE_TYPES,
    blurred,
    ids_if_whole,
    integer_if_whole,
    read_counter,
    read_name,
    shown,
    wrong_type,
)

FLOAT32_MARK = 0xCA  # In msgpack.

_FLOAT32_BLURS_FROM = 2**24  # From this on, a float32 stands for several integers.
_encoded_fields = msgspec.msgpack.Decoder(dict[str, msgspec.Raw]).decode
_encoded_steps = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


_LONGEST_SPELT_META = 8 * MAX_META_BYTES  # With blanks and escapes.


class _Labels(msgspec.Struct):
    """The fields by which a sender knows its update."""

    op: str | None = None
    problem: str | int | float | None = None
    ref: str | None = None
    producer: str | int | float | None = None
    producer_seq: str | int | float | None = None
    meta: msgspec.Raw = msgspec.Raw()


class Refusal(Exception):
    """Why an update is rejected."""

    def __init__(self, code: str, error: str, field: str | None = None, index: int | None = None) -> None:
        super().__init__(error)
        self.code = code
        self.field = field
        self.index = index

    @staticmethod
    def of(error: "InputError | UnknownIdError | Refusal", index: int | None = None) -> "Refusal":
        return Refusal(error.code, str(error), error.field, index)


def check_name(name: str, field: str) -> str:
    return str(_inspect_field(field, name, 1))


def understood_meta(meta: Any, depth: int) -> Any:
    """Return `meta`, which lies `depth` containers deep, in a form that both encodings can hold."""
    try:
        text = codec.encode_json(meta)
    except RecursionError:
        raise _too_deep("meta") from None
    except (*codec.DECODE_ERRORS, msgspec.EncodeError):
        raise _not_for_json() from None
    if len(text) > MAX_META_BYTES:  # First, since the rest takes Python steps for each entry.
        complaint = f"meta is {len(text):,} bytes as JSON, over the limit of {MAX_META_BYTES:,}; send a reference to it"
        raise Refusal("meta_too_large", complaint, "meta")
    if _deeper_than(meta, MAX_DEPTH - depth):
        raise _too_deep("meta")
    try:
        return msgspec.json.decode(text)
    except codec.DECODE_ERRORS:
        raise _not_for_json() from None


def _not_for_json() -> Refusal:
    return Refusal("wrong_type", "meta holds a value that JSON cannot; send it as a string", "meta")


def check_step(step: Step, problem: str) -> None:
    """Refuse, on an update inside a batch, what only the batch itself can say."""
    if step.problem is not None and step.problem != problem:
        complaint = f"the batch is for problem {problem!r}, not {shown(step.problem)}; name one problem, on the batch"
        raise Refusal("invalid_batch", complaint, "problem")
    if step.producer is not None or step.producer_seq is not None or step.if_seq is not None:
        field = next(name for name in ("producer", "producer_seq", "if_seq") if getattr(step, name) is not None)
        raise Refusal("invalid_batch", f"{field} has no meaning inside a batch; put it on the batch", field)


def problem_field(data: bytes) -> str | None:
    """Return an update's `problem` as `inspected` would. Raises Refusal, or one of DECODE_ERRORS."""
    fields = decode_fields(data)
    if not isinstance(fields, dict):
        raise ValueError("it is no update")
    given = fields.get("problem")
    return None if given is None else check_name(given, "problem")


def decode_fields(data: bytes) -> Any:
    """Decode a record to plain data. One over the limit gives only its labels, as the rest could fill the memory."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if len(data) <= MAX_RECORD_BYTES:
        codec.decode_as(msgspec.Raw, data)  # A fault at the very end is found before anything is built.
        return codec.decode_plain(data)
    labels = msgspec.structs.asdict(codec.decode_as(_Labels, data))
    meta, decode = labels.pop("meta"), msgspec.msgpack.decode if codec.is_msgpack(data) else msgspec.json.decode
    labels["meta"] = decode(meta) if 0 < len(meta) <= _LONGEST_SPELT_META else None
    return {name: given for name, given in labels.items() if given is not None}


def reread_float32(update: Update, data: bytes | msgspec.Raw, index: int | None = None) -> None:
    """Set each number that is a float32 in the update's msgpack to the decimal that prints it. Decoders widen it."""
    for name, encoded in _encoded_fields(data).items():
        kind = KINDS.get(name)
        if kind is Kind.UPDATES and isinstance(update, Batch):
            for at, (step, encoded_step) in enumerate(zip(update.updates, _encoded_steps(encoded), strict=True)):
                reread_float32(step, encoded_step, at)
        elif kind is not Kind.META:
            for resource, number in _float32s(encoded):
                if kind is Kind.SIZE and resource is not None:
                    getattr(update, name)[resource] = float32_as_printed(number)
                elif kind in (Kind.SIZE, Kind.NUMBER):
                    setattr(update, name, float32_as_printed(number))
                elif abs(number) >= _FLOAT32_BLURS_FROM:
                    code = "wrong_type" if kind in (Kind.COUNTER, Kind.INTEGER) else "invalid_id"
                    raise Refusal.of(blurred(name, number, code), index)


def _float32s(encoded: msgspec.Raw, key: str | None = None) -> Iterator[tuple[str | None, float]]:
    """Yield each float32 in a field's msgpack, with its key if it is in a map."""
    start = bytes(memoryview(encoded)[:1])
    if start[0] == FLOAT32_MARK:
        yield key, msgspec.msgpack.decode(encoded)
    elif codec.is_msgpack(start):
        for name, entry in _encoded_fields(encoded).items():
            yield from _float32s(entry, name)
    elif start[0] in codec.MSGPACK_ARRAY_STARTS:
        for entry in _encoded_steps(encoded):
            yield from _float32s(entry)


def inspected(data: bytes) -> Update:
    """Read one update, in either encoding, or raise Refusal."""
    try:
        fields = decode_fields(data)
    except RecursionError:
        raise _too_deep(None) from None
    except codec.DECODE_ERRORS as error:
        raise _unreadable(data, error) from None
    return _inspect(fields, depth=1)


def _unreadable(data: bytes, error: Exception) -> Refusal:
    if codec.is_msgpack(data):
        return Refusal("unreadable", f"this is not valid msgpack ({error}); send one whole map for each update")
    import json  # It reads what Python's and other lax encoders write for NaN, so that the field can be named.

    try:
        _inspect(json.loads(data.decode("utf-8-sig"), parse_constant=Decimal, parse_float=str, parse_int=str), 1)
    except Refusal as refusal:
        if KINDS.get(refusal.field or "") in (Kind.NUMBER, Kind.SIZE, Kind.INTEGER):
            return refusal
    except codec.DECODE_ERRORS:
        pass
    cause = str(error).removeprefix("JSON is malformed: ")
    return Refusal("unreadable", f"this is not valid JSON ({cause}); send one whole UTF-8 object for each update")


def _inspect(fields: Any, depth: int) -> Update:
    """Build an update from plain data, or raise Refusal at its first fault."""
    if isinstance(fields, list) and depth == 1:
        raise Refusal("wrong_type", "this is an array, not an update; send its updates one by one, or in a batch")
    if not isinstance(fields, dict):
        raise Refusal("wrong_type", f'an update must be an object such as {{"op": ...}}, not {shown(fields)}')
    if "op" not in fields:
        raise Refusal("missing_field", f"op is missing; add one of {', '.join(UPDATE_TYPES)}", "op")
    op = fields["op"]
    kind = UPDATE_TYPES.get(op) if isinstance(op, str) else None
    if kind is None:
        raise Refusal("unknown_op", f"op is {shown(op)}; {_suggest(op, tuple(UPDATE_TYPES))}", "op")
    if kind is Batch and depth > 1:
        raise Refusal("invalid_batch", "a batch cannot hold a batch; put its updates in the outer one", "op")
    names = kind.__struct_fields__
    for name in fields:
        # A sender with one class for all updates writes null for the other ops' fields.
        if name not in names and name != "op" and not (fields[name] is None and name in KINDS):
            complaint = f"{op} has no field {shown(name)}; {_suggest(name, names)}"
            raise Refusal("unknown_field", complaint, str(name)[: events.MAX_NAME_BYTES])
    required = names[: len(names) - len(kind.__struct_defaults__)]
    for name in required:
        if name not in fields:
            raise Refusal("missing_field", f"{name} is missing; {op} needs {', '.join(required)}", name)
    given = [name for name in fields if name != "op" and (fields[name] is not None or name in required)]
    return kind(**{name: _inspect_field(name, fields[name], depth) for name in given})


def _inspect_field(name: str, given: Any, depth: int) -> Any:
    try:
        match kind := KINDS[name]:
            case Kind.NAME:
                return read_name(given, name)
            case Kind.NUMBER:
                return exact(given, name)
            case Kind.SIZE if isinstance(given, dict):
                _read_rule(name, given)
                return {resource: exact(amount) for resource, amount in given.items()}
            case Kind.SIZE:
                return exact(given, name)
            case Kind.NAMES:
                return _read_rule(name, ids_if_whole(given, name) if isinstance(given, list) else given) or []
            case Kind.WHERE if isinstance(given, dict) and "id" in given:
                return _read_rule(name, given | {"id": ids_if_whole(given["id"], name)})
            case Kind.WHERE | Kind.LABELS:
                return _read_rule(name, given) or {}
            case Kind.INTEGER:
                _read_rule(name, number := integer_if_whole(given, name))
                return number
            case Kind.COUNTER:
                return read_counter(given, name)
            case Kind.TEXT:
                if not isinstance(given, str) or len(given) > events.MAX_REF_LENGTH:
                    raise wrong_type(name, given, f"a string of up to {events.MAX_REF_LENGTH:,} characters")
                return given
            case Kind.FLAG:
                if not isinstance(given, bool):
                    raise wrong_type(name, given, "true or false")
                return given
            case Kind.META:
                return understood_meta(given, depth)
            case Kind.UPDATES:
                return _inspect_steps(given)
            case _:
                assert_never(kind)
    except InputError as error:
        raise Refusal.of(error) from None


def _read_rule(name: str, given: Any) -> Any:
    """Return one field as the engine keeps it, or None if it is no rule. Raises InputError."""
    if name == "max_evictions":
        return Settings().changed(max_evictions=given).max_evictions
    if name in events.PutGroup.__struct_fields__:
        return describe(read_group(**{name: given})).get(name)
    if name in events.PutKnapsack.__struct_fields__:
        return describe(read_knapsack(**{"capacity": 0, name: given})[1]).get(name)
    return describe(read_item(**{"size": 0, name: given})[1]).get(name)


def _inspect_steps(given: Any) -> list[Update]:
    if not isinstance(given, list):
        raise Refusal("wrong_type", f"updates is {shown(given)}, but must be an array of updates", "updates")
    if len(given) > events.MAX_BATCH_UPDATES:
        complaint = f"the batch holds {len(given):,} updates, over the limit of {events.MAX_BATCH_UPDATES:,}; split it"
        raise Refusal("batch_too_large", complaint, "updates")
    steps: list[Update] = []
    try:
        for fields in given:
            steps.append(_inspect(fields, depth=3))
    except Refusal as refusal:
        raise Refusal.of(refusal, len(steps)) from None
    return steps


def _deeper_than(data: Any, levels: int) -> bool:
    if not isinstance(data, dict | list | tuple):
        return False
    entries = data.values() if isinstance(data, dict) else data
    return levels == 0 or any(_deeper_than(entry, levels - 1) for entry in entries)


def _too_deep(field: str | None) -> Refusal:
    return Refusal("too_deep", f"the record is nested over {MAX_DEPTH} deep; flatten it", field)


def _suggest(given: Any, choices: tuple[str, ...]) -> str:
    close = _closest(given[:40].lower(), choices) if isinstance(given, str) else None
    return f"did you mean {close!r}?" if close else f"use one of {', '.join(choices)}"


@lru_cache  # A sender makes the same slip in each of its updates.
def _closest(word: str, choices: tuple[str, ...]) -> str | None:
    import difflib

    return next(iter(difflib.get_close_matches(word, choices, 1)), None)
