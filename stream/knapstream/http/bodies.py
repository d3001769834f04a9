"""Cuts a request's body into updates. It leaves each one's bytes alone, for the processor to judge."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import msgspec

from knapstream.codec import DECODE_ERRORS, is_msgpack
from knapstream.files.lines import split_lines
from knapstream.files.text import sniff_encoding
from knapstream.http.refusal import Refusal

LINE_TYPES = ("application/x-ndjson", "application/jsonl", "application/x-jsonlines")

_MSGPACK_ARRAY_STARTS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_SLICE_BYTES = 1 << 16
_SPACE = re.compile(r"[ \t\r\n]*")
_LINE_OPENS_ARRAY = re.compile(rb"\[[ \t]*[\r\n]")
_LINE_CLOSES = re.compile(rb"\n[ \t]*[\]}]")
_SECOND_LINE_CONTINUES = re.compile(rb'\{[^\r\n]*+\s++[",\[]')
_LAX = json.JSONDecoder(parse_int=str, parse_float=str)
_TRAILING = re.compile(r"trailing characters \(byte (\d+)\)")


def split_body(body: bytes, content_type: str, most: int) -> list[bytes]:
    """Take one update, an array of them, JSON Lines or msgpack, told apart by content. Raise Refusal otherwise."""
    is_text = not body or not (is_msgpack(body) or body[0] in _MSGPACK_ARRAY_STARTS)
    try:
        if is_text and not body.strip():
            raise ValueError("it is empty")
        found = _split_text(body, content_type in LINE_TYPES) if is_text else _split_msgpack(body)
        records = [bytes(record) for record in islice(found, most + 1)]
    except DECODE_ERRORS as error:
        mend = "send one update, an array of them, JSON Lines or msgpack"
        raise Refusal(400, "unreadable", f"the body cannot be read ({error}), so nothing was applied: {mend}") from None
    if len(records) > most:
        raise Refusal(413, "too_many_updates", f"a request may hold {most:,} updates: send several requests")
    return records


def _split_text(body: bytes, lines_promised: bool) -> Iterable[bytes | msgspec.Raw]:
    if lines_promised:
        return _lines(body)
    encoding = sniff_encoding(body)
    text = body if encoding is None or encoding == "utf-8-sig" else body.decode(encoding).encode()
    text = text.removeprefix(codecs.BOM_UTF8).strip()
    if text.startswith(b"["):
        try:
            return msgspec.json.decode(text, type=list[msgspec.Raw])
        except DECODE_ERRORS:
            return _lax_array(text.decode(errors="surrogateescape"))
    if _spans_lines(text):
        return _lax_sequence(text.decode(errors="surrogateescape"))
    return _lines(text)


def _spans_lines(text: bytes) -> bool:
    """Tell indented JSON from JSON Lines. Read line by line, a broken batch would have its parts applied."""
    if _LINE_OPENS_ARRAY.search(text) or _LINE_CLOSES.search(text):
        return True
    return bool(_SECOND_LINE_CONTINUES.match(text))


def _lines(body: bytes) -> Iterator[bytes]:
    slices = (body[start : start + _SLICE_BYTES] for start in range(0, len(body), _SLICE_BYTES))
    return (line for batch in split_lines(slices) for _, line in batch)


def _lax_value(text: str, start: int) -> tuple[bytes, int]:
    """Return one value and where the next token starts. This parser takes NaN, so only that update gets rejected."""
    _, end = _LAX.raw_decode(text, start)
    return text[start:end].encode(errors="surrogateescape"), _skip_space(text, end)


def _skip_space(text: str, start: int) -> int:
    found = _SPACE.match(text, start)
    return found.end() if found else start


def _lax_sequence(text: str) -> Iterator[bytes]:
    at = 0
    while at < len(text):
        value, at = _lax_value(text, at)
        yield value


def _lax_array(text: str) -> Iterator[bytes]:
    at = 0
    while at == 0 or text.startswith(",", at):
        value, at = _lax_value(text, _skip_space(text, at + 1))
        yield value
    if text[at:] != "]":
        raise json.JSONDecodeError("Expecting ',' or a final ']'", text, at)


def _split_msgpack(body: bytes) -> Iterator[bytes | msgspec.Raw]:
    if not is_msgpack(body):
        yield from msgspec.msgpack.decode(body, type=list[msgspec.Raw])
        return
    rest = memoryview(body)
    while rest:
        end = len(rest)
        try:
            msgspec.msgpack.decode(rest, type=msgspec.Raw)
        except msgspec.DecodeError as error:  # msgspec reads no streams, but says where the first value ended.
            trailing = _TRAILING.search(str(error))
            if trailing is None:
                raise
            end = int(trailing[1])
        yield bytes(rest[:end])
        rest = rest[end:]
