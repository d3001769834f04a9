"""Packs several knapsacks once: best fit, then searches and tighter bounds in turn until the two meet."""

from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import NamedTuple

from knapengine.bounds.branching import branch_bound
from knapengine.bounds.fractional import pooled_fractional
from knapengine.bounds.pooled import pooled_bound
from knapengine.bounds.prices import PriceTable
from knapengine.bounds.reduced import MOST_LP_KNAPSACKS, ReducedProblem, choose_items, is_too_large
from knapengine.core.dominance import Dominance
from knapengine.core.quantities import Quantities, bound_needed, common_divisor, is_certified, value_needed
from knapengine.static.several.exact import MOST_ITEMS, pack_exactly
from knapengine.static.several.search import Search
from knapengine.static.solution import contents_of

DEFAULT_STEPS = 400_000_000  # A step takes some five nanoseconds.
FIRST_STEPS = 2_000_000
LONGEST_ROUND = 100_000_000
TEMPERATURES = (0.02, 0.05, 0.005)
MOST_ITEMS_TO_POLISH = 200
STEPS_PER_SET = 20  # In the exact search.


class Packed(NamedTuple):
    contents: Sequence[Sequence[int]]
    value: int
    bound: int


def solve_several(
    sizes: Quantities,
    values: Quantities,
    capacities: Iterable[int],
    epsilon: int,
    *,
    steps: int = DEFAULT_STEPS,
    stop: Callable[[], bool] | None = None,
    polish: bool = False,
    start: Iterable[int] = (),
) -> Packed:
    """Pack the knapsacks, of which there must be at least one. Every quantity is in units.

    Guarantee: value <= optimum <= bound. It returns once value >= (1 - epsilon) * bound, or after about `steps`; given
    `stop`, once `stop()` instead. With `polish`, a short input gets a little more work towards the optimum, which
    up to 22 items always reach. `start` is a packing to begin with: each item's knapsack, or -1.
    """
    attempt = _Attempt(sizes, values, list(capacities), stop or (lambda: False), start)
    if len(attempt.useful) <= MOST_ITEMS and STEPS_PER_SET << len(attempt.useful) <= steps:
        attempt.work(0 if polish else epsilon, FIRST_STEPS // 20)
        if attempt.is_open(0 if polish else epsilon):
            return attempt.exact()
    attempt.work(epsilon, None if stop else steps)
    if polish and len(attempt.useful) <= MOST_ITEMS_TO_POLISH:
        attempt.work(0, FIRST_STEPS)
    return attempt.result()


class _Attempt:
    def __init__(
        self,
        sizes: Quantities,
        values: Quantities,
        capacities: list[int],
        stop: Callable[[], bool],
        start: Iterable[int],
    ):
        self._sizes, self._values, self._capacities, self._stop = sizes, values, capacities, stop
        # Room that no sum of sizes can use only loosens the bounds.
        size_step = common_divisor(sizes)
        self._rooms = Quantities.of_units(capacity - capacity % size_step for capacity in capacities)
        self._value_step = common_divisor(values)
        self._search = Search(sizes, values, self._rooms, start)
        self._search.fill()
        self.useful = self._search.densest_first()
        self._bound, self._price = pooled_fractional(sizes, values, self.useful, sum(self._rooms.to_units()))
        self._tighten(self._bound)

    def is_open(self, epsilon: int) -> bool:
        return not is_certified(self._search.value, self._bound, epsilon) and not self._stop()

    def work(self, epsilon: int, steps: int | None) -> None:
        """Search in ever longer rounds. The pooled 0/1 bound follows the first, the LP and branching the others."""
        pricing, rest, spent = None, 0, 0
        for round_number in count():
            if not self.is_open(epsilon) or (steps is not None and spent >= steps):
                return
            length = min(FIRST_STEPS << min(round_number, 16), LONGEST_ROUND, steps or LONGEST_ROUND)
            self._anneal(epsilon, length, TEMPERATURES[round_number % len(TEMPERATURES)])
            spent += length
            if not self.is_open(epsilon) or (steps is not None and steps < FIRST_STEPS):
                return
            goal = bound_needed(self._search.value, epsilon)
            if round_number == 0:
                whole = ReducedProblem(self._sizes, self._values, self._rooms)
                self._tighten(pooled_bound(whole, epsilon, 10 * length, self._stop))
            elif round_number == 1 and is_too_large(len(self.useful), len(self._capacities)):
                self._tighten(self._bound_by_size(goal))
            if round_number and self.is_open(epsilon) and len(self._capacities) <= MOST_LP_KNAPSACKS:
                if pricing is None:
                    from knapengine.bounds.configuration import Pricing  # Loads NumPy and HiGHS.

                    reduced, places = self._reduced()
                    prices = [self._price * size for size in reduced.sizes.to_units()]
                    start, rest = contents_of(places, len(self._capacities)), reduced.rest
                    pricing = Pricing(PriceTable, reduced, prices, start)
                    pricing.descend(goal - rest, self._search.value - rest)
                before = pricing.steps
                pricing.lower(goal - rest, 2 * length, self._stop)
                spent += pricing.steps - before
                self._tighten(pricing.bound + rest)
                if pricing.solved and self.is_open(epsilon):
                    goal += self._value_step - 1 - goal % self._value_step  # As good a bound, once rounded down.
                    proved = branch_bound(pricing.table, goal - rest, length)
                    self._tighten(self._bound if proved is None else proved + rest)

    def exact(self) -> Packed:
        sizes, values = self._sizes.to_units(), self._values.to_units()
        optimum, places = pack_exactly(
            [sizes[item] for item in self.useful], [values[item] for item in self.useful], self._capacities
        )
        contents = [[self.useful[at] for at in chosen] for chosen in contents_of(places, len(self._capacities))]
        return Packed(contents, optimum, optimum)

    def result(self) -> Packed:
        self._search.fill()
        return Packed(contents_of(self._search.places(), len(self._capacities)), self._search.value, self._bound)

    def _tighten(self, bound: int) -> None:
        self._bound = min(self._bound, bound - bound % self._value_step)

    def _bound_by_size(self, goal: int) -> int:
        from knapengine.bounds.by_size import bound_by_size  # Loads NumPy and HiGHS.

        sizes, values = self._sizes.to_units(), self._values.to_units()
        items = ((sizes[item], values[item], 1) for item in self.useful)
        return bound_by_size(items, ((room, 1) for room in self._rooms.to_units()), goal, self._stop).bound

    def _anneal(self, epsilon: int, steps: int, temperature: float) -> None:
        # Heat helps only if each item can be tried many times before the round ends.
        temperature *= min(1.0, steps / (10_000 * len(self.useful))) ** 2
        self._search.anneal(value_needed(self._bound, epsilon), steps, 0, temperature, self._stop)

    def _reduced(self) -> tuple[ReducedProblem, list[int]]:
        """Choose the items for the LP, and return their places too."""
        sizes, values, places = self._sizes.to_units(), self._values.to_units(), self._search.places()
        by_value = sorted(self.useful, key=lambda item: -values[item])
        undominated, dominance = [], Dominance(sum(self._capacities))
        for item in by_value:
            if sizes[item] <= dominance.size_limit():
                dominance.keep(sizes[item])
                undominated.append(item)
        chosen, complete = choose_items(undominated, self.useful, by_value, len(places) - places.count(-1))
        others = set() if complete else set(self.useful).difference(chosen)
        marginal = max((values[item] / sizes[item] for item in others if places[item] < 0 < sizes[item]), default=0.0)
        fluid = min(marginal, 2 * self._price)
        numerator, denominator = fluid.as_integer_ratio()
        rest = sum(max(0, values[item] - sizes[item] * numerator // denominator) for item in others)
        lp_sizes, lp_values = (Quantities.of_units(column[item] for item in chosen) for column in (sizes, values))
        return ReducedProblem(lp_sizes, lp_values, self._rooms, fluid, rest), [places[item] for item in chosen]
