"""Reads updates from bytes that nobody vouches for, and says exactly what is wrong with those it refuses.

A typed decoder takes the usual update in one pass. Whatever it does not take is decoded again and inspected field by
field, which either finds the fault or mends a spelling, such as an integer id. The engine checks ranges and ids.
"""

import codecs
from decimal import Decimal
from typing import Annotated, Any, TypeAlias

import msgspec

from knapengine.errors import InputError
from knapstream import codec
from knapstream.events import (
    DEFAULT_PROBLEM,
    MAX_BATCH_UPDATES,
    MAX_COUNTER,
    MAX_DEPTH,
    MAX_META_BYTES,
    MAX_NAME_BYTES,
    MAX_RECORD_BYTES,
    MAX_REF_LENGTH,
    VERSION,
    Batch,
    PutItem,
    Rejection,
    RemoveItem,
    Source,
    Step,
    Update,
)
from knapstream.exact import exact

INPUT_SHOWN = 200
NUMBER_FIELDS = ("size", "value", "capacity", "epsilon", "preempt_factor")
_OPEN_BRACE = ord("{")


class Refusal(Exception):
    """Why an update is rejected."""

    def __init__(self, code: str, error: str, field: str | None = None, index: int | None = None) -> None:
        super().__init__(error)
        self.code = code
        self.field = field
        self.index = index


class _Address(msgspec.Struct, gc=False):
    problem: str | int | None = None


# The typed decoder hands a string to Decimal, which overlooks blanks and underscores and takes any script's digits.
_Spelling: TypeAlias = float | Annotated[str, msgspec.Meta(pattern=r"\A[-+.0-9A-Za-z]+\Z")] | None


class _Spellings(msgspec.Struct, gc=False):
    """An update's numbers as they were written. Decoding fails at a string that only Decimal would take."""

    size: _Spelling = None
    value: _Spelling = None
    capacity: _Spelling = None
    epsilon: _Spelling = None
    preempt_factor: _Spelling = None
    updates: "tuple[_Spellings, ...]" = ()


_json_update = msgspec.json.Decoder(Update).decode
_msgpack_update = msgspec.msgpack.Decoder(Update).decode
_json_spellings = msgspec.json.Decoder(_Spellings).decode
_msgpack_spellings = msgspec.msgpack.Decoder(_Spellings).decode
_json_address = msgspec.json.Decoder(_Address).decode
_msgpack_address = msgspec.msgpack.Decoder(_Address).decode


def decode_update(data: bytes | None) -> Update:
    """Read one update, in either encoding, or raise Refusal."""
    if not data:
        raise Refusal("unreadable", "the record is empty; send a JSON object or a msgpack map")
    if len(data) > MAX_RECORD_BYTES:
        raise Refusal("record_too_large", f"the record is over {MAX_RECORD_BYTES:,} bytes; send smaller batches")
    is_json = data[0] == _OPEN_BRACE
    try:
        update: Update = _json_update(data) if is_json else _msgpack_update(data)
        if type(update) is RemoveItem or (type(update) is PutItem and type(update.size) is type(update.value) is int):
            return update
        (_json_spellings if is_json else _msgpack_spellings)(data)
    except codec.DECODE_ERRORS:
        return _decode_slowly(data)
    return update


def problem_name(data: bytes | None, key: bytes | None = None) -> str | None:
    """Return the problem that a record is for, cheaply. None: it has no valid name, and is rejected wherever it is."""
    if not data:
        return None
    try:
        decode = _msgpack_address if codec.is_msgpack(data) else _json_address
        try:
            named = decode(data).problem
        except codec.DECODE_ERRORS:  # Whatever is accepted must have its name, or two owners would decide a problem.
            named = _problem_field(data)
        return check_name(name_in_key(key) if named is None else str(named), "problem")
    except (*codec.DECODE_ERRORS, Refusal):
        return None


def _problem_field(data: bytes) -> str | None:
    fields = codec.decode_plain(data.removeprefix(codecs.BOM_UTF8))
    if not isinstance(fields, dict):
        raise ValueError("it is no update")
    given = fields.get("problem")
    return None if given is None else str(_inspect_field("problem", given, 1))


def name_in_key(key: bytes | None) -> str:
    try:
        return key.decode() if key else DEFAULT_PROBLEM
    except UnicodeDecodeError:
        raise Refusal("invalid_id", "the record's key is not UTF-8; use the problem's name", "problem") from None


