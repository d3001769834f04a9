"""Turns the arguments of `solve` into a plan."""

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

from knapengine.core.quantities import from_units
from knapengine.errors import InputError, unequal_lengths
from knapengine.model.ids import to_id
from knapengine.model.rules.reading import PLAIN, read_group, read_item, read_knapsack
from knapengine.records import Id, SizeLike, WhereLike
from knapengine.static.inputs import read_column
from knapengine.static.plans.plan import Plan


class GroupLike(TypedDict, total=False):
    members: Iterable[Id]
    min_count: int
    max_count: int
    max_size: SizeLike
    max_per_knapsack: int


class Rules(TypedDict, total=False):
    """Items are named by `ids`, or else by their positions. Knapsacks are named by their positions."""

    ids: Iterable[Id]
    must: Iterable[Id]
    excluded: Iterable[Id]
    pins: Mapping[Any, Id]
    quantities: Mapping[Any, int]
    requires: Mapping[Any, Iterable[Id]]
    alternatives: Iterable[Iterable[Id]]
    groups: Mapping[str, GroupLike]
    labels: Iterable[Mapping[str, str] | None]
    where: Mapping[Any, WhereLike]


def names_resources(given: object) -> bool:
    """Tell whether sizes or capacities are given by resource."""
    if isinstance(given, list | tuple):
        return bool(given) and isinstance(given[0], Mapping)
    return isinstance(given, Mapping)


def read_plan(sizes: Any, values: Any, capacity: Any, rules: Rules) -> Plan:
    if unknown := sorted(rules.keys() - Rules.__annotations__.keys()):
        raise TypeError(f"solve() has no argument {unknown[0]!r}; its rules are {', '.join(Rules.__annotations__)}")
    worth = [from_units(units) for units in read_column(values, "values", signed=True).to_units()]
    ids = [to_id(id, "ids") for id in _listed(rules.get("ids", range(len(worth))), "ids")]
    rows = _rows(sizes, "sizes")
    for field, column in ("sizes", rows), ("ids", ids):
        if len(column) != len(worth):
            raise unequal_lengths(field, len(column), len(worth))
    plan = Plan(capacities={}, item_ids=ids, sizes=[], values=worth, places=[], pinned=[])
    names = _Names(ids)
    plan.must, plan.excluded = names.all(rules.get("must"), "must"), names.all(rules.get("excluded"), "excluded")
    plan.quantities = names.keyed(rules.get("quantities"), "quantities")
    pins = {id: to_id(knapsack, "pins") for id, knapsack in names.keyed(rules.get("pins"), "pins").items()}
    plan.pinned, plan.places = list(pins), [pins.get(id) for id in ids]
    requires, where = names.keyed(rules.get("requires"), "requires"), names.keyed(rules.get("where"), "where")
    groups = _read_groups(plan, rules, names)
    for id, size in zip(ids, rows, strict=True):
        try:
            units, own = read_item(size, where.get(id), names.all(requires.get(id), "requires"), None, groups.get(id))
        except InputError as error:
            raise InputError(f"item {id!r}: {error}", error.code, error.field) from None
        plan.sizes.append(from_units(units))
        plan.item_rules |= {id: own} if own else {}
    _read_knapsacks(plan, capacity, rules.get("labels"))
    _check_resources(plan)
    return plan


class _Names:
    def __init__(self, ids: list[str]) -> None:
        self._known = set(ids)
        if len(self._known) < len(ids):
            repeated = next(id for id, previous in zip(sorted(ids)[1:], sorted(ids), strict=False) if id == previous)
            raise InputError(f"ids has {repeated!r} twice; give each item its own", field="ids")

    def all(self, given: object, field: str) -> list[str]:
        ids = [to_id(id, field) for id in _listed(() if given is None else given, field)]
        if unknown := [id for id in ids if id not in self._known]:
            raise InputError(f"{field} names {unknown[0]!r}, which is no item; check `ids`", "unknown_item", field)
        return ids

    def keyed(self, given: object, field: str) -> dict[str, Any]:
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"{field} must be a map from items, such as a dict", "wrong_type", field)
        return dict(zip(self.all(list(given), field), given.values(), strict=True)) if given else {}


