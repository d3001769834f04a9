"""Rounding values to multiples of a few units, so that whole sets of items can be added without further rounding.

Chan 2018, Lemmas 5 to 7, and the towers of Jin 2019, section 4. Values are within a factor of 2, and scales are in
multiples of the least. Where the papers bound an error by O(...), this module adds up the error that the units at
hand can cause, and derives the next threshold from that.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from knapengine.static.curves.profiles import NOTHING, Floats, Indices, Part, Profile, best_of

WINDOW = 3  # A multiple serves the values up to this many levels above it. One more is lost within a level.
GREATEST_SCALE = 0.25
BAND = 4  # One table serves the values from its cap down to this fraction of it.
SPACING_SHARE = 0.2  # Of a table's error, for thinning its result.


class Rounding(NamedTuple):
    """Each item of `part` counts as its multiple of its unit, which is a little less than its value."""

    part: Part
    units: Floats
    multiples: Indices

    def where(self, mask: NDArray[np.bool_]) -> "Rounding":
        return Rounding(self.part.only(self.part.items[mask]), self.units[mask], self.multiples[mask])

    def error(self, start: Profile = NOTHING) -> float:
        """The most that the changes of unit lose. An empty table loses nothing to its first, the greatest."""
        return float(np.unique(self.units)[: -1 if start is NOTHING else None].sum())


def add_multiples(rounding: Rounding, cap: float, spacing: float, start: Profile = NOTHING) -> Profile:
    """Lemma 5: add the items to `start`, one uniform function at a time. It loses `rounding.error()` + `spacing`."""
    part = rounding.part
    order = np.lexsort((rounding.multiples, -rounding.units))
    items, units, multiples = part.items[order], rounding.units[order], rounding.multiples[order]
    changes = np.flatnonzero((units[1:] != units[:-1]) | (multiples[1:] != multiples[:-1])) + 1
    begins, ends = np.append(0, changes), np.append(changes, len(items))
    runs = zip(units[begins].tolist(), multiples[begins].tolist(), ends.tolist(), strict=True)
    traced = part.table.add_multiples(items, start.function, runs, cap, part.limit, spacing)

    def collect(corner: int, pieces: list[Indices]) -> None:
        *lasts, origin = traced.trail(corner)
        pieces.extend(items[begins[np.searchsorted(ends, last, "right")] : last + 1] for last in lasts)
        start.collect(origin - len(items), pieces)

    return Profile(traced.function, collect)


def _good_multiples(scales: Sequence[float]) -> Indices:
    """Return a row for each multiple of a base unit that passes through every level of the tower (Jin, Lemma 12).

    Entry i of a row is the multiple that is its unit at level i; the last entry is the multiple itself.
    """
    chains = np.ones((1, 1), np.int64)
    ranges = [(scale / scales[0], 2 * scale / scales[0]) for scale in scales[1:]] + [(0.2 / scales[0], 2 / scales[0])]
    for low, high in ranges:
        parent = np.full(int(high) + 1, -1)
        for row, factor in enumerate(chains[:, -1].tolist()):
            parent[factor * math.ceil(low / factor) :: factor] = row
        products = np.flatnonzero(parent >= 0)
        chains = np.column_stack([chains[parent[products]], products])
    return chains


def build_tower(part: Part, scales: Sequence[float], loss: float) -> list[Rounding]:
    """Chan's Lemma 6 and Jin's Lemma 13: round each value down by at most `loss`, once for all levels.

    The units of level 0 are a greedy hitting set, between scales[0] and twice that. Each unit of a later level is a
    multiple of one below. Scales at least double from level to level, and stay within GREATEST_SCALE.
    """
    step = loss / (WINDOW + 1)
    candidates = math.ceil(math.log(2) / step) + 1
    levels, level_of_item = np.unique(part.levels(step), return_inverse=True)
    chains = _good_multiples(scales)
    # On a logarithmic axis, whether a unit has a multiple just below a value depends only on their distance.
    highest = int(levels[-1])
    places = highest - np.ceil(np.log(chains[:, -1] * scales[0]) / step).astype(np.int64)
    chain_at = np.full(highest + candidates, -1)
    for offset in reversed(range(WINDOW)):
        inside = (places - offset >= 0) & (places - offset < len(chain_at))
        chain_at[places[inside] - offset] = np.flatnonzero(inside)
    chosen = part.table.hitting_set(highest - levels, (chain_at >= 0).tobytes(), candidates)
    if chosen.min() < 0:
        raise AssertionError(f"no unit serves some value at the scales {scales}")
    bases = (part.least * scales[0] * np.exp(chosen * step))[level_of_item]
    chain = chains[chain_at[highest - levels + chosen]][level_of_item]
    return [Rounding(part, bases * chain[:, level], chain[:, -1] // chain[:, level]) for level in range(len(scales))]


def one_unit(part: Part, unit: float) -> Rounding:
    return Rounding(part, np.full(len(part), unit), (part.values / unit).astype(np.int64))


def round_within(part: Part, loss: float, error: float, start: Profile = NOTHING) -> Rounding:
    """Find large units that lose at most `loss` of each value, and `error` in their changes."""
    allowed = error / part.least
    # There are about scale / loss units, and never more than items.
    scale = min(GREATEST_SCALE, max(math.sqrt(allowed * loss / 2), allowed / (2 * len(part))))
    while scale > loss:
        (rounding,) = build_tower(part, [scale], loss)
        excess = rounding.error(start) / error
        if excess <= 1:
            return rounding
        scale *= 0.9 / math.sqrt(excess)
    return one_unit(part, part.least * (loss if start is NOTHING else min(loss, allowed)))


def add_within(part: Part, loss: float, error: float, cap: float, start: Profile = NOTHING) -> Profile:
    """Add the items to `start`, up to `cap`, losing `loss` of their values and `error` besides."""
    rounding = round_within(part, loss, error * (1 - SPACING_SHARE), start)
    return add_multiples(rounding, cap, error * SPACING_SHARE, start)


def bands(part: Part, top: float, ratio: float = BAND) -> list[tuple[float, float]]:
    """Cover the values from the part's least to `top` by ranges (low, high) of about this ratio."""
    count = max(1, math.ceil(math.log(max(1, top / part.least)) / math.log(ratio)))
    return list(pairwise(np.geomspace(part.least, max(top, part.least), count + 1).tolist()))


