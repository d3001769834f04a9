"""The processor on a SQLite file: updates in, durable deltas out."""

import gc
import logging
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from knapengine.errors import InputError, UnknownIdError
from knapengine.problem import Problem
from knapstream.decide.processor import EngineFailure, Processor, Run
from knapstream.embedded.commits import SharedCommits
from knapstream.embedded.reading import load
from knapstream.embedded.rows import RUN_BYTES, StoredRun
from knapstream.embedded.store import LogWriter, StoreError
from knapstream.replay import snapshot
from knapstream.replay.fold import ProblemState
from knapstream.wire.codec import encode_json, encode_json_lines
from knapstream.wire.events import DEFAULT_CONFIG, DEFAULT_LIMITS, Answer, Config, Delta, Limits, Rejection

# A snapshot is due when the deltas since the last outweigh the state. So snapshots cost O(1) an update,
# and a restore costs O(state) however long the history is.
SNAPSHOT_LEAST_BYTES = 256 << 10
FEW_PROBLEMS = 64  # Fewer share the least bytes of so many. That adds about a fifth of a second to a restore.
SNAPSHOT_BYTES_PER_ENTRY = 100  # An entry is an item, a knapsack or a producer.
IN_STEP = 100  # So many updates are decided before any is encoded, which finds their deltas still in the CPU's cache.

T = TypeVar("T")
logger = logging.getLogger(__name__)


class Commit(NamedTuple):
    """The answers in the order of their records, and sorted by kind. `lines` has the deltas' stored JSON, in runs."""

    answers: list[Answer]
    deltas: list[Delta]
    rejections: list[Rejection]
    lines: list[bytes | bytearray]