def _listed(given: object, field: str) -> list[Any]:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{field} must be a list, even if it has only one entry", "wrong_type", field)
    return list(given)


def _rows(given: Any, field: str) -> list[Any]:
    """Take a list of numbers, a list of maps from resources, or a map from resources to lists."""
    if not isinstance(given, Mapping):
        return list(given) if names_resources(given) else [*map(from_units, read_column(given, field).to_units())]
    columns = {name: read_column(column, f"{field}.{name}").to_units() for name, column in given.items()}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column):,}" for name, column in columns.items())
        raise InputError(f"the lists in {field} must have one length, but {lengths}", field=field)
    return [dict(zip(columns, map(from_units, row), strict=True)) for row in zip(*columns.values(), strict=True)]


def _read_groups(plan: Plan, rules: Rules, names: _Names) -> dict[str, list[str]]:
    """Return each item's groups."""
    given = {to_id(id, "groups"): group for id, group in (rules.get("groups") or {}).items()}
    for number, members in enumerate(_listed(rules.get("alternatives") or (), "alternatives"), 1):
        id = f"alternatives {number}"
        if id in given:
            raise InputError(f"the id {id!r} is kept for `alternatives`; give the group another", field="groups")
        given[id] = {"members": names.all(members, "each entry of alternatives"), "max_count": 1}
        plan.alternatives.append(id)
    found: dict[str, list[str]] = {}
    for id, group in given.items():
        if not isinstance(group, Mapping) or "members" not in group or group.keys() - GroupLike.__annotations__.keys():
            keys = ", ".join(list(GroupLike.__annotations__)[1:])
            raise InputError(f"group {id!r} must be a map with members, and with any of {keys}", field="groups")
        plan.groups[id] = read_group(**{name: limit for name, limit in group.items() if name != "members"})
        for member in names.all(group["members"], f"group {id!r}"):
            found.setdefault(member, []).append(id)
    return found


def _check_resources(plan: Plan) -> None:
    """A resource that is not named is 0, so a misspelt one would quietly keep its items out."""
    offered = {name for own in plan.knapsack_rules.values() for name in own.capacity or ()}
    offered |= {PLAIN} if any(plan.capacities.values()) or not offered else set()
    needed = {name for own in plan.item_rules.values() for name, amount in (own.size or {}).items() if amount}
    needed |= {PLAIN} if any(plan.sizes) else set()
    if lacking := sorted(needed - offered) if plan.capacities else []:
        complaint = f"the items need {lacking[0]!r}, but no knapsack has any"
        raise InputError(f"{complaint}; give capacity the resources {', '.join(sorted(needed))}", field="capacity")
    named = {name for own in plan.item_rules.values() for name in own.size or ()} | needed | offered
    for id, group in plan.groups.items():
        if unknown := sorted((group.max_size or {}).keys() - named):
            complaint = f"the max_size of group {id!r} limits {unknown[0]!r}, which no item has"
            raise InputError(f"{complaint}; name one of {', '.join(sorted(named))}", field="groups")


def _read_knapsacks(plan: Plan, capacity: Any, labels: object) -> None:
    is_one = isinstance(capacity, Mapping | str) or not isinstance(capacity, Iterable)
    capacities = [capacity] if is_one or getattr(capacity, "ndim", None) == 0 else _rows(capacity, "capacity")
    all_labels = [None] * len(capacities) if labels is None else _listed(labels, "labels")
    if len(all_labels) != len(capacities):
        lengths = f"labels has length {len(all_labels):,} but capacity {len(capacities):,}"
        raise InputError(f"{lengths}; give a map of labels for every knapsack", field="labels")
    for at, (amounts, own_labels) in enumerate(zip(capacities, all_labels, strict=True)):
        units, rules = read_knapsack(amounts, own_labels)
        plan.capacities[str(at)] = from_units(units)
        plan.knapsack_rules |= {str(at): rules} if rules else {}
