"""The embedded log: durability, snapshots, damage, and readers beside the writer."""

import json
import shutil
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest

from knapstream.decide import sequencer
from knapstream.embedded import log as log_module
from knapstream.embedded.log import EmbeddedLog
from knapstream.embedded.reading import load, tail
from knapstream.embedded.store import FILE_NAME, VERSION, LogReader, StoreError
from knapstream.errors import LogError
from knapstream.wire.codec import decode_delta, decode_rejection, encode_json
from tests.stream.http.support import encoded, packing_after
from tests.support.embedded import edit_log
from tests.support.records import FailsOnRequest, item, knapsack, seqs_or_codes
from tests.support.workloads import churn

FIXTURES = Path(__file__).parent / "fixtures"


def stored(directory):
    return [json.loads(record) for page in tail(directory, follow=False) for record in page]


@pytest.fixture
def frequent_snapshots(monkeypatch):
    monkeypatch.setattr(log_module, "SNAPSHOT_LEAST_BYTES", 10_000)
    monkeypatch.setattr(log_module, "FEW_PROBLEMS", 1)


@pytest.fixture
def long_log(tmp_path, frequent_snapshots):
    records = encoded(*churn("uncorrelated", 50, 620, knapsacks=3).as_sent())
    with EmbeddedLog(tmp_path) as log:
        for start in range(0, len(records), 25):
            log.submit(records[start : start + 25])
    return tmp_path


def test_a_later_run_goes_on_and_moves_nothing(long_log):
    before = stored(long_log)
    with EmbeddedLog(long_log) as log:
        assert log.engine("default").packing() == packing_after(before)
        [delta] = log.submit(encoded({"op": "remove_item", "id": "absent", "if_exists": True}))
    assert (delta.seq, delta.value, delta.moves) == (len(before) + 1, before[-1]["value"], [])


def test_what_is_returned_is_what_is_stored(tmp_path):
    with EmbeddedLog(tmp_path) as log:
        first, refused, second = log.submit(
            [*encoded(knapsack("k", 0.3)), b"{", *encoded(item("a", 0.1, 2.5, ref="\n"))]
        )
        with LogReader(tmp_path) as reader:
            assert list(reader.records()) == [[encode_json(first), encode_json(second)]]
            assert reader.last_rejections(5) == [encode_json(refused)]
    assert first.time == refused.time > 1_600_000_000_000


def test_retries_are_refused_after_a_restart_from_a_snapshot(tmp_path, frequent_snapshots):
    with EmbeddedLog(tmp_path) as log:
        log.submit(encoded(item("a", 1, 1, producer="p", producer_seq=7), *[item("b", 1, 1)] * 100))
    with EmbeddedLog(tmp_path) as log:
        assert load(log.store, "default").folded_bytes == 0
        [answer] = log.submit(encoded(item("a", 1, 1, producer="p", producer_seq=7)))
    assert answer.code == "duplicate"


def test_a_restore_reads_only_the_end_of_the_history_and_old_snapshots_go(long_log):
    with LogReader(long_log) as reader:
        assert load(reader, "default").folded_bytes < 10_000 < sum(map(len, next(reader.records()))) / 10
        assert len(list(reader.snapshots("default"))) == 2


@pytest.mark.parametrize(("problems", "least_each"), [(1, 16_000), (4, 4_000), (20, 1_000)])
def test_few_problems_share_what_many_may_leave_to_a_restore(tmp_path, monkeypatch, problems, least_each):
    monkeypatch.setattr(log_module, "SNAPSHOT_LEAST_BYTES", 1_000)
    monkeypatch.setattr(log_module, "FEW_PROBLEMS", 16)
    unsaved = []
    with EmbeddedLog(tmp_path) as log:
        for _ in range(100):
            log.submit(encoded(*(item("a", 1, 1, problem=str(name)) for name in range(problems))))
            unsaved.append(load(log.store, "0").folded_bytes)
    assert least_each - 300 < max(unsaved) < least_each


