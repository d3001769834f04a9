"""What a log's records mean: a problem's state, and its deltas as they come."""

import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from knapstream import snapshot
from knapstream.codec import decode_delta
from knapstream.embedded.store import Reader
from knapstream.errors import LogError
from knapstream.state import ProblemState

POLL_SECONDS = 0.05

logger = logging.getLogger(__name__)


class Loaded(NamedTuple):
    state: ProblemState
    folded_bytes: int  # Of the deltas that no snapshot covered.


def load(reader: Reader, problem: str) -> Loaded:
    """Fold a problem from its newest sound snapshot on, or from its first delta."""
    state, folded_bytes = _newest_snapshot(reader, problem), 0
    for page in reader.deltas(problem, state.seq + 1):
        for seq, record in page:
            try:
                state.apply(decode_delta(record))
                if state.seq != seq:
                    raise LogError("it holds an earlier delta")
            except LogError as error:
                raise LogError(f"{reader.path} is unusable at seq {seq} of {problem!r}: {error}") from None
            folded_bytes += len(record)
    return Loaded(state, folded_bytes)


def _newest_snapshot(reader: Reader, problem: str) -> ProblemState:
    for seq, record in reader.snapshots(problem):
        if not any(reader.deltas(problem, seq, seq)):
            raise LogError(
                f"{reader.path} has a snapshot of {problem!r} at seq {seq} but not that delta:"
                " deltas were deleted, so restore the directory from a backup"
            )
        try:
            found = snapshot.decode([record])
            if [(each.problem, each.seq) for each in found] != [(problem, seq)]:
                raise snapshot.SnapshotError("it is of another problem or seq")
            return ProblemState.from_snapshot(found[0])
        except snapshot.SnapshotError as error:
            logger.warning("passing over the snapshot of %r at seq %d: %s", problem, seq, error)
    return ProblemState(problem)


def tail(directory: Path, problem: str | None = None, first_seq: int = 1, follow: bool = True) -> Iterator[list[bytes]]:
    """Yield pages of committed deltas, each one JSON object, in the order of the log. Safe beside a writer."""
    with Reader(directory) as reader:
        position = 0
        while True:
            if problem is not None:
                for numbered in reader.deltas(problem, first_seq):
                    first_seq = numbered[-1][0] + 1
                    yield [record for _, record in numbered]
            else:
                end = reader.end()
                yield from reader.records(position, end, first_seq)
                position = end
            if not follow:
                return
            time.sleep(POLL_SECONDS)
