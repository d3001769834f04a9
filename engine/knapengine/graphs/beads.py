"""The beads of one necklace: a multiset of positions on a circle, with a count for each cell of a grid."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from knapengine.core.quantities import UNITS, from_units, to_units
from knapengine.errors import InputError, UnknownIdError

Positions = NDArray[np.int64]

_LEAST_CHANGES_TO_FOLD = 1000


class Beads:
    """Positions are units of a full turn. A change costs O(log n) at most: it is noted beside a sorted array."""

    def __init__(self, positions: Iterable[object], field: str, cells: int) -> None:
        self._sorted = np.sort(_read_positions(positions, field))
        self._changes: Counter[int] = Counter()
        self._count = len(self._sorted)
        self._cell_width = UNITS // cells
        self.histogram = np.diff(np.searchsorted(self._sorted, np.arange(cells + 1) * self._cell_width))

    def __len__(self) -> int:
        return self._count

    def insert(self, position: object) -> None:
        self._change(_read_position(position, "position"), 1)

    def remove(self, position: object) -> None:
        units = _read_position(position, "position")
        first, end = self._sorted.searchsorted((units, units + 1))
        if end - first + self._changes[units] == 0:
            raise UnknownIdError(f"that necklace has no bead at {from_units(units)}", "unknown_bead", "position")
        self._change(units, -1)

    def in_order(self) -> Positions:
        if self._changes:
            removed = np.array(sorted((-self._changes).elements()), dtype=np.int64)
            repeats = np.arange(len(removed)) - removed.searchsorted(removed)
            kept = np.delete(self._sorted, self._sorted.searchsorted(removed) + repeats)
            added = np.array(sorted(self._changes.elements()), dtype=np.int64)
            self._sorted, self._changes = np.insert(kept, kept.searchsorted(added), added), Counter()
        return self._sorted

    def _change(self, units: int, change: int) -> None:
        self._changes[units] += change
        self._count += change
        self.histogram[units // self._cell_width] += change
        if len(self._changes) > max(len(self._sorted) // 4, _LEAST_CHANGES_TO_FOLD):
            self.in_order()


def _read_position(position: object, field: str) -> int:
    try:
        units = to_units(position, field)
    except InputError as error:
        if error.code != "number_too_small":
            raise
        units = 0  # On a circle, 0 is a place like any other.
    if not 0 <= units <= UNITS:
        message = f"{field} is {position}, but must be a fraction of a turn, from 0 to 1; divide by the circumference"
        raise InputError(message, "negative_number" if units < 0 else "invalid_value", field)
    return units % UNITS


def _read_positions(positions: Iterable[object], field: str) -> Positions:
    if isinstance(positions, str | bytes) or not isinstance(positions, Iterable):
        raise InputError(f"{field} must be a sequence of numbers, not {type(positions).__name__}", field=field)
    column = np.asarray(positions) if hasattr(positions, "__array__") else list(positions)
    if isinstance(column, np.ndarray) and column.ndim != 1:
        raise InputError(f"{field} must have one dimension, not {column.ndim}", field=field)
    units = np.zeros(len(column), dtype=np.int64)
    doubtful: Iterable[int] = range(len(column))
    if column.dtype == np.float64 if isinstance(column, np.ndarray) else set(map(type, column)) == {float}:
        # Floats that are in range and nowhere near half a unit need no second look.
        scaled = np.nan_to_num(np.clip(column, -1, 2) * UNITS, nan=-UNITS)  # type: ignore[arg-type]
        nearest = np.rint(scaled)
        units = nearest.astype(np.int64)
        doubtful = np.flatnonzero((nearest < 0) | (nearest >= UNITS) | (abs(scaled - nearest) > 0.4999)).tolist()
    for index in doubtful:
        units[index] = _read_position(column[index], f"{field}[{index}]")
    return units
