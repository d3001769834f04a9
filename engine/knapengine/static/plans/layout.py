"""A plan as the solver sees it: checked, in units, with everything numbered and equal items merged.

A set of knapsacks is an integer, with the bit 1 << k for knapsack k.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from operator import or_
from typing import NamedTuple

from knapengine.core.limits import read_count
from knapengine.core.quantities import UNITS, to_units
from knapengine.errors import InputError
from knapengine.model.rules import parts
from knapengine.model.rules.catalog import Catalog, named
from knapengine.model.rules.reading import MAX_COUNT
from knapengine.model.rules.vectors import Named
from knapengine.static.plans.plan import Plan

Amounts = tuple[int, ...]  # By resource.
_MOST_WORTH = 10**21  # Of one item's copies, so that 128 bits hold the sum over millions of items.


class Kind(NamedTuple):
    """Items that no rule tells apart. One that is required, or counts once among alternatives, is alone."""

    size: Amounts
    value: int
    allowed: int  # The knapsacks that its rules allow, whatever their size.
    requires: tuple[int, ...]  # Kinds.
    groups: tuple[int, ...]
    is_must: bool
    copies: int
    items: tuple[int, ...]


class Group(NamedTuple):
    id: str
    min_count: int
    max_count: int | None
    max_size: dict[int, int]  # By resource.
    max_per_knapsack: int | None
    counts_once: bool  # For `max_count`, however many copies of a kind are packed.


@dataclass(frozen=True)
class Layout:
    resources: list[str]
    capacities: list[Amounts]
    kinds: list[Kind]
    groups: list[Group]

    @cached_property
    def homes(self) -> list[int]:
        """For each kind, the knapsacks that are allowed and large enough."""
        ladders = []
        for resource in range(len(self.resources)):
            rising = sorted((capacity[resource], 1 << at) for at, capacity in enumerate(self.capacities))
            from_here = [*accumulate((bit for _, bit in reversed(rising)), or_, initial=0)][::-1]
            ladders.append(([amount for amount, _ in rising], from_here))
        found = []
        for kind in self.kinds:
            bits = kind.allowed
            for amount, (amounts, from_here) in zip(kind.size, ladders, strict=True):
                bits &= from_here[bisect_left(amounts, amount)]
            found.append(bits)
        return found

    @cached_property
    def members(self) -> list[list[int]]:
        """For each group, its kinds, the most valuable first."""
        found = _inverted([kind.groups for kind in self.kinds], len(self.groups))
        return [sorted(kinds, key=lambda at: -self.kinds[at].value) for kinds in found]

    @cached_property
    def dependants(self) -> list[list[int]]:
        return _inverted([kind.requires for kind in self.kinds], len(self.kinds))

    @cached_property
    def total_capacity(self) -> list[int]:
        return [sum(capacity[at] for capacity in self.capacities) for at in range(len(self.resources))]

    @cached_property
    def useful(self) -> set[int]:
        """The kinds that a best packing may need."""
        return self.company(at for at, kind in enumerate(self.kinds) if kind.value > 0 or kind.is_must)

    def gangs(self, kind: int) -> list[int]:
        return [at for at in self.kinds[kind].groups if self.groups[at].min_count > 1]

    def company(self, kinds: Iterable[int], *, with_mates: bool = True) -> set[int]:
        """Return these kinds, and all that they might need beside them."""
        found, gangs = set(kinds), set[int]()
        todo = list(found)
        while todo:
            kind = todo.pop()
            others = set(self.kinds[kind].requires)
            for gang in set(self.gangs(kind)) - gangs if with_mates else ():
                gangs.add(gang)
                others.update(self.members[gang])
            todo += others - found
            found |= others
        return found

    def with_kinds(self, kinds: list[Kind]) -> "Layout":
        return replace(self, kinds=kinds)


def knapsacks_in(bits: int) -> Iterator[int]:
    while bits:
        yield (lowest := bits & -bits).bit_length() - 1
        bits ^= lowest


def copies_that_fit(size: Amounts, room: Iterable[int], most: int) -> int:
    for amount, left in zip(size, room, strict=True):
        if amount * most > left:
            most = max(0, left // amount) if amount else 0
    return most


def lay_out(plan: Plan) -> Layout:
    catalog = _catalog(plan)
    positions = {id: at for at, id in enumerate(plan.item_ids)}
    _check_ids(plan, positions)
    columns = zip(plan.item_ids, plan.sizes, strict=True)
    shapes = [catalog.shape_of(to_units(size, "sizes", False), plan.item_rules.get(id)) for id, size in columns]
    terms, sizes = [shape.terms for shape in shapes], {shape: shape.amounts() for shape in set(shapes)}
    for size in sizes.values():
        catalog.resources.use(size, 1)
    catalog.resources.check_count("size")
    resources = sorted({name for size in sizes.values() for name, units in size if units})

    def dense(amounts: Named) -> Amounts:
        by_name = dict(amounts)
        return tuple([by_name.get(name, 0) for name in resources])

    groups = _groups(plan, resources)
    numbers = dict.fromkeys(plan.groups, -1) | {group.id: at for at, group in enumerate(groups)}
    must, pinned, required = set(plan.must), set(plan.pinned), {id for each in terms for id in each.requires}
    merged: dict[Kind, list[int]] = {}  # So far these kinds require items, and name only an item that is alone.
    for at, (id, own, allowed) in enumerate(zip(plan.item_ids, terms, _allowed(plan, catalog, terms), strict=True)):
        if unknown := [group for group in own.groups if group not in numbers]:
            raise InputError(f"item {id!r} is in group {unknown[0]!r}, which does not exist", "unknown_group", "groups")
        limited = tuple(sorted([numbers[group] for group in own.groups if numbers[group] >= 0]))
        is_must = id in must or id in pinned
        is_alone = id in required or any(groups[of].counts_once or (is_must and groups[of].min_count) for of in limited)
        requires = tuple([positions[other] for other in own.requires if other in positions and other != id])
        value = to_units(plan.values[at], "values")
        kind = Kind(dense(sizes[shapes[at]]), value, allowed, requires, limited, is_must, 0, (at,) if is_alone else ())
        merged.setdefault(kind, []).append(at)
    kind_of = {items[0]: number for number, items in enumerate(merged.values())}
    kinds = [
        kind._replace(
            requires=tuple([kind_of[item] for item in kind.requires]),
            copies=sum([_quantity(plan, plan.item_ids[item], kind.value) for item in items]),
            items=tuple(items),
        )
        for kind, items in merged.items()
    ]
    return Layout(resources, [dense(knapsack.record.amounts) for knapsack in catalog.knapsacks.values()], kinds, groups)


def _catalog(plan: Plan) -> Catalog:
    catalog = Catalog()
    for id, capacity in plan.capacities.items():
        units, rules = to_units(capacity, "capacity", False), plan.knapsack_rules.get(id)
        amounts = named(rules.capacity if rules else None, units)
        catalog.set_knapsack(parts.Knapsack(id), parts.KnapsackRecord(units, rules, amounts))
    return catalog


def _check_ids(plan: Plan, positions: dict[str, int]) -> None:
    if not len(positions) == len(plan.item_ids) == len(plan.sizes) == len(plan.values) == len(plan.places):
        raise InputError("each item needs an id of its own, a size, a value and a place", field="ids")
    for field in ("must", "excluded", "quantities", "pinned", "item_rules"):
        for id in getattr(plan, field):
            if id not in positions:
                raise InputError(f"{field} names {id!r}, which is no item", "unknown_item", field)
    for id in plan.pinned:
        if (place := plan.places[positions[id]]) not in plan.capacities:
            raise InputError(f"item {id!r} is pinned to {place!r}, which is no knapsack", "unknown_knapsack", "pins")


def _groups(plan: Plan, resources: list[str]) -> list[Group]:
    """Leave out those that limit nothing."""
    groups, alternatives = [], set(plan.alternatives)
    for id, rules in plan.groups.items():
        sizes = {resources.index(name): units for name, units in named(rules.max_size) if name in resources}
        if sizes or rules.min_count > 1 or rules.max_count is not None or rules.max_per_knapsack is not None:
            counts_once = id in alternatives and bool(plan.quantities)
            groups.append(Group(id, rules.min_count, rules.max_count, sizes, rules.max_per_knapsack, counts_once))
    return groups


def _allowed(plan: Plan, catalog: Catalog, terms: list[parts.Terms]) -> Iterator[int]:
    ids, excluded, pinned, adopted = set(plan.item_ids), set(plan.excluded), set(plan.pinned), set(plan.adopted)
    bits = {id: knapsack.bit for id, knapsack in catalog.knapsacks.items()}
    open_bits = sum(knapsack.bit for knapsack in catalog.knapsacks.values() if not knapsack.closed)
    for id, own, place in zip(plan.item_ids, terms, plan.places, strict=True):
        home = bits.get(place, 0) if place is not None else 0
        usable = home if id in pinned else open_bits | home if id in adopted else open_bits
        is_barred = id in excluded or not ids.issuperset(own.requires) or not ids.isdisjoint(own.after)
        yield 0 if is_barred else usable & catalog.labels.matching(own.where)


def _quantity(plan: Plan, id: str, value: int) -> int:
    if id not in plan.quantities:
        return 1
    quantity = read_count(plan.quantities[id], f"the quantity of {id!r}", 0, MAX_COUNT)
    if abs(value) * quantity > _MOST_WORTH * UNITS:
        raise InputError(f"the copies of {id!r} are worth over 10^21 together; lower its quantity", field="quantities")
    return quantity


def _inverted(lists: list[tuple[int, ...]], count: int) -> list[list[int]]:
    found: list[list[int]] = [[] for _ in range(count)]
    for at, targets in enumerate(lists):
        for target in targets:
            found[target].append(at)
    return found
