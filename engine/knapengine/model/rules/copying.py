"""Copies some knapsacks and items of a feasible packing into a `Part`, for the kernels."""

from typing import Final, final

from knapengine.model.rules.feasibility import closed_homes
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.part import Part
from knapengine.model.rules.parts import Group, Item, Knapsack, Shape, Terms
from knapengine.model.rules.reading import MAX_COUNT
from knapengine.model.rules.vectors import BITS

_NOWHERE: Final = -1
_DEARER_EACH_TIME: Final = 0.1


def disturbance_of(item: Item) -> float:
    """An item that has often been disturbed costs more, so that none is moved again and again for small gains."""
    return 1 + _DEARER_EACH_TIME * item.evictions


def copy_part(packing: Packing, knapsacks: list[Knapsack], items: list[Item], weights: dict[str, float]) -> Part:
    """Those of the items that are packed must be in these knapsacks, of which there may be 64."""
    copy = _Copy(packing, knapsacks, weights)
    copy.add_items(items)
    return copy.part


@final
class _Copy:
    def __init__(self, packing: Packing, knapsacks: list[Knapsack], weights: dict[str, float]) -> None:
        self._packing, self._catalog, self._knapsacks = packing, packing.catalog, knapsacks
        resources, names = packing.catalog.resources, sorted(packing.catalog.resources.users)
        places = [resources.shift_of(name) // BITS for name in names]
        self.part = Part(places, [weights.get(name, 0.0) for name in names])
        self._numbers: dict[Knapsack | None, int] = {}
        for knapsack in knapsacks:
            self._numbers[knapsack] = len(self._numbers)
            self.part.add_knapsack(knapsack.room())
        self._has_closed = any(knapsack.closed for knapsack in knapsacks)
        self._groups: dict[Group, int] = {}
        self._shapes: dict[Shape, int] = {}
        self._allowed: dict[int, int] = {}  # By the knapsacks that a `where` matches, those that are here and open.
        self._terms: dict[Terms, tuple[int, list[int]]] = {}  # Each with those knapsacks, and its groups.

    def add_items(self, items: list[Item]) -> None:
        sources, numbers, add_item = self._packing.sources, self._numbers, self.part.add_item
        index = {item: number for number, item in enumerate(items)} if self._catalog.requiring else {}
        self.part.reserve(len(items))
        for item in items:
            shape, home = item.shape, item.home
            allowed, groups = self._terms[shape.terms] if shape.terms in self._terms else self._add_terms(shape)
            number = self._shapes.get(shape, _NOWHERE)
            if number == _NOWHERE:
                number = self._shapes[shape] = len(self._shapes)
                self.part.add_shape(shape.size, shape.priority, groups)
            if self._has_closed:
                allowed |= self._closed_homes(item)
            if shape.requires and not self._may_be_supported(shape, index):
                allowed = 0
            place = _NOWHERE if home is None else numbers[home]
            source = numbers.get(sources[item], _NOWHERE) if item in sources else place
            rank = shape.priority if home is None else item.rank
            add_item(number, item.value, allowed, place, source, disturbance_of(item), rank)
        for item, number in index.items():
            self._link(item, number, index)

    def _add_terms(self, shape: Shape) -> tuple[int, list[int]]:
        matching = self._catalog.labels.matching(shape.terms.where)
        if matching not in self._allowed:
            usable = [each for each in self._knapsacks if each.bit & matching and not each.closed]
            self._allowed[matching] = sum([1 << self._numbers[each] for each in usable])
        groups = [self._groups[group] if group in self._groups else self._add_group(group) for group in shape.groups]
        return self._terms.setdefault(shape.terms, (self._allowed[matching], groups))

    def _add_group(self, group: Group) -> int:
        most = group.rules.max_per_knapsack
        spare = [MAX_COUNT if most is None else most] * len(self._knapsacks)
        for knapsack, share in group.shares.items():
            if knapsack in self._numbers:
                spare[self._numbers[knapsack]] -= len(share.items)
        self.part.add_group(group.room(), group.mask, group.min_count, len(group.items), spare)
        return self._groups.setdefault(group, len(self._groups))

    def _closed_homes(self, item: Item) -> int:
        matching = self._catalog.labels.matching(item.shape.terms.where)
        homes = {home for home in closed_homes(self._packing, item) if home in self._numbers and home.bit & matching}
        return sum([1 << self._numbers[home] for home in homes])

    def _may_be_supported(self, shape: Shape, index: dict[Item, int]) -> bool:
        return all(other.home is not None or other in index for other in self._catalog.requirements(shape))

    def _link(self, item: Item, number: int, index: dict[Item, int]) -> None:
        if item.shape.requires:
            for other in self._catalog.requirements(item.shape):
                if other in index and other is not item:
                    self.part.add_requirement(number, index[other])
        if any(each.home is not None and each not in index for each in self._catalog.dependants(item.id)):
            self.part.keep_packed(number)
