"""Picks out of a problem's deltas what happened to one item, or to one knapsack."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from typing import Any

from msgspec.structs import asdict

from knapstream.audit.amounts import PLAIN, as_number, by_resource
from knapstream.audit.entries import (
    Entry,
    Event,
    ItemEvent,
    KnapsackEvent,
    KnapsackMention,
    Mention,
    Unchecked,
)
from knapstream.audit.recount import Recount
from knapstream.audit.report import Questions
from knapstream.wire.events import (
    ITEM_RULES,
    Delta,
    Move,
    PinItem,
    PutItem,
    PutKnapsack,
    RemoveItem,
    RemoveKnapsack,
    Size,
    Step,
    UnpinItem,
    steps_of,
)

_START = "the log starts here"


class Trace(ABC):
    """Give it each delta just after the recount has taken it, or with no recount once a fault has been found."""

    def __init__(self, id: str) -> None:
        self.id = id
        self.events: list[Event] = []
        self.mentions: list[Unchecked] = []

    def start(self, seq: int, time: int | None, recount: Recount) -> None:
        """Note the state that the history starts from, if that is a snapshot's."""
        if self._has_changed(recount, recount.places):
            self.events.append(self._event(Entry(seq, time, [], _START, None, None, None, None), recount, []))

    def add(self, delta: Delta, recount: Recount | None) -> None:
        steps = steps_of(delta.update)
        naming, moves = list(filter(self._is_named_by, steps)), list(filter(self._is_moved_by, delta.moves))
        if recount is None:
            if naming or moves:
                self.mentions.append(self._mention(_origin(delta, naming), moves))
            return
        touched = [*(move.item for move in moves), *(step.id for step in steps if isinstance(step, PutItem))]
        if self._has_changed(recount, touched) or naming or moves:
            self.events.append(self._event(_origin(delta, naming), recount, moves))

    @abstractmethod
    def _is_named_by(self, step: Step) -> bool: ...

    @abstractmethod
    def _is_moved_by(self, move: Move) -> bool: ...

    @abstractmethod
    def _has_changed(self, recount: Recount, touched_items: Iterable[str]) -> bool:
        """Catch up with the recount, and tell whether the subject differs from before."""

    @abstractmethod
    def _event(self, origin: Entry, recount: Recount, moves: list[Move]) -> Event: ...

    @abstractmethod
    def _mention(self, origin: Entry, moves: list[Move]) -> Unchecked: ...


class _ItemTrace(Trace):
    _state: tuple[PutItem | None, bool] = None, False  # Its record, and whether it is pinned.

    def _is_named_by(self, step: Step) -> bool:
        return isinstance(step, PutItem | RemoveItem | PinItem | UnpinItem) and step.id == self.id

    def _is_moved_by(self, move: Move) -> bool:
        return move.item == self.id

    def _has_changed(self, recount: Recount, touched_items: Iterable[str]) -> bool:
        before, self._state = self._state, (recount.items.get(self.id), self.id in recount.pins)
        return self._state != before

    def _event(self, origin: Entry, recount: Recount, moves: list[Move]) -> Event:
        record, is_pinned = self._state
        size, value = (record.size, record.value) if record else (None, None)
        place, reason = recount.places.get(self.id), moves[0].reason if moves else None
        rules = _set_fields(record, ITEM_RULES)
        return ItemEvent(
            **asdict(origin), size=size, value=value, rules=rules, knapsack=place, pinned=is_pinned, reason=reason
        )

    def _mention(self, origin: Entry, moves: list[Move]) -> Unchecked:
        return Mention(**asdict(origin), move=moves[0] if moves else None)


class _KnapsackTrace(Trace):
    def __init__(self, id: str) -> None:
        super().__init__(id)
        self._record: PutKnapsack | None = None
        self._sizes: dict[str, Size] = {}  # Of the items in it.
        self._used: Counter[str] = Counter()

    def _is_named_by(self, step: Step) -> bool:
        if isinstance(step, PinItem):
            return step.knapsack == self.id
        return isinstance(step, PutKnapsack | RemoveKnapsack) and step.id == self.id

    def _is_moved_by(self, move: Move) -> bool:
        return self.id in (move.source, move.target)

    def _has_changed(self, recount: Recount, touched_items: Iterable[str]) -> bool:
        before = self._record, self._used.copy()
        self._record = recount.knapsacks.get(self.id)
        for item in touched_items:
            self._used.subtract(by_resource(self._sizes.pop(item, {})))
            if recount.places.get(item) == self.id:
                self._sizes[item] = recount.items[item].size
                self._used.update(by_resource(self._sizes[item]))
        return (self._record, self._used) != before

    def _event(self, origin: Entry, recount: Recount, moves: list[Move]) -> Event:
        capacity = self._record.capacity if self._record else None
        names = capacity if isinstance(capacity, dict) else None
        used = as_number(self._used[PLAIN]) if names is None else {name: as_number(self._used[name]) for name in names}
        rules = _set_fields(self._record, ("labels", "closed"))
        return KnapsackEvent(
            **asdict(origin), capacity=capacity, rules=rules, used=used, items=len(self._sizes), moves=moves
        )

    def _mention(self, origin: Entry, moves: list[Move]) -> Unchecked:
        return KnapsackMention(**asdict(origin), moves=moves)


def trace_for(questions: Questions) -> Trace | None:
    if questions.item is not None:
        return _ItemTrace(questions.item)
    return None if questions.knapsack is None else _KnapsackTrace(questions.knapsack)


def _origin(delta: Delta, naming: list[Step]) -> Entry:
    update, nearest_first = delta.update, [*reversed(naming), delta.update]
    cause = f"{update.op} {update.id}" if hasattr(update, "id") else update.op
    ref = next((each.ref for each in nearest_first if each.ref is not None), None)
    meta = next((each.meta for each in nearest_first if each.meta is not None), None)
    return Entry(delta.seq, delta.time, [step.op for step in naming], cause, update.producer, ref, meta, delta.source)


def _set_fields(record: PutItem | PutKnapsack | None, names: Iterable[str]) -> dict[str, Any]:
    return {name: given for name in names if (given := getattr(record, name, None))}
