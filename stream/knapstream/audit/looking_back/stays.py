"""Finds each stay of an item in a knapsack, with what it used meanwhile. Times are UTC milliseconds."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from knapstream.audit.amounts import by_resource
from knapstream.audit.looking_back.walk import Walk
from knapstream.audit.report import spelt_time
from knapstream.errors import KnapstreamError
from knapstream.replay.fold import ProblemState
from knapstream.wire.events import Delta, Number, PutItem, RemoveGroup, steps_of


class Period(NamedTuple):
    """From `start` up to, but not including, `stop`."""

    start: int | None = None
    stop: int | None = None


@dataclass(slots=True)
class Stay:
    """`value`, `sizes` and `groups` are the last that the item had. Its times are cut to the period.

    A stay that has not ended has no `end_seq`, and has an `end` only if the period has. Without times, `start` is None.
    """

    problem: str
    item: str
    knapsack: str
    start_seq: int
    start: int | None
    counted_to: int | None
    began_earlier: bool  # Than the period.
    value: Number = 0
    sizes: dict[str, int] = field(default_factory=dict)  # In units.
    groups: tuple[str, ...] = ()
    usage: Counter[str] = field(default_factory=Counter)  # In units times milliseconds.
    end: int | None = None
    end_seq: int | None = None
    reason: str | None = None

    def count_to(self, time: int | None) -> None:
        if time is not None and self.counted_to is not None and time > self.counted_to:
            for resource, units in self.sizes.items():
                self.usage[resource] += units * (time - self.counted_to)
            self.counted_to = time


class _Ledger:
    """One problem's stays that have not ended."""

    def __init__(self, state: ProblemState, period: Period) -> None:
        self._state, self._period = state, period
        self._open: dict[str, Stay] = {}
        self._time: int | None = None  # It never goes back, though the clocks of Kafka's brokers may.
        self.is_closed = False

    def start_from_snapshot(self) -> None:
        if self._advance(self._state.time):
            for item, knapsack in self._state.packing().items():
                self._begin(item, knapsack)

    def add(self, delta: Delta) -> Iterator[Stay]:
        if not self._advance(delta.time):
            yield from self.close(self._period.stop)
            return
        for move in delta.moves:
            if stay := self._open.pop(move.item, None):
                stay.count_to(self._time)
                stay.end, stay.end_seq, stay.reason = self._time, delta.seq, move.reason
                if not stay.began_earlier or stay.counted_to != stay.start:
                    yield stay
            if move.target is not None:
                self._begin(move.item, move.target)
        steps = steps_of(delta.update)
        gone = {step.id for step in steps if isinstance(step, RemoveGroup)}
        changed = [step.id for step in steps if isinstance(step, PutItem) and step.id in self._open]
        changed += [id for id, stay in self._open.items() if not gone.isdisjoint(stay.groups)] if gone else []
        for id in changed:
            self._describe(self._open[id])

    def close(self, time: int | None) -> Iterable[Stay]:
        """Count up to a time, and give out the stays that go on past it."""
        stays, self._open, self.is_closed = self._open.values(), {}, True
        for stay in stays:
            stay.count_to(time)
            stay.end = time if time == self._period.stop else None
        return stays

    def _advance(self, time: int | None) -> bool:
        """Tell whether the period is still on."""
        if time is None:
            if self._period != Period():
                raise KnapstreamError(
                    "these deltas have no times, as only a durable log adds them; leave out --from and --to"
                )
            return True
        self._time = time if self._time is None else max(time, self._time)
        return self._period.stop is None or self._time < self._period.stop

    def _begin(self, item: str, knapsack: str) -> None:
        is_early = self._time is not None and self._period.start is not None and self._time < self._period.start
        start = self._period.start if is_early else self._time
        self._open[item] = stay = Stay(self._state.name, item, knapsack, self._state.seq, start, start, is_early)
        self._describe(stay)

    def _describe(self, stay: Stay) -> None:
        stay.count_to(self._time)
        if (amounts := self._state.items.get(stay.item)) is None:
            raise KnapstreamError(
                f"seq {self._state.seq} of problem {stay.problem!r} packs {stay.item!r}, which does not exist; "
                "check the log with `knapstream audit`"
            )
        stay.sizes, stay.value = by_resource(amounts[0]), amounts[1]
        stay.groups = getattr(self._state.item_rules.get(stay.item), "groups", ())


def stays_in(walk: Walk, period: Period, now: int, warnings: list[str]) -> Iterator[Stay]:
    """Yield those that touch the period. A log shows what held up to `now`, but a copy only up to its last delta."""
    ledgers = {name: _Ledger(state, period) for name, state in walk.fold.problems.items()}
    for start in walk.starts:
        ledgers[start.problem].start_from_snapshot()
        if period.start is None or period.start < (start.time or 0):
            when = "" if start.time is None else f" ({spelt_time(start.time)})"
            warnings.append(f"the history of {start.problem!r} starts at seq {start.seq}{when}, and so do its stays")
    for delta in walk:
        if delta.problem not in ledgers:
            ledgers[delta.problem] = _Ledger(walk.fold.problems[delta.problem], period)
        if not (ledger := ledgers[delta.problem]).is_closed:
            yield from ledger.add(delta)
    known_to = walk.latest_time if walk.is_copy else max(walk.latest_time, now)
    unknown = "is after the file's last delta" if walk.is_copy else "is in the future"
    if period.start is not None and period.start > known_to:
        raise KnapstreamError(f"--from {unknown}; give a time before {spelt_time(known_to)}")
    if period.stop is not None and period.stop > known_to:
        warnings.append(
            f"--to {unknown}, so the stays that have not ended are counted only up to {spelt_time(known_to)}"
        )
    for ledger in ledgers.values():
        yield from ledger.close(known_to if period.stop is None else min(known_to, period.stop))
