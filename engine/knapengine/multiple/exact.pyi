from collections.abc import Iterable, Sequence

MOST_ITEMS: int

def pack_exactly(sizes: Iterable[int], values: Iterable[int], capacities: Sequence[int]) -> tuple[int, list[int]]: ...
