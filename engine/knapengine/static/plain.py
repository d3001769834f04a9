"""Packs items that have one size and no rules, into one knapsack or several. Every quantity is in units."""

from knapengine.core.quantities import Quantities
from knapengine.errors import InputError
from knapengine.static.inputs import Timer
from knapengine.static.several.solver import DEFAULT_STEPS, Packed, solve_several
from knapengine.static.single import solve_auto, solve_by_paper


def pack_plain(
    sizes: Quantities,
    values: Quantities,
    capacities: list[int],
    epsilon: int,
    method: str,
    timer: Timer | None,
    steps: int = DEFAULT_STEPS,
) -> Packed:
    """The steps limit only the work on several knapsacks, and only without a timer."""
    if not capacities:
        return Packed([], 0, 0)
    if len(capacities) > 1:
        if method != "auto":
            raise InputError(f"{method} packs one knapsack; for {len(capacities)}, use the method auto", field="method")
        return solve_several(sizes, values, capacities, epsilon, steps=steps, stop=timer, polish=True)
    if method == "auto":
        chosen, value, bound = solve_auto(sizes, values, capacities[0], epsilon, timer)
    else:
        chosen, value, bound = solve_by_paper(sizes, values, capacities[0], epsilon, method, timer)
    return Packed([chosen], value, bound)
