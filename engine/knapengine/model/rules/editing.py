"""Applies one update's changes to a packing, and moves only what they name. Quantities are in units."""

from msgspec.structs import replace

from knapengine.errors import InputError
from knapengine.model.draft import not_packed, unknown_group, unknown_item, unknown_knapsack
from knapengine.model.rules.catalog import named
from knapengine.model.rules.edits import Edits
from knapengine.model.rules.feasibility import has_room
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import HIGHEST, Group, Item, Knapsack, KnapsackRecord
from knapengine.model.rules.pins import check_held
from knapengine.model.rules.reading import NO_ITEM_RULES
from knapengine.records import GroupRules, ItemRules, KnapsackRules


class Editor:
    """After an error, undo the journal to `edits.start` and start again.

    A batch applies by its net effect, so what it removes and puts back keeps its place.
    """

    def __init__(self, packing: Packing, seq: int) -> None:
        self.edits = Edits(len(packing.journal))
        self._packing, self._catalog, self._seq = packing, packing.catalog, seq
        if released := packing.adopted:
            packing.assign(packing, "adopted", {})
            for item in {**released, **packing.leaned_on(released, lambda item: item.held)}:
                packing.hold(item, item.pinned)

    def put_item(self, id: str, size: int, value: int, rules: ItemRules | None = None, at: str | None = None) -> None:
        packing, edits = self._packing, self.edits
        for group in rules.groups if rules else ():
            self._group(group, "groups")
        home = None if at is None else self._knapsack(at, "at")
        shape = self._catalog.shape_of(size, rules)
        item = self._catalog.items.get(id) or edits.items.get(id) or Item(id, shape)
        is_changed = shape is not item.shape or value != item.value
        edits.put[item] = is_changed or edits.put.get(item, False)
        edits.named.add(id)
        if not item.exists:
            packing.arrivals += 1
            self._edit(
                item, exists=True, shape=shape, value=value, since=self._seq, arrival=packing.arrivals, evictions=0
            )
            if (source := packing.source_of(item)) is not None:
                packing.move(item, source)
        elif is_changed:
            self._edit(item, shape=shape, value=value)
        self._catalog.resources.check_count("size")
        if home is not None:
            self._adopt(item, home)

    def remove_item(self, id: str, satisfied: bool = False, if_exists: bool = False) -> None:
        if not if_exists or id in self._catalog.items:
            item = self._item(id)
            self._edit(item, exists=False, pinned=False)
            self._packing.adopted.pop(item, None)
            self.edits.named.add(id)
            for group in item.shape.groups if satisfied else ():
                if group.rules.min_count:
                    self._set_group(group, replace(group.rules, min_count=group.rules.min_count - 1))
        for dependant in self._catalog.dependants(id) if satisfied else ():
            self._drop_link(dependant, "requires", id)

    def put_knapsack(self, id: str, capacity: int, rules: KnapsackRules | None = None) -> None:
        knapsack = self._catalog.knapsacks.get(id) or self.edits.knapsacks.get(id) or Knapsack(id)
        before = knapsack.record
        if not knapsack.bit or (capacity, rules) != before[:2]:
            amounts = named(rules.capacity if rules else None, capacity)
            self._packing.set_knapsack(knapsack, KnapsackRecord(capacity, rules, amounts))
            self.edits.knapsacks[id] = knapsack
            if knapsack.record.labels != before.labels:
                self.edits.relabelled[knapsack] = None
            self._catalog.resources.check_count("capacity")

    def remove_knapsack(self, id: str) -> None:
        knapsack = self.edits.knapsacks[id] = self._knapsack(id, "id")
        for item in [item for item in knapsack.items if item.held]:
            self._edit(item, pinned=False)
            self._packing.hold(item, False)
            self._packing.adopted.pop(item, None)
        self._packing.set_knapsack(knapsack, None)
        self.edits.relabelled[knapsack] = None

    def put_group(self, id: str, rules: GroupRules) -> None:
        group = self._catalog.groups.get(id)
        if group is None or rules != group.rules:
            self._set_group(group or Group(id), rules)
            self._catalog.resources.check_count("max_size")

    def remove_group(self, id: str, members: bool = False) -> None:
        group = self._group(id, "id")
        for item in group.members():
            if members:
                self.remove_item(item.id)
            else:
                self._drop_link(item, "groups", id)
        self._set_group(group, None)

    def pin_item(self, id: str, knapsack: str | None, if_packed: bool = False) -> str:
        item = self._item(id)
        if if_packed and not (item.home and item.home.bit):
            raise not_packed(id)
        home = self._place_to_pin(item) if knapsack is None else self._knapsack(knapsack, "knapsack")
        self.edits.named.add(id)
        if not (item.pinned and item.home is home):
            self._check_free(item, home, item in self._packing.adopted)
            if item.home is not home:
                self._packing.move(item, home, "pinned")
                self.edits.pins[home] = None
            self._edit(item, pinned=True)
            self._packing.hold(item, True)
        return home.id

    def unpin_item(self, id: str) -> None:
        item = self._item(id)
        self.edits.named.add(id)
        if item.pinned:
            self._edit(item, pinned=False)
            self._packing.hold(item, item in self._packing.adopted)

    def clear(self) -> None:
        for id in list(self._catalog.items):
            self.remove_item(id)
        for id in list(self._catalog.knapsacks):
            self.remove_knapsack(id)
        for id in list(self._catalog.groups):
            self.remove_group(id)

    def finish(self) -> None:
        """Raise InputError if the items that must not move break a rule."""
        packing, edits = self._packing, self.edits
        packing.hold_adopted()
        if packing.held_count:
            check_held(packing, edits.exposed(packing))

    def _adopt(self, item: Item, home: Knapsack) -> None:
        self._check_free(item, home, item.pinned)
        if not self._packing.adopted:
            self._packing.assign(self._packing, "adopted", {})  # So that undoing drops what is added to it.
        self._packing.adopted[item] = home
        if item.home is not home:
            self._edit(item)
            self._packing.move(item, home, "adopted")
        self._packing.hold(item, True)

    def _check_free(self, item: Item, home: Knapsack, is_bound: bool) -> None:
        if is_bound and item.home is not None and item.home is not home:
            complaint = f"item {item.id!r} cannot be in both knapsack {item.home.id!r} and {home.id!r}"
            raise InputError(f"{complaint}; let its pin and its `at` name the same one", "pin_conflict", "at")

    def _place_to_pin(self, item: Item) -> Knapsack:
        """Return the knapsack that the item is in, or else the best fit beside the pins."""
        packing, home, start = self._packing, item.home, len(self._packing.journal)
        if home is not None and item.held:
            return home
        packing.move(item, None, "pinned")
        try:
            if home is not None and has_room(packing, item, home, HIGHEST):
                return home
            options = [each for each in self._catalog.knapsacks.values() if has_room(packing, item, each, HIGHEST)]
        finally:
            packing.undo(start)
        if not options:
            complaint = f"item {item.id!r} fits no knapsack beside the pinned items; unpin something, or add a knapsack"
            raise InputError(complaint, "pin_conflict", "id")
        return min(options, key=lambda each: (self._catalog.room_beside_pins(each), each.id))

    def _drop_link(self, item: Item, field: str, id: str) -> None:
        rules = item.shape.rules() or NO_ITEM_RULES
        rules = replace(rules, **{field: tuple(other for other in getattr(rules, field) if other != id)})
        self._edit(item, shape=self._catalog.shape_of(item.shape.plain_size(), rules))

    def _edit(self, item: Item, **fields: object) -> None:
        if item.exists and item.id not in self.edits.items:
            self.edits.shapes_before[item.id] = item.shape
        self.edits.items[item.id] = item
        self._packing.edit(item, **fields)

    def _set_group(self, group: Group, rules: GroupRules | None) -> None:
        before, after = group.rules.min_count, (rules or group.rules).min_count
        # A gang's members share their rank, and an item of negative value may no longer be needed.
        is_other_gang = (before > 1) != (after > 1) or (before != after and self._packing.debts)
        members = [self._packing.take_out(item) for item in list(group.items)] if is_other_gang else []
        self._packing.set_group(group, rules)
        for member in members:
            self._packing.put_back(member)
        self.edits.groups[group] = None

    def _item(self, id: str) -> Item:
        if id not in self._catalog.items:
            raise unknown_item(id)
        return self._catalog.items[id]

    def _knapsack(self, id: str, field: str) -> Knapsack:
        if id not in self._catalog.knapsacks:
            raise unknown_knapsack(id, field)
        return self._catalog.knapsacks[id]

    def _group(self, id: str, field: str) -> Group:
        if id not in self._catalog.groups:
            raise unknown_group(id, field)
        return self._catalog.groups[id]
