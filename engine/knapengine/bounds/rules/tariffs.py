"""What amounts cost at given prices, in units of value. All rounding raises the bound."""

from collections import Counter
from typing import Final, TypeAlias

from knapengine.model.rules.vectors import Named, Vector
from knapengine.records import Amounts, Number

_SCALE: Final = 10**40  # A price times this is whole.
_AS_CHEAP: Final = 1.05
_FLOAT_ERROR: Final = 1 + 1e-9

Rates: TypeAlias = dict[str, int]  # By resource, the scaled price of a unit.


def scaled(price: Number) -> int:
    numerator, denominator = price.as_integer_ratio()
    return max(0, numerator * _SCALE // denominator)


def cost_of(size: Named, rates: Rates) -> int:
    return _scaled_sum(size, rates) // _SCALE


def worth_of(limit: Named, rates: Rates) -> int:
    return -(-_scaled_sum(limit, rates) // _SCALE)


def _scaled_sum(amounts: Named, rates: Rates) -> int:
    return sum(units * rates[name] for name, units in amounts if name in rates)


def roughly(amounts: Named, prices: dict[str, float]) -> float:
    """Add up in the order of the names. Python's own `sum` rounds differently from one version to the next."""
    total = 0.0
    for name, units in amounts:
        total += float(units) * prices.get(name, 0.0)
    return total


class Tariff:
    """The open knapsacks that have the same prices. `bit` stands for it in sets of tariffs."""

    def __init__(self, bit: int, prices: Amounts) -> None:
        self.bit, self.rates = bit, {name: scaled(price) for name, price in prices.items()}
        self.rough_rates = {name: float(rate) for name, rate in self.rates.items()}
        self.knapsacks = 0
        self.capacities: Counter[Vector] = Counter()
        self.largest = 0


class Costs:
    """What a size costs under the tariffs that may have a knapsack for it. `fees` is what its groups charge."""

    __slots__ = ("fees", "least", "tariffs", "tiers")

    def __init__(self, size: Named, usable: list[Tariff], fees: int) -> None:
        self.fees = fees
        rough = [(roughly(size, tariff.rough_rates), at) for at, tariff in enumerate(usable)]
        rough.sort()
        cheapest = [usable[at] for cost, at in rough if cost <= rough[0][0] * _FLOAT_ERROR]
        self.least = min([cost_of(size, tariff.rates) for tariff in cheapest]) if usable else 0
        self.tariffs = sum(tariff.bit for tariff in usable)
        tiers: list[int] = []  # Sets of tariffs that are about as cheap as each other, the cheapest first.
        dearest = -1.0
        for cost, at in rough:
            if cost > dearest:
                dearest = cost * _AS_CHEAP
                tiers.append(0)
            tiers[-1] |= usable[at].bit
        self.tiers: tuple[int, ...] = tuple(tiers)
