"""The bound of a problem with rules, from the prices in `model.prices`. It is kept as a running sum, in units."""

from collections.abc import Iterable
from typing import Final

from knapengine.bounds.rules.tariffs import Costs, Rates, Tariff, cost_of, scaled, worth_of
from knapengine.core.quantities import to_units
from knapengine.core.turns import let_others_run
from knapengine.model.prices import GroupPrice, Prices
from knapengine.model.rules.feasibility import closed_homes
from knapengine.model.rules.packing import Changed, Packing
from knapengine.model.rules.parts import Condition, Group, Item, Knapsack, Shape
from knapengine.model.rules.vectors import Vector, fits, largest

_MOST_REMEMBERED: Final = 10_000
_MOST_SUMMED: Final = 128


class PricedBound:
    """Call `refresh` with every change to the packing. A closed knapsack has no price: its own items stay for free."""

    def __init__(self, packing: Packing, prices: Prices) -> None:
        self._packing, self._catalog = packing, packing.catalog
        self._tariffs = [Tariff(1 << at, entry.size) for at, entry in enumerate(prices.knapsacks)] or [Tariff(1, {})]
        self._listed = {id: self._tariffs[at] for at, entry in enumerate(prices.knapsacks) for id in entry.ids}
        self._group_prices = {price.id: price for price in prices.groups}
        self._group_rates: dict[str, tuple[Rates, int]] = {}  # By id: for its sizes, and for each member.
        self._pays: dict[str, dict[str, int]] = {}  # By item, what it passes to each that it requires.
        self._earns: dict[str, dict[str, int]] = {}
        for price in prices.requirements:
            amount = max(0, to_units(price.value))
            self._pays.setdefault(price.item, {})[price.requires] = amount
            self._earns.setdefault(price.requires, {})[price.item] = amount
        self.unsummed: dict[Knapsack, None] | None = None  # If set, it gains those whose `shortfall` may have changed.
        self._total = 0
        self._terms: dict[Item | Knapsack | Group, int] = {}
        self._counted: dict[Knapsack, tuple[int, Vector]] = {}  # Each open knapsack's bit and capacity.
        self._reach: dict[tuple[Condition, ...], int] = {}
        self._costs: dict[Shape, Costs] = {}
        self._tiers: dict[tuple[int, ...], tuple[int, ...]] = {}  # Many shapes share each.
        self._recount_knapsacks(self._catalog.knapsacks.values())
        self._recount_groups(self._catalog.groups.values())
        self._recount_items(list(self._catalog.items.values()))

    @property
    def bound(self) -> int:
        return min(self._total, self._packing.positive_value)

    def tariff_of(self, knapsack: Knapsack) -> Tariff:
        return self._listed.get(knapsack.id, self._tariffs[0])

    def costs(self, shape: Shape) -> Costs:
        found = self._costs.get(shape)
        if found is None:
            reach = self._reach.get(where := shape.terms.where)
            if reach is None:
                reach = self._reach[where] = self._tariffs_matching(where)
            usable = [tariff for tariff in self._tariffs if tariff.bit & reach and fits(tariff.largest - shape.size)]
            amounts, fees = shape.amounts(), 0
            for id in shape.terms.groups:
                if id in self._group_rates:
                    rates, each = self._group_rates[id]
                    fees += cost_of(amounts, rates) + each
            found = self._costs[shape] = Costs(amounts, usable, fees)
            if len(self._tiers) == _MOST_REMEMBERED:
                self._tiers = {}
            found.tiers = self._tiers.setdefault(found.tiers, found.tiers)
        return found

    def margin_of(self, item: Item) -> int | None:
        """Return how much more an item is worth than its cheapest room costs, if any may hold it."""
        costs = self.costs(item.shape)
        return self._net_value(item, costs) - costs.least if costs.tariffs else None

    def shortfall(self, knapsack: Knapsack) -> int:
        """Return how far an open knapsack holds the value below the bound, by idle room or by unworthy items.

        Where the items are many, only the room counts.
        """
        if len(knapsack.items) > _MOST_SUMMED:
            names = [name for name, _ in knapsack.record.amounts]
            idle = tuple([(name, self._catalog.resources.amount(knapsack.room(), name)) for name in names])
            return cost_of(idle, self.tariff_of(knapsack).rates)
        total = self._terms.get(knapsack, 0)
        for item in knapsack.items:
            total += self._terms.get(item, 0) - self._net_value(item, self.costs(item.shape))
        return total

    def _net_value(self, item: Item, costs: Costs) -> int:
        """Return its value after what it pays to its groups and requirements, and earns from its dependants."""
        value, shape = item.value - costs.fees, item.shape
        if item.id in self._pays:
            value -= sum(amount for id, amount in self._pays[item.id].items() if id in shape.requires)
        if item.id in self._earns:
            for id, amount in self._earns[item.id].items():
                payer = self._catalog.items.get(id)
                if payer is not None and not payer.shape.is_barred and item.id in payer.shape.requires:
                    value += amount
        return value

    def refresh(self, changed: Changed) -> bool:
        """Tell whether the `costs` of any shape may have changed."""
        for shape in changed.forgotten:
            self._costs.pop(shape, None)
        items, places_matter = list(changed.items), bool(changed.knapsacks) or self._has_closed()
        items += [item for item in changed.places if places_matter or item.pinned]
        is_reshaped = len(self._reach) > _MOST_REMEMBERED + 2 * len(self._catalog.items)
        if changed.knapsacks:
            for knapsack in changed.knapsacks:
                if (knapsack in self._counted) == knapsack.closed:
                    items += knapsack.items
            is_reshaped |= self._recount_knapsacks(changed.knapsacks)
        if changed.groups:
            for group in self._recount_groups(changed.groups):
                items += group.members()
        if is_reshaped:
            self._reach, self._costs = {}, {}
            items += self._catalog.items.values()
        self._recount_items(items)
        if self.unsummed is not None:
            self.unsummed.update(changed.loads)
            self.unsummed.update(changed.knapsacks)
            if len(self.unsummed) > len(self._catalog.knapsacks) + _MOST_REMEMBERED:  # Nobody asks any more.
                self.unsummed = None
        return is_reshaped

    def _set(self, part: Item | Knapsack | Group, term: int) -> None:
        if term or part in self._terms:
            self._total += term - self._terms.pop(part, 0)
        if term:
            self._terms[part] = term

    def _recount_items(self, items: list[Item]) -> None:
        for item in items:
            let_others_run()
            self._set(item, self._profit(item) if item.exists and not item.shape.is_barred else 0)
            if self.unsummed is not None and item.home is not None:
                self.unsummed[item.home] = None

    def _profit(self, item: Item) -> int:
        costs = self.costs(item.shape)
        home, value = item.home, self._net_value(item, costs)
        if item.pinned and home is not None:
            return value - (0 if home.closed else cost_of(item.shape.amounts(), self.tariff_of(home).rates))
        if self._has_closed() and closed_homes(self._packing, item):
            return max(0, value)
        return max(0, value - costs.least) if costs.tariffs else 0

    def _has_closed(self) -> bool:
        return len(self._counted) < len(self._catalog.knapsacks)

    def _recount_groups(self, groups: Iterable[Group]) -> list[Group]:
        """Return those that have a price."""
        priced = [group for group in groups if group.id in self._group_prices]
        for group in priced:
            if self._catalog.groups.get(group.id) is group:
                rates, each = found = _group_rates(group, self._group_prices[group.id])
                if found != self._group_rates.get(group.id):
                    self._group_rates[group.id], self._costs = found, {}
                self._set(group, worth_of(group.amounts, rates) + each * (group.rules.max_count or 0))
            else:
                self._set(group, 0)  # Its rates may stay, as no item is in it.
        return priced

    def _recount_knapsacks(self, knapsacks: Iterable[Knapsack]) -> bool:
        """Tell whether any tariff now suits other shapes."""
        touched = {knapsack: self.tariff_of(knapsack) for knapsack in knapsacks}
        for knapsack, tariff in touched.items():  # All first, since one may have taken over another's bit.
            if knapsack in self._counted:
                bit, capacity = self._counted.pop(knapsack)
                tariff.knapsacks ^= bit
                tariff.capacities[capacity] -= 1
        for knapsack, tariff in touched.items():
            is_open = knapsack.bit != 0 and not knapsack.closed
            self._set(knapsack, worth_of(knapsack.record.amounts, tariff.rates) if is_open else 0)
            if is_open:
                self._counted[knapsack] = knapsack.bit, knapsack.capacity
                tariff.knapsacks |= knapsack.bit
                tariff.capacities[knapsack.capacity] += 1
        is_resized = False
        for tariff in set(touched.values()):
            tariff.capacities = +tariff.capacities
            before, tariff.largest = tariff.largest, largest(tariff.capacities)
            is_resized |= tariff.largest != before
        return is_resized or any(self._tariffs_matching(where) != reach for where, reach in self._reach.items())

    def _tariffs_matching(self, where: tuple[Condition, ...]) -> int:
        matching = self._catalog.labels.matching(where)
        return sum(tariff.bit for tariff in self._tariffs if tariff.knapsacks & matching)


def _group_rates(group: Group, price: GroupPrice) -> tuple[Rates, int]:
    """Only the limits that the group has now have a price."""
    rates = {name: scaled(price.size[name]) for name, _ in group.amounts if name in price.size}
    return rates, 0 if group.rules.max_count is None else max(0, to_units(price.count))
