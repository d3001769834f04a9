"""Rebuilds a worker's problems from a snapshot and the deltas after it. The recorded packing is adopted as it is."""

from collections.abc import Callable
from contextlib import aclosing
from typing import NamedTuple

from knapengine.errors import InputError
from knapstream.decide.processor import Processor
from knapstream.errors import LogError
from knapstream.kafka.reading.log import KafkaLog
from knapstream.kafka.reading.readers import deltas_in
from knapstream.kafka.reading.snapshots import OffLoop, StoredSnapshot, start_from_newest
from knapstream.kafka.unpacking.expanding import Record
from knapstream.replay.fold import Fold, ProblemState
from knapstream.replay.snapshot import Snapshot, SnapshotError
from knapstream.wire.codec import DeltaJoiner
from knapstream.wire.events import Value


class Restored(NamedTuple):
    processor: Processor
    values: dict[str, Value]
    base: StoredSnapshot
    folded_bytes: int


async def restore(
    log: KafkaLog,
    partition: int,
    stored: list[StoredSnapshot],
    end: int,
    processor_for: Callable[[], Processor],
    off_loop: OffLoop,
    only: str | None = None,
) -> Restored:
    """Put a partition's problems, or `only` one, into a processor as they were at offset `end` in the deltas.

    Only the writer knows `end`: a commit is acknowledged a moment before the broker shows it to readers.
    """
    place = log.place("deltas", partition)

    async def start(base: StoredSnapshot, problems: list[Snapshot]) -> Restored:
        rebuilding = _Rebuilding(problems, only, is_from_snapshot=bool(base.chunks))
        async with aclosing(log.read({place: range(base.offset, end)})) as fetches:
            async for fetch in fetches:
                await off_loop(rebuilding.fold, fetch.records)
        values = await off_loop(rebuilding.finish, processor := processor_for())
        return Restored(processor, values, base, rebuilding.folded_bytes)

    return await start_from_newest(log, partition, stored, range((await log.span(place)).start, end), start, off_loop)


class _Rebuilding:
    """While it starts from a snapshot, whatever does not add up is held against that."""

    def __init__(self, problems: list[Snapshot], only: str | None, is_from_snapshot: bool) -> None:
        self._untouched = {problem.problem: problem for problem in problems if only in (None, problem.problem)}
        problems.clear()
        self._only = only
        self._fault = SnapshotError if is_from_snapshot else LogError
        self._fold, self._joiner = Fold(), DeltaJoiner()
        self.folded_bytes = 0

    def fold(self, records: list[Record]) -> None:
        if self._only is not None:
            records = [record for record in records if record.key == self._only.encode()]
        self.folded_bytes += sum([len(record.value or b"") for record in records])
        for delta in deltas_in(records, self._joiner):
            try:
                if delta.problem in self._untouched:
                    self._fold.problems[delta.problem] = ProblemState.from_snapshot(self._untouched.pop(delta.problem))
                self._fold.apply(delta)
            except LogError as error:
                raise self._fault(str(error)) from None

    def finish(self, processor: Processor) -> dict[str, Value]:
        if self._only is not None:
            processor.forget(self._only)
        values = {}
        while self._untouched or self._fold.problems:  # Each copy is freed at once, for the next engine to use.
            each = self._untouched.popitem()[1] if self._untouched else self._fold.problems.popitem()[1].snapshot()
            try:
                processor.restore(each)
            except InputError as error:
                raise self._fault(f"the state of {each.problem!r} is not a valid packing: {error}") from None
            if each.value != (engine.value if (engine := processor.engine(each.problem)) is not None else 0):
                raise self._fault(f"the state of {each.problem!r} claims a value that its packing does not have")
            values[each.problem] = each.as_value()
        return values
