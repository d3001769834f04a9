"""Finds good prices for `priced`: the duals of a linear program over classes of equal knapsacks and equal items.

The program ignores gangs and `max_per_knapsack`. Floats only choose the prices, and any prices give a true bound. It is
built in an order that depends on the problem alone, so that every copy of a problem finds the same ones.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Decimal
from math import fsum, inf
from typing import Final, NamedTuple
from zlib import crc32

from knapengine.bounds.rules.priced import PricedBound
from knapengine.core.limits import NUMBER_LIMIT
from knapengine.core.quantities import UNITS, from_units
from knapengine.model.prices import GroupPrice, KnapsackPrice, Prices, RequirementPrice
from knapengine.model.rules.catalog import Catalog
from knapengine.model.rules.feasibility import closed_homes
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import Item, Shape
from knapengine.model.rules.vectors import Named, fits, largest
from knapengine.records import Amounts, Number

MOST_CLASSES: Final = 48
MOST_COLUMNS: Final = 8000  # Past this, a sample of the rarer items stands for all.
_LARGEST_FAMILY: Final = 200  # To take or leave more items as one would skew the sample.
_MOST_PIVOTS: Final = 3000
_TOLERANCE: Final = 1e-6
_PINNED_GAIN: Final = 1e4  # Against at most 1 for any other item, so that the program takes it.
_UNPRICED_SHARE: Final = 0.05  # Of an item's weight, what is spread evenly over the resources.
_MEMBERS: Final = ""  # Stands for a group's count among the resources.
_FREE: Final = -1  # The class of a closed knapsack.


class _Kind(NamedTuple):
    """Items that the program need not tell apart. One with a requirement or a dependant has its `id`, and is alone."""

    id: str
    amounts: Named
    value: int
    classes: tuple[int, ...]
    groups: tuple[str, ...]
    pinned: bool


def find_prices(packing: Packing, seq: int, useful: int) -> tuple[Prices, PricedBound] | None:
    """Return None unless their bound is at most `useful`."""
    catalog = packing.catalog
    classes = _classes(catalog)
    kinds, is_whole = _sampled(catalog, _kinds(packing, classes))
    ids = dict.fromkeys([kind.id for kind in kinds if kind.id])
    links = [(id, other) for id in ids for other in catalog.items[id].shape.requires if other in ids and other != id]
    found = None
    for priced_links in links, []:  # Long chains can take too many pivots, and then it may be better to ignore them.
        program = _Program(catalog, classes, kinds, priced_links)
        if is_whole and program.least_bound > useful:
            break
        prices = program.prices(seq)
        if (priced := PricedBound(packing, prices)).bound <= useful:
            found, useful = (prices, priced), priced.bound - 1
        if program.is_solved or not links:
            break
    return found


class _Program:
    """Its rows are the limits, each divided by its amount; then the requirements; then the `_choices`.

    A kind's column says how many of its items are packed. Where they go is in the columns of its choice.
    """

    def __init__(
        self, catalog: Catalog, classes: list[int], kinds: dict[_Kind, float], links: list[tuple[str, str]]
    ) -> None:
        from knapengine.core.linear_program import Program  # Loads NumPy and HiGHS.

        self._catalog, self._classes, self._links = catalog, classes, links
        self._limits = _limits(catalog, classes, kinds)
        self._rows = {key: (row, limit or _scale_of(key[1])) for row, (key, limit) in enumerate(self._limits.items())}
        amounts = [float(bool(limit)) for limit in self._limits.values()] + [0.0] * len(links)
        linked: dict[str, list[tuple[int, float]]] = defaultdict(list)
        for row, (item, required) in enumerate(links, len(self._limits)):
            linked[item].append((row, 1.0))
            linked[required].append((row, -1.0))
        choices = _choices(kinds)
        choice_rows = {choice: row for row, choice in enumerate(choices, len(amounts))}
        program = Program(amounts + [0.0] * len(choices), grows=False)
        top = max([abs(kind.value) for kind in kinds], default=0) or 1

        def add(gain: float, column: list[tuple[int, float]], most: float) -> None:
            program.add(gain, [row for row, _ in column], [amount for _, amount in column], most)

        for kind, count in kinds.items():
            if kind.classes:
                row = choice_rows.get((kind.amounts, kind.classes), -1)
                column = self._entries(kind.classes[0], kind.amounts) if row < 0 else [(row, 1.0)]
                for group in kind.groups:
                    column += self._entries(group, (*kind.amounts, (_MEMBERS, 1)))
                add(_PINNED_GAIN if kind.pinned else kind.value / top, column + linked.get(kind.id, []), count)
        for (size, usable), row in choice_rows.items():
            for at in usable:
                add(0.0, [(row, -1.0), *self._entries(at, size)], inf)
        duals = program.solve(_MOST_PIVOTS).tolist() if program.column_count else [0.0] * len(amounts)
        self._duals: list[float] = [dual * float(top) for dual in duals]
        self.is_solved = program.optimal
        is_exact = self.is_solved and not any(kind.pinned for kind in kinds)
        self.least_bound = program.gain * top * (1 - _TOLERANCE) if is_exact else 0.0

    def prices(self, seq: int) -> Prices:
        priced: dict[int | str, dict[str, float]] = defaultdict(dict)
        for (owner, name), (row, divisor) in self._rows.items():
            if self._duals[row] > 0:
                priced[owner][name] = self._duals[row] / divisor
        members = [sorted(each.id for each in self._catalog.labels.knapsacks_in(bits)) for bits in self._classes]
        knapsacks = [KnapsackPrice(ids, _rounded(priced[at])) for at, ids in enumerate(members)]
        groups = [_group_price(owner, found) for owner, found in priced.items() if isinstance(owner, str)]
        passed = zip(self._links, self._duals[len(self._limits) :], strict=False)
        requirements = [RequirementPrice(*link, amount) for link, dual in passed if (amount := _as_value(dual))]
        return Prices(seq, weights(self._catalog, knapsacks), knapsacks, groups, requirements)

    def _entries(self, owner: int | str, amounts: Named) -> list[tuple[int, float]]:
        rows = self._rows
        return [(found[0], units / found[1]) for name, units in amounts if units and (found := rows.get((owner, name)))]


def weights(catalog: Catalog, prices: list[KnapsackPrice]) -> Amounts:
    """Return each resource's mean price, plus a little, so that no resource is free."""
    price_of = {id: entry.size for entry in prices for id in entry.ids}
    totals, worth = Counter[str](), defaultdict[str, list[float]](list)
    for knapsack in catalog.knapsacks.values():
        for name, units in knapsack.record.amounts:
            totals[name] += units
            worth[name].append(units * float(price_of.get(knapsack.id, {}).get(name, 0)))
    even = (_UNPRICED_SHARE * fsum(map(fsum, worth.values())) or UNITS) / max(1, len(totals))
    return _rounded({name: (fsum(worth[name]) + even) / (totals[name] or UNITS) for name in sorted(totals)})