def check_name(name: str, field: str) -> str:
    if not 0 < len(name.encode()) <= MAX_NAME_BYTES:
        raise Refusal("invalid_id", f"{field} must be a name of 1 to {MAX_NAME_BYTES} bytes", field)
    return name


def understood_meta(meta: Any, depth: int) -> Any:
    """Return `meta`, which lies `depth` containers deep, in a form that both encodings can hold."""
    if _deeper_than(meta, MAX_DEPTH - depth):
        raise _too_deep("meta")
    try:
        text = codec.encode_json(meta)
        plain = msgspec.json.decode(text)
    except (*codec.DECODE_ERRORS, msgspec.EncodeError):
        raise Refusal("wrong_type", "meta holds a value that JSON cannot; send it as a string", "meta") from None
    if len(text) > MAX_META_BYTES:
        complaint = f"meta is {len(text):,} bytes as JSON, over the limit of {MAX_META_BYTES:,}; send a reference to it"
        raise Refusal("meta_too_large", complaint, "meta")
    return plain


def check_step(step: Step, problem: str) -> None:
    """Refuse, on an update inside a batch, what only the batch itself can say."""
    if step.problem is not None and step.problem != problem:
        complaint = f"the batch is for problem {problem!r}, not {_shown(step.problem)}; name one problem, on the batch"
        raise Refusal("invalid_batch", complaint, "problem")
    if step.producer is not None or step.producer_seq is not None or step.if_seq is not None:
        field = next(name for name in ("producer", "producer_seq", "if_seq") if getattr(step, name) is not None)
        raise Refusal("invalid_batch", f"{field} has no meaning inside a batch; put it on the batch", field)


def rejection(
    refusal: Refusal, data: bytes | None, key: bytes | None, time: int | None = None, source: Source | None = None
) -> Rejection:
    """Build a record's rejection, with whatever can be read of the fields by which its sender will know it."""
    data = data or b""
    try:
        fields = codec.decode_plain(data.removeprefix(codecs.BOM_UTF8))
    except codec.DECODE_ERRORS:
        fields = None
    fields = fields if isinstance(fields, dict) else {}
    ref, producer, number = fields.get("ref"), fields.get("producer"), fields.get("producer_seq")
    return Rejection(
        VERSION,
        problem_name(data, key) or problem_name(b"{}", key) or DEFAULT_PROBLEM,
        ref[:MAX_REF_LENGTH] if isinstance(ref, str) else None,
        refusal.code,
        str(refusal),
        _start_of(data, fields),
        refusal.field,
        refusal.index,
        producer[:MAX_NAME_BYTES] if isinstance(producer, str) else None,
        number if _is_counter(number) else None,
        time,
        source,
    )


def _start_of(data: bytes, fields: dict[Any, Any]) -> str:
    if fields and codec.is_msgpack(data):
        try:
            data = codec.encode_json(fields)
        except (*codec.DECODE_ERRORS, msgspec.EncodeError):
            data = data[:INPUT_SHOWN]
    return data[:INPUT_SHOWN].decode(errors="backslashreplace")


def _decode_slowly(data: bytes) -> Update:
    try:
        fields = codec.decode_plain(data.removeprefix(codecs.BOM_UTF8))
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
        _inspect(json.loads(data.decode("utf-8-sig"), parse_constant=Decimal, parse_float=str, parse_int=_integer), 1)
    except Refusal as refusal:
        if refusal.field in NUMBER_FIELDS:
            return refusal
    except codec.DECODE_ERRORS:
        pass
    if data.strip() in (b"[", b"{"):
        return Refusal("unreadable", "this JSON goes on past its line; write one update a line, as `jq -c` does")
    cause = str(error).removeprefix("JSON is malformed: ")
    return Refusal("unreadable", f"this is not valid JSON ({cause}); send one whole UTF-8 object for each update")


def _integer(digits: str) -> int | str:
    return int(digits) if len(digits) < 100 else digits


