"""Finds a waiting item that should have got in, without looking at them all."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sortedcontainers import SortedKeyList

from knapstream.audit.amounts import by_resource
from knapstream.audit.promises.loads import Standing
from knapstream.audit.promises.waiting import Waiting
from knapstream.audit.records import Ids
from knapstream.audit.rules import CheckedState
from knapstream.wire.events import Delta, PutGroup, steps_of


@dataclass(eq=False)
class _Line:
    """Waiting items that are alike in all that decides whether they fit."""

    key: tuple[object, ...]
    claim: Standing
    size: dict[str, int]
    ids: Ids = field(default_factory=dict)
    filed_under: tuple[Any, str] | None = None  # An item or a group in its way, or else its claim and a resource.


class Lines(Waiting):
    """Each line is filed under one obstacle, and is looked at again only when that changes."""

    def __init__(self, state: CheckedState) -> None:
        super().__init__(state)
        self._lines: dict[tuple[object, ...], _Line] = {}
        self._lines_of: dict[str, list[_Line]] = {}
        self._blocked: dict[tuple[str, str], dict[_Line, None]] = {}
        self._short: dict[tuple[Standing, str], SortedKeyList] = {}  # In order of how much of the resource they need.

    def check(self, delta: Delta) -> None:
        items, knapsacks, groups = self._standings.follow(delta)
        recount = self._recount
        regrouped = [step.id for step in steps_of(delta.update) if isinstance(step, PutGroup)]
        members = [id for name in regrouped for id in recount.members.get(name, ())]
        unsettled = [line for id in (*items, *members) for line in self._relist(id)]
        unsettled += [line for id in members for line in self._lines_of.get(id, ())]
        for obstacle in [*(("item", id) for id in items), *(("group", name) for name in groups)]:
            unsettled += self._blocked.get(obstacle, ())
        for line in dict.fromkeys(unsettled):
            if line.ids:
                self._examine(line, recount.knapsacks)
        for knapsack in filter(recount.knapsacks.__contains__, knapsacks):
            for (claim, resource), lines in list(self._short.items()):
                for line in list(lines.irange_key(max_key=self._loads.room(knapsack, resource, claim))):
                    self._examine(line, [knapsack])

    def _examine(self, line: _Line, knapsacks: Iterable[str]) -> None:
        item = self._recount.items[next(iter(line.ids))]
        obstacle = self._loads.obstacle(item, line.size, line.claim)
        if obstacle is not None:
            self._file(line, obstacle)
            return
        if line.filed_under is None or line.filed_under[0] != line.claim:
            self._file(line, (line.claim, self._scarcest(line.size)))
        if roomy := [each for each in knapsacks if self._loads.has_room(item, line.size, each, line.claim)]:
            self._refuse_if_it_fits(min(line.ids, key=self._standings.arrivals.__getitem__), line.claim, roomy)

    def _scarcest(self, size: dict[str, int]) -> str:
        """Any resource would be right. The one that most often lacks spares the most work."""
        some = next(iter(self._recount.knapsacks.values()), None)
        capacity = by_resource(some.capacity) if some else {}
        return max(size, key=lambda resource: size[resource] / (capacity.get(resource) or 1), default="")

    def _relist(self, id: str) -> list[_Line]:
        """Return the lines that this has opened."""
        before, opened = self._lines_of.pop(id, []), []
        if self._waits(id):
            item = self._recount.items[id]
            size, requires = by_resource(item.size), [other for other in item.requires or () if other != id]
            rules = repr((size, item.where, requires, item.after, item.groups, item.priority))
            for claim in self._standings.claims_of(item):
                if (key := (claim, rules)) not in self._lines:
                    self._lines[key] = _Line(key, claim, size)
                    opened.append(self._lines[key])
                self._lines[key].ids[id] = None
                self._lines_of.setdefault(id, []).append(self._lines[key])
        for line in before:
            if line not in self._lines_of.get(id, ()):
                del line.ids[id]
                if not line.ids:
                    self._file(line, None)
                    del self._lines[line.key]
        return opened

    def _file(self, line: _Line, under: tuple[Any, str] | None) -> None:
        old, line.filed_under = line.filed_under, under
        if old in self._blocked:
            del self._blocked[old][line]
            if not self._blocked[old]:
                del self._blocked[old]
        elif old is not None:
            self._short[old].remove(line)
            if not self._short[old]:
                del self._short[old]
        if under is not None and isinstance(under[0], str):
            self._blocked.setdefault(under, {})[line] = None
        elif under is not None:
            if under not in self._short:
                self._short[under] = SortedKeyList(key=lambda line: line.size.get(under[1], 0))
            self._short[under].add(line)
