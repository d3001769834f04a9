import asyncio

from knapstream.kafka.cluster import BrokerError
from knapstream.kafka.table import Snapshotter
from knapstream.processor import Processor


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
        snapshots.note(100)
        for _ in range(5):
            if snapshots.due(7):
                snapshots.start(Processor(), 7)
            await asyncio.sleep(0)
        await snapshots.finish(Processor(), 7)
        await snapshots.finish(Processor(), 9)  # The log has grown by an aborted transaction.
        return table.attempts

    assert asyncio.run(idle_then_stop(FailsOnce())) == [7, 7, 9]
