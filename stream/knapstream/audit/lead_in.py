"""Checks the deltas that a log still keeps from before the snapshot that the audit starts from."""

from decimal import Decimal

from knapstream.audit import moves
from knapstream.audit.amounts import PLAIN
from knapstream.audit.recount import spelt_place
from knapstream.audit.report import Broken
from knapstream.audit.rules import CheckedState
from knapstream.wire import events
from knapstream.wire.events import Delta, Number, Size, Step, steps_of
from knapstream.wire.exact import EXACT

_MOST_DIGITS = 40


class LeadIn:
    """The state before them is unknown, so they cannot be recounted. They must agree with each other and the snapshot.

    It holds only what these deltas have said.
    """

    def __init__(self, snapshot_state: CheckedState) -> None:
        self.last: Delta | None = None
        self._end = snapshot_state
        self._items: dict[str, events.PutItem] = {}
        self._knapsacks: dict[str, events.PutKnapsack] = {}
        self._places: dict[str, str | None] = {}

    def add(self, delta: Delta) -> None:
        self._check_figures(delta)
        for step in steps_of(delta.update):
            self._note(step)
        sources = {move.item: self._places.get(move.item, move.source) for move in delta.moves}
        moves.check_sources(delta.moves, {item: place for item, place in sources.items() if place is not None})
        self._places.update((move.item, move.target) for move in delta.moves)
        for move in delta.moves:
            if move.reason == "removed" and move.item not in self._items:
                del self._places[move.item]
        self.last = delta
        if delta.seq == self._end.seq:
            self._check_end(delta)

    def _check_figures(self, delta: Delta) -> None:
        for figure in delta.value, delta.change, delta.bound:
            if type(figure) is Decimal and not (figure.is_finite() and abs(figure.adjusted()) < _MOST_DIGITS):
                raise Broken(f"{figure} is no sum of items' values")
        if delta.bound < delta.value:
            raise Broken(f"bound is {delta.bound}, below the value {delta.value}")
        if self.last is None:
            return
        if delta.seq != self.last.seq + 1:
            raise Broken(f"this delta is missing or out of order: seq {delta.seq} stands in its place", self.next_seq)
        if delta.change != (change := EXACT.subtract(delta.value, self.last.value)):
            raise Broken(f"change is {delta.change}, but the value changed by {change}")

    @property
    def next_seq(self) -> int:
        return self._end.seq + 1 if self.last is None else self.last.seq + 1

    def _note(self, step: Step) -> None:
        match step:
            case events.PutItem():
                self._items[step.id] = step
            case events.RemoveItem():
                self._items.pop(step.id, None)
            case events.PutKnapsack():
                self._knapsacks[step.id] = step
            case events.RemoveKnapsack():
                self._knapsacks.pop(step.id, None)
            case events.RemoveGroup(members=True):
                self._items = {id: item for id, item in self._items.items() if step.id not in (item.groups or ())}
            case events.DropProblem():
                self._items, self._knapsacks = {}, {}

    def _check_end(self, delta: Delta) -> None:
        end, recount = self._end, self._end.recount
        if (delta.time, delta.value, delta.bound, delta.certified) != (end.time, end.value, end.bound, end.certified):
            raise Broken("its time, value or bound is not that of the snapshot that was taken after it")
        for id, put in self._items.items():
            held = recount.items.get(id)
            if held is None or held.value != put.value or _amounts(held.size) != _amounts(put.size):
                raise Broken(f"the deltas up to here leave item {id!r} otherwise than their snapshot has it")
        for id, knapsack in self._knapsacks.items():
            if id not in recount.knapsacks or _amounts(recount.knapsacks[id].capacity) != _amounts(knapsack.capacity):
                raise Broken(f"the deltas up to here leave knapsack {id!r} otherwise than their snapshot has it")
        for id, place in self._places.items():
            if place != (found := recount.places.get(id)):
                left = f"the deltas up to here leave item {id!r} in {spelt_place(place)}"
                raise Broken(f"{left}, but their snapshot has it in {spelt_place(found)}")


def _amounts(size: Size) -> dict[str, Number]:
    return {name: amount for name, amount in (size if isinstance(size, dict) else {PLAIN: size}).items() if amount != 0}
