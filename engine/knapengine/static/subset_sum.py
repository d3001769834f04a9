"""`subset_sum`: fill a target as closely as can be."""

from collections.abc import Iterable

from knapengine.core.quantities import UNITS, to_units
from knapengine.records import NumberLike
from knapengine.static.inputs import read_column, read_epsilon
from knapengine.static.solution import Solution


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
