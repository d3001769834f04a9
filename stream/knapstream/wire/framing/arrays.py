"""Splits an input that is one JSON array into its entries."""

import json
import re
from contextlib import suppress

import msgspec

from knapstream.wire.codec import DECODE_ERRORS
from knapstream.wire.framing.source import (
    BLANKS,
    MAX_SPREAD_BYTES,
    Source,
    TooMany,
    end_of,
    end_of_value,
)

_whole_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_AFTER_ENTRY = re.compile(r"[ \t\n]*(?:,[ \t\n]*(?=[^ \t\n])|(?P<last>\]))")
_CUT_TOKEN = re.compile(r'"[^\n]*+|[^\n]{0,16}')  # What may be left where a chunk ends: a string, or a short word.


def plain_array_entries(text: bytes) -> list[bytes] | None:
    """Return the entries of a valid array in ASCII on one line, or None for any other text."""
    if text.startswith(b"[") and text.isascii() and b"\n" not in text and b"\r" not in text:
        with suppress(*DECODE_ERRORS):
            return list(map(bytes, _whole_array(text)))
    return None


def array_entries(source: Source, start: int, most: int) -> list[bytes] | None:
    """Return the entries if the whole input is one array. Otherwise the source still holds all that was read."""
    place = source.skip_filler(start + 1, "array")
    entries: list[bytes] = []
    is_closed = source.held.startswith(b"]", place)
    place += is_closed
    while not is_closed:
        text = source.text(place, len(source.held))
        at = _take_plain_entries(text, entries)
        try:
            while not is_closed and len(entries) <= most:
                end = end_of_value(text, at)
                if not (after := _AFTER_ENTRY.match(text, end)):
                    raise _no_next_entry(text, end)
                entries.append(text[at:end].encode("latin-1"))
                at, is_closed = after.end(), bool(after["last"])
        except json.JSONDecodeError as error:
            if source.has_ended or not _CUT_TOKEN.fullmatch(text, error.pos):
                raise source.broken(start, place + error.pos, error.msg) from None
            if len(text) - at > MAX_SPREAD_BYTES:
                raise source.too_large(place + at) from None
            # The entry is parsed anew at each try, so each try gets twice as much of it.
            wanted = place + at + min(2 * (len(text) - at), MAX_SPREAD_BYTES)
            while len(source.held) <= wanted and not source.has_ended:
                source.read("array")
        if len(entries) > most:
            raise TooMany(f"the array has over {most:,} entries; write one record a line, as `jq -c '.[]'` does")
        place += at
    return entries if source.skip_filler(place, "array") == len(source.held) else None


def _take_plain_entries(text: str, entries: list[bytes]) -> int:
    """Take all entries up to the last "}," at once, if they are whole and valid. Return where the next starts."""
    end = text.rfind("},") + 1
    if end and (after := _AFTER_ENTRY.match(text, end)):
        with suppress(*DECODE_ERRORS):
            entries += map(bytes, _whole_array(f"[{text[:end]}]".encode("latin-1")))
            return after.end()
    return 0


def _no_next_entry(text: str, end: int) -> json.JSONDecodeError:
    place = end_of(BLANKS.match(text, end))
    return json.JSONDecodeError("Expecting ',' or ']'", text, len(text) if text.startswith(",", place) else place)
