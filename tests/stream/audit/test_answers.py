import msgpack
import pytest
from msgspec.structs import replace

from knapstream.audit.logs.answers import AnswerCheck, Input, PartitionRecords
from knapstream.decide.processor import Processor
from knapstream.wire.codec import encode_json, encode_msgpack
from knapstream.wire.events import Source
from tests.support.records import batch, item, knapsack

STRAY = encode_json(item("far", 1, 1))
RECORDS = [
    encode_json(knapsack("k", 10)),
    b"garbage",
    encode_msgpack(batch(item(7, 0.1, "2.0000000004", meta={1: b"x"}), {"op": "pin_item", "id": 7})),
    encode_json(item("waits", 50, 1)),
    STRAY,
]


@pytest.fixture
def log():
    """PartitionRecords 0 owns every problem. Its last input was forwarded from partition 1."""
    inputs = [
        Input(2 * at, None, data, 1000 + at, Source(1, 0) if data is STRAY else None) for at, data in enumerate(RECORDS)
    ]
    processor = Processor()
    first, rejection, *rest = [
        processor.process(each.value, None, each.time, Source(0, each.offset)) for each in inputs
    ]
    owner = PartitionRecords(0, range(10), range(10), inputs, [first, *rest], [rejection])
    return [owner, PartitionRecords(1, range(1), range(1), [Input(0, None, STRAY, 999, None)], [], [])]


def faults(log):
    return [(fault.seq, fault.error) for fault in AnswerCheck(lambda name: 0).faults_in(log)]


def assert_fault(log, seq, words):
    found_seq, error = faults(log)[0]
    assert found_seq == seq
    assert words in error


def test_every_record_has_its_answer(log):
    answers = AnswerCheck(lambda name: 0)
    assert (list(answers.faults_in(log)), answers.checked) == ([], 6)


@pytest.mark.parametrize(("echoed", "is_sound"), [(0.1, True), (0.100000001, True), (0.2, False)])
def test_a_float32_may_be_echoed_as_release_1_widened_it(echoed, is_sound):
    sent = Input(0, None, msgpack.packb(item("a", 0.1, 1), use_single_float=True), 0, None)
    delta = Processor().process(encode_json(item("a", echoed, 1)), None, 0, Source(0, 0))
    assert (not faults([PartitionRecords(0, range(1), range(1), [sent], [delta], [])])) == is_sound


def test_input_that_no_worker_has_reached_needs_none(log):
    log[0].deltas.pop()
    assert_fault(log, 4, "neither")
    assert faults([log[0]._replace(due=range(8)), log[1]]) == []


def test_answers_may_outlive_their_inputs(log):
    del log[0].inputs[:2]
    assert_fault(log, 1, "absent")
    assert faults([log[0]._replace(kept=range(4, 10)), log[1]]) == []


def test_a_lost_rejection(log):
    log[0].rejections.clear()
    assert_fault(log, None, "neither")


def test_an_update_applied_twice(log):
    log[0].deltas.append(replace(log[0].deltas[2], seq=5))
    assert_fault(log, 5, "has an answer already")


def test_an_update_both_applied_and_rejected(log):
    log[0].rejections.append(replace(log[0].rejections[0], source=Source(0, 6)))
    assert_fault(log, None, "has an answer already")


def test_a_changed_update_that_moves_nothing(log):
    log[0].deltas[2].update.size = 51
    assert_fault(log, 3, "not that of the input")


def test_a_changed_time(log):
    log[0].deltas[2].time += 1
    assert_fault(log, 3, "time is")


def test_a_forward_that_is_lost_repeated_or_changed(log):
    forward = log[0].inputs.pop()
    log[0].deltas.pop()
    assert_fault(log, None, "nor forwarded")
    for copies, words in [
        ([forward, forward._replace(offset=9)], "second answer"),
        ([forward._replace(value=RECORDS[0])], "differs"),
    ]:
        assert_fault([log[0]._replace(inputs=log[0].inputs + copies, due=range(8)), log[1]], None, words)
