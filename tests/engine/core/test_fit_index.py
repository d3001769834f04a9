import random

import pytest

from knapengine.core.fit_index import FitIndex
from knapengine.model.rules.vectors import BITS


def vector(amounts):
    return sum(amount << BITS * place for place, amount in enumerate(amounts))


@pytest.mark.parametrize("at_least", [False, True])
@pytest.mark.parametrize(("most_places", "scale"), [(1, 1), (3, 10**9), (9, 2**90)])
def test_it_finds_what_a_scan_finds(most_places, scale, at_least):
    rng, index, entries, found = random.Random(most_places), FitIndex(at_least), {}, 0
    sign = -1 if at_least else 1

    def amounts(places):
        return [scale * rng.choice([0, 0, 1, 2, 3, 7]) if place < places else 0 for place in range(most_places)]

    for step in range(3000):
        id, places = rng.randrange(300), 1 + step * most_places // 3000  # New resources appear on the way.
        if rng.random() < 0.3:
            index.discard(id)
            entries.pop(id, None)
        else:
            key, size, level, kinds = entries[id] = (
                (rng.randrange(3), rng.randrange(9) / 2, id),
                amounts(places),
                rng.randint(-2, 2),
                1 << id % 64,
            )
            index.put(id, key, vector(size), level, kinds)
        room, level, kinds = amounts(rng.randint(0, most_places)), rng.randint(-2, 2), rng.getrandbits(64)
        after = rng.choice([None, (rng.randrange(3), 4 * rng.random(), 0), entries.get(id, [None])[0]])
        fitting = [
            (key, id)
            for id, (key, size, its_level, its_kinds) in entries.items()
            if its_kinds & kinds and its_level <= level and (after is None or key > after)
            if all(sign * amount <= sign * limit for amount, limit in zip(size, room, strict=True))
        ]
        assert index.first(vector(room), level, kinds, after) == min(fitting, default=None)
        even = [(key, id) for key, id in fitting if id % 2 == 0]
        assert index.first(vector(room), level, kinds, after, lambda id: id % 2) == min(even, default=None)
        assert len(index) == len(entries)
        found += bool(fitting)
    assert 300 < found < 3000


def test_a_long_walk_gives_each_entry_that_fits_in_order_and_follows_changes():
    rng, index = random.Random(0), FitIndex()
    sizes = {key: rng.randint(1, 9) for key in rng.sample(range(10_000), 2000)}
    for key, size in sizes.items():
        index.put(key, (key,), size, 0, 1)
    after = -1
    for step in range(10_000):
        later = [key for key, size in sizes.items() if key > after and size <= 6 and key % 7]
        found = index.first(6, 0, 1, (after,), lambda key: key % 7 == 0)
        assert found == (((min(later),), min(later)) if later else None)
        if found is None:
            break
        after = found[1]
        if step % 300 == 299:
            index.discard(gone := sorted(later)[1])
            del sizes[gone]
        elif step % 300 == 149:
            sizes[after + 1] = 1
            index.put(after + 1, (after + 1,), 1, 0, 1)
    assert step > 1000