def _inspect(fields: Any, depth: int) -> Update:
    """Build an update from plain data, or raise Refusal at its first fault."""
    if isinstance(fields, list) and depth == 1:
        raise Refusal("wrong_type", "this is an array, not an update; send its updates one by one, or in a batch")
    if not isinstance(fields, dict):
        raise Refusal("wrong_type", f'an update must be an object such as {{"op": ...}}, not {_shown(fields)}')
    if "op" not in fields:
        raise Refusal("missing_field", f"op is missing; add one of {', '.join(codec.UPDATE_TYPES)}", "op")
    op = fields["op"]
    kind = codec.UPDATE_TYPES.get(op) if isinstance(op, str) else None
    if kind is None:
        raise Refusal("unknown_op", f"op is {_shown(op)}; {_suggest(op, list(codec.UPDATE_TYPES))}", "op")
    if kind is Batch and depth > 1:
        raise Refusal("invalid_batch", "a batch cannot hold a batch; put its updates in the outer one", "op")
    names = kind.__struct_fields__
    for name in fields:
        if name not in names and name != "op":
            complaint = f"{op} has no field {_shown(name)}; {_suggest(name, list(names))}"
            raise Refusal("unknown_field", complaint, str(name)[:MAX_NAME_BYTES])
    required = names[: len(names) - len(kind.__struct_defaults__)]
    for name in required:
        if name not in fields:
            raise Refusal("missing_field", f"{name} is missing; {op} needs {', '.join(required)}", name)
    given = [name for name in fields if name != "op" and (fields[name] is not None or name in required)]
    return kind(**{name: _inspect_field(name, fields[name], depth) for name in given})


def _inspect_field(name: str, given: Any, depth: int) -> Any:
    if name in NUMBER_FIELDS:
        try:
            return exact(given, name)
        except InputError as error:
            raise Refusal(error.code, str(error), name) from None
    if name == "meta":
        return understood_meta(given, depth)
    if name == "updates":
        return _inspect_steps(given)
    if name in ("id", "knapsack", "problem", "producer"):
        text = str(given) if type(given) is int else given
        if isinstance(text, str) and 0 < len(text.encode(errors="replace")) <= MAX_NAME_BYTES:
            return text
        complaint = f"{name} is {_shown(given)}, but must be an integer or a string of 1 to {MAX_NAME_BYTES} bytes"
        raise Refusal("invalid_id", complaint, name)
    if name in ("producer_seq", "if_seq"):
        fits, wanted = _is_counter(given), "an integer from 0 to 2^63 - 1"
    elif name == "if_exists":
        fits, wanted = isinstance(given, bool), "true or false"
    else:
        fits = isinstance(given, str) and len(given) <= MAX_REF_LENGTH
        wanted = f"a string of up to {MAX_REF_LENGTH:,} characters"
    if not fits:
        raise Refusal("wrong_type", f"{name} is {_shown(given)}, but must be {wanted}", name)
    return given


def _inspect_steps(given: Any) -> list[Update]:
    if not isinstance(given, list):
        raise Refusal("wrong_type", f"updates is {_shown(given)}, but must be an array of updates", "updates")
    if len(given) > MAX_BATCH_UPDATES:
        complaint = f"the batch holds {len(given):,} updates, over the limit of {MAX_BATCH_UPDATES:,}; split it"
        raise Refusal("batch_too_large", complaint, "updates")
    steps: list[Update] = []
    try:
        for fields in given:
            steps.append(_inspect(fields, depth=3))
    except Refusal as refusal:
        refusal.index = len(steps)
        raise
    return steps


def _is_counter(given: Any) -> bool:
    return type(given) is int and 0 <= given <= MAX_COUNTER


def _deeper_than(data: Any, levels: int) -> bool:
    if not isinstance(data, dict | list | tuple):
        return False
    entries = data.values() if isinstance(data, dict) else data
    return levels == 0 or any(_deeper_than(entry, levels - 1) for entry in entries)


def _too_deep(field: str | None) -> Refusal:
    return Refusal("too_deep", f"the record is nested over {MAX_DEPTH} deep; flatten it", field)


def _shown(given: Any) -> str:
    """Quote a user's value in a message: short, and with no control characters."""
    if isinstance(given, dict | list):
        return "an object" if isinstance(given, dict) else "an array"
    if given is None or isinstance(given, bool):
        return codec.encode_json(given).decode()
    text = str(given) if isinstance(given, int | Decimal) else repr(given)
    return text if len(text) <= 40 else text[:37] + "..."


def _suggest(given: Any, choices: list[str]) -> str:
    import difflib

    close = difflib.get_close_matches(given[:40].lower(), choices, 1) if isinstance(given, str) else []
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(choices)}"
