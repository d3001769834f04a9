"""Checks an export from end to end, and puts its problems into an embedded log."""

from collections.abc import Collection, Iterator
from pathlib import Path

from knapengine.errors import InputError
from knapstream.decide.processor import Processor
from knapstream.embedded.store import LogWriter
from knapstream.errors import KnapstreamError, LogError
from knapstream.moving.export_file import Deltas, Ending, ExportFile, Starting
from knapstream.replay.starts import StoredStart
from knapstream.wire.codec import decode_deltas
from knapstream.wire.events import Delta


class Import:
    """The problems of an export, or one of them. To make one reads the whole file, and refuses a damaged one."""

    def __init__(self, file: ExportFile, problem: str | None = None) -> None:
        self.seqs: dict[str, int] = {}  # Each problem's last.
        self.deltas = 0
        self._file, self._problem = file, problem
        try:
            self._check()
        except (LogError, InputError) as error:
            raise KnapstreamError(f"cannot import {file.name}: {error}") from None
        if not self.seqs:
            raise KnapstreamError(f"{file.name} has no problem {problem!r}; `knapstream audit` lists those that it has")
        self.id = file.checksum if problem is None else f"{file.checksum} {problem}"

    def contents(self) -> Iterator[Starting | Ending | list[tuple[Delta, bytes]]]:
        """Yield the states, and pages of the deltas, each beside its JSON."""
        for frame in self._file.frames():
            if isinstance(frame, Deltas):
                records = frame.records()
                pairs = zip(decode_deltas(records), records, strict=True)
                yield [pair for pair in pairs if self._problem in (None, pair[0].problem)]
            elif self._problem in (None, frame.state.problem):
                yield frame

    def require_free(self, names: Collection[str]) -> None:
        if taken := sorted(name for name in names if name in self.seqs):
            others = f", and {len(taken) - 1:,} more of the file's" if len(taken) > 1 else ""
            raise KnapstreamError(
                f"the log already has a problem {taken[0]!r}{others}; "
                "import into a new --data or --prefix, or choose another --problem"
            )

    def _check(self) -> None:
        last_states: dict[str, int] = {}
        for entry in self.contents():
            if isinstance(entry, list):
                for delta, _ in entry:
                    if delta.seq != self.seqs.get(delta.problem, 0) + 1 or delta.part is not None:
                        raise LogError(f"seq {delta.seq} of problem {delta.problem!r} is out of order")
                    self.seqs[delta.problem] = delta.seq
                self.deltas += len(entry)
                continue
            _require_restorable(entry.state)
            last_states[entry.state.problem] = entry.state.seq
            if isinstance(entry, Starting):
                self.seqs.setdefault(entry.state.problem, entry.state.seq)
        if last_states != self.seqs:
            raise LogError("its states are not those after its last deltas")


def _require_restorable(stored: StoredStart) -> None:
    """A state that no engine takes would stop the whole log that it was put into."""
    snapshot, processor = stored.decode().snapshot, Processor()
    processor.restore(snapshot)
    if snapshot.value != (0 if (engine := processor.engine(stored.problem)) is None else engine.value):
        raise LogError(f"the state of {stored.problem!r} claims a value that its packing does not have")


def into_directory(source: Import, directory: Path) -> None:
    """It is one transaction."""
    with LogWriter(directory) as log, log.transaction():
        source.require_free(log.problems())
        for entry in source.contents():
            if isinstance(entry, Starting):
                log.put_start(entry.state.problem, entry.state.seq, entry.state.encode())
            elif isinstance(entry, Ending):
                log.put_snapshots([(entry.state.problem, entry.state.seq, entry.state.snapshot)])
            else:
                log.append([(delta.problem, delta.seq, 1, record) for delta, record in entry], [])
