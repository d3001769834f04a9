"""Fails when Faust or aiokafka drift from the code that knapstream/kafka/internals.py was written against."""

import hashlib
import inspect
import tomllib
from importlib.metadata import version

import pytest
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer import fetcher
from aiokafka.producer import message_accumulator, sender
from faust.transport import consumer
from faust.transport.drivers import aiokafka as driver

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
