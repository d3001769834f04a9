"""What keeps an item out of a packing, as data and as a sentence. It changes nothing."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice

from msgspec.structs import replace

from knapengine.core.quantities import from_units
from knapengine.model.rules.feasibility import crowded, full_group, is_linked, with_companions
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import HIGHEST, LOWEST, Condition, Group, Item, Knapsack, Shape, by_arrival
from knapengine.model.rules.vectors import COUNT, Named, Resources, Vector, fits
from knapengine.model.rules.wording import first_of, in_words, nearest_lacks, shown
from knapengine.records import Amounts, Obstacle, Waiting

MOST_NAMED = 10  # Items in one obstacle.
_MOST_FOLLOWED = 500  # Waiting requirements of one item.
_EMPTY = HIGHEST + 1  # In place of a priority: the room that a knapsack has with nothing in it, not even a pin.


class _Rooms:
    """Some room in each of some knapsacks. Of those with equal room, the first stands for all."""

    def __init__(self, resources: Resources, rooms: Iterable[tuple[Knapsack, Vector]]) -> None:
        firsts: dict[Vector, Knapsack] = {}
        for knapsack, room in rooms:
            firsts.setdefault(room & ~COUNT, knapsack)
        self._resources, self._rooms, self._knapsacks = resources, list(firsts), list(firsts.values())
        self._columns: dict[str, list[int]] = {}

    def __bool__(self) -> bool:
        return bool(self._rooms)

    def nearest(self, needs: Named) -> tuple[Knapsack, Amounts]:
        """Return the knapsack that lacks the least share of what is needed, and what it lacks, which may be nothing."""
        shares = [0.0] * len(self._rooms)
        for name, need in needs:
            both = zip(shares, self._column(name), strict=True)
            shares = [share + (need - room) / need if room < need else share for share, room in both]
        at = shares.index(min(shares))
        lacking = {name: need - self._column(name)[at] for name, need in needs}
        return self._knapsacks[at], {name: from_units(units) for name, units in lacking.items() if units > 0}

    def _column(self, name: str) -> list[int]:
        if name not in self._columns:
            self._columns[name] = [self._resources.amount(room, name) for room in self._rooms]
        return self._columns[name]


class Obstacles:
    """Answers for a packing that does not change meanwhile, so that items which are alike share the work."""

    def __init__(self, packing: Packing) -> None:
        self._packing, self._catalog = packing, packing.catalog
        self._knapsacks = [self._catalog.knapsacks[id] for id in sorted(self._catalog.knapsacks)]
        self._offered = {name for knapsack in self._knapsacks for name, units in knapsack.record.amounts if units}
        self._rooms: dict[tuple[tuple[Condition, ...], int, bool], _Rooms] = {}
        self._lasting: dict[Shape, Waiting | None] = {}
        self._passing: dict[tuple[Shape, int], Waiting | None] = {}
        self._found: dict[tuple[Shape, int, int], Waiting | None] = {}

    def of(self, item: Item, evicts_below: int = LOWEST) -> Waiting | None:
        """Name the obstacle that would last longest, or return None if the item would fit.

        The room that items of a priority under `evicts_below` take counts as free.
        """
        key = item.shape, item.value, evicts_below
        if key not in self._found:
            self._found[key] = self._find(item, evicts_below)
        return self._found[key]

    def alone(self, shape: Shape, priority: int) -> Waiting | None:
        """Do the same for a size and its rules, whatever its value and whichever items must come with it."""
        return self._lasts(shape) or self._quota([shape], priority) or self._room(shape, priority)

    def _find(self, item: Item, priority: int) -> Waiting | None:
        shape = item.shape
        if found := self._lasts(shape):
            return found
        if item.value <= 0:
            sentence = f"Its value is {shown(item.value)}, so it is packed only for an item that needs it."
            return Waiting.because(Obstacle("no_value"), sentence)
        if found := self._quota([shape], priority):  # To add what it lacks alone would not help a gang.
            items = self._with_companions(item, priority) if is_linked(shape) else None
            return self._joint_quota(items, priority) if items else found
        found = self._requirement(item, priority) or self._room(shape, priority)
        return found or (self._together(item, priority) if is_linked(shape) else None)

    # What no departure of a packed item would change.

    def _lasts(self, shape: Shape) -> Waiting | None:
        if shape not in self._lasting:
            self._lasting[shape] = self._no_knapsack(shape) or self._missing_company(shape)
        return self._lasting[shape]

    def _no_knapsack(self, shape: Shape) -> Waiting | None:
        needs, where, labels = shape.amounts(), shape.terms.where, self._catalog.labels
        if not self._knapsacks:
            return Waiting.because(Obstacle("no_knapsack"), "There is no knapsack.")
        allowed = self._rooms_for(where, _EMPTY, closed_too=True)
        if unknown := {name: from_units(units) for name, units in needs if units and name not in self._offered}:
            offered = ", ".join(sorted(self._offered)) or "nothing"
            sentence = f"It needs {next(iter(unknown))!r}, which no knapsack has. They have: {offered}."
            nearest = allowed.nearest(needs)[0].id if allowed else None
            return Waiting.because(Obstacle("unknown_resource", knapsack=nearest, short=unknown), sentence)
        if not allowed:
            unmet = [condition for condition in where if not labels.matching((condition,))] or list(where)
            sentence = f"No knapsack has {' and '.join(map(_condition_in_words, unmet))}."
            return Waiting.because(Obstacle("where", labels=tuple(label for label, _, _ in unmet)), sentence)
        if found := _too_little("too_large", "It is larger than every knapsack that it may use.", allowed, needs):
            return found
        usable = self._rooms_for(where, _EMPTY)
        if not usable or usable.nearest(needs)[1]:
            closed = allowed.nearest(needs)[0].id
            sentence = f"Every knapsack that could hold it is closed, such as {closed!r}."
            return Waiting.because(Obstacle("closed", knapsack=closed), sentence)
        holders = "Items that are pinned or were just adopted" if self._packing.adopted else "Pinned items"
        return _too_little("pinned_out", f"{holders} leave no room for it.", self._rooms_for(where, HIGHEST), needs)

    def _missing_company(self, shape: Shape) -> Waiting | None:
        items = self._catalog.items
        if running := [id for id in shape.terms.after if id in items]:
            sentence = f"It runs after {first_of(running)}, which {'have' if running[1:] else 'has'} not ended."
            return Waiting.because(Obstacle("after", items=tuple(running[:MOST_NAMED])), sentence)
        if absent := [id for id in shape.requires if id not in items]:
            sentence = f"It requires {first_of(absent)}, which {'do' if absent[1:] else 'does'} not exist."
            return Waiting.because(Obstacle("requires", items=tuple(absent[:MOST_NAMED])), sentence)
        for gang in shape.gangs():
            if (missing := gang.rules.min_count - gang.member_count) > 0:
                sentence = f"Group {gang.id!r} needs {gang.rules.min_count} members, and has {gang.member_count}."
                return Waiting.because(Obstacle("gang", group=gang.id, count=missing), sentence)
        return None

    # What the packed items take.

    def _quota(self, shapes: list[Shape], priority: int) -> Waiting | None:
        if (group := full_group(shapes, priority)) is None:
            return None
        size, room = sum(shape.size for shape in shapes if group in shape.groups), group.room(priority)
        needs = "It needs" if len(shapes) == 1 else f"With the {_others(len(shapes) - 1)}, it needs"
        count = max(0, (size & COUNT) - (room & COUNT)) if group.mask & COUNT else 0
        amount = self._catalog.resources.amount
        over = [name for name, _ in group.amounts if amount(size, name) > amount(room, name)]
        if over:
            asked = in_words({name: from_units(amount(size, name)) for name in over})
            left = " and ".join(shown(amount(room, name)) for name in over)
            sentence = f"{needs} {asked}, and the quota of group {group.id!r} has {left} left."
        else:
            taken = f"has a max_count of {group.rules.max_count}, and {len(group.items)} packed"
            sentence = f"{needs} room for {size & COUNT} more in group {group.id!r}, which {taken}."
        short = {name: from_units(amount(size, name) - amount(room, name)) for name in over}
        return Waiting.because(Obstacle("quota", group=group.id, short=short or None, count=count or None), sentence)

    def _room(self, shape: Shape, priority: int) -> Waiting | None:
        if (shape, priority) not in self._passing:
            self._passing[shape, priority] = self._room_beside(shape, priority, _Placed(priority))
        return self._passing[shape, priority]

    def _room_beside(self, shape: Shape, priority: int, placed: "_Placed") -> Waiting | None:
        needs, where, resources = shape.amounts(), shape.terms.where, self._catalog.resources
        freed = priority > self._catalog.priorities[0]
        sentence = f"No free room holds it{', even with that of lower priorities' if freed else ''}."
        if not (placed.sizes or crowded(self._packing, shape, priority)):
            return _too_little("no_room", sentence, self._rooms_for(where, priority), needs)
        rooms = {knapsack: placed.room(knapsack) for knapsack in self._usable(where)}
        crowds = {knapsack: crowd for knapsack in rooms if (crowd := placed.crowd(shape, knapsack))}
        free = _Rooms(resources, [entry for entry in rooms.items() if entry[0] not in crowds])
        found = _too_little("no_room", sentence, free or _Rooms(resources, rooms.items()), needs)
        roomy = next((knapsack for knapsack in crowds if fits(rooms[knapsack] - shape.size)), None)
        if roomy is None or (free and not found):
            return found
        group, count = crowds[roomy]
        most = f"the {group.rules.max_per_knapsack} members of group {group.id!r} that it may have"
        obstacle = Obstacle("spread", knapsack=roomy.id, group=group.id, count=count)
        return Waiting.because(obstacle, f"Each knapsack with room for it has {most}.")

    # The items that must come with it.

    def _requirement(self, item: Item, priority: int) -> Waiting | None:
        """Follow the waiting requirements, the nearest first, to one that could not get in by itself."""
        chain, seen = [item], {item}
        for link in islice(chain, _MOST_FOLLOWED):
            fresh = [other for other in self._catalog.requirements(link.shape) if not (other.home or other in seen)]
            chain += fresh
            seen.update(fresh)
        required = chain[1 : _MOST_FOLLOWED + 1]
        culprit = next((other for other in required if self._lasts(other.shape)), None)
        culprit = culprit or next((other for other in required if self.alone(other.shape, priority)), None)
        if culprit is None or (cause := self.alone(culprit.shape, priority)) is None:
            return None
        how = "" if culprit.id in item.shape.requires else ", through others,"
        return caused(Obstacle("requires"), f"It requires{how} {culprit.id!r}, which is waiting", culprit, cause)

    def _with_companions(self, item: Item, priority: int) -> list[Item] | None:
        def best_first(mate: Item) -> tuple[bool, int, int]:
            return self.alone(mate.shape, priority) is not None, -mate.value, mate.arrival

        return None if item.shape.is_barred else with_companions(self._packing, item, best_first, _MOST_FOLLOWED)

    def _together(self, item: Item, priority: int) -> Waiting | None:
        gang = next((gang for gang in item.shape.gangs() if not gang.items), None)
        if gang is None:
            kind, start = Obstacle("requires"), "It gets in only with the items that it requires"
        else:
            kind = Obstacle("gang", group=gang.id)
            start = f"Group {gang.id!r} starts only with {gang.rules.min_count} members"
        items = self._with_companions(item, priority)
        for other in self._linked_to(item) if items is None else items[1:]:
            if cause := self._lasts(other.shape) if items is None else self.alone(other.shape, priority):
                return caused(kind, f"{start}, and {other.id!r} cannot get in", other, cause)
        if items is None:
            return Waiting.because(kind, f"{start}, and over {_MOST_FOLLOWED} items would have to come with it.")
        if (value := sum(other.value for other in items)) <= 0:
            sentence = f"With the {_others(len(items) - 1)}, it is worth {shown(value)}."
            return Waiting.because(Obstacle("no_value", items=_companions(items)), sentence)
        return self._joint_quota(items, priority) or self._joint_room(items, priority, kind, start)

    def _joint_quota(self, items: list[Item], priority: int) -> Waiting | None:
        if (over := self._quota([item.shape for item in items], priority)) is None or over.obstacle is None:
            return None
        return Waiting.because(replace(over.obstacle, items=_companions(items)), over.explanation)

    def _linked_to(self, item: Item) -> list[Item]:
        """Return the waiting items that an item leans on, the nearest first. Only those that no packing can hold."""
        found, seen, gangs = [item], {item}, set[Group]()
        for link in islice(found, _MOST_FOLLOWED):
            mates = [mate for gang in link.shape.gangs() if gang not in gangs for mate in gang.members()]
            others = sorted({*self._catalog.requirements(link.shape), *mates} - seen, key=by_arrival)
            found += [other for other in others if other.home is None]
            seen.update(others)
            gangs.update(link.shape.gangs())
        return [other for other in found if other.shape.is_barred]

    def _joint_room(self, items: list[Item], priority: int, kind: Obstacle, start: str) -> Waiting | None:
        """Put each item, the largest first, into the first knapsack that holds it."""
        placed, left_over = _Placed(priority), []
        untried = {shape: self._usable(shape.terms.where)[::-1] for shape in {item.shape for item in items}}
        for item in sorted(items, key=lambda item: (-sum(dict(item.shape.amounts()).values()), item.arrival)):
            knapsacks = untried[item.shape]
            while knapsacks and not placed.add(item.shape, knapsacks[-1]):
                knapsacks.pop()
            if not knapsacks:
                left_over.append(item)
        if not left_over or (cause := self._room_beside(left_over[0].shape, priority, placed)) is None:
            return None
        found = f"{start}, and room was found for only {len(items) - len(left_over)} of the {len(items)}"
        return caused(replace(kind, count=len(left_over)), f"{found}, not for {left_over[0].id!r}", left_over[0], cause)

    def _usable(self, where: tuple[Condition, ...], closed_too: bool = False) -> list[Knapsack]:
        allowed = self._catalog.labels.matching(where)
        return [each for each in self._knapsacks if each.bit & allowed and (closed_too or not each.closed)]

    def _rooms_for(self, where: tuple[Condition, ...], priority: int, closed_too: bool = False) -> _Rooms:
        key = where, priority, closed_too
        if key not in self._rooms:
            knapsacks = self._usable(where, closed_too)
            rooms = [(each, each.capacity if priority == _EMPTY else each.room(priority)) for each in knapsacks]
            self._rooms[key] = _Rooms(self._catalog.resources, rooms)
        return self._rooms[key]


class _Placed:
    """Items that are thought into knapsacks, from which those below a priority are thought away."""

    def __init__(self, priority: int) -> None:
        self._priority = priority
        self.sizes = Counter[Knapsack]()
        self._members = Counter[tuple[Group, Knapsack]]()

    def room(self, knapsack: Knapsack) -> Vector:
        return knapsack.room(self._priority, self.sizes[knapsack])

    def crowd(self, shape: Shape, knapsack: Knapsack) -> tuple[Group, int] | None:
        """Return a group that one more member would take past its `max_per_knapsack`, and by how many."""
        for group in shape.groups:
            if (most := group.rules.max_per_knapsack) is not None:
                places = group.shares[knapsack].room(self._priority) if knapsack in group.shares else most
                if (excess := self._members[group, knapsack] + 1 - places) > 0:
                    return group, excess
        return None

    def add(self, shape: Shape, knapsack: Knapsack) -> bool:
        if not fits(self.room(knapsack) - shape.size) or self.crowd(shape, knapsack):
            return False
        self.sizes[knapsack] += shape.size
        self._members.update((group, knapsack) for group in shape.groups)
        return True


def caused(obstacle: Obstacle, start: str, culprit: Item, cause: Waiting) -> Waiting:
    """Return an obstacle that lies in what blocks another item. `start` ends with that item's name or a word on it."""
    assert cause.obstacle is not None
    whole = replace(obstacle, items=(culprit.id,), cause=replace(cause.obstacle, item=culprit.id))
    return Waiting.because(whole, f"{start}: {cause.explanation[0].lower()}{cause.explanation[1:]}")


def _too_little(reason: str, sentence: str, rooms: _Rooms, needs: Named) -> Waiting | None:
    knapsack, short = rooms.nearest(needs)
    if not short:
        return None
    obstacle = Obstacle(reason, knapsack=knapsack.id, short=short)
    return Waiting.because(obstacle, f"{sentence} {nearest_lacks(knapsack.id, short)}")


def _condition_in_words(condition: Condition) -> str:
    label, is_negated, texts = condition
    listed = [texts] if isinstance(texts, str) else texts
    choices = " or ".join([*map(repr, listed[:MOST_NAMED]), *["others"] * (len(listed) > MOST_NAMED)])
    return f"a label {label!r} {'other than' if is_negated else 'of'} {choices or 'an empty list'}"


def _companions(items: list[Item]) -> tuple[str, ...]:
    return tuple(other.id for other in items[1 : MOST_NAMED + 1])


def _others(count: int) -> str:
    return "item that must come with it" if count == 1 else f"{count} items that must come with it"
