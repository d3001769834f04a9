"""One update's work after its repair: fill the room, and then close the gap to the bound as far as a budget allows."""

from typing import Final

from knapengine.bounds.rules.cases import SmallBound, is_small
from knapengine.bounds.rules.pricing import find_prices
from knapengine.core.quantities import bound_needed, is_certified, value_needed
from knapengine.model.prices import Case
from knapengine.model.rules.edits import Edits
from knapengine.model.rules.parts import Shape
from knapengine.policies.rules.filling import Filler
from knapengine.policies.rules.improving import WIDE_GAP, Improver, may_improve
from knapengine.policies.rules.indexes import Indexes

_LONGEST_PAUSE: Final = 64  # Updates between two tries for better prices, unless the problem is large.
_ITEMS_PER_UPDATE: Final = 2  # New prices cost a pass over the items, which is spread so thinly.
_ITEMS_PER_UPDATE_AFTER_A_LOSS: Final = 8  # Of the certificate.
_ITEMS_PER_UPDATE_AFTER_A_LEAP: Final = 64  # Of the gap.
_NOTABLE_GROWTH: Final = 0.1  # Of the gap, as a share of the mean item's value.
_FEW_ITEMS: Final = 256
_MANY_ITEMS: Final = 10_000
_MANY_CHANGES: Final = 32
_ITEMS_PER_SEARCH: Final = 16
_SEARCHES_TO_STAY_CERTIFIED: Final = 4
_MOST_SEARCHES: Final = 96  # An update that moves many items gets more searches.


class Settling:
    def __init__(self, indexes: Indexes, edits: Edits, seq: int, value_step: int) -> None:
        self.indexes = indexes
        self.deep_solves = 0
        self._packing, self._edits, self._seq, self._value_step = indexes.packing, edits, seq, value_step
        self._epsilon = indexes.settings.epsilon
        self._size = len(edits.items) + len(edits.knapsacks) + len(edits.groups)
        self._forced, self.is_repriced = set(self._packing.moved()), False
        self._tighter: SmallBound | None = None

    def fill(self, unbarred: list[Shape], everything: bool) -> None:
        edits = self._edits
        if self._size >= _MANY_CHANGES and self._is_large():
            self._reprice()  # So much room should be given out by prices that hold.
            everything = True
        shapes = unbarred + [shape for group in edits.groups for shape in group.shapes]
        Filler(self.indexes, edits.start, self._size).run(edits.knapsacks.values(), shapes, everything)

    def certify(self, was_certified: bool, earlier_gap: int) -> int:
        """Return the bound. An update that loses the certificate tries harder than one that finds it lost."""
        if not self._is_certified():
            self.deep_solves += 1
            if self._are_prices_due():
                self._reprice()
            self._tighten()
            if was_certified or self._is_search_due(earlier_gap):
                self._search(1 + min((self._size + len(self._forced)) // _ITEMS_PER_SEARCH, _MOST_SEARCHES))
            if not (self.is_repriced or self._is_certified()) and self._are_prices_suspect(was_certified, earlier_gap):
                self._reprice(are_suspect=True)
            if was_certified:
                self._search(_SEARCHES_TO_STAY_CERTIFIED)
        return self._bound()

    def cases(self) -> list[Case]:
        """Return those that an auditor needs, if the packing is certified by a bound below that of the prices."""
        tighter, priced = self._tighter, self.indexes.bound.bound
        is_needed = tighter is not None and self._bound() < priced - priced % self._value_step and self._is_certified()
        return tighter.cases() if tighter is not None and is_needed else []

    def _is_search_due(self, earlier_gap: int) -> bool:
        """A single change that does not widen the gap seldom gives a search anything new, so only some get one.

        Where the gap is wide they are fewer, since each search is longer.
        """
        typical = self._packing.mean_value()
        if self._size != 1 or self._gap() - earlier_gap > _NOTABLE_GROWTH * typical:
            return True
        return self._seq % (4 if self._lacking() > WIDE_GAP * typical else 2) == 0

    def _are_prices_suspect(self, was_certified: bool, earlier_gap: int) -> bool:
        """They are once a search has failed to keep the certificate, and sooner after a large item or gang has come."""
        count, age = len(self._packing.catalog.items), self._age_of_prices()
        has_leapt = self._gap() - earlier_gap > WIDE_GAP * self._packing.mean_value()
        if has_leapt and (was_certified or self.indexes.settings.disturb == "as_needed"):
            return age >= count // _ITEMS_PER_UPDATE_AFTER_A_LEAP
        return was_certified and age >= count // _ITEMS_PER_UPDATE_AFTER_A_LOSS

    def _age_of_prices(self) -> int:
        return self._seq - self.indexes.prices.seq

    def _is_large(self) -> bool:
        """Tell whether the update changed an eighth of the items or of the knapsacks."""
        catalog, edits = self._packing.catalog, self._edits
        return 8 * len(edits.items) >= len(catalog.items) or 8 * len(edits.knapsacks) >= len(catalog.knapsacks) > 0

    def _are_prices_due(self) -> bool:
        """The longer that new prices have been of no use, the more rarely they are sought."""
        spread = len(self._packing.catalog.items) // _ITEMS_PER_UPDATE
        pause = max(min(_LONGEST_PAUSE, self._age_of_prices() // 2), spread, 1)
        is_due = not self.indexes.prices.seq or self._is_large() or self._seq % (1 << pause.bit_length() - 1) == 0
        return is_due and not self.is_repriced

    def _reprice(self, are_suspect: bool = False) -> None:
        """New prices that are no worse are taken, so that their age puts off the next try.

        They must be clearly better where that costs much: for the log of a small problem, which seeks them often, and
        for the indexes of a large one, unless every update might try again.
        """
        packing, indexes = self._packing, self.indexes
        self.is_repriced = True
        indexes.refresh()
        better, count = max(0, indexes.bound.bound), len(packing.catalog.items)
        if count < _FEW_ITEMS or (count > _MANY_ITEMS and not are_suspect):
            better = value_needed(better, self._epsilon // 10) - 1
        useful = max(better, bound_needed(max(0, packing.value), self._epsilon))
        if found := find_prices(packing, self._seq, useful if indexes.prices.seq else packing.positive_value):
            self.indexes = Indexes(packing, indexes.settings, *found)

    def _tighten(self) -> None:
        if is_small(self._packing) and not self._is_certified():
            value = max(0, self._packing.value)
            small_enough = bound_needed(value, self._epsilon) - value
            self._tighter = SmallBound(self._packing, self.indexes.rooms.weights.by_name, small_enough)

    def _search(self, count: int) -> None:
        if not may_improve(self.indexes, self._forced) or self._is_certified():
            return
        improver = Improver(self.indexes, self._edits, self._forced, self._seq << 8 | count)
        for _ in range(count):
            if not self._is_certified():
                improver.improve(self._lacking())

    def _gap(self) -> int:
        return self._bound() - self._packing.value

    def _lacking(self) -> int:
        """Return the value that would certify the packing, if it were added."""
        bound = self._bound()
        return min(bound, value_needed(max(0, bound), self._epsilon)) - self._packing.value

    def _bound(self) -> int:
        self.indexes.refresh()
        priced = self.indexes.bound.bound
        bound = priced if self._tighter is None else min(self._tighter.bound, priced)
        return bound - bound % self._value_step

    def _is_certified(self) -> bool:
        return is_certified(self._packing.value, self._bound(), self._epsilon)
