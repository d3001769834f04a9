import random
from itertools import islice

from knapengine.model.rules.catalog import Catalog
from knapengine.model.rules.parts import Item, Limit


def by_value(item):
    return item.value, item.id


def test_a_limit_lists_its_movable_items_in_order_however_many_are_read():
    rng, limit, shape = random.Random(0), Limit("block"), Catalog().shape_of(1, None)
    for step in range(200):
        for number in range(rng.choice([0, 3, 40, 700]) if len(limit.items) < 3000 else 0):
            item = Item(f"{step}.{number}", shape)
            item.value, item.held = rng.randrange(rng.choice([10, 1000])), rng.random() < 0.1
            limit.add(item)
        leaving = sorted(limit.items, key=by_value) if step % 2 else rng.sample(list(limit.items), len(limit.items))
        for item in leaving[: rng.choice([0, 3, 40, 400])]:
            limit.remove(item)
            if rng.random() < 0.3:
                item.value = rng.randrange(1000)
                limit.add(item)
        count = rng.choice([1, 30, 300, None])
        movable = sorted([item for item in limit.items if not item.held], key=by_value)
        assert list(islice(limit.movable("test", by_value), count)) == movable[:count]
