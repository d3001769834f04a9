"""Searches for a better packing, and keeps one only if it pays for what it disturbs and the promises allow it."""

from collections.abc import Iterable
from math import fsum
from random import Random
from typing import Final, NamedTuple

from knapengine.model.rules.copying import copy_part, disturbance_of
from knapengine.model.rules.edits import Edits
from knapengine.model.rules.packing import Placement
from knapengine.model.rules.parts import LOWEST, Item, Knapsack, by_arrival
from knapengine.policies.rules.filling import Filler
from knapengine.policies.rules.indexes import Indexes
from knapengine.policies.rules.neighbourhood import (
    KNAPSACKS,
    PACKED_ITEMS,
    choose_knapsacks,
    choose_lines,
    choose_packed,
    items_of,
)
from knapengine.policies.rules.ranks import is_guarded
from knapengine.static.rules.search import RuleSearch


class _Rung(NamedTuple):
    """The penalty for a disturbed item and the loss that a trial may risk are shares of the mean item's value."""

    penalty: float
    trials: int
    heat: float = 0
    least_gap: float = 0  # It is left out if less than this is still to gain.


WIDE_GAP: Final = 4  # Mean items' values. Such a gap is worth a longer search, among more knapsacks.
# Dear disturbances come first, so that a few large gains close the gap if they can.
_RUNGS: Final = (
    _Rung(3, 10),
    _Rung(1, 20),
    _Rung(0.3, 30),
    _Rung(0.017, 70, heat=0.05),
    _Rung(0.008, 140, heat=0.1, least_gap=2),
    _Rung(0.008, 300, heat=0.3, least_gap=WIDE_GAP),
)
_MANY_NEWCOMERS: Final = 16
_NEWCOMERS_KNAPSACKS: Final = 16  # A search among newcomers takes so many.


def may_improve(indexes: Indexes, forced: set[Item]) -> bool:
    """Where nothing may be disturbed, the room that this update has given out can still go to others.

    Among many knapsacks that pays only for a large update: the prices choose better for the updates to come.
    """
    if indexes.settings.order != "value" or indexes.settings.disturb == "as_needed":
        return indexes.settings.order == "value"
    sources, admitted = indexes.packing.sources, 0
    for item in indexes.packing.moved():
        if sources[item] is None:
            admitted += not item.held
        elif item not in forced:
            return False
    return admitted >= (1 if len(indexes.packing.catalog.knapsacks) <= _NEWCOMERS_KNAPSACKS else _MANY_NEWCOMERS)


