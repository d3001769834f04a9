"""Turns a packing with rules into contents at rest, and contents into a packing that it has checked."""

from knapengine.core.quantities import from_units, to_units
from knapengine.errors import InputError, UnknownIdError
from knapengine.model.contents import Contents, damaged
from knapengine.model.rules.editing import Editor
from knapengine.model.rules.feasibility import broken_rule
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import Group, by_arrival
from knapengine.model.rules.vectors import fits


def contents_of(packing: Packing) -> Contents:
    catalog = packing.catalog
    items = sorted(catalog.items.values(), key=by_arrival)
    records = {id: knapsack.record for id, knapsack in catalog.knapsacks.items()}
    rules = {shape: shape.rules() for shape in {item.shape for item in items}}
    return Contents(
        capacities={id: from_units(record.plain_capacity) for id, record in records.items()},
        item_ids=[item.id for item in items],
        sizes=[from_units(item.shape.plain_size()) for item in items],
        values=[from_units(item.value) for item in items],
        places=[item.place for item in items],
        pinned=[item.id for item in items if item.pinned],
        since=[item.since for item in items],
        evictions={item.id: item.evictions for item in items if item.evictions},
        adopted=[item.id for item in packing.adopted],
        item_rules={item.id: own for item in items if (own := rules[item.shape])},
        knapsack_rules={id: record.rules for id, record in records.items() if record.rules},
        groups={id: group.rules for id, group in catalog.groups.items()},
    )


def packing_of(contents: Contents, seq: int) -> Packing:
    """Items with no `since` count as having arrived at `seq`, in order of their ids."""
    packing = Packing()
    try:
        _fill(packing, contents, seq)
    except (InputError, UnknownIdError, KeyError, ValueError) as error:
        raise damaged(f"it contradicts itself ({error})") from None
    catalog = packing.catalog
    for item in catalog.items.values():
        if item.home is not None and (broken := broken_rule(packing, item, item.home)):
            raise damaged(f"item {item.id!r} is packed against its `{broken.kind}`")
    shares = [share for group in catalog.groups.values() for share in group.shares.values()]
    for limit in (*catalog.knapsacks.values(), *catalog.groups.values(), *shares):
        if not fits(limit.room()) or (isinstance(limit, Group) and limit.is_short()):
            raise damaged(f"the limits of {limit.id!r} do not hold")
    return packing


def _fill(packing: Packing, contents: Contents, seq: int) -> None:
    editor, items = Editor(packing, seq), packing.catalog.items
    for id, capacity in contents.capacities.items():
        editor.put_knapsack(id, to_units(capacity), contents.knapsack_rules.get(id))
    for id, rules in contents.groups.items():
        editor.put_group(id, rules)
    since = [seq] * len(contents.item_ids) if contents.since is None else contents.since
    rows = zip(contents.item_ids, contents.sizes, contents.values, contents.places, since, strict=True)
    for id, size, value, place, first_seq in sorted(rows) if contents.since is None else rows:
        editor.put_item(id, to_units(size), to_units(value), contents.item_rules.get(id))
        items[id].since, items[id].evictions = first_seq, contents.evictions.get(id, 0)
        if place is not None:
            packing.move(items[id], packing.catalog.knapsacks[place])
        packing.journal.clear()
    for id in contents.pinned:
        items[id].pinned = True
        packing.hold(items[id], True)
    packing.adopted = {items[id]: home for id in contents.adopted if (home := items[id].home)}
    packing.hold_adopted()
    packing.rerank(items.values())
    packing.update_bars()
    packing.sources, packing.reasons = {}, {}
    packing.forget_journal()
