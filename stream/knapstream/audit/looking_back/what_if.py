"""Decides a log's updates again under other settings, and counts value and disturbances on both sides."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, cast

from msgspec import Struct
from msgspec.structs import asdict, replace

from knapstream.audit.amounts import as_number, units
from knapstream.audit.looking_back.walk import Walk
from knapstream.audit.records import named_by
from knapstream.decide.inspection import Refusal
from knapstream.decide.processor import checked_config
from knapstream.decide.sequencer import Sequencer
from knapstream.errors import KnapstreamError
from knapstream.messages import counted
from knapstream.replay.fold import ProblemState
from knapstream.replay.snapshot import Snapshot
from knapstream.wire import events
from knapstream.wire.events import Batch, Configure, Delta, Limits, Number, PinItem, PutItem, Step, Update, steps_of

# The real run has kept to its own limits on counts, which the log does not record.
_MANY = 2**31 - 1
_LIMITS = Limits(items=_MANY, knapsacks=_MANY, groups=_MANY)


class Figures(Struct):
    """`mean_value` is over all deltas. `disturbed` counts evictions and relocations of items that no update named."""

    mean_value: Number
    disturbed: int
    certified_share: float


class Comparison(Struct):
    deltas: int
    actual: Figures
    replayed: Figures


class Replayed(Comparison):
    """The totals, and each problem's own figures."""

    settings: dict[str, Any]
    problems: dict[str, Comparison]
    warnings: list[str]


@dataclass
class _Tally:
    deltas: int = 0
    value: int = 0  # In units.
    disturbed: int = 0
    certified: int = 0

    def add(self, delta: Delta, state: ProblemState) -> None:
        self.deltas += 1
        self.value += units(delta.value)
        self.certified += delta.certified
        self.disturbed += _count_disturbed(delta, state)

    def figures(self) -> Figures:
        count = self.deltas or 1
        return Figures(as_number(round(Fraction(self.value, count))), self.disturbed, self.certified / count)


@dataclass
class _Sides:
    actual: _Tally = field(default_factory=_Tally)
    replayed: _Tally = field(default_factory=_Tally)


def replay(walk: Walk, settings: Mapping[str, Any]) -> Replayed:
    """`settings` hold from each problem's start, whatever its own `configure` updates say."""
    rerun = _Rerun(settings)
    total, problems = _Sides(), defaultdict[str, _Sides](_Sides)
    for start in walk.starts:
        disturbed = _count_disturbed(rerun.start_from(start), walk.fold.problems[start.problem])
        for sides in total, problems[start.problem]:
            sides.replayed.disturbed += disturbed
    for delta in walk:
        state = walk.fold.problems[delta.problem]
        other = rerun.decide(delta, state)
        for sides in total, problems[delta.problem]:
            sides.actual.add(delta, state)
            sides.replayed.add(other, state)
    if not total.actual.deltas:
        raise KnapstreamError("the log holds only the state that it starts from, so there is no update to replay")
    warnings = [f"{start.problem!r} is replayed from its real packing at seq {start.seq}" for start in walk.starts]
    if rerun.loosened:
        pins = f"the pins and adoptions of {counted(rerun.loosened, 'update')}"
        warnings.append(f"{pins} were left out, since the other packing did not allow them")
    by_name = {name: _compared(problems[name]) for name in sorted(problems) if problems[name].actual.deltas}
    return Replayed(**asdict(_compared(total)), settings=dict(settings), problems=by_name, warnings=warnings)


class _Rerun:
    """It takes updates as the deltas have them, which may be far longer than a record that a processor reads."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.loosened = 0
        self._settings = settings
        self._sequencers: dict[str, Sequencer] = {}

    def start_from(self, snapshot: Snapshot) -> Delta:
        """Return what the change of settings does to a real packing."""
        sequencer = self._sequencers[snapshot.problem] = Sequencer(snapshot, _LIMITS)
        with _explained(snapshot.problem, snapshot.seq):
            return sequencer.decide(Configure(**self._settings), None, None)

    def decide(self, delta: Delta, state: ProblemState) -> Delta:
        """Return what a real delta's update gives here. `state` is the real one after it."""
        name = delta.problem
        with _explained(name, delta.seq):
            if name not in self._sequencers:
                config = checked_config(replace(state.config, **self._settings))
                self._sequencers[name] = Sequencer(Snapshot.empty(name, config), _LIMITS)
            sequencer = self._sequencers[name]
            try:
                other = sequencer.decide(self._as_sent(delta.update), None, None)
            except Refusal as refusal:
                if refusal.code != "pin_conflict":
                    raise
                self.loosened += 1
                other = sequencer.decide(self._as_sent(delta.update, holds_places=False), None, None)
        if not (state.capacities or state.items or state.groups):  # A processor too starts afresh from here.
            self._sequencers[name] = Sequencer(sequencer.export(), _LIMITS)
        return other

    def _as_sent(self, update: Update, holds_places: bool = True) -> Update:
        """Return a copy without the settings that are overruled, and without conditions on the real run's counters."""
        if isinstance(update, Batch):
            return Batch([cast(Step, self._as_sent(step, holds_places)) for step in update.updates])
        changes = dict.fromkeys(events.COMMON_FIELDS)
        if isinstance(update, Configure):
            changes |= dict.fromkeys(self._settings)
        elif isinstance(update, PinItem) and not holds_places:
            return events.UnpinItem(update.id)
        elif isinstance(update, PinItem):
            changes["if_packed"] = None
        elif isinstance(update, PutItem) and not holds_places:
            changes["at"] = None
        return replace(update, **changes)


@contextmanager
def _explained(problem: str, seq: int) -> Iterator[None]:
    try:
        yield
    except (Refusal, KnapstreamError) as error:
        raise KnapstreamError(
            f"seq {seq} of problem {problem!r} cannot be replayed with these settings: {error}"
        ) from None


def _compared(sides: _Sides) -> Comparison:
    return Comparison(sides.actual.deltas, sides.actual.figures(), sides.replayed.figures())


def _count_disturbed(delta: Delta, state: ProblemState) -> int:
    """Both sides have the same items, so the real state tells which are gone, and which are of negative value."""
    moved = [move for move in delta.moves if move.source is not None]
    named = named_by(steps_of(delta.update)) if moved else ()
    found = ((move, state.items.get(move.item)) for move in moved if move.item not in named)
    return sum(amounts is not None and (move.target is not None or amounts[1] >= 0) for move, amounts in found)
