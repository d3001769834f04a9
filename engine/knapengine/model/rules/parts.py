"""The items, knapsacks and groups of a problem with rules. Quantities are in units."""

from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import Any, Final, NamedTuple, TypeAlias, final

from msgspec.structs import replace
from sortedcontainers import SortedList

from knapengine.core.quantities import from_units
from knapengine.model.rules.reading import NO_ITEM_RULES, PLAIN
from knapengine.model.rules.vectors import COUNT, Named, Vector
from knapengine.records import GroupRules, ItemRules, KnapsackRules

# Priorities beyond any item's. No item gives way to the first, and every item that is not held gives way to the second.
LOWEST: Final = -(2**32)
HIGHEST: Final = 2**32
_WORTH_KEEPING_SORTED: Final = 48
_ALWAYS_LISTED: Final = 64
_ALL: Final = -1  # Selects every resource.
_last: Final = itemgetter(-1)

Condition: TypeAlias = tuple[str, bool, str | tuple[str, ...]]  # A label, whether it is negated, and its texts.
Key: TypeAlias = tuple[Any, ...]
Order: TypeAlias = Callable[["Item"], Any]


@final
class Terms:
    """What the items share whose rules are equal and whose sizes name the same resources."""

    __slots__ = ("after", "groups", "key", "priority", "requires", "resources", "rules", "shapes", "where")

    def __init__(self, key: Key, resources: Named, where: tuple[Condition, ...], rules: ItemRules) -> None:
        self.key = key  # In the catalog.
        self.resources = resources  # Each with its shift in a vector.
        self.where, self.requires, self.after = where, rules.requires, rules.after
        self.groups, self.priority = rules.groups, rules.priority
        self.rules = rules if rules.size is None else replace(rules, size=None)
        self.shapes: dict[Vector, Shape] = {}  # By size.


@final
class Shape:
    """What the items with equal sizes and rules share. Where one of them fits, any would.

    There may be one for each item, so it keeps its size only as a vector.
    """

    __slots__ = ("groups", "is_barred", "items", "priority", "requires", "size", "terms", "weighed_by", "weight")

    def __init__(self, terms: Terms, size: Vector) -> None:
        self.terms, self.size = terms, size
        self.requires, self.priority = terms.requires, terms.priority
        self.groups: tuple[Group, ...] = ()
        self.items: list[Item] = []  # In no order. A list takes far less memory than a set.
        # No packing can hold these items: they, or an item that they require, wait for an item to come or to go.
        self.is_barred = False
        self.weight = 0.0  # As `weighed_by` last worked it out.
        self.weighed_by: object = None

    def amounts(self) -> Named:
        return tuple([(name, self.size >> shift & COUNT) for name, shift in self.terms.resources])

    def plain_size(self) -> int:
        """Return the size if it was given as a bare number, and otherwise 0."""
        resources = self.terms.resources
        return self.size >> resources[0][1] if len(resources) == 1 and resources[0][0] == PLAIN else 0

    def rules(self) -> ItemRules | None:
        rules = self.terms.rules
        if self.terms.resources and not self.plain_size():
            return replace(rules, size={name: from_units(units) for name, units in self.amounts()})
        return None if rules == NO_ITEM_RULES else rules

    def is_in_a_gang(self) -> bool:
        return any(group.min_count > 1 for group in self.groups)

    def gangs(self) -> list["Group"]:
        return [group for group in self.groups if group.min_count > 1]


@final
class Item:
    __slots__ = (
        "arrival", "evictions", "exists", "held", "home", "id", "pinned", "rank", "seat", "shape", "since", "value"
    )  # fmt: skip

    def __init__(self, id: str, shape: Shape) -> None:
        self.id, self.shape, self.value = id, shape, 0
        self.exists = self.pinned = False
        self.since = self.arrival = 0  # Its first `seq`, and its place in the order of arrival.
        self.evictions = 0
        self.seat = 0  # Its index among its shape's items.
        self.home: Knapsack | None = None
        self.rank = 0  # While it is packed: the highest priority among itself and the packed items that lean on it.
        self.held = False  # It may not move: it is pinned, or was adopted by this update, or such an item leans on it.

    @property
    def place(self) -> str | None:
        return None if self.home is None else self.home.id


def by_arrival(item: Item) -> int:
    return item.arrival