class Improver:
    """Made for one update. `forced` are the items that its repair had to move."""

    def __init__(self, indexes: Indexes, edits: Edits, forced: set[Item], seed: int) -> None:
        self._indexes, self._packing, self._settings = indexes, indexes.packing, indexes.settings
        self._edits, self._forced, self._random = edits, forced, Random(seed)
        moved, sources = sorted(self._packing.moved(), key=by_arrival), self._packing.sources
        homes = [home for item in moved for home in (sources[item], item.home)]
        self._touched = iter(dict.fromkeys([home for home in homes if home and home.bit]))  # Each search takes a few.
        self._before = self._packing.placements(edits.end)
        self._least_cause = self._cause_needed(moved)

    def improve(self, enough: int) -> None:
        """Search one neighbourhood, until `enough` is gained."""
        packing, indexes = self._packing, self._indexes
        indexes.refresh()
        typical = float(packing.mean_value())
        width = 2 * KNAPSACKS if enough > WIDE_GAP * typical else KNAPSACKS
        knapsacks, packed, waiting = (
            self._anywhere(width) if self._settings.disturb == "as_needed" else self._among_newcomers()
        )
        if not waiting:
            return
        items = sorted(packed + waiting, key=by_arrival)
        part = copy_part(packing, knapsacks, items, indexes.rooms.weights.by_name)
        search = RuleSearch(part, self._random.getrandbits(63))
        gain = penalty = 0.0
        for rung in _RUNGS:
            if enough - gain > rung.least_gap * typical:
                penalty = rung.penalty * typical
                gain = search.run(rung.trials, penalty, rung.heat * typical, enough)
        if gain <= 0:
            return
        start, value = len(packing.journal), packing.value
        self._move(items, [None if place < 0 else knapsacks[place] for place in search.places()])
        Filler(indexes, start, 0).run()
        changed = packing.placements(start)
        for item, placement in changed.items():
            self._before.setdefault(item, placement)
        least_cause = max(self._least_cause, self._cause_needed(changed))
        if packing.value - value > max(0, penalty * self._added_disturbance(changed)) and self._has_cause(least_cause):
            self._least_cause = least_cause
        else:
            packing.undo(start)
            indexes.refresh()

    def _anywhere(self, width: int) -> tuple[list[Knapsack], list[Item], list[Item]]:
        """Return the knapsacks, the packed items and the waiting ones to search."""
        packing, indexes = self._packing, self._indexes
        count = min(width, len(packing.catalog.knapsacks))
        lines = choose_lines(indexes, count, self._random) if count else {}
        knapsacks = choose_knapsacks(indexes, width, self._touched, lines, self._random)
        if not knapsacks:
            return [], [], []
        waiting = items_of(packing, lines, count)
        highest = max([item.shape.priority for item in waiting], default=0)
        packed = choose_packed(indexes, knapsacks)
        return knapsacks, [item for item in packed if item.rank <= highest and not self._is_guarded(item)], waiting

    def _among_newcomers(self) -> tuple[list[Knapsack], list[Item], list[Item]]:
        if not may_improve(self._indexes, self._forced):  # An earlier search of this update may have ended that.
            return [], [], []
        sources, moved = self._packing.sources, sorted(self._packing.moved(), key=by_arrival)
        admitted = [item for item in moved if sources[item] is None and not item.held]
        are_few = len(self._packing.catalog.knapsacks) <= _NEWCOMERS_KNAPSACKS
        lowest = min(item.rank for item in admitted)
        packed = [item for item in admitted if item.rank == lowest]
        self._random.shuffle(packed)
        homes = [item.home for item in packed if item.home]
        homes += choose_knapsacks(self._indexes, _NEWCOMERS_KNAPSACKS, (), {}, self._random) if are_few else ()
        knapsacks = list(dict.fromkeys(homes))[:_NEWCOMERS_KNAPSACKS]
        waiting = items_of(self._packing, choose_lines(self._indexes, len(knapsacks), self._random), len(knapsacks))
        packed = [item for item in packed if item.home in knapsacks][:PACKED_ITEMS]
        return knapsacks, packed, [item for item in waiting if item.shape.priority == lowest]

    def _move(self, items: list[Item], homes: list[Knapsack | None]) -> None:
        packing = self._packing
        moved = [(item, home) for item, home in zip(items, homes, strict=True) if item.home is not home]
        for item, home in moved:
            packing.move(item, home)
        packing.rerank([item for item, _ in moved], left=[item.shape for item, _ in moved])

    def _added_disturbance(self, changed: dict[Item, Placement]) -> float:
        added = []
        for item, before in changed.items():
            if (source := self._packing.source_of(item)) is not None:
                added.append(disturbance_of(item) * ((before.home is source) - (item.home is source)))
        return fsum(added)

    def _is_guarded(self, item: Item) -> bool:
        return is_guarded(item, self._settings) and self._packing.source_of(item) is not None

    def _is_other_victim(self, item: Item) -> bool:
        """Tell whether the repair might as well have evicted this item, so that it goes by force."""
        limits = [self._packing.sources[item], *item.shape.groups]
        return item.home is None and not self._is_guarded(item) and not self._edits.shrunk.isdisjoint(limits)

    def _cause_needed(self, items: Iterable[Item]) -> int:
        """Each item that is disturbed needs one of at least its priority that this update has placed or put."""
        needed = LOWEST
        for item in items:
            source = self._packing.source_of(item)
            if source is not None and source is not item.home and not self._is_free_to_go(item):
                rank = self._before[item].rank if item.home is None else min(self._before[item].rank, item.rank)
                needed = max(needed, rank + self._is_guarded(item))
        return needed

    def _is_free_to_go(self, item: Item) -> bool:
        is_debt_paid = item.value < 0 and item.home is None
        return item in self._forced or item.id in self._edits.named or is_debt_paid or self._is_other_victim(item)

    def _has_cause(self, priority: int) -> bool:
        if priority == LOWEST or any(item.home is not None and item.rank >= priority for item in self._edits.put):
            return True
        for item, source in self._packing.sources.items():
            is_placed = item.home is not None and item.home is not source and (source is None or item in self._forced)
            if is_placed and item.rank >= priority:
                return True
        return False
