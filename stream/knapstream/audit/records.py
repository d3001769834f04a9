"""The items, knapsacks and groups that a problem's updates have left. It checks nothing, and knows of no packing."""

from typing import TypeVar

from msgspec.structs import replace

from knapstream.wire import events
from knapstream.wire.events import PutGroup, PutItem, PutKnapsack, Step

Ids = dict[str, None]  # A set with a fixed order, so that a log's first fault is always the same.
_Key = TypeVar("_Key")
_ITEM_STEPS = PutItem, events.RemoveItem, events.PinItem, events.UnpinItem


def named_by(steps: list[Step]) -> set[str]:
    """Return the items that an update names. To move them disturbs nothing."""
    return {step.id for step in steps if isinstance(step, _ITEM_STEPS)}


def note(index: dict[_Key, Ids], key: _Key, id: str, is_listed: bool) -> None:
    """Add an id to the set under a key, or take it out. No empty set is kept."""
    if is_listed:
        index.setdefault(key, {})[id] = None
    elif id in index.get(key, ()):
        del index[key][id]
        if not index[key]:
            del index[key]


class Records:
    """Each record is the `put_*` that would put it as it is now."""

    def __init__(self) -> None:
        self.items: dict[str, PutItem] = {}
        self.knapsacks: dict[str, PutKnapsack] = {}
        self.groups: dict[str, PutGroup] = {}
        self.members: dict[str, Ids] = {}  # By group.
        self.dependants: dict[str, Ids] = {}  # By an id, the items that require it.
        self.followers: dict[str, Ids] = {}  # By an id, those that have it in `after`.

    def apply(self, step: Step) -> None:
        if isinstance(step, PutItem):
            is_bare = step.meta is None and step.ref is None
            self._set_item(step.id, step if is_bare else replace(step, meta=None, ref=None))
        elif isinstance(step, events.RemoveItem):
            item = self.items.get(step.id)
            self._set_item(step.id, None)
            if step.satisfied:
                self._satisfy(step.id, item)
        else:
            self._apply_other(step)

    def _apply_other(self, step: Step) -> None:
        match step:
            case PutKnapsack():
                self._set_knapsack(step.id, step)
            case events.RemoveKnapsack():
                self._set_knapsack(step.id, None)
            case PutGroup():
                self._set_group(step.id, step)
            case events.RemoveGroup():
                for id in list(self.members.get(step.id, ())):
                    self._set_item(id, None if step.members else _without(self.items[id], "groups", step.id))
                self._set_group(step.id, None)
            case events.DropProblem():
                for id in list(self.items):
                    self._set_item(id, None)
                for id in list(self.knapsacks):
                    self._set_knapsack(id, None)
                for id in list(self.groups):
                    self._set_group(id, None)

    def _satisfy(self, id: str, item: PutItem | None) -> None:
        for name in dict.fromkeys(item.groups or ()) if item else ():
            if (group := self.groups.get(name)) and group.min_count:
                self._set_group(name, replace(group, min_count=group.min_count - 1))
        for dependant in list(self.dependants.get(id, ())):
            self._set_item(dependant, _without(self.items[dependant], "requires", id))

    def _set_item(self, id: str, item: PutItem | None) -> None:
        """With None, remove it. An item that is replaced keeps its place in `items`."""
        old = self.items.get(id)
        if old is not None and (old.groups or old.requires or old.after):
            self._link(old, False)
        if item is None:
            self.items.pop(id, None)
            return
        self.items[id] = item
        if item.groups or item.requires or item.after:
            self._link(item, True)

    def _set_knapsack(self, id: str, knapsack: PutKnapsack | None) -> None:
        if knapsack is None:
            self.knapsacks.pop(id, None)
        else:
            self.knapsacks[id] = knapsack

    def _set_group(self, id: str, group: PutGroup | None) -> None:
        if group is None:
            self.groups.pop(id, None)
        else:
            self.groups[id] = group

    def _link(self, item: PutItem, is_listed: bool) -> None:
        for group in item.groups or ():
            note(self.members, group, item.id, is_listed)
        for required in item.requires or ():
            note(self.dependants, required, item.id, is_listed)
        for earlier in item.after or ():
            note(self.followers, earlier, item.id, is_listed)


def _without(item: PutItem, field: str, gone: str) -> PutItem:
    return replace(item, **{field: [id for id in getattr(item, field) if id != gone] or None})
