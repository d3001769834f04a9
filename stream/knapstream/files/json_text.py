"""Decodes a JSON file whole, with exact numbers and the line of each value."""

import json
import re
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeAlias

from knapstream.messages import FileError, quoted
from knapstream.wire.framing.source import end_of

Numbered: TypeAlias = list[tuple[int, Any]]  # JSON values, each after the number of the line on which it starts.
_BLANKS_AND_COMMENTS = re.compile(r"(\s|//.*)*")


def decode_document(text: str, check_count: Callable[[int], None]) -> Numbered:
    """Decode a text that is taken whole or not at all: one JSON value, or several in a row. Raises FileError."""
    decoder = json.JSONDecoder(parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=_object)
    found, line, start, end = [], 1, 0, 0
    while (next_start := end_of(_BLANKS_AND_COMMENTS.match(text, end))) < len(text):
        line, start = line + text.count("\n", start, next_start), next_start
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            trailing = text[: error.pos].rstrip().endswith(",") and text[error.pos : error.pos + 1] in ("]", "}")
            cause = "remove the comma before it" if trailing else error.msg.lower().removesuffix(" at")
            raise FileError(f"line {error.lineno}, column {error.colno} is not valid JSON: {cause}") from None
        except (RecursionError, ValueError, ArithmeticError):
            raise FileError(f"the JSON from line {line} on is nested too deep, or has a huge number") from None
        found.append((line, value))
        check_count(len(found))
    if re.search(r"\\u[dD][89a-fA-F]", text):
        try:
            json.dumps(found, ensure_ascii=False, default=str).encode()
        except UnicodeEncodeError:
            raise FileError("a \\u escape gives half of a character; write the text as UTF-8") from None
    return found


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(repeated, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise FileError(f"an object has the key {quoted(repeated)} twice; rename or remove one")
    return fields