def by_bands(part: Part, loss: float) -> Profile:
    """Lemma 7: approximate m distinct values up to a cap of B in about m * sqrt(B) / loss steps."""
    return best_of(add_within(part, loss / 2, low * loss / 2, high) for low, high in bands(part, part.top))


def by_towers(part: Part, loss: float, scales: Sequence[float], groups: int) -> Profile:
    """Split the base units into groups, approximate each group's items alone, and merge.

    A group has few units, so it can afford larger ones. Each level of its tower serves the values down to where its
    error is too large a share; the level below takes over there, and Lemma 7 serves the rest. With one level this is
    Chan's Lemma 8 and Theorem 9; with more it is Jin's Lemmas 14 and 16.
    """
    merging = loss / 4 if groups > 1 else 0
    half = (loss - merging) / 2
    tower = build_tower(part, scales, half)
    group_of_item = _even_groups(tower[0], groups)
    profiles = []
    for group in np.unique(group_of_item):
        levels = [rounding.where(group_of_item == group) for rounding in tower]
        members, cap, found = levels[0].part, levels[0].part.top, []
        for rounding in reversed(levels):
            low = max(rounding.error() / (1 - SPACING_SHARE) / half, members.least)
            if low < cap:
                found.append(add_multiples(rounding, cap, low * half * SPACING_SHARE))
                cap = low
        if cap > members.least or not found:
            found.append(by_bands(members.up_to(cap=cap), loss - merging))
        profiles.append(best_of(found))
    return part.merge(profiles, merging)


def _even_groups(base: Rounding, groups: int) -> Indices:
    """Jin's Lemma 14: give each group its share of the units and of the uniform functions."""
    _, unit = np.unique(base.units, return_inverse=True)
    functions, function_of_item = np.unique(np.stack([unit, base.multiples]), axis=1, return_inverse=True)
    progress = (functions[0] / (unit.max() + 1) + np.arange(functions.shape[1]) / functions.shape[1]) / 2
    group: Indices = (progress * groups).astype(np.int64)[function_of_item.ravel()]
    return group
