"""A solve blocks the worker's loop, so a transaction that stays open across a long one times out."""

import asyncio
import json
from types import SimpleNamespace

from knapstream import sequencer
from knapstream.kafka import partition
from knapstream.kafka.cluster import BrokerError
from knapstream.kafka.connection import REQUEST_SECONDS
from knapstream.kafka.inbox import RUN_LENGTH
from knapstream.kafka.partition import Host, Tenure
from knapstream.kafka.settings import WorkerSettings
from knapstream.metrics import Metrics
from tests.kafka import wire
from tests.support.records import item

UPDATES = 3 * RUN_LENGTH


def test_every_update_is_committed_however_slow_the_engine(monkeypatch):
    clock, committed, tenures = SimpleNamespace(seconds=0), [], []

    class Slow(sequencer.Sequencer):
        def decide(self, *arguments):
            clock.seconds += 1
            return super().decide(*arguments)

    async def commit(answers, next_update):
        began = clock.seconds
        for _ in range(5):  # Its round trips.
            await asyncio.sleep(0)
        if clock.seconds - began > REQUEST_SECONDS:
            raise BrokerError("Kafka did not answer in time")
        committed.append(next_update)
        if next_update == UPDATES:
            tenures[0].leave()

    monkeypatch.setattr(sequencer, "Sequencer", Slow)
    monkeypatch.setattr(partition, "monotonic", lambda: clock.seconds)
    settings = WorkerSettings(snapshot_interval=3600)
    host = Host(SimpleNamespace(partitions=1), settings, None, Metrics(), lambda *_: None, lambda: True)

    async def serve():
        tenures.append(Tenure(0, host, SimpleNamespace(commit=commit, deltas_end=0), 0))
        tenures[0].offer(wire.fetch(0, wire.batch({at: json.dumps(item(at, 1, 1)).encode() for at in range(UPDATES)})))
        await tenures[0].serve()

    asyncio.run(serve())
    assert committed == [RUN_LENGTH, 2 * RUN_LENGTH, UPDATES]