def test_snapshots_cost_less_than_the_deltas_however_many_producers(tmp_path, frequent_snapshots):
    snapshots = {}
    for run in range(4):
        with EmbeddedLog(tmp_path) as log:
            for request in range(10):
                names = (f"producer-{run}-{request}-{number}" for number in range(50))
                log.submit(encoded(*(item("a", 1, 1, producer=name, producer_seq=1) for name in names)))
                snapshots.update(log.store.snapshots("default"))
    assert len(snapshots) > 2
    assert sum(map(len, snapshots.values())) < len(encode_json(stored(tmp_path))) / 2


@pytest.mark.parametrize("which", ["seq = (SELECT max(seq) FROM snapshots)", "true"])
@pytest.mark.parametrize("damage", ["substr(record, 1, 200)", "zeroblob(9)", "'text'"])
def test_a_damaged_snapshot_falls_back(long_log, which, damage, caplog):
    edit_log(long_log, f"UPDATE snapshots SET record = {damage} WHERE {which}")
    with EmbeddedLog(long_log) as log:
        assert log.engine("default").packing() == packing_after(stored(long_log))
    assert len(caplog.records) == (2 if which == "true" else 1)


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        (["DELETE FROM snapshots", "DELETE FROM deltas WHERE seq = 9"], "jumps from seq 8 to 10"),
        (["DELETE FROM snapshots", "UPDATE deltas SET record = '{' WHERE seq = 9"], "at seq 9"),
        (["DELETE FROM deltas WHERE seq > 9"], "deltas were deleted"),
        ([f"PRAGMA user_version = {VERSION + 1}"], "upgrade knapstream"),
        (["PRAGMA application_id = 7"], "not a knapstream log"),
    ],
)
def test_a_log_that_cannot_be_trusted_is_refused(long_log, statements, message):
    edit_log(long_log, *statements)
    for _ in range(2):  # The first refusal must not leave the directory locked.
        with pytest.raises(LogError, match=message):
            EmbeddedLog(long_log)


def test_a_problem_that_the_log_no_longer_lists_is_not_started_again(long_log):
    edit_log(long_log, "DELETE FROM problems")
    with EmbeddedLog(long_log) as log, pytest.raises(StoreError, match="it is damaged"):
        log.submit(encoded(knapsack("k", 1)))


