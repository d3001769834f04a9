"""Limits on arguments that several parts of the engine share."""

import operator
from typing import SupportsIndex

from knapengine.core.quantities import UNITS
from knapengine.errors import InputError

LEAST_EPSILON = UNITS // 1_000_000
GREATEST_EPSILON = UNITS // 2
NUMBER_LIMIT = UNITS << 64  # Every size, value and capacity is below this.


def read_count(number: object, field: str, least: int, most: int) -> int:
    if type(number) is int or (isinstance(number, SupportsIndex) and not isinstance(number, bool)):
        count = operator.index(number)
        if least <= count <= most:
            return count
    raise InputError(f"{field} is {number!r:.40}, but must be a whole number from {least:,} to {most:,}", field=field)
