"""The file that `export` writes and `import` reads. docs/appendix/formats.md describes it."""

import hashlib
import re
import shutil
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TypeAlias, cast

import msgspec

from knapstream.audit.logs.archive import Archive
from knapstream.files.disk import open_unpacked
from knapstream.messages import FileError, input_name
from knapstream.replay.snapshot import Snapshot
from knapstream.replay.starts import Start, StoredStart
from knapstream.wire.codec import DECODE_ERRORS

VERSION = 1
_HEADER = re.compile(rb"knapstream export ([0-9]{1,9})\n")
_WORDS = b"knapstream export"
_LENGTH = struct.Struct(">QI")  # With a checksum of its own, so that a damaged one cannot ask for all memory.
_SUM_BYTES = 32


class _Frame(msgspec.Struct, tag_field="kind"):
    pass


class Starting(_Frame, tag="start"):
    """The state that a problem's deltas in this file go on from. A problem without one starts at seq 1."""

    state: StoredStart


class Deltas(_Frame, tag="deltas"):
    lines: bytes  # Whole deltas as JSON Lines.

    def records(self) -> list[bytes]:
        return self.lines.splitlines()


class Ending(_Frame, tag="state"):
    """The state after a problem's last delta in this file."""

    state: StoredStart


class _End(_Frame, tag="end"):
    pass


Frame: TypeAlias = Starting | Deltas | Ending
_decode = msgspec.msgpack.Decoder(Starting | Deltas | Ending | _End).decode


def write_frames(frames: Iterable[Frame], write: Callable[[bytes], object]) -> None:
    header = b"%b %d\n" % (_WORDS, VERSION)
    write(header)
    checksum = hashlib.sha256(header)
    for frames_or_end in frames, [_End()]:
        for frame in frames_or_end:
            body = msgspec.msgpack.encode(frame)
            checksum.update(body)
            for piece in _LENGTH.pack(len(body), zlib.crc32(len(body).to_bytes(8))), body, checksum.digest():
                write(piece)


class ExportFile:
    """No frame is given out before its checksum has been checked."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.name = name
        self.checksum = ""  # Of the whole file, once `frames` has reached its end.
        self._stream = stream

    def frames(self) -> Iterator[Frame]:
        """May be called again. Raises FileError."""
        self._stream.seek(0)
        checksum = hashlib.sha256(self._header())
        while True:
            length, its_sum = _LENGTH.unpack(self._read(_LENGTH.size))
            if zlib.crc32(length.to_bytes(8)) != its_sum:
                raise self.damaged("a checksum does not match")
            checksum.update(body := self._read(length))
            if checksum.digest() != self._read(_SUM_BYTES):
                raise self.damaged("a checksum does not match")
            try:
                frame = _decode(body)
            except DECODE_ERRORS as error:
                raise self.damaged(str(error)) from None
            if isinstance(frame, _End):
                break
            del body
            yield frame
        if self._stream.read(1):
            raise self.damaged("something follows its end")
        self.checksum = checksum.hexdigest()

    def damaged(self, fault: str) -> FileError:
        return FileError(f"{self.name} is damaged: {fault}; copy it again as a binary file, or use another export")

    def _header(self) -> bytes:
        line = self._stream.readline(40)
        if (found := _HEADER.fullmatch(line)) is None:
            if line.startswith(_WORDS):
                raise self.damaged("its first line has changed")
            what = "is not a file that `knapstream export` wrote" if line else "is empty"
            raise FileError(f"{self.name} {what}; check the path, or use `knapstream send` for updates and tables")
        if (version := int(found[1])) > VERSION:
            raise FileError(f"{self.name} has format {version}, and this release reads {VERSION}; upgrade knapstream")
        return line

    def _read(self, count: int) -> bytes:
        if len(data := self._stream.read(count)) < count:
            raise self.damaged("it is cut short")
        return data


class ExportedLog(Archive):
    """An export, for `audit` and the other commands that read a whole log."""

    is_copy = True

    def __init__(self, file: ExportFile) -> None:
        self._file = file
        self._states = [frame for frame in file.frames() if not isinstance(frame, Deltas)]

    def starts(self) -> dict[str, Start]:
        return {frame.state.problem: frame.state.decode() for frame in self._states if isinstance(frame, Starting)}

    def snapshots(self) -> Iterator[Snapshot]:
        return (frame.state.decode().snapshot for frame in self._states if isinstance(frame, Ending))

    def records(self) -> Iterator[tuple[None, bytes]]:
        pages = (frame for frame in self._file.frames() if isinstance(frame, Deltas))
        return ((None, record) for page in pages for record in page.records())


def is_export(path: str | Path) -> bool:
    """Tell it by the first line, and never from a pipe, which could not be read again."""
    if str(path) == "-" or not Path(path).is_file():
        return False
    with open_unpacked(path) as stream:
        return stream.read(len(_WORDS)) == _WORDS


@contextmanager
def open_export(path: str) -> Iterator[ExportFile]:
    """It may be gzipped. A pipe is copied to disk first, since the file is read more than once."""
    with open_unpacked(path) as opened, ExitStack() as stack:
        stream = cast(IO[bytes], opened)
        if path == "-" or not Path(path).is_file():
            stream = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(opened, stream)
        yield ExportFile(stream, input_name(path))
