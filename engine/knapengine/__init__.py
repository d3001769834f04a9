"""Knapsack algorithms, dynamic and static. Nothing here does I/O."""

from knapengine.errors import InputError, UnknownIdError

__all__ = [
    "InputError",
    "UnknownIdError",
]
