"""Finds the knapsacks that have room for an item: in their free room, or once lower priorities have left."""

from collections.abc import Iterator
from itertools import chain
from operator import itemgetter
from typing import Final

from knapengine.bounds.rules.priced import PricedBound
from knapengine.core.fit_index import FitIndex
from knapengine.model.rules.feasibility import crowded, has_room
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import HIGHEST, LOWEST, Item, Knapsack, Shape
from knapengine.model.rules.vectors import Vector, fits
from knapengine.policies.rules.weights import Weights

_FEW: Final = 8  # So few allowed knapsacks are tried one by one.
_MOST_SUBSETS: Final = 32
_UNCOUNTED: Final[tuple[Vector, object]] = 0, None
_second: Final = itemgetter(1)


class Rooms:
    def __init__(self, packing: Packing, weights: Weights, bound: PricedBound) -> None:
        self._packing, self._bound, self.weights = packing, bound, weights
        self._pooled = 0  # All the free room.
        self._counted: dict[Knapsack, tuple[Vector, object]] = {}  # Each knapsack's share of it, with its record then.
        self._free = FitIndex[Knapsack](at_least=True)
        self._subsets: dict[int, tuple[FitIndex[Knapsack], set[Knapsack]]] = {}  # Each with the rooms that it lacks.
        # For each rank in a knapsack, its room without the items up to that rank. Brought up to date only when needed.
        self._releasable = FitIndex[tuple[Knapsack, int]](at_least=True)
        self._released: dict[Knapsack, tuple[list[tuple[int, Vector]], float]] = {}  # With the free room's weight.
        self._outdated = dict.fromkeys(packing.catalog.knapsacks.values())
        packing.changed.rooms |= self._outdated

    def free(self, item: Item) -> Iterator[Knapsack]:
        """Yield the knapsacks whose free room holds a waiting item: its own first, then the cheap and tight ones."""
        packing, shape = self._packing, item.shape
        source = packing.sources.get(item)
        if source is not None and has_room(packing, item, source):
            yield source
        if not self._may_be_free(shape):
            return
        for tariffs in self._bound.costs(shape).tiers:
            for knapsack in self._tightest(shape, tariffs):
                if knapsack is not source and has_room(packing, item, knapsack):
                    yield knapsack
                    self._refresh_free()

    def releasable(self, item: Item, priority: int) -> Iterator[tuple[int, Knapsack]]:
        """Yield the knapsacks that hold an item once the items up to a rank below `priority` have left, lowest first.

        A knapsack comes with that rank, and comes again for each higher one.
        """
        tariffs, after = self._bound.costs(item.shape).tariffs, None
        allowed = self._packing.catalog.labels.matching(item.shape.terms.where)
        full = crowded(self._packing, item.shape, priority)

        def is_useless(entry: tuple[Knapsack, int]) -> bool:
            return entry[0] in full or not entry[0].bit & allowed

        while True:
            self._refresh_releasable()
            if (found := self._releasable.first(item.shape.size, priority - 1, tariffs, after, is_useless)) is None:
                return
            after, (knapsack, rank) = found
            if has_room(self._packing, item, knapsack, priority):
                yield rank, knapsack

    def add_up_to(self, size: Vector) -> bool:
        """Tell whether all the free room together would hold this much."""
        self._refresh_free()
        return fits(self._pooled - size)

    def has_any(self, item: Item, priority: int) -> bool:
        """Tell whether any knapsack would hold a waiting item without the items below a priority."""
        if next(self.free(item), None) is not None:
            return True
        if priority == LOWEST or (priority < HIGHEST and priority <= self._packing.catalog.priorities[0]):
            return False
        source = self._packing.sources.get(item)
        if source is not None and has_room(self._packing, item, source, priority):
            return True
        return next(self.releasable(item, priority), None) is not None

    def may_hold(self, item: Item, count: int, priority: int) -> bool:
        """Tell whether the knapsacks might hold so many of its like, without the items below a priority."""
        shape, seen = item.shape, set[Knapsack]()
        spreads = [group.rules.max_per_knapsack for group in shape.groups]
        most = min([count, *[spread for spread in spreads if spread is not None]])
        releasable = () if priority == LOWEST else self.releasable(item, priority)
        for knapsack in chain(self.free(item), map(_second, releasable)):
            if knapsack not in seen:
                seen.add(knapsack)
                room, taken = knapsack.room(priority), 0
                while taken < most and fits(room := room - shape.size):
                    taken += 1
                if (count := count - taken) <= 0:
                    return True
        return False

    def _may_be_free(self, shape: Shape) -> bool:
        self._refresh_free()
        return self._free.first(shape.size, 0, self._bound.costs(shape).tariffs) is not None

    def _tightest(self, shape: Shape, tariffs: int) -> Iterator[Knapsack]:
        """Every way below gives the same knapsacks in the same order."""
        labels, where, after = self._packing.catalog.labels, shape.terms.where, None
        allowed = labels.matching(where)
        if where and allowed.bit_count() <= _FEW:
            few = [each for each in labels.knapsacks_in(allowed) if self._bound.tariff_of(each).bit & tariffs]
            yield from sorted(few, key=lambda each: (self.weights.of_room(each, each.room()), each.id))
            return
        misses, is_full = 0, crowded(self._packing, shape).__contains__ if shape.groups else None
        while found := self._free_among(allowed, misses > _FEW).first(shape.size, 0, tariffs, after, is_full):
            after, knapsack = found
            if knapsack.bit & allowed:
                yield knapsack
            else:
                misses += 1

    def _free_among(self, allowed: int, is_worth_an_index: bool) -> FitIndex[Knapsack]:
        """A set of knapsacks gets an index of its own if too many others stand in its way."""
        labels = self._packing.catalog.labels
        if allowed not in self._subsets:
            if not is_worth_an_index:
                return self._free
            if len(self._subsets) == _MOST_SUBSETS:
                del self._subsets[next(iter(self._subsets))]
            self._subsets[allowed] = FitIndex(at_least=True), set(labels.knapsacks_in(allowed))
        index, outdated = self._subsets[allowed]
        while outdated:
            self._index_free(index, outdated.pop(), allowed)
        return index

    def _index_free(self, index: FitIndex[Knapsack], knapsack: Knapsack, allowed: int) -> None:
        if knapsack.bit & allowed and not knapsack.closed:
            room, tariff = knapsack.room(), self._bound.tariff_of(knapsack)
            index.put(knapsack, (self.weights.of_room(knapsack, room), knapsack.id), room, 0, tariff.bit)
        else:
            index.discard(knapsack)

    def _refresh_free(self) -> None:
        """Most changes have been undone by now, and leave the indexes as they are."""
        changed = self._packing.changed
        if not changed.rooms:
            return
        for knapsack in changed.rooms:
            room, record = self._counted.pop(knapsack, _UNCOUNTED)
            now = knapsack.room() if knapsack.bit else 0
            if now != room or record is not knapsack.record or not knapsack.bit:
                self._index_free(self._free, knapsack, -1)
                self._pooled += now - room
            if knapsack.bit:
                self._counted[knapsack] = now, knapsack.record
            if knapsack.bit or knapsack in self._released:
                self._outdated[knapsack] = None
            else:
                self._outdated.pop(knapsack, None)
                self._subsets = {}  # They would keep it for ever.
        for _, outdated in self._subsets.values():
            outdated.update(changed.rooms)
        changed.rooms.clear()

    def _refresh_releasable(self) -> None:
        self._refresh_free()
        for knapsack in self._outdated:
            is_open = knapsack.bit != 0 and not knapsack.closed
            before, weight_before = self._released.pop(knapsack, ([], 0.0))
            releases = knapsack.releases() if is_open else []
            weight = self.weights.of_room(knapsack, knapsack.room()) if is_open else 0.0
            if is_open:
                self._released[knapsack] = releases, weight
            if releases != before or weight != weight_before:
                for rank, _ in before:
                    self._releasable.discard((knapsack, rank))
                bit = self._bound.tariff_of(knapsack).bit
                for rank, room in releases:
                    self._releasable.put((knapsack, rank), (rank, -weight, knapsack.id), room, rank, bit)
        self._outdated = {}
