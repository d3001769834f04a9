"""From a file's bytes to its text, in whichever encoding it was saved."""

import codecs
import gzip
import io
import re
import sys
import zlib
from pathlib import Path

from knapstream.errors import KnapstreamError

MAX_FILE_BYTES = 500_000_000
GZIP_START = b"\x1f\x8b"

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_CODE_FENCE = re.compile(r"\A\s*?```\w*|```\s*\Z")
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


class FileError(KnapstreamError):
    """A file that cannot be read or written as asked."""


def read_bytes(path: str | Path) -> bytes:
    """Return a file's content, unpacked if it is gzipped. "-" is standard input."""
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
        if data.startswith(GZIP_START):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > MAX_FILE_BYTES:
        raise FileError(f"{path} is over the limit of {MAX_FILE_BYTES:,} bytes; split it, or use the library")
    return data


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """Return a file's text, with "\\n" for every line end."""
    return tidy(decode(read_bytes(path), encoding)[0])


def write_text(path: str | Path, text: str) -> None:
    try:
        Path(path).write_bytes(text.encode())
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from None


def for_terminal(text: str) -> bytes:
    """Encode text for standard output. An ASCII locale is nearly always one that was never set, so it gets UTF-8."""
    encoding = codecs.lookup(sys.stdout.encoding or "utf-8").name
    return text.encode("utf-8" if encoding == "ascii" else encoding, "backslashreplace")


def tidy(text: str) -> str:
    """Make all line ends alike, and blank the fence around text copied from Markdown. Line numbers stay."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _CODE_FENCE.sub("", text) if "```" in text[:100] else text


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer the terminal."""
    return _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], text)


def quoted(text: object, limit: int = 40) -> str:
    """Show a user's text inside a message: short, on one line, and without control characters."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def sniff_encoding(head: bytes) -> str | None:
    """Name the codec that a file's first four bytes call for; it drops the byte-order mark. None: no sign of one."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in head[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    if zeros == [True, False, True, False]:
        return "utf-16-be"
    return None


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Return the text and the encoding it was read in: the one given or marked, else UTF-8, else Windows-1252."""
    known = encoding or sniff_encoding(data)
    for candidate in [known] if known else ["utf-8", "windows-1252"]:
        try:
            return data.decode(candidate).removeprefix("\ufeff"), candidate
        except LookupError:
            raise FileError(f"{candidate!r} is not an encoding; give one such as utf-8 or windows-1250") from None
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    tried = known or "UTF-8 or Windows-1252"
    raise FileError(f"line {line} is not {tried} text; save the file as UTF-8, or name its encoding with --encoding")
