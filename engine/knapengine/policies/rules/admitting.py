"""Puts waiting items in, all of them or none: into free room, or else in place of lower priorities."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Final

from knapengine.model.rules.feasibility import full_group, has_room
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import LOWEST, Item, Knapsack, Shape
from knapengine.policies.rules.evicting import preempt
from knapengine.policies.rules.rooms import Rooms

KNAPSACKS_COMPARED: Final = 16  # For the victims of one item.
_ALTERNATIVES: Final = 4  # Knapsacks tried for each item of several.
_SPARE_TRIES: Final = 48


def admit(packing: Packing, rooms: Rooms, items: list[Item], priority: int) -> bool:
    """Items below `priority` may be evicted. One item gets in if it can; for several the search is bounded."""
    shapes = [item.shape for item in items]
    if len(items) > 1:
        items = sorted(
            items, key=lambda item: (not _can_return(packing, item), -rooms.weights.of(item.shape), item.arrival)
        )
    may_fit = full_group(shapes) is None and (len(items) == 1 or rooms.add_up_to(sum([shape.size for shape in shapes])))
    if may_fit and _place_all(packing, rooms, items, LOWEST):
        packing.rerank(items)
        return True
    if priority <= packing.catalog.priorities[0] or full_group(shapes, priority) is not None:
        return False
    if not _may_all_fit(packing, rooms, items, priority):
        return False
    start = len(packing.journal)
    needed = packing.leaned_on(items, lambda item: item.rank < priority and not item.held)
    for item in needed:
        packing.hold(item, True)
    if not _place_all(packing, rooms, items, priority):
        packing.undo(start)
        return False
    for item in (*needed, *items):
        packing.hold(item, False)
    packing.rerank(items)
    return True


def _may_all_fit(packing: Packing, rooms: Rooms, items: list[Item], priority: int) -> bool:
    """To count the room for a gang's equal members is far quicker than to evict for each until one finds none."""
    equals: dict[Shape, list[Item]] = {}
    for item in items:
        equals.setdefault(item.shape, []).append(item)
    for alike in equals.values():
        are_newcomers = len(alike) > 1 and not any(packing.sources.get(item) for item in alike)
        if not (rooms.may_hold(alike[0], len(alike), priority) if are_newcomers else rooms.has_any(alike[0], priority)):
            return False
    return True


def _can_return(packing: Packing, item: Item) -> bool:
    source = packing.sources.get(item)
    return source is not None and has_room(packing, item, source)


def _place_all(packing: Packing, rooms: Rooms, items: list[Item], priority: int) -> bool:
    """Search depth first."""
    stack = [(len(packing.journal), _options(packing, rooms, items[0], priority))]
    start, tries = len(packing.journal), 2 * len(items) + _SPARE_TRIES
    while stack and (tries := tries - 1):
        before, options = stack[-1]
        packing.undo(before)
        if (knapsack := next(options, None)) is None:
            stack.pop()
            continue
        _enter(packing, items[len(stack) - 1], knapsack, priority)
        if len(stack) == len(items):
            return True
        stack.append((len(packing.journal), _options(packing, rooms, items[len(stack)], priority)))
    packing.undo(start)
    return False


def _enter(packing: Packing, item: Item, knapsack: Knapsack, priority: int) -> list[Item]:
    packing.move(item, knapsack)
    if priority == LOWEST:
        return []
    packing.hold(item, True)
    return preempt(packing, packing.limits(item.shape, knapsack), priority)


def _options(packing: Packing, rooms: Rooms, item: Item, priority: int) -> Iterator[Knapsack]:
    if priority == LOWEST:
        if packing.sources.get(item) is None or _can_return(packing, item):
            return islice(rooms.free(item), _ALTERNATIVES)
        # Those that had to leave with it would like their places back.
        wanted = {packing.sources.get(other) for other in packing.catalog.dependants(item.id) if other.home is None}
        options = islice(rooms.free(item), _ALTERNATIVES)
        return iter(sorted(options, key=wanted.__contains__)) if wanted else options
    if full_group([item.shape], priority) is not None:
        return iter(())
    free = list(islice(rooms.free(item), _ALTERNATIVES))
    if full_group([item.shape]) is None:
        return islice(chain(free, _by_victims(packing, rooms, item, priority, [])), _ALTERNATIVES)
    return islice(_by_victims(packing, rooms, item, priority, free[:1]), _ALTERNATIVES)


def _by_victims(packing: Packing, rooms: Rooms, item: Item, priority: int, free: list[Knapsack]) -> Iterator[Knapsack]:
    """Yield knapsacks in order of the highest rank that the item would evict there, and then of the loss.

    Fewer victims are worth some value, but none goes that alone is worth more than all those of another knapsack.
    """
    losses: dict[Knapsack, tuple[int, int, int]] = {}
    values: dict[Knapsack, list[int]] = {}
    disturbance = 2 * packing.mean_value()

    def try_out(knapsack: Knapsack) -> None:
        start = len(packing.journal)
        victims = _enter(packing, item, knapsack, priority)
        packing.undo(start)
        ranks = [victim.rank for victim in victims]
        loss = sum([victim.value + disturbance for victim in victims])
        losses[knapsack] = max(ranks, default=LOWEST), loss, len(victims)
        values[knapsack] = [victim.value for victim in victims]

    source = packing.sources.get(item)
    for knapsack in free + ([source] if source and has_room(packing, item, source, priority) else []):
        try_out(knapsack)
    for rank, knapsack in rooms.releasable(item, priority):
        if len(losses) >= KNAPSACKS_COMPARED or (losses and rank > min(losses.values())[0] > LOWEST):
            break
        if knapsack not in losses:
            try_out(knapsack)
    _, least = min([(losses[each][0], sum(values[each])) for each in losses], default=(0, 0))
    yield from sorted(losses, key=lambda each: (losses[each][0], max(values[each], default=0) > least, losses[each]))
