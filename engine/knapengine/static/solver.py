"""`solve` and `subset_sum`: pack a fixed set of items once."""

from collections.abc import Callable, Iterable

from knapengine.core.quantities import UNITS, Quantities, is_certified, to_units
from knapengine.errors import InputError
from knapengine.multiple.solver import solve_several
from knapengine.records import NumberLike
from knapengine.static.auto import Outcome, solve_one
from knapengine.static.inputs import METHODS, read_capacities, read_column, read_epsilon, read_items, start_timer
from knapengine.static.solution import Solution

__all__ = ["METHODS", "solve", "subset_sum"]

# Looser targets come first. They are quick, they prune the next, and a time limit finds a good bound in hand.
WARM_UPS = (UNITS // 1_000, UNITS // 10_000)
MOST_ITEMS_TO_POLISH = 20_000


def solve(
    sizes: Iterable[NumberLike],
    values: Iterable[NumberLike],
    capacity: NumberLike | Iterable[NumberLike],
    epsilon: NumberLike = 0.01,
    method: str = "auto",
    time_limit: NumberLike | None = None,
) -> Solution:
    """Pack items into one knapsack, or into several if `capacity` is a sequence.

    Guarantee: value <= optimum <= bound. With one knapsack, value >= (1 - epsilon) * bound too, unless `time_limit`
    seconds run out first. `auto` returns the optimum where that is cheap, and always at epsilon 0.
    With several knapsacks it works until certified or `time_limit`, and without a limit for a few seconds at most.

    >>> solution = solve(sizes=[5, 4, 3], values=[10, 7, 6], capacity=7)
    >>> solution.value, solution.bound, solution.assignment
    (13, 13, [None, 0, 0])
    """
    should_stop = start_timer(time_limit)
    target = read_epsilon(epsilon, method, zero_allowed=True)
    size_column, value_column = read_items(sizes, values)
    capacities = read_capacities(capacity)
    if not capacities:
        return Solution(len(size_column), [], 0, 0, target)
    if len(capacities) > 1:
        if method != "auto":
            raise InputError(f"{method} packs one knapsack; for {len(capacities)}, use the method auto", field="method")
        packed = solve_several(size_column, value_column, capacities, target, stop=should_stop, polish=True)
        return Solution(len(size_column), *packed, target)
    if method == "auto":
        chosen, value, bound = _solve_auto(size_column, value_column, capacities[0], target, should_stop)
    else:
        chosen, value, bound = _solve_by_paper(size_column, value_column, capacities[0], target, method, should_stop)
    return Solution(len(size_column), [chosen], value, bound, target)


def subset_sum(sizes: Iterable[NumberLike], target: NumberLike, epsilon: NumberLike = 0.01) -> Solution:
    """Choose sizes whose sum, the solution's `value`, comes closest to `target` from below.

    Guarantee: the sum is the best possible, or at least (1 - epsilon) * target.
    Cost: O(n log n + min(n, log(1 / epsilon) / epsilon) / epsilon).
    Source: Jin 2019, Lemma 21, which is the scheme of Kellerer, Mansini, Pferschy and Speranza (2003).

    >>> subset_sum([8, 6, 7, 3], target=12).items_in(0)
    [0, 3]
    """
    from knapengine.static.curves.jin import fill
    from knapengine.static.curves.methods import whole_table

    share, column = read_epsilon(epsilon), read_column(sizes, "sizes")
    part = whole_table(column, column, to_units(target, "target", signed=False))
    width = part.limit * share // UNITS
    chosen = fill(part, width)
    total, unit = part.table.total_size(chosen), part.table.size_unit
    bound = part.limit if total >= part.limit - width else total
    return Solution(len(column), [part.table.origins[chosen].tolist()], total * unit, bound * unit, share)


class _TimeUpError(Exception):
    pass


def _solve_by_paper(
    sizes: Quantities,
    values: Quantities,
    capacity: int,
    epsilon: int,
    method: str,
    should_stop: Callable[[], bool] | None,
) -> Outcome:
    """A paper's method has no answer until it ends, so the greedy packing stands in if time runs out."""
    from knapengine.static.curves.methods import profile_of, whole_table

    def interrupt() -> None:
        if should_stop and should_stop():
            raise _TimeUpError

    greedy = solve_one(sizes, values, capacity, epsilon, steps=0)
    try:
        whole = whole_table(sizes, values, capacity, interrupt)
        profile, _ = profile_of(whole, epsilon, method, only_at_limit=True)
    except _TimeUpError:
        return greedy
    chosen, value = whole.table.origins[profile.items(len(profile.function) - 1)], profile.function[-1][1]
    return Outcome(chosen.tolist(), value, min(whole.table.bound_from(value, epsilon), greedy.bound))


def _solve_auto(
    sizes: Quantities, values: Quantities, capacity: int, epsilon: int, should_stop: Callable[[], bool] | None
) -> Outcome:
    def tighten(best: Outcome, target: int, steps: int | None = None) -> Outcome:
        if is_certified(best.value, best.bound, target) or (should_stop and should_stop()):
            return best
        found = solve_one(sizes, values, capacity, target, floor=best.value, steps=steps, should_stop=should_stop)
        return (found if found.value > best.value else best)._replace(bound=min(best.bound, found.bound))

    first, *later = [*(looser for looser in WARM_UPS if looser > 4 * epsilon), epsilon]
    best = solve_one(sizes, values, capacity, first, should_stop=should_stop)
    for target in later:
        best = tighten(best, target)
    if len(sizes) <= MOST_ITEMS_TO_POLISH:
        best = tighten(best, 0, _polishing_steps(len(sizes)))
    return best


def _polishing_steps(item_count: int) -> int:
    """The work allowed for going from certified to optimal: enough for any 20 items, and little on long inputs."""
    return min(5_000_000, 2 * 10**10 // (item_count + 1) ** 2 + 10 * item_count)
