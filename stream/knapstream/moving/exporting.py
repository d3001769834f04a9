"""Turns a log into the frames of an export, and puts them on disk whole or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from knapstream.audit.logs.archive import Archive
from knapstream.audit.report import Moment, spelt_moment
from knapstream.embedded.reading import load
from knapstream.embedded.store import LogReader, sync_directory
from knapstream.errors import KnapstreamError
from knapstream.messages import FileError, cause_of
from knapstream.moving.export_file import Deltas, Ending, Frame, Starting, is_export, write_frames
from knapstream.replay.fold import Fold, ProblemState
from knapstream.replay.starts import Start
from knapstream.wire.codec import DeltaJoiner, decode_delta, encode_json
from knapstream.wire.events import Delta

PAGE_BYTES = 1 << 20


class Export:
    """Chooses what goes into the file, and counts it. It holds the problems' states, but not their deltas."""

    def __init__(self, problem: str | None = None, at: Moment | None = None, has_history: bool = True) -> None:
        self.problems = self.deltas = 0
        self.shortened = 0  # Problems whose first deltas the log no longer has.
        self.unanswered = 0  # Updates that waited in Kafka at the start.
        self.problem, self._at, self._has_history = problem, at, has_history
        self.needs_deltas = has_history or at is not None  # Else the newest snapshots and the deltas since will do.

    def of_archive(self, archive: Archive) -> Iterator[Frame]:
        starts = {name: start for name, start in archive.starts().items() if self.problem in (None, name)}
        for start in starts.values():
            self._require_reach(start)
            if self._has_history:
                self.shortened += 1
                yield Starting(start.stored())
        fold = Fold(start.snapshot for start in starts.values())
        start_seqs = {name: start.snapshot.seq for name, start in starts.items()}
        del starts
        page = bytearray()
        for delta in self._deltas(archive):
            if fold.apply(delta) and self._has_history:
                self.deltas += 1
                delta.source = None  # It is a place in this log's topics.
                page += encode_json(delta) + b"\n"
                if len(page) >= PAGE_BYTES:
                    yield Deltas(bytes(page))
                    page.clear()
        if page:
            yield Deltas(bytes(page))
        self._check_end(fold)
        if not self._has_history:
            yield from self.of_states(fold.problems.values())
            return
        self.problems = len(fold.problems)
        for name, state in fold.problems.items():
            if state.seq > start_seqs.get(name, 0):
                yield Ending(Start(state.snapshot()).stored())
        self._require_some()

    def of_states(self, states: Iterable[ProblemState]) -> Iterator[Frame]:
        for state in states:
            if self.problem in (None, state.name):
                self.problems += 1
                yield Starting(Start(state.snapshot()).stored())
        self._require_some()

    def of_directory_now(self, directory: Path) -> Iterator[Frame]:
        """Give the latest states, at a cost that does not grow with the history."""
        with LogReader(directory) as reader, reader.at_one_moment():
            names = [name for name in reader.problems() if self.problem in (None, name)]
            yield from self.of_states(load(reader, name).state for name in names)

    def _deltas(self, archive: Archive) -> Iterator[Delta]:
        joiner, ended = DeltaJoiner(), set()
        for _, record in archive.records():
            part = decode_delta(record)
            if self.problem not in (None, part.problem) or part.problem in ended:
                continue
            if self._at is not None and self._at.is_before(part.seq, part.time):
                ended.add(part.problem)  # Even if the clock went back afterwards.
            elif (delta := joiner.add(part)) is not None:
                yield delta
        joiner.require_finished()

    def _require_reach(self, start: Start) -> None:
        held = start.snapshot
        if self._at is not None and self._at.is_before(held.seq, held.time):
            starts = f"the history of {held.problem!r} starts at {spelt_moment(held.seq, held.time)}"
            raise KnapstreamError(f"{starts}; give --at no earlier than that, or name another --problem")

    def _check_end(self, fold: Fold) -> None:
        if self._at is None or self._at.seq is None:
            return
        if len(fold.problems) > 1:
            raise KnapstreamError("each problem counts its own seq; name one with --problem, or give --at a time")
        for name, state in fold.problems.items():
            if state.seq < self._at.seq:
                raise KnapstreamError(f"problem {name!r} ends at seq {state.seq}; give --at no more than that")

    def _require_some(self) -> None:
        if not self.problems:
            absent = "no problem" if self.problem is None else f"no problem {self.problem!r}"
            when = "has" if self._at is None else "then had"
            raise KnapstreamError(f"the log {when} {absent}, so there is nothing to export; check the flags")


def save(frames: Iterable[Frame], path: Path) -> None:
    """An earlier export at that path stays until the new one is whole and on disk. Only its owner may read it."""
    try:
        if path.exists() and not path.is_file():  # A pipe or a device.
            with path.open("wb") as stream:
                write_frames(frames, stream.write)
        elif path.exists() and path.stat().st_size and not is_export(path):
            raise FileError(f"{path} exists and is no export, so it was left alone; choose another --output")
        else:
            _replace(frames, path.resolve())
    except OSError as error:
        raise FileError(f"cannot write {path}: {cause_of(error)}") from None


def _replace(frames: Iterable[Frame], path: Path) -> None:
    descriptor, partial = tempfile.mkstemp(prefix=".knapstream-", suffix=".partial", dir=path.parent)
    try:
        with open(descriptor, "wb") as stream:
            write_frames(frames, stream.write)
            stream.flush()
            os.fsync(descriptor)
        os.replace(partial, path)
        sync_directory(path.parent)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(partial)