def test_another_file_is_left_alone(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"my notes\n" * 200)
    with pytest.raises(StoreError, match="not a log"):
        EmbeddedLog(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == b"my notes\n" * 200
    with pytest.raises(StoreError, match="choose another directory"):
        EmbeddedLog(tmp_path / FILE_NAME)


def test_a_reader_creates_nothing(tmp_path):
    with pytest.raises(StoreError, match="holds no log"):
        LogReader(tmp_path / "absent")
    assert not list(tmp_path.iterdir())


def test_a_second_writer_is_refused_until_the_first_closes(tmp_path):
    directory = tmp_path / "a log? 100% #1"
    with EmbeddedLog(directory), pytest.raises(StoreError, match="another process is writing"):
        EmbeddedLog(directory)
    EmbeddedLog(directory).close()


def test_a_full_disk_applies_nothing_and_the_log_goes_on(tmp_path):
    with EmbeddedLog(tmp_path) as log:
        log.submit(encoded(knapsack("k", 10), item("kept", 1, 1)))
        log.store._db.execute("PRAGMA max_page_count = 1")  # SQLite then fails as it does when the disk is full.
        lost = [item(number, 1, 9, producer="p", producer_seq=number) for number in range(200)]
        with pytest.raises(StoreError, match="disk is full"):
            log.submit(encoded(*lost, item("x", 1, 1, problem="new")))
        assert log.engine("default").packing() == {"kept": "k"}
        assert log.engine("new") is None
        assert log.processor.problems() == ["default"]
        log.store._db.execute("PRAGMA max_page_count = 100000")
        assert [delta.seq for delta in log.submit(encoded(*lost))] == list(range(3, 203))
    assert len(stored(tmp_path)) == 202


@pytest.mark.parametrize("in_step", [1, 2, 100])
def test_an_engine_that_raises_costs_only_that_update(tmp_path, monkeypatch, in_step):
    monkeypatch.setattr(log_module, "IN_STEP", in_step)
    monkeypatch.setattr(sequencer, "Sequencer", FailsOnRequest)
    with EmbeddedLog(tmp_path) as log:
        log.submit(encoded(knapsack("k", 10)))
        faults = [item("b", 1, 1, ref="fault"), item("b", 1, 1, ref="fault", problem="new")]
        outcomes = log.submit(encoded(item("a", 1, 1), *faults, item("c", 1, 1), item("d", 1, 1, problem="new")))
        assert log.engine("default").packing() == {"a": "k", "c": "k"}
    assert seqs_or_codes(outcomes) == [2, "internal_error", "internal_error", 3, 1]
    assert [delta["update"]["id"] for delta in stored(tmp_path)] == ["k", "a", "c", "d"]


def test_an_update_is_tried_once_more_after_a_failure(tmp_path, monkeypatch):
    failures = ["b"]

    class FailsOnce(sequencer.Sequencer):
        def decide(self, update, time, source):
            delta = super().decide(update, time, source)
            if update.id in failures:
                raise RuntimeError(failures.pop())
            return delta

    monkeypatch.setattr(sequencer, "Sequencer", FailsOnce)
    with EmbeddedLog(tmp_path) as log:
        answers = log.submit(encoded(knapsack("k", 10), item("a", 1, 1), item("b", 1, 2), item("c", 1, 4)))
    assert ([(each.seq, each.value) for each in answers], failures) == ([(1, 0), (2, 1), (3, 3), (4, 7)], [])


@pytest.mark.parametrize(("problem", "expected"), [(None, [("a", 2), ("b", 2)]), ("b", [("b", 2)])])
def test_tail_follows_a_live_writer(tmp_path, problem, expected):
    both = encoded(item("x", 1, 1, problem="a"), item("x", 1, 1, problem="b"))
    with EmbeddedLog(tmp_path) as log, closing(tail(tmp_path, problem, start=2)) as pages:
        log.submit(both * 2)
        assert [(delta.problem, delta.seq) for delta in map(decode_delta, next(pages))] == expected
        log.submit(both)
        assert [decode_delta(record).seq for record in next(pages)] == [3] * len(expected)


@pytest.mark.parametrize("problem", [None, "default"])
def test_tail_without_follow_ends_however_fast_the_log_grows(tmp_path, problem):
    with EmbeddedLog(tmp_path) as log, closing(tail(tmp_path, problem, follow=False)) as pages:
        log.submit(encoded(item("x", 1, 1)))
        assert len(next(pages)) == 1
        log.submit(encoded(item("y", 1, 1)))
        assert list(pages) == []


@pytest.mark.parametrize("reader_version", [VERSION, VERSION + 1])
def test_the_log_of_format_1_is_still_read(tmp_path, monkeypatch, reader_version):
    monkeypatch.setattr("knapstream.embedded.store.VERSION", reader_version)
    """Never regenerate this fixture: it stands for the logs that users have."""
    shutil.copy(FIXTURES / "log-v1.sqlite", tmp_path / FILE_NAME)
    states = {}
    with EmbeddedLog(tmp_path, on_restore=lambda state: states.update({state.name: state})) as log:
        assert [seq for seq, _ in log.store.snapshots("cluster")] == [5]
        assert 0 < load(log.store, "cluster").folded_bytes < 1000
        assert [decode_rejection(record).code for record in log.store.last_rejections(9)] == ["unknown_item"]
        cluster = states["cluster"]
        assert (cluster.seq, cluster.value, cluster.config.epsilon) == (7, Decimal("128.5"), Decimal("0.001"))
        assert (cluster.places, cluster.pins) == ({"job-7": "node-1", "café": "node-1"}, {"café": "node-1"})
        assert cluster.items == {"job-7": (8, Decimal("120.5")), "café": (Decimal("0.1"), 8), "huge": (2**63, 1)}
        assert (states["gone"].seq, states["gone"].items) == (2, {})
        retry = item("job-7", 8, 1, problem="cluster", producer="scheduler", producer_seq=41)
        refused, delta = log.submit(encoded(retry, item("new", 1, 1, problem="cluster")))
    assert (refused.code, delta.seq, delta.value) == ("duplicate", 8, Decimal("129.5"))
    assert len(stored(tmp_path)) == 10
