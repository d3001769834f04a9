"""Seeded honest logs, many of whose bounds are below the fractional one."""

import random
from decimal import Decimal

from knapstream.audit.auditor import audit
from knapstream.audit.logs.archive import Archive
from knapstream.audit.report import Questions
from knapstream.decide.processor import Processor
from knapstream.replay import snapshot
from knapstream.wire.codec import encode_json, encode_msgpack
from knapstream.wire.events import Delta
from tests.support.records import batch, configure, item, knapsack, step
from tests.support.tangle import tangle
from tests.support.workloads import FAMILIES, TOP, draw_item

FOR_ONE, FOR_SEVERAL = ("convolution-tree", "price-classes", "candidates"), ("few-knapsacks", "configuration-lp")


class Log(Archive):
    def __init__(self, deltas, snapshots=(), start=None, encode=encode_json):
        self._records, self._snapshots, self._start = list(map(encode, deltas)), snapshots, start

    def records(self):
        return enumerate(self._records, 1)

    def snapshots(self):
        return self._snapshots

    def starts(self):
        return {self._start.snapshot.problem: self._start} if self._start else {}


def audited(deltas, **options):
    return audit(Log(deltas, **options), Questions())


def seeded_updates(seed, count, *, is_plain=False):
    """A plain stream has one knapsack, whole numbers, and nothing but puts and removals."""
    rng = random.Random(seed)
    family, ids = rng.choice(list(FAMILIES)), [f"i{number}" for number in range(rng.choice((5, 12, 25, 40, 90)))]
    names = [f"k{number}" for number in range(1 if is_plain else rng.choice((1, 1, 1, 1, 2, 3, 5)))]
    grain = rng.choice((1, 1000, 100_000))  # A coarse one makes ties, and sizes and values of 0.
    scales = [1 if is_plain else rng.choice((1, 1, 1, Decimal("0.01"), Decimal("1e-9"), 10**4, 10**12)) for _ in "sv"]
    usual = TOP * rng.uniform(0.5, 5) / len(names) ** 0.5
    algorithm = "auto" if is_plain or rng.random() < 0.85 else rng.choice(FOR_SEVERAL if names[1:] else FOR_ONE)
    has_rules = algorithm == "auto" and not is_plain and rng.random() < 0.4
    is_quick = algorithm == "auto" and len(names) == 1
    epsilon = rng.choice(("0.05", "0.01", "0.01", "0.001", "0.000001") if is_quick else ("0.1", "0.05", "0.03"))

    def put(id):
        size, value = (number // grain * scale for number, scale in zip(draw_item(family, rng), scales, strict=True))
        adoption = {"at": rng.choice(names)} if has_rules and rng.random() < 0.1 else {}
        return item(id, size, value if is_plain or rng.random() < 0.97 else -value, **adoption)

    def resize(name):
        closing = {"closed": True} if has_rules and rng.random() < 0.3 else {}
        return knapsack(name, int(usual * rng.uniform(0.7, 1.3)) // grain * scales[0], **closing)

    def any_step():
        id, name = rng.choice(ids), rng.choice(names)
        choices = [(50, put(id)), (25, step("remove_item", id, if_exists=True)), (8, resize(name))]
        if not is_plain:
            choices += [(4, step("pin_item", id)), (4, step("unpin_item", id)), (0.2, {"op": "drop_problem"})]
            choices += [(1, step("remove_knapsack", name)), (0.5, configure(epsilon="0.05"))]
        if has_rules:
            choices.append((2, configure(disturb=rng.choice(("never", "as_needed", "as_needed")))))
        return rng.choices([update for _, update in choices], [weight for weight, _ in choices])[0]

    def update():
        return any_step() if is_plain or rng.random() < 0.9 else batch(*(any_step() for _ in range(rng.randint(0, 6))))

    load = [item(id, *(put(id)[field] for field in ("size", "value"))) for id in ids]
    return [batch(configure(epsilon=epsilon, algorithm=algorithm), *map(resize, names), *load)] + [
        update() for _ in range(count)
    ]


def decided(updates, restart_at=None):
    """Return the deltas, and the snapshot from which a new processor took over."""
    processor, deltas, stored = Processor(), [], None
    for at, update in enumerate(updates):
        if at == restart_at:
            [stored] = snapshot.decode(snapshot.encode([processor.export("default")]))
            processor = Processor()
            processor.restore(stored)
        if isinstance(answer := processor.process(encode_json(update)), Delta):
            deltas.append(answer)
    return deltas, stored


def check_honest_log(seed):
    """Audit a log that was restarted once, in either encoding. One in ten is a `tangle` of rules.

    Return its deltas and the report.
    """
    if seed % 10 == 9:
        updates = [knapsack("k0", 10), *tangle(40, seed, items=8, simple=seed % 20 == 9)]
    else:
        updates = seeded_updates(seed, 40)
    deltas, stored = decided(updates, restart_at=1 + seed % 40)
    report = audited(deltas, snapshots=[stored], encode=encode_msgpack if seed % 2 else encode_json)
    assert not report.faults, f"seed {seed}: {report.faults}"
    return deltas, report
