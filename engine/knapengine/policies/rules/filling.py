"""Gives room to the waiting items, in their order, until none can get in. It tries only those whose chances changed."""

from collections.abc import Iterable
from heapq import heappop, heappush
from typing import Final

from knapengine.core.turns import let_others_run
from knapengine.model.rules.feasibility import full_group, is_linked, is_needed, most_valuable, with_companions
from knapengine.model.rules.parts import HIGHEST, Group, Item, Knapsack, Shape, by_arrival
from knapengine.policies.rules.admitting import admit
from knapengine.policies.rules.evicting import put_back
from knapengine.policies.rules.indexes import Indexes
from knapengine.policies.rules.waiting import Turn

# The bounded search for gangs and chains: the items that it may look at in one update, and the longest chain.
LINKED_STEPS: Final = 2000
LONGEST_CHAIN: Final = 500
_MOST_SHARERS: Final = 64
_MOST_WATCHED: Final = 32  # When more limits than this have gained room at once, it is quicker to try every line.


class Filler:
    """Made for one update. `size` is how many records that changed: a large update may search for longer."""

    def __init__(self, indexes: Indexes, start: int, size: int) -> None:
        self._indexes, self._packing, self._waiting = indexes, indexes.packing, indexes.waiting
        self._read = start  # The journal has been read up to here.
        self._steps, self._longest_chain = LINKED_STEPS + 8 * size, LONGEST_CHAIN + size
        self._is_strict = indexes.settings.order == "strict"
        self._heap: list[tuple[Turn, int, Item, Knapsack | Group | None]] = []
        self._tickets = 0
        self._watched: dict[Knapsack | Group, int] = {}  # The ticket of each limit's entry in the heap.
        self._woken: set[Item] = set()
        self._failed: set[frozenset[Item]] = set()  # Since the packing last changed.

    def run(
        self, limits: Iterable[Knapsack | Group] = (), shapes: Iterable[Shape] = (), everything: bool = False
    ) -> None:
        """Go on from the changes in the journal, from limits that were edited, and from shapes that are free to go."""
        self._follow_journal(dict.fromkeys(limits), list(shapes), everything)
        if self._is_strict:
            self._run_strictly()
        while self._heap:
            let_others_run()
            turn, ticket, item, limit = heappop(self._heap)
            if limit is None:
                self._woken.discard(item)
            elif self._watched[limit] != ticket:
                continue
            if self._waiting.line_of(item) and self._try(item, turn):
                self._follow_journal({}, [], False)
            if limit is not None and self._watched[limit] == ticket:
                self._watch(limit, turn)

    def _run_strictly(self) -> None:
        after = None
        while found := self._waiting.next_in_queue(after):
            let_others_run()
            after, item = found[0], found[1].first
            if item.value <= 0:
                continue
            start = len(self._packing.journal)
            if self._try(item, after):
                after = self._turn_to_go_on_from(after, start)
                self._follow_journal({}, [], False)
            elif self.lacks_only_room(item):
                break
        self._let_evicted_return()

    def _let_evicted_return(self) -> None:
        """An item that this update took out, but that can stay after all, passes no one."""
        packing = self._packing
        for item in sorted(packing.moved(), key=self._waiting.turn_of):
            if item.home is None and item.value > 0 and self._waiting.line_of(item):
                items = with_companions(packing, item, most_valuable, self._longest_chain) or []
                eviction = [(each, source) for each in items if (source := packing.source_of(each)) and source.bit]
                if items and len(eviction) == len(items) and put_back(packing, eviction):
                    packing.rerank(items)
        self._follow_journal({}, [], False)

    def _turn_to_go_on_from(self, turn: Turn, start: int) -> Turn | None:
        """An admission may help items that were passed over: any if it evicted, and otherwise those it supports."""
        packing, shapes = self._packing, dict[Shape, None]()
        changed = packing.placements(start)
        if any(item.home is None or item.value <= 0 for item in changed):
            return None
        for item in changed:
            shapes |= packing.catalog.requiring.get(item.id, {})
        for gang in {gang for item in changed for gang in item.shape.gangs()}:
            shapes |= gang.shapes
        turns = map(self._waiting.turn_of, self._waiting.firsts_of(shapes))
        return min([turn, *((priority, density, arrival - 1) for priority, density, arrival in turns)])

    def lacks_only_room(self, item: Item) -> bool:
        """Tell whether an item or its gang would get in if every unpinned item left, with no help from its quotas."""
        packing, rooms = self._packing, self._indexes.rooms
        items = with_companions(packing, item, most_valuable, self._longest_chain)
        gangs = set(item.shape.gangs())
        if items is None or any(other is not item and gangs.isdisjoint(other.shape.groups) for other in items):
            return False
        if full_group([other.shape for other in items], self._waiting.evicts_below(item.shape)) is not None:
            return False
        if len(items) == 1:
            return rooms.has_any(item, HIGHEST)
        start = len(packing.journal)
        would_fit = sum(other.value for other in items) > 0 and admit(packing, rooms, items, HIGHEST)
        packing.undo(start)
        return would_fit

    def _try(self, item: Item, turn: Turn) -> bool:
        waiting, shape = self._waiting, item.shape
        if item.value <= 0:
            self._wake_those_that_need(item)
            return False
        if is_linked(shape):
            return self._try_linked(item, turn)
        if admit(self._packing, self._indexes.rooms, [item], waiting.evicts_below(shape)):
            return True
        if line := waiting.line_of(item):
            waiting.file(line)
        return False

    def _try_linked(self, item: Item, turn: Turn) -> bool:
        packing, rooms, priority = self._packing, self._indexes.rooms, self._waiting.evicts_below(item.shape)

        def lightest(mate: Item) -> tuple[bool, float, int]:
            return not rooms.has_any(mate, priority), rooms.weights.of(mate.shape), mate.arrival

        if not rooms.has_any(item, priority):
            return False
        has_spare_mates = any(gang.member_count > gang.min_count for gang in item.shape.gangs())
        for best_first in (most_valuable, lightest)[: 1 + has_spare_mates]:
            most = max(0, min(self._steps, self._longest_chain))
            items = with_companions(packing, item, best_first, most)
            if items and sum(other.value for other in items) <= 0:
                items = self._with_sharers(items)
            if items == [item]:
                return admit(packing, rooms, items, priority)
            if items is None:
                self._steps -= most
            elif self._steps > 0 and (value := sum(other.value for other in items)) > 0:
                if self._is_put_off(item, items, value, turn):
                    return False
                self._steps -= len(items)
                if frozenset(items) not in self._failed and admit(packing, rooms, items, priority):
                    return True
                self._failed.add(frozenset(items))
        return False

    def _with_sharers(self, items: list[Item]) -> list[Item]:
        """Add others of the first item's priority that need the same costs, until together they pay for them."""
        if self._indexes.settings.order != "value" or self._steps <= 0:
            return items
        packing, found, value = self._packing, dict.fromkeys(items), sum(item.value for item in items)
        others = {other for item in items if item.value < 0 for other in packing.catalog.dependants(item.id)}
        self._steps -= len(others)
        for other in sorted(others, key=most_valuable)[:_MOST_SHARERS]:
            if value <= 0 and other.shape.priority == items[0].shape.priority and self._may_share(other):
                companions = with_companions(packing, other, most_valuable, _MOST_SHARERS) or ()
                fresh = [each for each in companions if each not in found]
                if (gain := sum(each.value for each in fresh)) > 0:
                    found, value = found | dict.fromkeys(fresh), value + gain
        return list(found)

    def _may_share(self, item: Item) -> bool:
        priority = self._waiting.evicts_below(item.shape)
        return item.value > 0 and bool(self._waiting.line_of(item)) and self._indexes.rooms.has_any(item, priority)

    def _is_put_off(self, item: Item, items: list[Item], value: int, turn: Turn) -> bool:
        """Items that get in together take their turn by their joint density."""
        weight = sum(sorted(self._indexes.rooms.weights.of(other.shape) for other in items))
        joint = self._waiting.turn_for(item, value, weight)
        if joint[1] <= turn[1] * (1 - 1e-9) or self._is_strict:
            return False
        self._push(joint, item, None)
        return True

    def _wake_those_that_need(self, item: Item) -> None:
        packing, seen, todo = self._packing, {item}, [item]
        while todo and self._steps > 0:
            current = todo.pop()
            mates = [mate for gang in current.shape.gangs() for mate in gang.members()]
            for other in sorted({*packing.catalog.dependants(current.id), *mates} - seen, key=by_arrival):
                self._steps -= 1
                seen.add(other)
                if other.value > 0:
                    self._wake(other)
                elif other.home is None:
                    todo.append(other)

    def _wake(self, item: Item) -> None:
        if not self._is_strict and item not in self._woken and self._waiting.line_of(item):
            self._woken.add(item)
            self._push(self._waiting.turn_of(item), item, None)

    def _watch(self, limit: Knapsack | Group, after: Turn | None) -> None:
        found = self._waiting.next_for(limit, after)
        self._watched[limit] = 0 if found is None else self._push(found[0], found[1].first, limit)

    def _push(self, turn: Turn, item: Item, limit: Knapsack | Group | None) -> int:
        self._tickets += 1
        heappush(self._heap, (turn, self._tickets, item, limit))
        return self._tickets

    def _follow_journal(self, limits: dict[Knapsack | Group, None], shapes: list[Shape], everything: bool) -> None:
        packing = self._packing
        self._drop_unneeded()
        placements, self._read = packing.placements(self._read), len(packing.journal)
        self._indexes.refresh()
        self._failed.clear()
        for item, before in placements.items():
            is_same = item.home is before.home and item.shape is before.shape
            if before.home is not None and not (is_same and item.rank >= before.rank and item.held >= before.held):
                limits[before.home] = None
                for group in before.shape.groups:
                    limits[group] = None
            if item.home is None:
                self._wake(item)
            elif before.home is None or not is_same:
                shapes.append(item.shape)
                shapes += packing.catalog.requiring.get(item.id, ())
                for gang in item.shape.gangs():
                    shapes += gang.shapes
        if self._is_strict:
            for group in [limit for limit in limits if isinstance(limit, Group)]:
                self._waiting.file_those_freed(group)
            return
        if everything or len(limits) > _MOST_WATCHED:
            for line in self._waiting.in_order():
                self._wake(line.first)
            limits = {}
        for item in self._waiting.firsts_of(shapes):
            self._wake(item)
        for limit in limits:
            if isinstance(limit, Group) or (limit.bit and not limit.closed):
                self._watch(limit, None)

    def _drop_unneeded(self) -> None:
        """Evict the items of negative value that nothing needs any more."""
        packing, start = self._packing, self._read
        while packing.debts and start < len(packing.journal):
            placements, start = packing.placements(start), len(packing.journal)
            shapes = [shape for item, before in placements.items() for shape in (before.shape, item.shape)]
            doubtful = {item for item in (*placements, *packing.supports(shapes)) if item.value < 0}
            doubtful |= packing.leaned_on(doubtful, lambda item: item.value < 0).keys()
            needed: set[Item] = set()
            for item in sorted(doubtful, key=lambda item: (item.value, item.arrival)):
                if item.home is not None and not is_needed(packing, item, needed):
                    packing.evict(item, "reoptimized")
