"""Says what blocks the items that a solved plan leaves out, in the words of a live problem, and which limits bind."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

from msgspec.structs import replace

from knapengine.core.quantities import from_units, to_units
from knapengine.model.contents import Contents
from knapengine.model.rules.feasibility import is_linked, with_companions
from knapengine.model.rules.obstacles import Obstacles
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import Group, Item, Shape
from knapengine.model.rules.reading import PLAIN
from knapengine.model.rules.saving import packing_of
from knapengine.model.rules.vectors import COUNT
from knapengine.records import ItemRules, Number, Obstacle, Waiting
from knapengine.static.plans.plan import Copies, Plan

_MOST_COPIES_APART = 1000  # Of one item in one place. The rest count as one large copy.
_ALL_COMPANIONS, _FEWEST_COMPANIONS = 1_000_000, 20  # Followed for all the items that are left out, and for each.
_NO_RULES = ItemRules()


class Limit(NamedTuple):
    """It `binds` if too little of it is left for some item of value that is left out, with what must come with it."""

    kind: Literal["knapsack", "group"]
    id: str | None
    resource: str | None  # None for a group's `max_count`.
    amount: Number
    used: Number
    binds: bool


class Explainer:
    def __init__(self, plan: Plan, copies: Copies, counts: list[int]) -> None:
        self._plan, self._copies, self._counts = plan, copies, counts
        self._lacks: dict[tuple[str, str | None, str | None], int] = {}

    def why_left_out(self, at: int) -> Waiting | None:
        plan, id = self._plan, self._plan.item_ids[at]
        if self._counts[at] >= max(1, plan.quantities.get(id, 1)):
            return None
        if (cause := self._excluded.get(id)) == id:
            sentence = "It is excluded." if plan.quantities.get(id, 1) else "Its quantity is 0."
            return Waiting.because(Obstacle("excluded"), sentence)
        if cause is not None:
            sentence = f"It requires{'' if cause in plan.item_rules[id].requires else ', through others,'} {cause!r}"
            return Waiting.because(Obstacle("requires", items=(cause,)), f"{sentence}, which is excluded.")
        catalog = self._packing.catalog
        if (item := catalog.items.get(self._copy_id(id, 0) if self._counts[at] else id)) is None:
            item = Item(id, catalog.shape_of(to_units(plan.sizes[at]), None))
            item.value = to_units(plan.values[at])
        found = self._obstacles.of(item)
        return found or Waiting.because(Obstacle("not_chosen"), "The best packing that was found does without it.")

    @cached_property
    def limits(self) -> list[Limit]:
        return [*self._capacities(), *self._quotas()]

    def least_lack(self, limit: Limit) -> int:
        """Return, in units, the least that an item which is left out lacks of a limit."""
        return self._lacks.get((limit.kind, limit.id, limit.resource), 0)

    @staticmethod
    def pooled(limits: list[Limit]) -> list[Limit]:
        """Put one limit for each resource in place of the knapsacks' own."""
        by_resource = defaultdict(list)
        for limit in limits:
            if limit.kind == "knapsack":
                by_resource[limit.resource].append(limit)
        found = [limit for limit in limits if limit.kind == "group"]
        for name, own in by_resource.items():
            amount, used = (from_units(sum(to_units(limit[at]) for limit in own)) for at in (3, 4))
            found.append(Limit("knapsack", None, name, amount, used, any(limit.binds for limit in own)))
        return found

    @cached_property
    def _excluded(self) -> dict[str, str]:
        """For each item that is ruled out, the excluded item that is the cause."""
        plan, dependants = self._plan, defaultdict(list)
        found = {id: id for id in (*plan.excluded, *(id for id, quantity in plan.quantities.items() if not quantity))}
        for id, rules in plan.item_rules.items() if found else ():
            for other in rules.requires:
                dependants[other].append(id)
        todo = list(found)
        for cause in todo:
            fresh = [id for id in dependants[cause] if id not in found]
            found |= dict.fromkeys(fresh, found[cause])
            todo += fresh
        return found

    @cached_property
    def _obstacles(self) -> Obstacles:
        return Obstacles(self._packing)

    @cached_property
    def _packing(self) -> Packing:
        plan = self._plan
        contents = Contents(**Contents.no_columns(), knapsack_rules=plan.knapsack_rules, groups=dict(plan.groups))
        contents.capacities = plan.capacities
        if plan.has_rules():
            self._add_each_item(contents)
        else:
            self._add_in_bulk(contents)
        contents.since = [0] * len(contents.item_ids)
        return packing_of(contents, 0)

    def _add_in_bulk(self, contents: Contents) -> None:
        """Without rules only each knapsack's load matters, and the sizes that are nearest to fitting."""
        plan = self._plan
        sizes = sorted({plan.sizes[at] for at, count in enumerate(self._counts) if not count and plan.values[at] > 0})
        for at, (knapsack, copies) in enumerate(zip(plan.capacities, self._copies, strict=True)):
            used = sum([to_units(plan.sizes[item]) for item in copies])
            _append(contents, f"load {at}", from_units(used), 1, knapsack)
        for at, size in enumerate([*sizes[:1], *sizes[-1:]]):
            _append(contents, f"size {at}", size, 1, None)

    def _add_each_item(self, contents: Contents) -> None:
        plan, places = self._plan, defaultdict[int, list[tuple[str | None, int]]](list)
        for knapsack, copies in zip(plan.capacities, self._copies, strict=True):
            for item, count in copies.items():
                places[item].append((knapsack, count))
        hidden, pinned = Counter[str](), set(plan.pinned)
        for at, id in enumerate(plan.item_ids):
            rules, first = replace(plan.item_rules.get(id, _NO_RULES), priority=0), len(contents.item_ids)
            if id in self._excluded:
                rules, left = ItemRules(requires=(self._copy_id(id, 0),)), 1  # No packing can hold it.
            else:
                left = min(plan.quantities.get(id, 1) - self._counts[at], _MOST_COPIES_APART)
            later = replace(rules, groups=tuple(group for group in rules.groups if group not in plan.alternatives))
            for place, count in [*places[at], (None, left if rules.groups else min(left, 1))]:
                apart = min(count, _MOST_COPIES_APART if later.groups else 1)
                for copy in range(apart):
                    number, times = len(contents.item_ids) - first, 1 if copy else count - apart + 1
                    is_next = self._counts[at] and not (place or copy)
                    name = self._copy_id(id, 0 if is_next else number) if number else id
                    _append(contents, name, _times(plan.sizes[at], times), plan.values[at], place)
                    own = later if number else rules
                    size = own.size and {resource: _times(amount, times) for resource, amount in own.size.items()}
                    contents.item_rules[name] = replace(own, size=size)
                    hidden.update(dict.fromkeys(later.groups, times - 1))
            contents.pinned += contents.item_ids[first:] if id in pinned else ()
        for id, count in (+hidden).items():
            group = contents.groups[id]
            most = group.max_count and group.max_count - count
            contents.groups[id] = replace(group, min_count=max(0, group.min_count - count), max_count=most)

    def _copy_id(self, id: str, number: int) -> str:
        """The first copy has the item's own id. Number 0 is the first that is left out of an item packed in part."""
        name = f"{id} (copy {number + 1})" if number else f"{id} (one more copy)"
        while name in self._ids:
            name += "'"
        return name

    @cached_property
    def _ids(self) -> set[str]:
        return set(self._plan.item_ids)

    @cached_property
    def _left_out(self) -> list[list[Item]]:
        """An item of value for each shape that is left out, and after it those that would have to come with it."""
        waiting = (item for item in self._packing.catalog.items.values() if not item.home and item.value > 0)
        items = {item.shape: item for item in waiting if not item.shape.is_barred}.values()
        linked = [item for item in items if is_linked(item.shape)]
        most = max(_FEWEST_COMPANIONS, _ALL_COMPANIONS // max(1, len(linked)))
        company = {item: with_companions(self._packing, item, _most_valuable_first, most) for item in linked}
        return [company.get(item) or [item] for item in items]

    def _needs(self) -> Iterator[tuple[int, str, int]]:
        """Yield what is left out needs of one knapsack: the bits of those that could give it, a resource, and units."""
        catalog = self._packing.catalog
        for items in self._left_out:
            total = Counter[tuple[int, str]]()
            for item in items:
                bits = catalog.labels.matching(item.shape.terms.where)
                for name, units in item.shape.amounts():
                    if bits.bit_count() == 1:
                        total[bits, name] += units
                    else:  # Items that have a choice of knapsacks need not share one.
                        yield bits, name, units
            yield from ((bits, name, units) for (bits, name), units in total.items())
            if len(items) > 1 and len(catalog.knapsacks) > 1:
                yield from self._joint_needs(items[0])

    def _joint_needs(self, item: Item) -> Iterator[tuple[int, str, int]]:
        """Items that each fit somewhere may still not fit all at once."""
        catalog, found = self._packing.catalog, self._obstacles.of(item)
        cause = found and found.obstacle and found.obstacle.cause
        if cause and cause.reason == "no_room" and cause.knapsack:
            knapsack = catalog.knapsacks[cause.knapsack]
            for name, short in (cause.short or {}).items():
                room = catalog.resources.amount(knapsack.capacity - knapsack.used, name)
                yield knapsack.bit, name, room + to_units(short)

    def _capacities(self) -> Iterator[Limit]:
        catalog, needs = self._packing.catalog, defaultdict[int, defaultdict[str, set[int]]](lambda: defaultdict(set))
        for bits, name, units in self._needs():
            needs[bits][name].add(units)
        ordered = {bits: {name: sorted(amounts) for name, amounts in own.items()} for bits, own in needs.items()}
        for id, knapsack in catalog.knapsacks.items():
            wanted = [own for bits, own in ordered.items() if bits & knapsack.bit and not knapsack.closed]
            for name, units in knapsack.record.amounts or ((PLAIN, 0),):
                used = catalog.resources.amount(knapsack.used, name)
                yield self._limit("knapsack", id, name, units, used, [own[name] for own in wanted if name in own])

    def _quotas(self) -> Iterator[Limit]:
        catalog, wanted = self._packing.catalog, defaultdict[Group, list[list[Shape]]](list)
        for items in self._left_out:
            members = defaultdict[Group, list[Shape]](list)
            for item in items:
                for group in item.shape.groups:
                    members[group].append(item.shape)
            for group, shapes in members.items():
                wanted[group].append(shapes)
        for id, group in catalog.groups.items():
            for name, units in group.amounts:
                needs = sorted(sum(catalog.resources.amount(each.size, name) for each in own) for own in wanted[group])
                yield self._limit("group", id, name, units, catalog.resources.amount(group.used, name), [needs])
            if (most := self._plan.groups[id].max_count) is not None:
                spare = group.room() & COUNT
                yield Limit("group", id, None, most, most - spare, any(len(own) > spare for own in wanted[group]))

    def _limit(
        self, kind: Literal["knapsack", "group"], id: str, name: str, units: int, used: int, needs: list[list[int]]
    ) -> Limit:
        """Each list of needs is rising."""
        room = units - used
        lacks = [rising[bisect_right(rising, room)] - room for rising in needs if rising and rising[-1] > room]
        self._lacks[kind, id, name] = min(lacks, default=0)
        return Limit(kind, id, name, from_units(units), from_units(used), bool(lacks))


def _most_valuable_first(item: Item) -> tuple[bool, int, int]:
    return False, -item.value, item.arrival


def _times(amount: Number, times: int) -> Number:
    return amount if times == 1 else from_units(to_units(amount) * times)


def _append(contents: Contents, id: str, size: Number, value: Number, place: str | None) -> None:
    contents.item_ids.append(id)
    contents.sizes.append(size)
    contents.values.append(value)
    contents.places.append(place)
