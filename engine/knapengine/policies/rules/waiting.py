"""The items that wait, in the order in which they get room, and filed under what they wait for."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator
from functools import partial
from math import inf
from operator import itemgetter
from typing import Final, TypeAlias, final

from sortedcontainers import SortedList

from knapengine.bounds.rules.priced import PricedBound
from knapengine.core.fit_index import FitIndex
from knapengine.core.turns import let_others_run
from knapengine.model.rules.feasibility import full_group, is_linked
from knapengine.model.rules.packing import Changed, Packing
from knapengine.model.rules.parts import LOWEST, Group, Item, Knapsack, Shape
from knapengine.model.settings import Settings
from knapengine.policies.rules.rooms import Rooms

Turn: TypeAlias = tuple[int, float, int]  # Less comes first: by priority, then density, then arrival.
Files: TypeAlias = tuple[Group | None, ...]  # What a line is filed under. None stands for the knapsacks.
_KNAPSACKS: Final[Files] = (None,)
_ANY_TARIFF: Final = 2**64 - 1
_second: Final = itemgetter(1)


@final
class Entry:
    """A waiting item, as it was when it was put in its line."""

    __slots__ = ("arrival", "item", "line", "loss")

    def __init__(self, line: "Line", loss: int, item: Item) -> None:
        self.line, self.loss, self.arrival, self.item = line, loss, item.arrival, item


def _order_of(entry: Entry) -> tuple[int, int]:
    return entry.loss, entry.arrival


@final
class Line:
    """The waiting items of one shape and of positive value, in order. Only the first needs trying.

    An item of no value has a line of its own, if others may need it.
    """

    __slots__ = ("entries", "groups", "owner", "shape", "turn")

    def __init__(self, owner: Shape | Item, shape: Shape) -> None:
        self.owner, self.shape = owner, shape
        self.entries: list[Entry] = []
        self.turn: Turn | None = None  # As it is filed.
        self.groups: Files = ()

    @property
    def first(self) -> Item:
        return self.entries[0].item


class Waiting:
    """A line that a full group blocks is filed under that group alone, and so costs nothing while knapsacks change.

    Which of several obstacles it is filed under depends on its history. That changes no decision, since it cannot get
    in until each has given way. The search for a gang or a chain may fail although it could succeed, so those are filed
    under all that they use: when they are tried again then depends only on the problem.
    """

    def __init__(self, packing: Packing, settings: Settings, bound: PricedBound, rooms: Rooms) -> None:
        self._packing, self._bound, self._rooms = packing, bound, rooms
        self._by_value, self._preempts = settings.order == "value", settings.disturb != "never"
        self._lines: dict[Shape | Item, Line] = {}
        self._entries: dict[Item, Entry] = {}
        self._indexes: dict[Group | None, FitIndex[Line]] = {}
        self._ordered = SortedList()  # The lines, each after its turn.
        # Both are brought up to date only when they are read, since most lines get in before that.
        self._unindexed: dict[Line, Files] = {}  # Each with the indexes that have it.
        self._unordered: dict[Line, Turn | None] = {}  # Each with the turn that it has there.
        # Under `strict`, the lines that no group blocks and that some knapsack may hold, each after its turn and `id`.
        self._queue: SortedList | None = SortedList() if settings.order == "strict" else None
        self._to_file: dict[Shape | Item, None] = {}
        self._update(list(packing.catalog.items.values()))

    def __len__(self) -> int:
        return len(self._lines)

    def turn_of(self, item: Item) -> Turn:
        shape = item.shape
        return self.turn_for(item, item.value, self._rooms.weights.of(shape) if self._by_value else 0.0)

    def turn_for(self, item: Item, value: int, weight: float) -> Turn:
        density = (value / weight if weight else inf if value > 0 else -inf) if self._by_value else 0.0
        return -item.shape.priority, -density, item.arrival

    def evicts_below(self, shape: Shape) -> int:
        return shape.priority if self._preempts else LOWEST

    def line_of(self, item: Item) -> Line | None:
        entry = self._entries.get(item)
        return None if entry is None else entry.line

    def firsts_of(self, shapes: Iterable[Shape]) -> list[Item]:
        return [self._lines[shape].first for shape in shapes if shape in self._lines]

    def in_order(self) -> Iterator[Line]:
        moved = [(turn, line) for line, turn in self._unordered.items() if turn != line.turn]
        for turn, line in moved:  # All first, since one may have taken over another's turn.
            if turn is not None:
                self._ordered.remove((turn, line))
        if moved:
            self._ordered.update([(line.turn, line) for _, line in moved if line.turn is not None])
        self._unordered = {}
        return map(_second, self._ordered)

    def line_at(self, position: int) -> Line:
        """Call `in_order` first."""
        line: Line = self._ordered[position][1]
        return line

    def next_for(self, limit: Knapsack | Group, after: Turn | None) -> tuple[Turn, Line] | None:
        """Return the first line past `after`, of those filed under a limit, that its room may hold."""
        group = limit if isinstance(limit, Group) else None
        if self._unindexed:
            self._refresh_indexes()
        index = self._indexes.get(group)
        if index is None:
            return None
        tariffs = self._bound.tariff_of(limit).bit if isinstance(limit, Knapsack) else _ANY_TARIFF
        is_useless = partial(self._has_no_use_for, limit) if isinstance(limit, Knapsack) else None
        found = index.first(limit.room(), -LOWEST, tariffs, after, is_useless)
        for rank, room in limit.releases(self._packing.catalog.priorities[-1]) if self._preempts else ():
            other = index.first(room, -rank - 1, tariffs, after, is_useless)
            if other is not None and (found is None or other[0] < found[0]):
                found = other
        return found

    def next_in_queue(self, after: Turn | None) -> tuple[Turn, Line] | None:
        """Under `strict`, do the same for all knapsacks as if they were empty."""
        assert self._queue is not None
        later = self._queue.irange(None if after is None else (after, inf))
        return next(((turn, line) for turn, _, line in later), None)

    def file_those_freed(self, group: Group) -> None:
        after = None
        while found := self.next_for(group, after):
            after, line = found
            self.file(line)

    def refresh(self, changed: Changed, costs_changed: bool) -> None:
        items = list(changed.items)
        items += [item for item in changed.places if item not in changed.items]
        for group in changed.groups:
            for item in group.members():
                items.append(item)
                if line := self.line_of(item):
                    self._to_file[line.owner] = None
        self._update(items)
        if costs_changed:
            for line in self._lines.values():
                self._index(line, line.groups)

    def has_lines_to_file(self) -> bool:
        return bool(self._to_file)

    def file(self, line: Line) -> None:
        """Call this when its first item has been tried in vain."""
        shape = line.shape
        if is_linked(shape) or line.owner is not shape:
            groups: Files = (None, *[group for group in shape.groups if group.mask])
        else:
            full = full_group([shape], self.evicts_below(shape))
            groups = _KNAPSACKS if full is None else (full,)
        if groups != line.groups:
            self._packing.journal.append(partial(self._file_again, line.owner))
            self._index(line, groups)

    def _has_no_use_for(self, knapsack: Knapsack, line: Line) -> bool:
        """An item that brings others with it may need the knapsack for them, whatever its own `where` says."""
        shape = line.shape
        if not shape.terms.where or line.owner is not shape or is_linked(shape):
            return False
        return not knapsack.bit & self._packing.catalog.labels.matching(shape.terms.where)

    def _file_again(self, owner: Shape | Item) -> None:
        self._to_file[owner] = None

    def _update(self, items: list[Item]) -> None:
        lines = self._lines
        touched: dict[Line, None] = {}
        for item in items:
            let_others_run()
            owner = self._owner_of(item)
            loss = -item.value if self._by_value else 0
            if (old := self._entries.get(item)) is not None:
                line = old.line
                if line.owner is owner and line.shape is item.shape and (old.loss, old.arrival) == (loss, item.arrival):
                    continue
                del self._entries[item], line.entries[bisect_left(line.entries, _order_of(old), key=_order_of)]
                touched[line] = None
                if line.owner is item:
                    del lines[item]
            if owner is not None:
                line = lines.get(owner) or lines.setdefault(owner, Line(owner, item.shape))
                self._entries[item] = entry = Entry(line, loss, item)
                insort(line.entries, entry, key=_order_of)
                touched[line] = None
        for line in touched:
            if not line.entries:
                self._index(line, ())
                if lines.get(line.owner) is line:
                    del lines[line.owner]
            elif line.groups:
                self._index(line, line.groups)
            else:
                self.file(line)
        for owner in self._to_file:
            if owner in lines:
                self.file(line := lines[owner])
                self._index(line, line.groups)
        self._to_file.clear()

    def _owner_of(self, item: Item) -> Shape | Item | None:
        if item.home is not None or not item.exists or item.shape.is_barred:
            return None
        if item.value > 0:
            return item.shape
        return item if item.id in self._packing.catalog.requiring or item.shape.is_in_a_gang() else None

    def _index(self, line: Line, groups: Files) -> None:
        if self._queue is not None and line.turn is not None:
            self._queue.discard((line.turn, id(line), line))
        if line not in self._unordered:
            self._unordered[line] = line.turn
        if line not in self._unindexed:
            self._unindexed[line] = line.groups
        line.groups, line.turn = groups, self.turn_of(line.first) if groups else None
        if line.turn is None and self._unordered[line] is None:
            del self._unordered[line]
        if not groups and not self._unindexed[line]:
            del self._unindexed[line]
        if self._queue is not None and None in groups and self._bound.costs(line.shape).tariffs:
            self._queue.add((line.turn, id(line), line))

    def _refresh_indexes(self) -> None:
        for line, groups in self._unindexed.items():  # All first, since one may have taken over another's turn.
            for group in groups:
                self._indexes[group].discard(line)
                if not len(self._indexes[group]):
                    del self._indexes[group]
        for line in self._unindexed:
            let_others_run()
            shape = line.shape
            for group in line.groups:
                if group not in self._indexes:
                    self._indexes[group] = FitIndex()
                tariffs = self._bound.costs(shape).tariffs if group is None else _ANY_TARIFF
                size = shape.size if group is None else shape.size & group.mask
                self._indexes[group].put(line, line.turn, size, -shape.priority, tariffs)
        self._unindexed.clear()
