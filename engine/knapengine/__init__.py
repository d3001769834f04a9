"""Knapsack algorithms, dynamic and static. Nothing here does I/O."""

from knapengine.errors import InputError, UnknownIdError
from knapengine.static.solution import Solution
from knapengine.static.solver import solve

__all__ = [
    "InputError",
    "Solution",
    "UnknownIdError",
    "solve",
]