@final
class _Ordered:
    """The first of a limit's movable items, in an order.

    It follows the changes when it is read, as most are undone before, and looks for the later items when they are read.
    """

    def __init__(self, items: dict[Item, None], order: Order) -> None:
        self.order, self._items = order, items
        self.outdated: dict[Item, Key | None] = {}  # Each with its key among the entries, if it is there.
        self._entries = SortedList()
        self._length = _ALWAYS_LISTED  # It grows to what the readers take.
        self._end: Key | None = ()  # The items before this key are listed. With None, all are.

    def note(self, item: Item, was_movable: bool) -> None:
        if item in self.outdated:
            if was_movable and self.outdated[item] is None:
                del self.outdated[item]
        elif not was_movable:
            self.outdated[item] = None
        elif self._is_listed(key := self.order(item)):
            self.outdated[item] = key

    def read(self) -> Iterator[Item]:
        self._follow()
        yield from map(_last, self._entries)
        while self._end is not None:
            done = len(self._entries)
            entries = [(*self.order(item), item) for item in self._items if not item.held]
            self._length = max(self._length, 2 * done)
            self._keep(sorted(entries), self._usual_length())
            yield from map(_last, self._entries.islice(done))

    def _follow(self) -> None:
        fresh = []
        for item, before in self.outdated.items():
            now = self.order(item) if item in self._items and not item.held else None
            if before is not None and before != now:
                self._entries.remove((*before, item))
            if now is not None and before != now and self._is_listed(now):
                fresh.append((*now, item))
        self._entries.update(fresh)
        self.outdated = {}
        if len(self._entries) > 2 * self._usual_length():
            self._keep(list(self._entries), self._usual_length())

    def _is_listed(self, key: Key) -> bool:
        return self._end is None or key < self._end

    def _usual_length(self) -> int:
        return self._length + len(self._items) // 32

    def _keep(self, entries: list[Key], count: int) -> None:
        self._entries, self._end = SortedList(entries[:count]), entries[count][:-1] if count < len(entries) else None


class Limit:
    """A capacity, and the packed items that count against it. `mask` selects the resources that are limited."""

    __slots__ = ("_orders", "by_rank", "capacity", "id", "items", "mask", "used")

    def __init__(self, id: str, capacity: Vector = 0, mask: Vector = _ALL) -> None:
        self.id, self.capacity, self.mask = id, capacity, mask
        self.used = 0
        self.by_rank: dict[int, Vector] = {}  # What the items that are not held use.
        self.items: dict[Item, None] = {}
        self._orders: dict[str, _Ordered] = {}

    def add(self, item: Item) -> None:
        self.used += item.shape.size
        self.items[item] = None
        if not item.held:
            self.by_rank[item.rank] = self.by_rank.get(item.rank, 0) + item.shape.size
            if self._orders:
                self._note(item, False)

    def remove(self, item: Item) -> None:
        self.used -= item.shape.size
        del self.items[item]
        if not item.held:
            if left := self.by_rank.pop(item.rank) - item.shape.size:
                self.by_rank[item.rank] = left
            if self._orders:
                self._note(item, True)

    def room(self, priority: int = LOWEST, size: Vector = 0) -> Vector:
        """Return what would be left if the items below a priority went, and `size` came."""
        used = self.used + size if size else self.used  # Even to add 0 copies a long number.
        if priority != LOWEST:
            for rank, amount in self.by_rank.items():
                if rank < priority:
                    used -= amount
        return self.capacity - (used if self.mask == _ALL else used & self.mask)

    def releases(self, below: int = HIGHEST) -> list[tuple[int, Vector]]:
        """List ranks from the lowest, each with the room that an item which outranks it has at most.

        The first few are exact. Later ones stand for ever more ranks, so that the list is short however many there are.
        """
        ranks, room, found, start = [rank for rank in self.by_rank if rank < below], self.room(), [], 0
        ranks.sort()
        while start < len(ranks):
            end = start + 1 + start // 4
            for rank in ranks[start:end]:
                room += self.by_rank[rank] & self.mask
            found.append((ranks[start], room))
            start = end
        return found

    def movable(self, purpose: str, order: Order) -> Iterable[Item]:
        """Return the items that are not held, in order. Move none until you have read enough of them."""
        kept = self._orders.get(purpose)
        if kept is None or kept.order != order:
            if len(self.items) < _WORTH_KEEPING_SORTED:
                self._orders.pop(purpose, None)
                return sorted([item for item in self.items if not item.held], key=order)
            kept = self._orders[purpose] = _Ordered(self.items, order)
        return kept.read()

    def _note(self, item: Item, was_movable: bool) -> None:
        for ordered in self._orders.values():
            ordered.note(item, was_movable)
            if len(ordered.outdated) > len(self.items) + _WORTH_KEEPING_SORTED:
                self._orders = {purpose: kept for purpose, kept in self._orders.items() if kept is not ordered}


class KnapsackRecord(NamedTuple):
    plain_capacity: int
    rules: KnapsackRules | None
    amounts: Named

    @property
    def labels(self) -> dict[str, str]:
        return (self.rules.labels if self.rules else None) or {}


@final
class Knapsack(Limit):
    """One that is removed keeps its items until the update's repair."""

    __slots__ = ("bit", "closed", "record")

    def __init__(self, id: str) -> None:
        super().__init__(id)
        self.record = KnapsackRecord(0, None, ())
        self.closed = False
        self.bit = 0  # Stands for it in sets of knapsacks, which are integers. 0 while it does not exist.


@final
class Group(Limit):
    __slots__ = ("amounts", "member_count", "min_count", "rules", "shapes", "shares")

    def __init__(self, id: str) -> None:
        super().__init__(id, mask=0)
        self.rules = GroupRules()
        self.min_count = 0  # As in `rules`, but quicker to read.
        self.amounts: Named = ()  # Of `max_size`.
        self.member_count = 0
        self.shapes: dict[Shape, None] = {}
        self.shares: dict[Knapsack, Limit] = {}  # Under `max_per_knapsack`, the members in each knapsack.

    def members(self) -> list[Item]:
        return [item for shape in self.shapes for item in shape.items]

    def is_short(self) -> bool:
        """Tell whether some members are packed, but too few."""
        return 0 < len(self.items) < self.min_count
