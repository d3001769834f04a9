"""Where the items are, with a journal from which any change to them, the knapsacks or the groups can be undone.

It allows every change, so a packing may break rules between two of them. `feasibility` says which.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from heapq import heapify, heappop, heappush

from knapengine.core.turns import let_others_run
from knapengine.model.rules.catalog import Catalog
from knapengine.model.rules.parts import Group, Item, Knapsack, KnapsackRecord, Limit, Shape
from knapengine.model.rules.vectors import COUNT
from knapengine.records import GroupRules, Reason


class Placement:
    """How an item stood before a change. Each change to an item puts one in the journal."""

    __slots__ = ("held", "home", "item", "rank", "shape")

    def __init__(self, item: Item) -> None:
        self.item, self.shape, self.home, self.rank, self.held = item, item.shape, item.home, item.rank, item.held


class Changed:
    """What the indexes of a policy have not seen yet. Undoing is a change too."""

    def __init__(self) -> None:
        self.places: dict[Item, None] = {}
        self.items: dict[Item, None] = {}
        self.rooms: dict[Knapsack, None] = {}  # These are taken apart, even in the middle of an admission.
        self.loads: dict[Knapsack, None] = {}  # The same, for those who read them with the rest.
        self.knapsacks: dict[Knapsack, None] = {}
        self.groups: dict[Group, None] = {}
        self.forgotten: list[Shape] = []

    def has_any(self) -> bool:
        return len(self.places) + len(self.items) + len(self.knapsacks) + len(self.groups) + len(self.forgotten) > 0

    def clear(self) -> None:
        self.places, self.items, self.loads, self.knapsacks, self.groups, self.forgotten = {}, {}, {}, {}, {}, []


class Packing:
    def __init__(self) -> None:
        self.catalog = Catalog()
        self.value = self.count = 0  # Of the packed items.
        self.positive_value = 0  # Of all the items.
        self.debts = 0  # How many packed items have a negative value.
        self.held_count = 0
        self.arrivals = 0  # More than any item's `arrival`.
        self.journal: list[Placement | Callable[[], None]] = []
        self.changed = Changed()
        self.adopted: dict[Item, Knapsack] = {}  # By the latest update.
        self.sources: dict[Item, Knapsack | None] = {}  # Where this update found the items that it has touched.
        self.reasons: dict[Item, Reason] = {}  # Why they left there.
        self.kept_ranks: dict[Item, int] = {}  # Raised ranks that last until this update ends.
        self._raised_count = 0  # Of the packed items whose rank is above their own priority.

    def mean_value(self) -> int:
        """Return what a packed item is typically worth, without its sign."""
        return abs(self.value) // max(1, self.count)

    def source_of(self, item: Item) -> Knapsack | None:
        return self.sources.get(item, item.home)

    def moved(self) -> list[Item]:
        """Return the items that are not where this update found them."""
        return [item for item, source in self.sources.items() if item.home is not source]

    def placements(self, start: int) -> dict[Item, Placement]:
        """Return how each item that has changed since the journal had this length stood then."""
        found = {}
        for at in range(len(self.journal) - 1, start - 1, -1):
            if isinstance(entry := self.journal[at], Placement):
                found[entry.item] = entry
        return found

    def undo(self, start: int) -> None:
        """Go back to when the journal had this length."""
        journal = self.journal
        while len(journal) > start:
            entry = journal.pop()
            if isinstance(entry, Placement):
                self._place(entry.item, entry.home, entry.rank, entry.held)
            else:
                entry()

    def forget_journal(self) -> None:
        self.journal.clear()
        self.changed.forgotten += self.catalog.forget_unused()

    # Moves. After `move`, call `rerank`.

    def move(self, item: Item, home: Knapsack | None, reason: Reason = "reoptimized") -> None:
        if item.home is self.sources.setdefault(item, item.home):
            self.reasons[item] = reason
        self._note_and_place(item, home, item.shape.priority, item.held and home is not None)

    def hold(self, item: Item, held: bool) -> None:
        if item.held != held:
            self._note_and_place(item, item.home, item.rank, held)

    def hold_adopted(self) -> None:
        if self.adopted:
            for item in (*self.adopted, *self.leaned_on(self.adopted, lambda item: True)):
                self.hold(item, True)

    def evict(self, item: Item, reason: Reason) -> list[tuple[Item, Knapsack]]:
        """Take an item out, with all that must leave with it. Return them, each with the knapsack that it was in."""
        gone, todo = [], [item]
        while todo:
            leaving = todo.pop()
            if leaving.home is not None:
                gone.append((leaving, leaving.home))
                self.move(leaving, None, reason if leaving is item else "rule")
                todo += self.catalog.dependants(leaving.id)
                for group in leaving.shape.groups:
                    if len(group.items) + 1 == group.min_count:
                        todo += group.items
        if self._raised_count:
            self.rerank((), left=[leaving.shape for leaving, _ in gone])
        return gone

    def limits(self, shape: Shape, home: Knapsack) -> list[Limit]:
        """Return all that a packed item of this shape counts against."""
        found: list[Limit] = [home]
        for group in shape.groups:
            found.append(group)
        for group in shape.groups:
            if home in group.shares:
                found.append(group.shares[home])
        return found

    def supports(self, shapes: Iterable[Shape], seen: set[Group] | None = None) -> Iterator[Item]:
        """Yield the packed items that items of these shapes lean on directly, but pass over the gangs in `seen`."""
        seen = set() if seen is None else seen
        for shape in shapes:
            if shape.requires:
                yield from [item for item in self.catalog.requirements(shape) if item.home is not None]
            for group in shape.groups:
                if group.min_count > 1 and group not in seen:
                    seen.add(group)
                    yield from list(group.items)

    def leaned_on(self, items: Iterable[Item], goes_on: Callable[[Item], bool]) -> dict[Item, None]:
        """Return the packed items that these lean on, directly or through others for which `goes_on` holds."""
        found: dict[Item, None] = {}
        seen: set[Group] = set()
        todo = list(items)
        while todo:
            for item in self.supports([todo.pop().shape], seen):
                if item not in found and goes_on(item):
                    found[item] = None
                    todo.append(item)
        return found

    def rerank(self, items: Iterable[Item], left: Iterable[Shape] = ()) -> None:
        """Correct the ranks of these items, and of those that they, or items that have left, lean on."""
        if len(self.catalog.priorities) <= 1 and not self._raised_count:
            return
        packed = [item for item in items if item.home is not None]
        packed += filter(self._may_fall, self.supports(left)) if self._raised_count else ()
        if not any(self._may_change_ranks(item) for item in packed):
            return
        raised = self.leaned_on(filter(_is_raised, packed), self._may_fall)
        ranks = {item: self.kept_ranks.get(item, item.shape.priority) for item in (*packed, *raised)}
        gangs = {gang for item in ranks for gang in item.shape.gangs()}
        leaning = [other for item in ranks for other in self.catalog.dependants(item.id) if other.home is not None]
        sources = dict.fromkeys([*ranks, *leaning, *(mate for gang in gangs for mate in gang.items)])
        heap = [(-ranks.get(item, item.rank), item.arrival, item) for item in sources]
        heapify(heap)
        seen: set[Group] = set()
        while heap:  # From the highest down, so that each item is raised once.
            rank, _, item = heappop(heap)
            for other in self.supports([item.shape], seen):
                if ranks.get(other, other.rank) < -rank:
                    ranks[other] = -rank
                    heappush(heap, (rank, other.arrival, other))
        for item, rank in ranks.items():
            if item.rank != rank:
                self._note_and_place(item, item.home, rank, item.held)

    def _may_change_ranks(self, item: Item) -> bool:
        is_linked = bool(item.shape.requires) or item.id in self.catalog.requiring or item.shape.is_in_a_gang()
        return is_linked or _is_raised(item) or item in self.kept_ranks

    def _may_fall(self, item: Item) -> bool:
        """Tell whether an item's rank may be too high. It is not if an item of that priority requires it directly."""
        shapes = self.catalog.requiring.get(item.id, ())
        peers = (other for shape in shapes if shape.priority == item.rank for other in shape.items)
        return _is_raised(item) and not any(other.home for other in peers)

    # Edits.

    def edit(self, item: Item, **fields: object) -> None:
        """Set attributes of an item. It stays where it is while it exists."""
        before = self.take_out(item)
        self.journal.append(partial(self._edit, item, {name: getattr(item, name) for name in fields}))
        self._edit(item, fields)
        self.put_back(before)

    def take_out(self, item: Item) -> Placement:
        """Nothing that a limit counts or sorts by may change while an item is in it."""
        before = Placement(item)
        self.move(item, None)
        return before

    def put_back(self, before: Placement) -> None:
        if before.home is not None and before.item.exists:
            self._note_and_place(before.item, before.home, before.item.shape.priority, before.held)

    def set_knapsack(self, knapsack: Knapsack, record: KnapsackRecord | None) -> None:
        before = knapsack.record if knapsack.bit else None
        self._set_knapsack(knapsack, record)
        self.journal.append(partial(self._set_knapsack, knapsack, before))

    def set_group(self, group: Group, rules: GroupRules | None) -> None:
        before = group.rules if self.catalog.groups.get(group.id) is group else None
        self._set_group(group, rules)
        self.journal.append(partial(self._set_group, group, before))

    def update_bars(self) -> list[Shape]:
        """Return the shapes that were barred, and are so no longer."""
        shapes = self.catalog.update_bars()
        if shapes:
            self._note_bars(shapes)
            self.journal.append(partial(self._note_bars, shapes))  # For indexes that a trial sets aside meanwhile.
        return [shape for shape in shapes if not shape.is_barred]

    def assign(self, target: object, name: str, new: object) -> None:
        """Set any attribute, so that `undo` sets it back."""
        self.journal.append(partial(setattr, target, name, getattr(target, name)))
        setattr(target, name, new)

    def _edit(self, item: Item, fields: dict[str, object]) -> None:
        is_relisted = fields.get("shape", item.shape) is not item.shape or fields.get("exists", True) != item.exists
        if is_relisted and item.exists:
            self.catalog.remove(item)
            self._note_requirements(item)
        self.positive_value -= max(0, item.value) * item.exists
        for name, new in fields.items():
            setattr(item, name, new)
        self.positive_value += max(0, item.value) * item.exists
        if is_relisted and item.exists:
            self.catalog.add(item)
            self._note_requirements(item)
        self.changed.items[item] = None

    def _note_bars(self, shapes: list[Shape]) -> None:
        for shape in shapes:
            self.changed.items |= dict.fromkeys(shape.items + self.catalog.requirements(shape))

    def _note_requirements(self, item: Item) -> None:
        for required in self.catalog.requirements(item.shape):
            self.changed.items[required] = None

    def _set_knapsack(self, knapsack: Knapsack, record: KnapsackRecord | None) -> None:
        self.catalog.set_knapsack(knapsack, record)
        self.changed.knapsacks[knapsack] = self.changed.rooms[knapsack] = None

    def _set_group(self, group: Group, rules: GroupRules | None) -> None:
        spread = group.rules.max_per_knapsack
        self.catalog.set_group(group, rules)
        self.changed.groups[group] = None
        if group.rules.max_per_knapsack != spread:
            group.shares = {}
            for item in group.items:
                _add_to_share(group, item)

    def _note_and_place(self, item: Item, home: Knapsack | None, rank: int, held: bool) -> None:
        self.journal.append(Placement(item))
        self._place(item, home, rank, held)

    def _place(self, item: Item, home: Knapsack | None, rank: int, held: bool) -> None:
        let_others_run()
        shape, source = item.shape, item.home
        if source is not None:
            source.remove(item)
            for group in shape.groups:
                group.remove(item)
                if share := group.shares.get(source):
                    share.remove(item)
                    if not share.items and home is not source:  # A repair may be holding on to it.
                        del group.shares[source]
            self.value, self.count = self.value - item.value, self.count - 1
            self.debts -= item.value < 0
            self.held_count -= item.held
            self._raised_count -= item.rank > shape.priority
            self.changed.rooms[source] = self.changed.loads[source] = None
        item.home, item.rank, item.held = home, rank, held
        if home is not None:
            home.add(item)
            for group in shape.groups:
                group.add(item)
                _add_to_share(group, item)
            self.value, self.count = self.value + item.value, self.count + 1
            self.debts += item.value < 0
            self.held_count += held
            self._raised_count += rank > shape.priority
            self.changed.rooms[home] = self.changed.loads[home] = None
        self.changed.places[item] = None


def _is_raised(item: Item) -> bool:
    return item.rank > item.shape.priority


def _add_to_share(group: Group, item: Item) -> None:
    if group.rules.max_per_knapsack is not None and item.home is not None:
        if item.home not in group.shares:
            group.shares[item.home] = Limit(group.id, group.rules.max_per_knapsack, COUNT)
        group.shares[item.home].add(item)
