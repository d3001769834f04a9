"""Every release must read what earlier ones wrote. The fixtures are never regenerated."""

import hashlib
import shutil
from decimal import Decimal
from pathlib import Path

import msgspec
import pytest

from knapstream.audit.auditor import audit
from knapstream.audit.logs.on_disk import open_file
from knapstream.audit.report import Questions
from knapstream.decide.processor import Processor
from knapstream.embedded.log import EmbeddedLog
from knapstream.embedded.store import FILE_NAME
from knapstream.replay import snapshot
from knapstream.replay.fold import Fold, ProblemState
from knapstream.wire import codec
from knapstream.wire.events import Delta, Source, Value
from tests.stream.moving.support import audited, command
from tests.support.records import item

V1 = Path(__file__).parent / "fixtures" / "v1"
V2 = V1.with_name("v2")  # Release 1's embedded log, pruned but for two deltas, and an export of that.
SEAL = "7:1-6228b329dfb75653f0302e8a030ff6a80b488fa8339773f87c2d2cfc0ab3859eb54b24150674c23a86ede578a1c5314d"
DIGEST = "ce0694712cb86c09fda2b31c8f64a48058ecb2475c52b02e4d5bc79e69be3868"


def records(kind, format):
    """A .msgpack file is an array of records."""
    if format == "json":
        return (V1 / f"{kind}.jsonl").read_bytes().splitlines()
    return list(map(bytes, msgspec.msgpack.decode((V1 / f"{kind}.msgpack").read_bytes(), type=list[msgspec.Raw])))


def assert_is_the_stored_problem(state):
    assert (state.seq, state.value, state.producers) == (10, Decimal("18446744073709551735.5"), {"scheduler": 7})
    assert state.config.epsilon == Decimal("0.001")
    assert state.item("job-é") == (Decimal("0.1"), Decimal("120.5"), "node-1", True)
    assert state.item("huge") == (60, 2**64 - 1, "node-1", False)
    assert state.item("waits") == (100, 1, None, False)
    assert state.knapsack("node-1") == (64, Decimal("60.1"))


@pytest.mark.parametrize("format", codec.FORMATS)
def test_version_1_updates_are_accepted(format):
    updates, processor = records("updates", format), Processor()
    assert all(isinstance(processor.process(record), Delta) for record in updates)
    assert_is_the_stored_problem(ProblemState.from_snapshot(processor.export("default")))


@pytest.mark.parametrize("format", codec.FORMATS)
def test_version_1_output_is_read(format):
    parts, fold = list(map(codec.decode_delta, records("deltas", format))), Fold()
    assert any(part.more for part in parts)
    for delta in filter(None, map(codec.DeltaJoiner().add, parts)):
        fold.apply(delta)
    state = fold.problems["default"]
    assert_is_the_stored_problem(state)
    assert list(map(codec.decode_value, records("values", format))) == [
        Value(1, "default", 10, state.value, state.bound, True)
    ]
    [rejection] = map(codec.decode_rejection, records("rejections", format))
    assert (rejection.code, rejection.field, rejection.index) == ("negative_number", "size", 0)
    assert (rejection.ref, rejection.source) == ("r-2", Source(3, 10))


def test_a_version_1_snapshot_is_restored():
    [stored] = snapshot.decode(records("snapshot", "msgpack"))
    assert_is_the_stored_problem(ProblemState.from_snapshot(stored))
    processor = Processor()
    processor.restore(stored)
    delta = processor.process(codec.encode_json(item("new", 1, 1)))
    assert (delta.seq, [move.item for move in delta.moves]) == (11, ["new"])


def test_the_digest_of_a_history_never_changes():
    with open_file(str(V1 / "deltas.jsonl")) as archive:
        assert audit(archive, Questions()).problems[0].digest == DIGEST


@pytest.mark.parametrize("stored", ["pruned.sqlite", "export.knap"])
def test_a_pruned_log_and_an_export_keep_their_seal_and_go_on(stored, tmp_path):
    if stored == "export.knap":
        command("import", V2 / stored, "--data", tmp_path)
    else:
        shutil.copy(V2 / stored, tmp_path / FILE_NAME)
    with EmbeddedLog(tmp_path) as log:
        answers = log.submit([codec.encode_json(item("new", 1, 1, problem=name)) for name in ("cluster", "gone")])
    assert [(delta.seq, delta.value) for delta in answers] == [(8, Decimal("129.5")), (3, 0)]
    report = audited("--data", tmp_path, "--problem=cluster", "--expect", SEAL)
    assert (report["warnings"], report["problems"][0]["snapshot_seq"]) == ([], 5)


def test_the_digest_is_as_the_docs_define_it(tmp_path):
    (tmp_path / "first.jsonl").write_bytes(records("deltas", "json")[0])
    line = '["default",1,{"op":"drop_problem"},0,0,0,true,[],{"algorithm":"auto","epsilon":0.01,"preempt_factor":2}]\n'
    with open_file(str(tmp_path / "first.jsonl")) as archive:
        assert audit(archive, Questions()).problems[0].digest == hashlib.sha256(line.encode()).hexdigest()
