"""The logs on disk that can be audited: a file of deltas, and the embedded log."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BufferedIOBase
from itertools import chain
from pathlib import Path
from typing import IO

from knapstream.audit.logs.archive import Archive, claimed_by
from knapstream.audit.report import MAX_DELTA_MEGABYTES, Fault
from knapstream.embedded.reading import start_of
from knapstream.embedded.store import FILE_NAME, LogReader
from knapstream.errors import KnapstreamError
from knapstream.files.disk import open_input, read_chunks
from knapstream.replay import snapshot
from knapstream.replay.starts import Start
from knapstream.wire.framing.source import TooLong
from knapstream.wire.framing.splitting import CHUNK_BYTES, split_json


class _DeltaFile(Archive):
    is_copy = True

    def __init__(
        self, stream: BufferedIOBase, encoding: str | None, megabytes: int, spool: IO[bytes] | None = None
    ) -> None:
        self._stream = stream
        self._start = stream.tell() if stream.seekable() else None
        self._spool = spool
        self._encoding = encoding
        self._megabytes = megabytes

    def records(self) -> Iterator[tuple[int | str, bytes]]:
        found = split_json(self._chunks(), self._encoding, megabytes=self._megabytes, parts_are_harmless=True)
        try:
            for noun, numbered in found:
                yield from numbered if noun == "line" else ((f"{noun} {at}", record) for at, record in numbered)
        except TooLong as error:
            raise KnapstreamError(f"{error}, or raise --max-line-megabytes") from None

    def _chunks(self) -> Iterator[bytes]:
        if self._start is not None:
            self._stream.seek(self._start)
        if self._spool is not None and self._spool.tell():
            self._spool.seek(0)
            yield from iter(partial(self._spool.read, CHUNK_BYTES), b"")
            return
        for chunk in read_chunks(self._stream):
            if self._spool is not None:
                self._spool.write(chunk)
            yield chunk


@contextmanager
def open_file(
    path: str, rereadable: bool = False, encoding: str | None = None, megabytes: int = MAX_DELTA_MEGABYTES
) -> Iterator[Archive]:
    """Open deltas as `run` and `tail` print them. To be `rereadable`, a pipe is copied to disk as it is read."""
    directory = Path(path).parent if Path(path).name == FILE_NAME else Path(path)
    if os.path.isfile(directory / FILE_NAME):
        raise KnapstreamError(f"{path} is an embedded log, not a file of deltas; give --data {directory}")
    with open_input(path) as stream:
        if stream.seekable() or not rereadable:
            yield _DeltaFile(stream, encoding, megabytes)
            return
        with tempfile.TemporaryFile() as copy:
            yield _DeltaFile(stream, encoding, megabytes, copy)


class _EmbeddedLog(Archive):
    def __init__(self, reader: LogReader) -> None:
        self._reader = reader
        reader.hold_off_pruning()
        # Snapshots first: beside a live writer, each must be of a delta that is before the end.
        self._stored = [(name, *found) for name in reader.problems() for found in reader.snapshots(name)]
        self._end = reader.end()
        self._listed = set(reader.problems())  # Again, for those that began meanwhile.

    def starts(self) -> dict[str, Start]:
        return {name: start for name in self._reader.start_seqs() if (start := start_of(self._reader, name))}

    def snapshots(self) -> Iterator[snapshot.Snapshot | str]:
        for name, seq, chunk in self._stored:
            try:
                yield from snapshot.decode([chunk])
            except snapshot.SnapshotError as error:
                yield f"a restore will pass over the snapshot of {name!r} at seq {seq}: {error}"

    def records(self) -> Iterator[tuple[None, bytes]]:
        return ((None, record) for page in self._reader.records(0, self._end) for record in page)

    def check_index(self, problem: str, last_seq: int) -> Fault | None:
        if problem not in self._listed:
            return Fault(problem, 1, "the table of problems lacks this one, so a restart would lose it")
        first_seq = self._reader.start_seq(problem) + 1
        rows = chain.from_iterable(self._reader.deltas(problem, first_seq, last_seq))
        for seq in range(first_seq, last_seq + 1):
            _, record = next(rows, (seq, b""))
            if claimed_by(record) != (problem, seq):
                return Fault(problem, seq, "this delta is filed under another problem or seq than its own")
        return None


@contextmanager
def open_directory(directory: Path) -> Iterator[Archive]:
    with LogReader(directory) as reader:
        yield _EmbeddedLog(reader)
