"""A partition decides, commits and takes snapshots at once, in every order that the loop may give them."""

import asyncio
import random
from contextlib import suppress
from types import SimpleNamespace

import pytest

from knapstream.codec import decode_delta, decode_rejection, encode_json
from knapstream.kafka import inbox, partition
from knapstream.kafka.cluster import BrokerError
from knapstream.kafka.partition import Host, Tenure
from knapstream.kafka.settings import WorkerSettings
from knapstream.metrics import Metrics
from knapstream.state import Fold
from tests.kafka import wire
from tests.support.records import mixed_updates

UPDATES = 300


class Broker:
    """Stands in for the writer and the table. Each request takes a few turns, and the commit of `fatal` fails."""

    def __init__(self, rng, fatal):
        self.rng, self.fatal = rng, fatal
        self.deltas, self.answered, self.snapshots = [], [], []
        self.deltas_end = 0

    async def turns(self):
        for _ in range(self.rng.randrange(12)):
            await asyncio.sleep(0)

    async def commit(self, answers, next_update):
        await self.turns()
        if next_update > self.fatal:
            raise BrokerError("fenced")
        deltas = [decode_delta(record.value) for record in wire.records_in(answers.deltas)]
        rejections = [decode_rejection(record.value) for record in wire.records_in(answers.rejections)]
        self.answered += sorted(answer.source.offset for answer in deltas + rejections)
        assert self.answered == list(range(next_update))
        self.deltas += deltas
        self.deltas_end = len(self.deltas)

    async def add(self, new, keep):
        self.snapshots.append((new, self.deltas_end))
        await self.turns()


@pytest.mark.parametrize("fails", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_each_snapshot_is_the_fold_of_the_deltas_committed_before_its_offset(seed, fails, monkeypatch):
    monkeypatch.setattr(inbox, "RUN_LENGTH", 4)
    monkeypatch.setattr(partition, "TRANSACTION_BYTES", 1000)
    rng = random.Random(seed)
    broker = Broker(rng, rng.randrange(UPDATES // 2, UPDATES) if fails else UPDATES)
    updates = [encode_json(update | {"problem": rng.choice("pq")}) for update in mixed_updates(seed, UPDATES)]
    settings = WorkerSettings(snapshot_interval=0)
    host = Host(SimpleNamespace(partitions=1), settings, broker, Metrics(), lambda *_: None, lambda: True)

    async def feed_and_stop():
        tenure = Tenure(0, host, broker, 0)
        serving = asyncio.create_task(tenure.serve())
        for start in range(0, UPDATES, 10):
            tenure.offer(wire.fetch(start, wire.batch(dict(enumerate(updates[start : start + 10], start)))))
            await broker.turns()
        while tenure.answered < UPDATES and not serving.done():
            await asyncio.sleep(0)
        tenure.leave()
        with suppress(BrokerError):
            await serving

    asyncio.run(feed_and_stop())
    assert (len(broker.answered) < UPDATES) == fails
    assert len(broker.snapshots) > 3
    for stored, committed in broker.snapshots:
        assert stored.offset <= committed
        fold = Fold()
        fold.apply_all(broker.deltas[: stored.offset])
        assert contents(Fold(stored.decode())) == contents(fold)


def contents(fold):
    return {
        name: (state.seq, dict(state.items), state.packing(), state.capacities, state.pins, state.producers)
        for name, state in fold.problems.items()
    }
