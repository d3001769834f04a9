"""Knapsack algorithms, dynamic and static. Nothing here does I/O."""

from knapengine.core.monotone import MonotoneProgram
from knapengine.core.step_function import StepFunction
from knapengine.errors import InputError, UnknownIdError
from knapengine.static.solution import Solution
from knapengine.static.solver import solve

__all__ = [
    "InputError",
    "MonotoneProgram",
    "Solution",
    "StepFunction",
    "UnknownIdError",
    "solve",
]
