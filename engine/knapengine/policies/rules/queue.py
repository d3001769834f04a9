"""Every waiting item in its turn, for those who ask. `Waiting` has only the lines that are worth trying."""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import TypeAlias

from sortedcontainers import SortedList

from knapengine.model.rules.catalog import Catalog
from knapengine.model.rules.parts import Item
from knapengine.policies.rules.waiting import Waiting

Place: TypeAlias = tuple[int, float, int, int]  # A turn, with the `since` that every copy agrees on before the arrival.


class Queue:
    """It is sorted once, and then follows the changes only when it is read."""

    def __init__(self, catalog: Catalog, waiting: Waiting) -> None:
        self._catalog, self._waiting = catalog, waiting
        self._entries = self._entries_of(catalog.items.values())
        entries = list(self._entries.values())
        for part in 3, 1, 0:  # Three sorts by a number are faster than one by tuples, which then has nothing to do.
            entries.sort(key=itemgetter(part))
        self._ordered = SortedList(entries)
        self._outdated: set[Item] = set()

    def place_of(self, item: Item) -> Place:
        return self._entries_of([item])[item][:4]

    def note(self, items: Iterable[Item]) -> bool:
        """Tell whether it is still worth keeping. It is not once nobody has read it for long."""
        self._outdated.update(items)
        return len(self._outdated) <= len(self._catalog.items) + 1000

    def after(self, place: Place | None) -> Iterator[Item]:
        for item in self._outdated:
            if item in self._entries:
                self._ordered.remove(self._entries.pop(item))
        fresh = self._entries_of(self._outdated)
        self._entries |= fresh
        self._ordered.update(fresh.values())
        self._outdated = set()
        return (entry[-1] for entry in self._ordered.irange(place and (*place[:3], place[3] + 1)))

    def _entries_of(self, items: Iterable[Item]) -> dict[Item, tuple[int, float, int, int, Item]]:
        entries = {}
        for item in items:
            if item.exists and item.home is None:
                priority, density, arrival = self._waiting.turn_of(item)
                entries[item] = priority, density, item.since, arrival, item
        return entries
