"""An amount of each resource as one integer, with 128 bits to a resource.

Such vectors add and subtract as integers do, exactly, and one test tells whether any resource has gone below 0. That
is several times as fast as a loop. The lowest place counts items, so a limit on their number is a limit like any other.
"""

from collections.abc import Iterable
from itertools import count
from typing import Final, TypeAlias

from knapengine.errors import InputError
from knapengine.model.rules.reading import MAX_RESOURCES

Vector: TypeAlias = int
Named: TypeAlias = tuple[tuple[str, int], ...]  # Resources in order of their names, each with its units.

BITS: Final = 128
COUNT: Final = (1 << BITS) - 1  # Selects the lowest place.
ANY_COUNT: Final = 1 << 64
_MOST_PLACES: Final = 4 * MAX_RESOURCES  # A batch may use resources and give them up again.
_SIGNS: Final = sum(1 << (BITS * place + BITS - 1) for place in range(_MOST_PLACES + 1))


def fits(room: Vector) -> bool:
    """Tell whether no resource is below 0."""
    return room >= 0 and not room & _SIGNS


def lacking(room: Vector) -> Vector:
    """Return a mask that selects the resources that are below 0."""
    mask, shift = 0, 0
    while room:
        if room >> (BITS - 1) & 1:
            mask |= COUNT << shift
            room += COUNT + 1
        room, shift = room >> BITS, shift + BITS
    return mask


def largest(vectors: Iterable[Vector]) -> Vector:
    """Return the most of each resource."""
    most = 0
    for vector in vectors:
        mask = lacking(most - vector)
        most = most & ~mask | vector & mask
    return most


class Resources:
    """Gives each resource in use a place in the vectors. No decision may depend on which."""

    def __init__(self) -> None:
        self.users: dict[str, int] = {}  # Only of those in use.
        self._shifts: dict[str, int] = {}

    def vector(self, amounts: Named, field: str) -> Vector:
        return sum(units << (self._shifts.get(name) or self._add(name, field)) for name, units in amounts)

    def mask(self, names: Iterable[str]) -> Vector:
        return sum(COUNT << self._shifts[name] for name in names)

    def amount(self, vector: Vector, name: str) -> int:
        """No resource of the vector may be below 0."""
        shift = self._shifts.get(name)
        return 0 if shift is None else vector >> shift & COUNT

    def shift_of(self, name: str) -> int:
        return self._shifts[name]

    def use(self, amounts: Named, change: int) -> None:
        for name, _ in amounts:
            self.users[name] = self.users.get(name, 0) + change
            if not self.users[name]:
                del self.users[name]

    def check_count(self, field: str) -> None:
        if len(self.users) > MAX_RESOURCES:
            raise _too_many(field)

    def free_places(self) -> None:
        """Call this only once no vector with a resource that is out of use can come back."""
        if len(self._shifts) > len(self.users):
            self._shifts = {name: self._shifts[name] for name in self.users}

    def _add(self, name: str, field: str) -> int:
        if len(self._shifts) == _MOST_PLACES:
            raise _too_many(field)
        taken = set(self._shifts.values())
        self._shifts[name] = next(shift for shift in count(BITS, BITS) if shift not in taken)
        return self._shifts[name]


def _too_many(field: str) -> InputError:
    complaint = f"{field} would take the problem past the limit of {MAX_RESOURCES} resources in use"
    return InputError(f"{complaint}; check the names' spelling, or use labels", "too_many_resources", field)
