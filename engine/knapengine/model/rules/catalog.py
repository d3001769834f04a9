"""Which items, knapsacks and groups exist, and which refer to which. It checks nothing, and knows of no packing."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator

from knapengine.core.quantities import to_units
from knapengine.model.rules.labels import Labels
from knapengine.model.rules.parts import HIGHEST, Condition, Group, Item, Key, Knapsack, KnapsackRecord, Shape, Terms
from knapengine.model.rules.reading import NO_ITEM_RULES, PLAIN
from knapengine.model.rules.vectors import ANY_COUNT, COUNT, Named, Resources
from knapengine.records import Amounts, GroupRules, ItemRules, Where


def named(amounts: Amounts | None, plain: int = 0) -> Named:
    if amounts is None:
        return ((PLAIN, plain),) if plain else ()
    return tuple([(name, to_units(amounts[name])) for name in sorted(amounts)])


def _conditions(where: Where) -> Iterator[Condition]:
    for label, wanted in sorted(where.items()):
        texts = wanted["not"] if isinstance(wanted, dict) else wanted
        yield label, isinstance(wanted, dict), texts if isinstance(texts, str) else tuple(texts)


class Catalog:
    def __init__(self) -> None:
        self.items: dict[str, Item] = {}
        self.knapsacks: dict[str, Knapsack] = {}
        self.groups: dict[str, Group] = {}
        self.resources = Resources()
        self.labels = Labels()
        self.requiring: dict[str, dict[Shape, None]] = {}  # By an id, the shapes that have it in `requires`.
        self.following: dict[str, dict[Shape, None]] = {}  # The same for `after`.
        self.priorities: list[int] = []  # Of the shapes in use, in order and each once.
        self._shapes_by_priority: dict[int, int] = {}
        self._terms: dict[Key, Terms] = {}
        self._unused: dict[Shape, None] = {}
        self._doubtful: dict[Shape, None] = {}  # Their `is_barred` may be outdated.

    def shape_of(self, size: int, rules: ItemRules | None) -> Shape:
        given = rules or NO_ITEM_RULES
        amounts, where = named(given.size, size), tuple(_conditions(given.where)) if given.where else ()
        vector = self.resources.vector(amounts, "size") + 1
        resources = tuple([(name, self.resources.shift_of(name)) for name, _ in amounts])
        key: Key = resources, where, given.requires, given.after, given.groups, given.priority
        terms = self._terms.get(key)
        if terms is None:
            terms = self._terms[key] = Terms(key, resources, where, given)
        shape = terms.shapes.get(vector)
        if shape is None:
            shape = terms.shapes[vector] = Shape(terms, vector)
            self._unused[shape] = None
        return shape

    def add(self, item: Item) -> None:
        shape = item.shape
        if not shape.items:
            shape.groups = tuple([self.groups[id] for id in shape.terms.groups])
            self._link(shape, 1)
            shape.is_barred = False
            if shape.requires or shape.terms.after or shape.is_in_a_gang():
                self._doubtful[shape] = None
        self.items[item.id], item.seat = item, len(shape.items)
        shape.items.append(item)
        self._count(item, 1)

    def remove(self, item: Item) -> None:
        del self.items[item.id]
        if (last := item.shape.items.pop()) is not item:
            item.shape.items[item.seat], last.seat = last, item.seat
        self._count(item, -1)
        if not item.shape.items:
            self._link(item.shape, -1)
            self._unused[item.shape] = None

    def set_knapsack(self, knapsack: Knapsack, record: KnapsackRecord | None) -> None:
        """With None, remove it."""
        capacity = 0 if record is None else self.resources.vector(record.amounts, "capacity") + ANY_COUNT
        if knapsack.bit:
            self.resources.use(knapsack.record.amounts, -1)
            if record is None or record.labels != knapsack.record.labels:
                self.labels.remove(knapsack)
        if record is None:
            del self.knapsacks[knapsack.id]
            return
        knapsack.record, knapsack.capacity = record, capacity
        knapsack.closed = record.rules is not None and record.rules.closed
        self.knapsacks[knapsack.id] = knapsack
        self.resources.use(record.amounts, 1)
        if not knapsack.bit:
            self.labels.add(knapsack)

    def set_group(self, group: Group, rules: GroupRules | None) -> None:
        """With None, remove it. It must have no members then."""
        amounts = named(rules.max_size if rules else None)
        capacity = self.resources.vector(amounts, "max_size")
        self.resources.use(group.amounts, -1)
        self.resources.use(amounts, 1)
        group.amounts, group.capacity, group.mask = amounts, capacity, self.resources.mask(dict(amounts))
        if rules is None:
            del self.groups[group.id]
            return
        if rules.max_count is not None:
            group.capacity, group.mask = group.capacity + rules.max_count, group.mask | COUNT
        group.rules, group.min_count, self.groups[group.id] = rules, rules.min_count, group
        self._doubtful |= group.shapes

    def requirements(self, shape: Shape) -> list[Item]:
        """Return those that exist."""
        return [self.items[id] for id in shape.requires if id in self.items]

    def dependants(self, id: str) -> list[Item]:
        return [item for shape in self.requiring[id] for item in shape.items] if id in self.requiring else []

    def room_beside_pins(self, knapsack: Knapsack) -> list[int]:
        """Return an amount for each of its resources, in order of their names."""
        room = knapsack.room(HIGHEST)
        return [self.resources.amount(room, name) for name, _ in knapsack.record.amounts]

    def update_bars(self) -> list[Shape]:
        """Bring `is_barred` up to date, and return the shapes for which it changed."""
        if not self._doubtful:
            return []
        doubtful = [shape for shape in self._doubtful if shape.items]
        self._doubtful = {}
        before: dict[Shape, bool] = {}
        # A cycle would keep itself barred, so first lift every bar that has no cause in itself or one step down.
        todo = list(doubtful)
        while todo:
            if (shape := todo.pop()).is_barred and not self._has_a_near_bar(shape):
                before[shape], shape.is_barred = True, False
                todo += self._shapes_above(shape)
        todo = [
            shape
            for shape in (*doubtful, *before)
            if self._is_barred_itself(shape) or any(item.shape.is_barred for item in self.requirements(shape))
        ]
        while todo:
            if not (shape := todo.pop()).is_barred:
                before.setdefault(shape, False)
                shape.is_barred = True
                todo += self._shapes_above(shape)
        return [shape for shape, was_barred in before.items() if shape.is_barred != was_barred]

    def forget_unused(self) -> list[Shape]:
        """Call this once nothing that has gone can be brought back. Return the shapes that are forgotten."""
        gone = [shape for shape in self._unused if not shape.items]
        for shape in gone:
            del shape.terms.shapes[shape.size]
            if not shape.terms.shapes:
                del self._terms[shape.terms.key]
        self._unused.clear()
        self.resources.free_places()
        return gone

    def _is_barred_itself(self, shape: Shape) -> bool:
        items = self.items
        return (
            any(id not in items for id in shape.requires)
            or any(id in items for id in shape.terms.after)
            or any(group.member_count < group.min_count for group in shape.groups)
        )

    def _has_a_near_bar(self, shape: Shape) -> bool:
        return any(map(self._is_barred_itself, [shape, *(item.shape for item in self.requirements(shape))]))

    def _shapes_above(self, shape: Shape) -> Iterable[Shape]:
        return [above for item in shape.items for above in self.requiring.get(item.id, ())]

    def _link(self, shape: Shape, change: int) -> None:
        self.resources.use(shape.terms.resources, change)
        if shape.priority not in self._shapes_by_priority:
            insort(self.priorities, shape.priority)
        self._shapes_by_priority[shape.priority] = self._shapes_by_priority.get(shape.priority, 0) + change
        if not self._shapes_by_priority[shape.priority]:
            del self._shapes_by_priority[shape.priority], self.priorities[bisect_left(self.priorities, shape.priority)]
        for group in shape.groups:
            _note(group.shapes, shape, change)
        for index, ids in (self.requiring, shape.requires), (self.following, shape.terms.after):
            for id in ids:
                _note(index.setdefault(id, {}), shape, change)
                if not index[id]:
                    del index[id]

    def _count(self, item: Item, change: int) -> None:
        if item.id in self.requiring:
            self._doubtful.update(self.requiring[item.id])
        if item.id in self.following:
            self._doubtful.update(self.following[item.id])
        for group in item.shape.groups:
            group.member_count += change
            if group.member_count + (change < 0) == group.min_count:
                self._doubtful |= group.shapes


def _note(shapes: dict[Shape, None], shape: Shape, change: int) -> None:
    if change > 0:
        shapes[shape] = None
    else:
        del shapes[shape]