class EmbeddedLog:
    """The one writer of a directory. It goes on from what is there, moving no item.

    Several threads may use it at once, but only one for each problem.
    `on_restore` gets each problem's state as it was found, and may keep it.
    """

    def __init__(
        self,
        directory: Path,
        defaults: Config = DEFAULT_CONFIG,
        limits: Limits = DEFAULT_LIMITS,
        on_restore: Callable[[ProblemState], None] = lambda state: None,
    ) -> None:
        self.processor = Processor(defaults, limits)
        self.store = LogWriter(directory)
        self._commits = SharedCommits(self.store)
        self._bytes_since_snapshot: Counter[str] = Counter()
        self._producers_at_snapshot: Counter[str] = Counter()
        self._snapshot_bytes: Counter[str] = Counter()  # Of the last, since rules can make an entry of any size.
        self._stale: set[str] = set()  # Problems whose engines may differ from the log.
        self._deep_solves_seen: dict[str, int] = {}
        try:
            for name in self.store.problems():
                on_restore(self._restore(name))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.store.close()

    def submit(self, records: Sequence[bytes], problems: Iterable[str] | None = None) -> list[Answer]:
        """Return the answers of `commit`."""
        return self.commit(records, problems).answers

    def commit(self, records: Sequence[bytes], problems: Iterable[str] | None = None) -> Commit:
        """Answer each record, in one commit. On return all is on disk; after a StoreError, none of it has applied.

        Beside other threads, name the records' `problems`: it then touches no others.
        """
        self._restore_if_stale(self._stale.copy() if problems is None else problems)
        run = Run((), time.time_ns() // 1_000_000)
        done, rows = Commit(run.answers, [], [], []), list[StoredRun]()
        try:
            for start in range(0, len(records), IN_STEP):
                run.extend(records[start : start + IN_STEP])
                self._decide(run)
                deltas = [each for each in run.answers[start:] if type(each) is Delta]
                rows += as_runs(deltas)
                done.deltas.extend(deltas)
            done.lines.extend(row[3] for row in rows)
            if len(done.deltas) < len(records):
                done.rejections.extend(each for each in run.answers if type(each) is Rejection)
            self._commits.append(rows, list(map(encode_json, done.rejections)))
        except BaseException:
            self._stale.update(each.problem for each in run.answers)
            raise
        self._snapshot_if_due(rows)
        return done

    def engine(self, name: str) -> Problem | None:
        """Return a problem's engine as of its last committed delta, only to be read."""
        self._restore_if_stale([name])
        return self.processor.engine(name)

    def ask(self, name: str, question: Callable[[Problem, int], T]) -> T | None:
        """Put a question to a problem's engine, with the `seq` of its last committed delta. An empty one gives None."""
        if (engine := self.engine(name)) is None:
            return None
        try:
            return question(engine, self.processor.seq(name))
        except (InputError, UnknownIdError):
            raise
        except BaseException:  # A quote tries an update, so it may have left the engine half changed.
            self._stale.add(name)
            raise

    def dry_run(self, records: Sequence[bytes], problems: Collection[str]) -> list[Answer]:
        """Return the answers that `submit` would give now. `problems` are the records'."""
        self._restore_if_stale(problems)
        try:
            return self.processor.dry_run(records, time.time_ns() // 1_000_000)
        except BaseException:
            self._stale.update(problems)
            raise

    def new_deep_solves(self, problems: Iterable[str]) -> int:
        """Return how many these problems have run since it was last asked. The processor's own total visits all."""
        new = 0
        for name in problems:
            seen = self._deep_solves_seen.pop(name, 0)
            if (engine := self.processor.engine(name)) is not None:
                self._deep_solves_seen[name] = engine.deep_solves
                new += max(0, engine.deep_solves - seen)
        return new

    def _decide(self, run: Run) -> None:
        while broken := _reported(self.processor.decide(run).failure):
            self._stale.add(broken)
            gc.collect()  # The failure held on to the old engine, whose memory the new one needs.
            self._restore_if_stale([broken], run.answers)

    def _restore_if_stale(self, problems: Iterable[str], uncommitted: Sequence[Answer] = ()) -> None:
        for name in problems:
            if name in self._stale:
                self.processor.forget(name)  # The new engine needs its memory.
                self._restore(name, uncommitted)
                self._stale.remove(name)

    def _restore(self, name: str, uncommitted: Sequence[Answer] = ()) -> ProblemState:
        with suppress(MemoryError):
            return self._adopt(name, uncommitted)
        raise StoreError(
            f"there is not enough memory to restore problem {name!r}. All that was acknowledged is safe:"
            " give the process more memory, and set --max-items to what it can hold"
        )

    def _adopt(self, name: str, uncommitted: Sequence[Answer]) -> ProblemState:
        with self.store.in_use:
            state, self._bytes_since_snapshot[name] = load(self.store, name)
        state.apply_all([each for each in uncommitted if type(each) is Delta and each.problem == name])
        self.processor.restore(state.snapshot())
        self._producers_at_snapshot[name] = len(state.producers)
        self._deep_solves_seen.pop(name, None)
        return state

    def _snapshot_if_due(self, runs: list[StoredRun]) -> None:
        written = self._bytes_since_snapshot
        for name, _, _, lines in runs:
            written[name] += len(lines)
        due = [name for name in {run[0] for run in runs} if written[name] >= self._snapshot_threshold(name)]
        if not due:
            return
        for name in due:
            written[name] = 0
        try:
            self.store.put_snapshots(list(map(self._snapshot_of, due)))
        except (StoreError, MemoryError) as error:  # The deltas are safe, and a snapshot only saves time.
            logger.warning("no snapshot was taken: %s", error if isinstance(error, StoreError) else "memory is short")

    def _snapshot_of(self, name: str) -> tuple[str, int, bytes]:
        copy = self.processor.export(name)
        self._producers_at_snapshot[name] = len(copy.producers)
        chunk = snapshot.as_one_chunk(copy)
        self._snapshot_bytes[name] = len(chunk)
        return name, copy.seq, chunk

    def _snapshot_threshold(self, name: str) -> int:
        engine = self.processor.engine(name)
        entries = 0 if engine is None else engine.item_count + engine.knapsack_count
        by_count = SNAPSHOT_BYTES_PER_ENTRY * (entries + self._producers_at_snapshot[name])
        least = SNAPSHOT_LEAST_BYTES * max(1, FEW_PROBLEMS // len(self._bytes_since_snapshot))
        return max(least, by_count, self._snapshot_bytes[name])


def as_runs(deltas: list[Delta]) -> Iterator[StoredRun]:
    """Encode deltas for the store. Neighbours of one problem share a row, which costs little more than one of them."""
    for problem, neighbours in groupby(deltas, attrgetter("problem")):
        run = list(neighbours)
        if run[0].seq == 1 and len(run) > 1:
            yield from as_runs([run.pop(0)])
        # sqlite3 seeks an adapter for each `bytes`, but takes a bytearray as it is.
        lines = bytearray(encode_json_lines(run))
        del lines[-1]
        if len(lines) <= RUN_BYTES:
            yield problem, run[-1].seq, len(run), lines
        else:
            yield from ((problem, delta.seq, 1, line) for delta, line in zip(run, lines.split(b"\n"), strict=True))


def _reported(failure: EngineFailure | None) -> str | None:
    """Log a failure, and return its problem."""
    if failure is None:
        return None
    if isinstance(failure.__cause__, MemoryError):
        logger.error("the engine ran out of memory on problem %r", failure.problem)
    else:
        logger.error("the engine failed on problem %r", failure.problem, exc_info=failure.__cause__)
    return failure.problem
