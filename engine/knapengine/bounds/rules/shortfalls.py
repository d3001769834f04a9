"""Keeps the knapsacks in order of how far they hold the value below the bound."""

from bisect import bisect_left, insort

from knapengine.bounds.rules.priced import PricedBound
from knapengine.model.rules.catalog import Catalog
from knapengine.model.rules.parts import Knapsack


class Shortfalls:
    """It follows the changes only when it is read."""

    def __init__(self, catalog: Catalog, bound: PricedBound) -> None:
        self._catalog, self._bound = catalog, bound
        self._sorted: list[tuple[int, str, Knapsack]] = []
        self._listed: dict[Knapsack, int] = {}  # The shortfall by which each is sorted.

    def largest_first(self) -> list[tuple[int, str, Knapsack]]:
        """List the open knapsacks, each after its key."""
        outdated, self._bound.unsummed = self._bound.unsummed, {}
        if outdated is None:
            outdated, self._sorted, self._listed = dict.fromkeys(self._catalog.knapsacks.values()), [], {}
        for knapsack in outdated:
            if knapsack in self._listed:
                del self._sorted[bisect_left(self._sorted, (-self._listed.pop(knapsack), knapsack.id))]
        for knapsack in outdated:
            if knapsack.bit and not knapsack.closed:
                shortfall = self._listed[knapsack] = self._bound.shortfall(knapsack)
                insort(self._sorted, (-shortfall, knapsack.id, knapsack))
        return self._sorted
