"""The method `jin`: C. Jin, "An Improved FPTAS for 0-1 Knapsack", ICALP 2019.

Cost: near n + epsilon^(-9/4), and near n^(3/4) * epsilon^(-3/2) + epsilon^(-2) for few items.

Departures: those of `chan`; and the lowest values of a tower are served by Chan's Lemma 7 in place of Lemma 15.
"""

import math

import numpy as np

from knapengine.static.curves.classes import by_classes
from knapengine.static.curves.multiples import GREATEST_SCALE, by_bands, by_towers
from knapengine.static.curves.profiles import NOTHING, Indices, Part, Profile, best_of, listed


def approximate(part: Part, loss: float) -> Profile:
    return by_classes(part, loss, narrow_values)


def narrow_values(part: Part, loss: float) -> Profile:
    """Lemma 24: split the items into high, medium and low densities, and treat each kind in its own way."""
    order = part.by_density
    high_count = int(np.searchsorted(np.cumsum(part.table.values[order]), part.cap)) + 1
    if high_count >= len(part):
        return few_items(part, loss)
    gap = loss ** (3 / 4)
    densities = part.table.values[order] / part.table.sizes[order]
    medium_end = np.count_nonzero(densities > densities[high_count - 1] * (1 - gap))
    high, medium, low = (part.only(items) for items in np.split(order, [high_count, medium_end]))
    merging = loss / 4
    # The greedy lemma (20): while the high items do not all fit, an optimum holds little value in low ones.
    low = low.up_to(cap=float(part.values.max()) / gap * (1 + 1e-9))
    profiles = [few_items(high, loss - merging), similar_densities(medium, loss - merging), capped(low, loss - merging)]
    return part.merge(profiles, merging)


def few_items(part: Part, loss: float) -> Profile:
    """Lemma 18: each group has few items, and so a low cap."""
    groups = max(1, round(len(part) ** (3 / 4) * math.sqrt(loss)))
    return _with_towers(part, loss, min(part.top, float(part.values.sum()) / groups), groups)


def capped(part: Part, loss: float) -> Profile:
    """Lemma 17: any number of items, up to a cap of B, in near B^(1/3) / epsilon^2."""
    return _with_towers(part, loss, part.top, round((part.top / part.least) ** (1 / 3))) if len(part) else NOTHING


def _with_towers(part: Part, loss: float, top: float, groups: int) -> Profile:
    scales = tower_scales(top / part.least, groups, loss / 3)
    return by_towers(part, loss, scales, groups) if scales else by_bands(part, loss)


def tower_scales(cap: float, groups: int, epsilon: float) -> list[float]:
    """Lemma 16, equations 7 to 9. No tower pays under a cap of four times the number of groups."""
    ratio = math.sqrt(cap / groups)
    if ratio < 2:
        return []
    height = int(math.log2(math.log2(ratio))) + 1
    alpha = ratio ** (1 / 2 ** (height - 1))
    scales = [epsilon * groups * ratio / alpha ** (2 ** (height - level)) for level in range(1, height + 1)]
    return [scale for scale in scales if scale <= GREATEST_SCALE]


def similar_densities(part: Part, loss: float) -> Profile:
    """Round the densities; items of one density are a subset-sum problem (Corollary 23)."""
    if not len(part):
        return NOTHING
    densities = part.values / part.table.sizes[part.items]
    alike = part.split((np.log(densities / densities.min()) / (loss / 2)).astype(np.int64))
    return part.merge([_all_subset_sums(members, loss / 4) for members in alike], loss / 4)


def _all_subset_sums(part: Part, loss: float) -> Profile:
    """Apply Lemma 21 to targets that halve, so that its additive error is a relative one."""
    target = min(part.limit, part.table.total_size(part.items))
    smallest = part.table.total_size(part.items[:1])
    profiles = []
    while target >= smallest:
        width = min(int(target * loss / 2), smallest - 1)
        profiles.append(listed(part.table.subset_sums(part.items, target, width), part.items))
        target //= 2
    return best_of(profiles)


def fill(part: Part, width: int) -> Indices:
    """Lemma 21, from Kellerer et al. (2003): find the best subset sum, or one within `width` of the part's limit.

    Values must equal sizes. The items no larger than `width` top up each sum of the others greedily.
    """
    small, large = np.split(part.items, [np.searchsorted(part.items, part.table.count_up_to(width))])
    sums, top_ups = listed(part.table.subset_sums(large, part.limit, width), large), part.prefixes(small)
    sizes = sums.function.xs
    best = max(range(len(sizes)), key=lambda at: sums.function[at][1] + top_ups.function(part.limit - sizes[at]))
    return np.concatenate([sums.items(best), top_ups.items(top_ups.function.index(part.limit - sizes[best]))])
