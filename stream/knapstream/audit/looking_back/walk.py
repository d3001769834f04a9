"""Goes once through a stored log, and folds it. It trusts the deltas; checking them is the audit's job."""

from collections.abc import Iterator

from knapstream.audit.logs.archive import Archive, locate
from knapstream.errors import KnapstreamError, LogError
from knapstream.replay.fold import Fold
from knapstream.wire.codec import DeltaJoiner, decode_delta
from knapstream.wire.events import Delta


class Walk:
    """Iterate over it for the whole deltas of one problem or all. Each has just been folded into `fold`."""

    def __init__(self, archive: Archive, problem: str | None) -> None:
        self.starts = [start.snapshot for name, start in archive.starts().items() if problem in (None, name)]
        self.fold = Fold(self.starts)
        self.latest_time = max((start.time or 0 for start in self.starts), default=0)  # Of any problem so far.
        self.is_copy = archive.is_copy
        self._archive, self._problem = archive, problem

    def __iter__(self) -> Iterator[Delta]:
        joiner = DeltaJoiner()
        for where, record in self._archive.records():
            try:
                part = decode_delta(record)
                self.latest_time = max(self.latest_time, part.time or 0)
                delta = joiner.add(part) if self._is_wanted(part) else None
                is_new = delta is not None and self.fold.apply(delta)
            except LogError as error:
                place = "" if where is None else f"{locate(where)}: "
                raise LogError(f"{place}{error}; give an intact log from seq 1, or an export") from None
            if is_new and delta is not None:
                yield delta
        joiner.require_finished()
        if not self.fold.problems:
            whose = "" if self._problem is None else f" of problem {self._problem!r}"
            raise KnapstreamError(f"the log holds no delta{whose}; check that it is the right one")

    def _is_wanted(self, part: Delta) -> bool:
        state = self.fold.problems.get(part.problem)
        return self._problem in (None, part.problem) and (state is None or part.seq > state.seq)
