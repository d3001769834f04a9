"""From a file's bytes to its text, in whichever encoding it was saved."""

import codecs
import re

from knapstream.files.messages import FileError

_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
    b"SQLite format": "an SQLite database",
}
_CODE_FENCE = re.compile(r"\A\s*?```\w*|```\s*\Z")
_SURROGATE = re.compile(r"[\ud800-\udfff]")
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def text_of(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text with "\\n" for every line end. Its lines keep their numbers."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise FileError(f"it is {kind}, which cannot be read; save the table as .xlsx or CSV")
    text, read_as = _decode(data, encoding)
    if text.count("\0", 0, 1000) > 10:
        raise FileError("it is not text, or not in the encoding expected; save it as UTF-8 CSV, or give --encoding")
    if read_as == "windows-1252" and not encoding:
        notes.append("read as Windows-1252, since it is not UTF-8; if letters look wrong, give --encoding")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "```" in text[:100]:  # Copied from Markdown.
        text = _CODE_FENCE.sub("", text)
    return text.replace("\0", "").removesuffix("\x1a")  # Padding, and DOS's end of file.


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


def _decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text and the encoding it was read in: the one given or marked, else UTF-8, else Windows-1252."""
    known = encoding or sniff_encoding(data)
    for candidate in [known] if known else ["utf-8", "windows-1252"]:
        try:
            text = data.decode(candidate).removeprefix("\ufeff")
        except LookupError:
            raise FileError(f"{candidate!r} is not an encoding; give one such as utf-8 or windows-1250") from None
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        else:
            half = encoding and _SURROGATE.search(text)  # Codecs such as utf-7 and unicode_escape let these through.
            if not half:
                return text, candidate
            line = text.count("\n", 0, half.start()) + 1
    tried = known or "UTF-8 or Windows-1252"
    raise FileError(f"line {line} is not {tried} text; save the file as UTF-8, or name its encoding with --encoding")
