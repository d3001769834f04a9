"""The method `chan`: T. M. Chan, "Approximation Schemes for 0-1 Knapsack", SOSA 2018.

Cost: near n + epsilon^(-12/5), and less for few items.

Departures: the hitting set is the greedy one of section A.5, on a grid of candidates; thresholds come from the error
that the chosen units can cause; corners keep their true values; Williams' faster (min,+)-convolution is left out.
"""

import math

import numpy as np

from knapengine.static.curves.classes import by_classes, value_classes
from knapengine.static.curves.multiples import GREATEST_SCALE, add_within, bands, by_bands, by_towers
from knapengine.static.curves.profiles import NOTHING, Part, Profile, best_of


def approximate(part: Part, loss: float) -> Profile:
    if len(part) <= loss ** (-2 / 3):
        return few_items(part, loss)
    return by_classes(part, loss, narrow_values)


def few_items(part: Part, loss: float) -> Profile:
    """Corollary 12, near n^(3/2) / epsilon: add class after class to one function, with no general merge."""
    classes = value_classes(part)
    profile = NOTHING
    for members in classes:
        top = float(profile.function[-1][1]) + float(members.values.sum())
        share = loss / 2 / len(classes)
        extended = [
            add_within(members, loss / 2, low * share, high, profile)
            for low, high in bands(members, min(top, part.cap))
        ]
        profile = best_of([profile, *extended])
    return profile


def narrow_values(part: Part, loss: float) -> Profile:
    if len(part) <= loss ** (-16 / 15):
        return in_batches(part, loss)
    groups = math.ceil(loss ** (-2 / 5))  # Theorem 9.
    scale = groups ** (1 / 4) * loss / 3 * math.sqrt(part.top / part.least)
    return by_towers(part, loss, [min(scale, GREATEST_SCALE)], groups)


def in_batches(part: Part, loss: float) -> Profile:
    """Corollary 13, near n * epsilon^(-4/3): a batch of few items has a low cap, which makes Lemma 7 cheap."""
    count = max(1, int(len(part) * loss ** (2 / 3)))
    merging = loss / 4 if count > 1 else 0
    batches = part.split(np.arange(len(part)) % count)
    return part.merge([by_bands(batch, loss - merging) for batch in batches], merging)
