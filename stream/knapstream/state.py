"""The fold: problems' states, rebuilt from their deltas with no solver. It trusts the log; `audit` does not."""

from collections.abc import Iterable
from decimal import localcontext
from operator import itemgetter

from knapengine.core.quantities import UNITS, from_units, to_units
from knapengine.records import Item, Knapsack, State
from knapstream.errors import LogError
from knapstream.events import (
    DEFAULT_CONFIG,
    Batch,
    Delta,
    DropProblem,
    Move,
    Number,
    PinItem,
    PutItem,
    PutKnapsack,
    RemoveItem,
    RemoveKnapsack,
    UnpinItem,
    Update,
)
from knapstream.exact import EXACT
from knapstream.snapshot import Snapshot


class ProblemState:
    """One problem after delta `seq`. Read the attributes freely, and change them only through `apply`."""

    __slots__ = (
        "_contents", "_used", "bound", "capacities", "certified", "config", "items", "name", "pins", "places",
        "producers", "seq", "time", "value",
    )  # fmt: skip

    def __init__(self, name: str) -> None:
        self.name = name
        self.seq = 0
        self.time: int | None = None
        self.value: Number = 0
        self.bound: Number = 0
        self.certified = True
        self.config = DEFAULT_CONFIG
        self.producers: dict[str, int] = {}
        self.items: dict[str, tuple[Number, Number]] = {}  # size and value
        self.capacities: dict[str, Number] = {}
        self.places: dict[str, str] = {}  # each packed item's knapsack
        self.pins: dict[str, str] = {}
        # These two have a key for each knapsack that holds something, even one just removed, until its items move.
        self._contents: dict[str, dict[str, None]] = {}
        self._used: dict[str, int] = {}  # in units

    def apply(self, delta: Delta) -> bool:
        """Fold a whole delta in O(its size). Return False for one already folded; raise LogError at a gap."""
        if delta.seq != self.seq + 1:
            if delta.seq <= self.seq:
                return False
            raise LogError(f"problem {self.name!r} jumps from seq {self.seq} to {delta.seq}: deltas are missing")
        update = delta.update
        self._edit(update)
        for move in delta.moves:
            self._move(move)
        if update.producer is not None and update.producer_seq is not None:
            self.producers[update.producer] = update.producer_seq
        if delta.config is not None:
            self.config = delta.config
        self.seq = delta.seq
        self.time = delta.time
        self.value = delta.value
        self.bound = delta.bound
        self.certified = delta.certified
        return True

    def item(self, id: str) -> Item | None:
        found = self.items.get(id)
        return None if found is None else Item(*found, self.places.get(id), id in self.pins)

    def knapsack(self, id: str) -> Knapsack | None:
        capacity = self.capacities.get(id)
        return None if capacity is None else Knapsack(capacity, from_units(self._used.get(id, 0)))

    def items_in(self, knapsack: str) -> list[str]:
        return list(self._contents.get(knapsack, ()))

    def count_in(self, knapsack: str) -> int:
        return len(self._contents.get(knapsack, ()))

    def packing(self) -> dict[str, str]:
        return self.places.copy()

    def snapshot(self) -> Snapshot:
        """Return a copy that later deltas leave alone."""
        numbers = self.items.values()
        return Snapshot(
            problem=self.name,
            seq=self.seq,
            time=self.time,
            value=self.value,
            bound=self.bound,
            certified=self.certified,
            config=self.config,
            producers=self.producers.copy(),
            capacities=self.capacities.copy(),
            item_ids=list(self.items),
            sizes=list(map(itemgetter(0), numbers)),
            values=list(map(itemgetter(1), numbers)),
            places=list(map(self.places.get, self.items)),
            pinned=list(self.pins),
        )

    def to_state(self) -> State:
        """Return a copy that `knapengine.Problem.from_state` takes."""
        return self.snapshot().to_state()

    @staticmethod
    def from_snapshot(snapshot: Snapshot) -> "ProblemState":
        state = ProblemState(snapshot.problem)
        state.seq, state.time, state.config = snapshot.seq, snapshot.time, snapshot.config
        state.value, state.bound, state.certified = snapshot.value, snapshot.bound, snapshot.certified
        state.producers = snapshot.producers.copy()
        state.capacities = snapshot.capacities.copy()
        state.items = dict(zip(snapshot.item_ids, zip(snapshot.sizes, snapshot.values, strict=True), strict=True))
        names = {name: name for name in snapshot.capacities}  # One string for a knapsack, not one for each item.
        contents: dict[str, dict[str, None]] = {name: {} for name in names}
        sizes: dict[str, list[Number]] = {name: [] for name in names}
        for id, size, place in zip(snapshot.item_ids, snapshot.sizes, snapshot.places, strict=True):
            if place is not None:
                state.places[id] = names[place]
                contents[place][id] = None
                sizes[place].append(size)
        state._contents = {name: held for name, held in contents.items() if held}
        with localcontext(EXACT):
            state._used = {name: int(sum(sizes[name]) * UNITS) for name in state._contents}
        state.pins = {id: state.places[id] for id in snapshot.pinned}
        return state

    def _edit(self, update: Update) -> None:
        """Apply an update. Items keep their places, since a batch may remove something and put it back."""
        if type(update) is PutItem:
            place = self.places.get(update.id)
            if place is not None:
                self._used[place] += to_units(update.size) - self._size(update.id)
            self.items[update.id] = update.size, update.value
        elif type(update) is RemoveItem:
            place = self.places.get(update.id)
            if place is not None:
                self._used[place] -= self._size(update.id)
            self.items.pop(update.id, None)
            self.pins.pop(update.id, None)
        elif type(update) is Batch:
            for step in update.updates:
                self._edit(step)
        elif type(update) is PutKnapsack:
            self.capacities[update.id] = update.capacity
        elif type(update) is RemoveKnapsack:
            self.capacities.pop(update.id, None)
            self.pins = {item: place for item, place in self.pins.items() if place != update.id}
        elif type(update) is PinItem and update.knapsack is not None:
            self.pins[update.id] = update.knapsack
        elif type(update) is UnpinItem:
            self.pins.pop(update.id, None)
        elif type(update) is DropProblem:
            self.items, self.capacities, self.pins = {}, {}, {}
            self._used = dict.fromkeys(self._used, 0)

    def _move(self, move: Move) -> None:
        item, target = move.item, move.target
        size = self._size(item)
        source = self.places.pop(item, None)
        if source is not None:
            held = self._contents[source]
            del held[item]
            self._used[source] -= size
            if not held:
                del self._contents[source], self._used[source]
                if not self._contents:
                    self.places = {}  # An emptied dict keeps its table.
        if target is not None:
            self.places[item] = target
            if target in self._contents:
                self._contents[target][item] = None
                self._used[target] += size
            else:
                self._contents[target] = {item: None}
                self._used[target] = size

    def _size(self, item: str) -> int:
        found = self.items.get(item)
        return 0 if found is None else to_units(found[0])


class Fold:
    """The states of any number of problems."""

    def __init__(self, snapshots: Iterable[Snapshot] = ()) -> None:
        self.problems = {snapshot.problem: ProblemState.from_snapshot(snapshot) for snapshot in snapshots}

    def apply(self, delta: Delta) -> bool:
        """Fold a whole delta. Return False for one already folded; raise LogError at a gap."""
        state = self.problems.get(delta.problem)
        if state is not None:
            return state.apply(delta)
        state = ProblemState(delta.problem)
        applied = state.apply(delta)
        self.problems[delta.problem] = state
        return applied
