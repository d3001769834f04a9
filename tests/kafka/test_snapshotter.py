import asyncio
from types import SimpleNamespace

import pytest

from knapstream.kafka.cluster import BrokerError
from knapstream.kafka.snapshotter import Snapshotter
from knapstream.processor import Processor
from tests.support.records import deltas_of, item


class FailsOnce:
    def __init__(self):
        self.attempts = []

    async def add(self, new, keep):
        self.attempts.append(new.offset)
        if len(self.attempts) == 1:
            raise BrokerError("away")


def test_a_snapshot_that_failed_is_tried_again_though_nothing_has_changed():
    async def idle_then_stop(table):
        snapshots = Snapshotter(table, 0, interval=0)
        commit = asyncio.Future()
        commit.set_result(7)
        snapshots.note(100)
        for _ in range(5):
            if snapshots.due(7):
                snapshots.start(Processor(), commit)
            await asyncio.sleep(0)
        await snapshots.finish(Processor(), 7)
        await snapshots.finish(Processor(), 9)  # The log has grown by an aborted transaction.
        return table.attempts

    assert asyncio.run(idle_then_stop(FailsOnce())) == [7, 7, 9]


@pytest.mark.parametrize("commits", [True, False])
def test_a_snapshot_is_of_its_own_moment_and_is_written_only_once_that_is_committed(commits):
    written = []

    async def add(new, keep):
        written.extend((new.offset, problem.item_ids) for problem in new.decode())

    async def snapshot_beside_a_commit():
        processor, commit = Processor(), asyncio.Future()
        snapshots = Snapshotter(SimpleNamespace(add=add), 0, interval=0)
        deltas_of([item("a", 1, 1)], processor)
        snapshots.start(processor, commit)
        deltas_of([item("later", 1, 1)], processor)
        await asyncio.sleep(0)
        assert not written
        commit.set_result(2) if commits else commit.set_exception(BrokerError("fenced"))
        await asyncio.sleep(0)
        snapshots.cancel()

    asyncio.run(snapshot_beside_a_commit())
    assert written == ([(2, ["a"])] if commits else [])
