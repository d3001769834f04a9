"""Rebuilds a worker's problems from a snapshot and the deltas after it. The recorded packing is adopted as it is."""

import logging
from contextlib import aclosing
from typing import NamedTuple

from knapstream.codec import DeltaJoiner
from knapstream.errors import LogError
from knapstream.kafka.log import Log
from knapstream.kafka.positions import next_update, read_position
from knapstream.kafka.readers import deltas_in
from knapstream.kafka.snapshots import Stored, starting_point
from knapstream.snapshot import Snapshot
from knapstream.state import Fold, ProblemState

logger = logging.getLogger(__name__)


class Restored(NamedTuple):
    problems: list[Snapshot]
    base: Stored
    folded_bytes: int


async def restore(log: Log, partition: int, stored: list[Stored], end: int, only: str | None = None) -> Restored:
    """Return a partition's problems, or `only` one, as of offset `end` in the deltas.

    Only the writer knows `end`: a commit is acknowledged a moment before the broker shows it to readers.
    """
    place = log.place("deltas", partition)
    kept = range((await log.span(place)).start, end)
    base, problems = starting_point(stored, partition, kept)
    untouched = {problem.problem: problem for problem in problems if only in (None, problem.problem)}
    key = None if only is None else only.encode()
    fold, joiner, folded_bytes = Fold(), DeltaJoiner(), 0
    async with aclosing(log.read({place: range(base.offset, kept.stop)})) as fetches:
        async for fetch in fetches:
            records = fetch.records if key is None else [record for record in fetch.records if record.key == key]
            folded_bytes += sum([len(record.value or b"") for record in records])
            for delta in deltas_in(records, joiner):
                if delta.problem in untouched:
                    fold.problems[delta.problem] = ProblemState.from_snapshot(untouched.pop(delta.problem))
                fold.apply(delta)
    return Restored([*untouched.values(), *(state.snapshot() for state in fold.problems.values())], base, folded_bytes)


async def resume_offset(log: Log, partition: int, deltas_end: int) -> int:
    """Return the first update that has no answer. Raise LogError if going on could lose or repeat one."""
    position = await read_position(log, partition)
    offset = await next_update(log, partition, position)
    if position is not None and deltas_end < position.deltas:
        raise LogError(
            f"cannot restore partition {partition}: its deltas once reached offset {position.deltas}, but now end at "
            f"{deltas_end}. Bring {log.cluster.topic('deltas')} back from a backup, or start over on a new --prefix"
        )
    if offset is None and deltas_end and await log.search_back(log.place("deltas", partition), lambda _: True):
        raise LogError(
            f"partition {partition} has deltas, but no record of which updates they answer. "
            + _how_to_move(log, partition, "the first update that has no answer")
        )
    if position is not None and offset and offset > position.updates:
        skipped = position.updates, offset - 1
        logger.warning(
            "partition %d: the group was moved forward, so offsets %d to %d get no answer", partition, *skipped
        )
    await check_kept(log, partition, offset or 0)
    return offset or 0


async def check_kept(log: Log, partition: int, offset: int) -> None:
    """Raise LogError unless the updates topic goes on from `offset`."""
    topic, kept = log.cluster.topic("updates"), await log.span(log.place("updates", partition))
    if offset < kept.start:
        raise LogError(
            f"offsets {offset} to {kept.start - 1} of {topic}, partition {partition}, were deleted before they were "
            f"answered. To go on without them: {_how_to_move(log, partition, str(kept.start))}"
        )
    if offset > kept.stop:
        raise LogError(
            f"{topic}, partition {partition}, was answered up to offset {offset}, but now ends before that. "
            "Bring it back from a backup, or start over on a new --prefix"
        )


def _how_to_move(log: Log, partition: int, target: str) -> str:
    return (
        f"Stop the workers, and set the offset of group {log.cluster.prefix} in {log.cluster.topic('updates')}:"
        f"{partition} to {target} (kafka-consumer-groups.sh --reset-offsets)"
    )
