"""Fails when Faust or aiokafka drift from the code that knapstream/kafka/internals.py was written against."""

import hashlib
import inspect
import struct
import tomllib
from importlib.metadata import version
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer import fetcher
from aiokafka.errors import KafkaError
from aiokafka.producer import message_accumulator, sender
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from faust.transport import consumer
from faust.transport.drivers import aiokafka as driver

from knapstream.kafka import internals
from knapstream.kafka.positions import Position
from knapstream.kafka.snapshots import stored_in
from knapstream.kafka.topics import partition_of
from tests.support.shared import ROOT

# After an upgrade, read what changed in each against internals.py, run the slow tests, and only then update this.
RELIED_ON = {
    fetcher.FetchResult: "d7db13f06de8",
    fetcher.PartitionRecords: "94aa0da0dbec",
    fetcher.Fetcher: "2b011d9164fa",
    message_accumulator.BatchBuilder: "8050802ca751",
    sender.Sender: "46ef144176b7",
    AIOKafkaAdminClient._send_request: "1ed126f126dd",
    driver.Consumer: "959f899e8ebf",
    driver.AIOKafkaConsumerThread: "8ca70be32815",
    consumer.Consumer: "2a6a37200a4d",
}


@pytest.mark.parametrize("package", ["aiokafka", "faust-streaming"])
def test_the_installed_version_is_pinned(package):
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert [line.partition("==")[2] for line in wanted if line.startswith(package)] == [version(package)]


@pytest.mark.parametrize("code", RELIED_ON, ids=lambda code: f"{code.__module__}.{code.__qualname__}")
def test_private_code_is_unchanged(code):
    assert hashlib.sha256(inspect.getsource(code).encode()).hexdigest()[:12] == RELIED_ON[code]


def test_a_marker_that_compaction_emptied_is_skipped():
    control = 0x30
    emptied = struct.pack(">qiibIhiqqqhii", 0, 49, 0, 2, 0, control, 0, 0, 0, 7, 0, -1, 0)
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1000)
    builder.append(0, 0, b"key", b"value", [])
    data = emptied + struct.pack(">q", 1) + bytes(builder.build())[8:]
    place, state = TopicPartition("t", 0), SimpleNamespace(paused=False, position=0, consumed_to=lambda _: None)

    def response():
        records = fetcher.PartitionRecords(place, MemoryRecords(data), [], 0, None, None, False, fetcher.READ_COMMITTED)
        assignment = SimpleNamespace(active=True, state_value=lambda _: state)
        return fetcher.FetchResult(place, assignment=assignment, partition_records=records, backoff=0)

    with pytest.raises(KafkaError, match="did not contain any records"):
        response().getall()
    patched = SimpleNamespace(_fetcher=SimpleNamespace())
    internals.fetch_whole(patched)
    patched._fetcher._records[place] = response()
    [fetch] = patched._fetcher._records[place].getall(None)
    assert (fetch.start, fetch.end, [record.value for record in fetch.records]) == (0, 2, [b"value"])


def test_a_problem_lies_where_javas_partitioner_puts_its_name():
    # The hashes are from Kafka's own UtilsTest.testMurmur2.
    for name, java_hash in {"21": -973932308, "foobar": -790332482, "abc": 479470107}.items():
        assert partition_of(name, 1000) == (java_hash & 0x7FFFFFFF) % 1000


def test_the_first_stored_formats_are_still_read():
    assert Position.decode(b'{"v":1,"partitions":8,"updates":120,"deltas":97}') == Position(1, 8, 120, 97)
    entries = [
        (b"3/97/0", b"a"),
        (b"3/120/0", b"b"),
        (b"3/120/1", b"c"),
        (b"3/5/0", None),
        (b"4/1/0", b"d"),
        (b"?", b"e"),
    ]
    assert [(each.offset, each.size) for each in stored_in(entries, 3)] == [(120, 2), (97, 1)]
