"""Reads JSON Lines as people save them: any line ending, blank lines, a byte-order mark, UTF-16 or UTF-32."""

import codecs
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from itertools import chain, compress
from os import PathLike
from typing import TypeAlias, cast

from knapstream.errors import KnapstreamError
from knapstream.events import MAX_RECORD_BYTES
from knapstream.files.messages import cause_of
from knapstream.files.text import sniff_encoding

Line: TypeAlias = tuple[int, bytes]  # its number, from 1, and its text in UTF-8

READ_BYTES = 1 << 16
GZIP_START = b"\x1f\x8b"


@contextmanager
def open_input(path: str | PathLike[str] | None) -> Iterator[BufferedIOBase]:
    """Open a file, or standard input for None or "-". Raise KnapstreamError if it cannot be read."""
    if path is None or str(path) == "-":
        if sys.stdin is None:
            raise KnapstreamError("standard input is closed; name a file")
        yield cast(BufferedIOBase, sys.stdin.buffer)
        return
    try:
        stream = open(path, "rb")  # noqa: SIM115  Faults of the caller's block are not the file's.
    except OSError as error:
        raise KnapstreamError(f"cannot read {path}: {cause_of(error)}; check the path") from None
    with stream:
        yield stream


def read_lines(
    stream: BufferedIOBase, longest: int | None = MAX_RECORD_BYTES, read_bytes: int = READ_BYTES
) -> Iterator[list[Line]]:
    """Yield the lines that are not blank, in batches of whatever has arrived, so that a slow pipe waits for nothing."""
    return split_lines(_chunks(stream, read_bytes), longest)


def split_lines(chunks: Iterable[bytes], longest: int | None = MAX_RECORD_BYTES) -> Iterator[list[Line]]:
    """Do as `read_lines`, on bytes cut anywhere.

    A line over `longest` bytes comes out cut short, but still over `longest`: memory is bounded, and it gets rejected.
    """
    number = 1
    unfinished = bytearray()
    after_return = False
    for chunk in chain(_as_utf8(iter(chunks)), [b"\r"]):
        if after_return and chunk.startswith(b"\n"):
            chunk, after_return = chunk[1:], False
        if not chunk:
            continue
        after_return = chunk.endswith(b"\r")
        lines = chunk.splitlines()
        rest = b"" if after_return or chunk.endswith(b"\n") else lines.pop()
        if lines:
            lines[0] = bytes(unfinished) + lines[0]
            unfinished.clear()
            if b"\xef" in chunk or b"\xef" in lines[0]:  # Files joined by `cat` have marks in the middle too.
                lines = [line.removeprefix(codecs.BOM_UTF8) for line in lines]
            batch = list(compress(enumerate(lines, number), map(bytes.strip, lines)))
            number += len(lines)
            if batch:
                yield batch
        if longest is None or len(unfinished) <= longest + len(codecs.BOM_UTF8):
            unfinished += rest


def _chunks(stream: BufferedIOBase, size: int) -> Iterator[bytes]:
    try:
        while chunk := stream.read1(size):
            yield chunk
    except OSError as error:
        raise KnapstreamError(f"cannot read the input: {cause_of(error)}") from None


def _as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= 4 or (len(head) >= 2 and head.isascii() and 0 not in head):
            break
    encoding = sniff_encoding(head)
    if encoding is None or encoding == "utf-8-sig":
        yield from chain([head], chunks)
        return
    # What cannot be decoded is passed on as invalid UTF-8, so that its line alone is rejected.
    decoder = codecs.getincrementaldecoder(encoding)("knapstream.spoil")
    for chunk in chain([head], chunks):
        yield decoder.decode(chunk).encode(errors="surrogatepass")
    yield decoder.decode(b"", final=True).encode(errors="surrogatepass")


def _spoil(error: UnicodeError) -> tuple[str, int]:
    return "\udc00", cast(UnicodeDecodeError, error).end


codecs.register_error("knapstream.spoil", _spoil)
