"""The method `mao`: X. Mao, "(1 - epsilon)-Approximation of Knapsack in Nearly Quadratic Time", STOC 2024.

Cost: near n + epsilon^(-2).

Departures. The greedy exchange lemma has an unknown constant, so its cap is verified against a fractional bound and
doubled until it holds. The geometric tree likewise starts coarser than the proof asks, and is refined until its
packings meet its own upper bound. The paper finds values only; the items come from an exchange along the chords
(geometry.h). A convex block meets a concave one by SMAWK, not by the paper's stack; pairs of blocks that
cannot improve the result are passed over; and the tree's leaves hold ten items each.
"""

import math
from bisect import bisect_right

import numpy as np

from knapengine.static.curves.classes import by_classes
from knapengine.static.curves.kernels import float_corners
from knapengine.static.curves.multiples import WINDOW, add_within, bands
from knapengine.static.curves.profiles import Floats, Indices, Part, Profile, best_of, listed

FIRST_FINENESS = 1.0  # The proof asks for 2.
FLOAT_SLACK = 1e-9
ROUNDING_SHARE = 0.3


def approximate(part: Part, loss: float) -> Profile:
    return by_classes(part, loss, narrow_values)


def narrow_values(part: Part, loss: float) -> Profile:
    """Lemma 4.3: an additive error for each band of values."""
    profiles = []
    for low, high in bands(part, part.top, 2):
        band = part.up_to(cap=high)
        if len(band) <= 3 * _sparse_count(band):  # Sparse already, and so it need not share the error.
            profiles.append(sparse(band, low * loss))
        else:
            profiles.append(exchange(band, loss * ROUNDING_SHARE, low * loss * (1 - ROUNDING_SHARE)))
    return best_of(profiles)


def _sparse_count(part: Part) -> int:
    """No packing under the cap has more items."""
    return math.ceil(part.cap / part.least)


def sparse(part: Part, error: float) -> Profile:
    """Lemma 5.5: approximate few items within `error`, by geometric sparsification."""
    fineness = FIRST_FINENESS
    while not (traced := part.table.sparsified(part.by_density, part.cap, part.limit, error, fineness)):
        fineness *= 1.5
    return listed(traced, part.by_density)


def exchange(part: Part, loss: float, error: float) -> Profile:
    """Lemma 5.2: approximate the part, losing `loss` of the value and `error` besides.

    The densest items are few, or have few distinct values. They are varied enough to stand in for nearly any amount
    of the rest, so the rest is needed only up to about the square root of the cap, where the same holds again.
    """
    cap = part.cap / part.least
    if cap <= 4:
        return add_within(part, loss, error, part.cap)
    rare, common, rest = split_by_diversity(part, loss, math.ceil(1 / (loss * math.sqrt(cap))))
    head = sparse(rare, error * 0.45)
    rest_cap = math.sqrt(cap) * part.least
    while len(rest) and rest_cap <= part.cap / 2:
        tail = exchange(rest.up_to(cap=rest_cap), loss, error * 0.15)
        profile = part.merge([head, tail], error * 0.2 / part.cap)
        if len(common):
            profile = add_within(common, loss, error * 0.2, part.cap, profile)
        if covers_the_excess(profile, part, rest, rest_cap, loss, error):
            return profile
        rest_cap *= 2
    others = part.only(np.concatenate([common.items, rest.items]))
    return add_within(others, loss, error * 0.55, part.cap, head) if len(others) else head


def split_by_diversity(part: Part, loss: float, diversity: int) -> tuple[Part, Part, Part]:
    """Definition 4.9: find the longest dense prefix that has `diversity` distinct values once its rarest items go.

    Return those rarest items, the others of the prefix, and the items after it.
    """
    order, most_rare = part.by_density, _sparse_count(part)
    levels = part.levels(loss / (WINDOW + 1))[np.searchsorted(part.items, order)]

    def common_count(length: int) -> int:
        counts = np.sort(np.bincount(levels[:length]))
        return int(np.count_nonzero(np.cumsum(counts) > most_rare))

    length = bisect_right(range(1, len(part) + 1), diversity, key=common_count)
    prefix = levels[:length]
    rarest_first: Indices = order[np.lexsort((prefix, np.bincount(prefix)[prefix]))]
    return part.only(rarest_first[:most_rare]), part.only(rarest_first[most_rare:]), part.only(order[length:])


def covers_the_excess(profile: Profile, part: Part, rest: Part, rest_cap: float, loss: float, error: float) -> bool:
    """Tell whether `profile` also approximates every packing that holds more than `rest_cap` of `rest`."""
    rest_sizes, rest_values = _fractional_curve(rest)
    if rest_values[-1] <= rest_cap * (1 - FLOAT_SLACK):
        return True
    least_size = np.interp(rest_cap * (1 - FLOAT_SLACK), rest_values, rest_sizes)
    sizes, values = float_corners(profile.function)
    # Each step of the profile has to serve up to the next corner.
    room = np.append(sizes[1:] - 1, float(part.limit)) * (1 + FLOAT_SLACK) - least_size
    bounds = rest_cap + np.interp(room, *_fractional_curve(part))
    return bool(np.all((room < 0) | (values >= (1 - loss) * np.minimum(bounds, part.cap) - error)))


def _fractional_curve(part: Part) -> tuple[Floats, Floats]:
    """Return the sizes and values between which the fractional optimum is linear, also past the part's limit."""
    return float_corners(part.table.prefixes(part.by_density, part.table.total_size(part.items), 0))
