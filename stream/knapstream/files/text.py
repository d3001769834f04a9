"""From a file's bytes to its text, in whichever encoding it was saved."""

import codecs

from knapstream.errors import KnapstreamError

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