def _classes(catalog: Catalog) -> list[int]:
    """Split the open knapsacks by capacity, and then by the `where`s that the most items have. The largest is first."""
    by_capacity: dict[Named, int] = defaultdict(int)
    for knapsack in catalog.knapsacks.values():
        if not knapsack.closed:
            by_capacity[knapsack.record.amounts] |= knapsack.bit
    alike = [by_capacity[capacity] for capacity in sorted(by_capacity)]
    step = -(-len(alike) // (MOST_CLASSES // 2)) or 1
    classes = [sum(alike[start : start + step]) for start in range(0, len(alike), step)]
    wheres = Counter(item.shape.terms.where for item in catalog.items.values() if item.shape.terms.where)
    for where in sorted(wheres, key=lambda where: (-wheres[where], repr(where)))[: 10 * MOST_CLASSES]:
        matching = catalog.labels.matching(where)
        split = [part for bits in classes for part in (bits & matching, bits & ~matching) if part]
        if len(split) <= MOST_CLASSES:
            classes = split
    return sorted(classes, key=lambda bits: -bits.bit_count())


def _kinds(packing: Packing, classes: list[int]) -> dict[_Kind, list[str]]:
    """Return the ids of the items of each kind."""
    catalog, labels = packing.catalog, packing.catalog.labels
    capacities = [largest({knapsack.capacity for knapsack in labels.knapsacks_in(bits)}) for bits in classes]
    has_closed = any(knapsack.closed for knapsack in catalog.knapsacks.values())
    known: dict[Shape, tuple[Named, tuple[int, ...], tuple[str, ...]]] = {}

    def describe(shape: Shape) -> tuple[Named, tuple[int, ...], tuple[str, ...]]:
        matching = labels.matching(shape.terms.where)
        usable = [at for at, bits in enumerate(classes) if bits & matching and fits(capacities[at] - shape.size)]
        return shape.amounts(), tuple(usable), tuple(sorted(group.id for group in shape.groups if group.mask))

    def kind_of(item: Item) -> _Kind:
        shape = item.shape
        amounts, usable, groups = known.get(shape) or known.setdefault(shape, describe(shape))
        if has_closed and closed_homes(packing, item):
            usable = (_FREE,)
        elif item.pinned and item.home is not None:
            usable = tuple(at for at, bits in enumerate(classes) if bits & item.home.bit)
        id = item.id if shape.requires or item.id in catalog.requiring else ""
        return _Kind(id, amounts, item.value, usable, groups, item.pinned)

    kinds: dict[_Kind, list[str]] = defaultdict(list)
    waiting: dict[tuple[Shape, int], list[str]] = {}  # Most of a long queue is alike.
    for item in catalog.items.values():
        shape, is_required = item.shape, item.id in catalog.requiring
        if shape.is_barred or not (item.value > 0 or item.pinned or is_required):
            continue
        if item.home is not None or item.pinned or is_required or shape.requires or item in packing.sources:
            kinds[kind_of(item)].append(item.id)
        else:
            key = shape, item.value
            (waiting.get(key) or waiting.setdefault(key, kinds[kind_of(item)])).append(item.id)
    return kinds


def _choices(kinds: Iterable[_Kind]) -> list[tuple[Named, tuple[int, ...]]]:
    """List the sizes that may go to several classes, with those. Kinds that differ in value or group share one."""
    return list(dict.fromkeys([(kind.amounts, kind.classes) for kind in kinds if len(kind.classes) > 1]))


def _sampled(catalog: Catalog, kinds: dict[_Kind, list[str]]) -> tuple[dict[_Kind, float], bool]:
    """Return how many items each kind in the program stands for, in a fixed order, and whether all kinds are in it.

    If there are too many, the common kinds stay as they are. A rare one stays by chance, and stands for those left out.
    """
    are_choices_few = sum([len(usable) for _, usable in _choices(kinds)]) <= MOST_COLUMNS
    columns: dict[int, int] = Counter()  # By how many items a kind has.
    for kind, ids in kinds.items():
        columns[len(ids)] += (1 if are_choices_few else len(kind.classes)) + 2 * bool(kind.id)
    common = 1.0
    while (expected := fsum([width * min(1.0, count / common) for count, width in columns.items()])) > MOST_COLUMNS:
        common *= 1.01 * expected / MOST_COLUMNS
    families = _families(catalog) if common > 1 else {}
    chosen = []
    for kind, ids in kinds.items():
        if len(ids) >= common or crc32(families.get(kind.id, min(ids)).encode()) * common < len(ids) * 2**32:
            chosen.append(kind)
    return {kind: max(float(len(kinds[kind])), common) for kind in sorted(chosen)[: 2 * MOST_COLUMNS]}, common == 1


def _families(catalog: Catalog) -> dict[str, str]:
    """Name, for each item that requirements link to a few others, the first of them all. They are sampled together."""
    first: dict[str, str] = {}
    for start in sorted(catalog.requiring.keys() & catalog.items.keys()):
        todo = [catalog.items[start]]
        while todo:
            if (item := todo.pop()).id not in first:
                first[item.id] = start
                todo += catalog.requirements(item.shape) + catalog.dependants(item.id)
    sizes = Counter(first.values())
    return {id: family for id, family in first.items() if sizes[family] <= _LARGEST_FAMILY}


def _limits(catalog: Catalog, classes: list[int], kinds: dict[_Kind, float]) -> dict[tuple[int | str, str], int]:
    """Return the amount of each resource that each class and each group in use has."""
    limits: dict[tuple[int | str, str], int] = Counter()
    for at, bits in enumerate(classes):
        amounts = [amount for knapsack in catalog.labels.knapsacks_in(bits) for amount in knapsack.record.amounts]
        for name, units in sorted(amounts):
            limits[at, name] += units
    for id in sorted({id for kind in kinds for id in kind.groups}):
        group = catalog.groups[id]
        count = () if group.rules.max_count is None else ((_MEMBERS, group.rules.max_count),)
        for name, units in (*group.amounts, *count):
            limits[id, name] = units
    return dict(limits)


def _scale_of(name: str) -> int:
    return 1 if name == _MEMBERS else UNITS


def _group_price(id: str, prices: dict[str, float]) -> GroupPrice:
    count = _as_value(prices.pop(_MEMBERS, 0.0))
    return GroupPrice(id, _rounded(prices), count)


def _rounded(prices: dict[str, float]) -> Amounts:
    return {name: Decimal(f"{min(max(price, 1e-30), 1e30):.7g}") for name, price in prices.items()}


def _as_value(units: float) -> Number:
    return from_units(min(round(units), NUMBER_LIMIT - 1))
