from types import SimpleNamespace

import pytest

from knapstream import processor, sequencer
from knapstream.codec import DeltaJoiner, decode_delta, decode_rejection, decode_value, encode_msgpack
from knapstream.events import Source, Value
from knapstream.kafka.answers import Answers
from knapstream.kafka.topics import partition_of
from tests.kafka.wire import records_in
from tests.support.records import FailsOnRequest, batch, deltas_of, item, knapsack

HERE, THERE = (next(name for name in "abcdefgh" if partition_of(name, 2) == side) for side in (0, 1))


def record(offset, key, text=""):
    value = f'{{{text}"op": "put_item", "id": "i", "size": 1, "value": 1}}'.encode()
    return SimpleNamespace(offset=offset, timestamp=0, key=key and key.encode(), value=value)


def places(answers):
    """Return the offsets that got a delta, and those that were forwarded."""
    forwarded = records_in(answers.forwards[1]) if answers.forwards else []
    decided = [decode_delta(each.value).source.offset for each in records_in(answers.deltas)]
    return decided, [int(each.headers[0][1].partition(b":")[2]) for each in forwarded]


@pytest.mark.parametrize(
    ("key", "text", "stays"),
    [
        (HERE, "", True),
        (THERE, "", False),
        (THERE, f'"problem": "{HERE}", ', True),
        (HERE, f'"problem": "{THERE}", ', False),
        (HERE, f'"\\u0070roblem": "{THERE}", ', False),
        (None, "", partition_of("default", 2) == 0),
    ],
)
def test_the_field_names_the_problem_and_else_the_key(key, text, stays):
    answers = Answers(processor.Processor(), 0, 2, "json")
    answers.answer([record(0, HERE), record(1, key, text)])
    assert places(answers) == (([0, 1], []) if stays else ([0], [1]))


def test_nothing_after_an_engine_failure_is_answered(monkeypatch):
    monkeypatch.setattr(sequencer, "Sequencer", FailsOnRequest)
    answers = Answers(processor.Processor(), 0, 2, "json")
    with pytest.raises(processor.EngineFailure):
        answers.answer(
            [record(0, HERE), record(1, THERE), record(2, HERE, '"ref": "fault", '), record(3, THERE), record(4, HERE)]
        )
    assert places(answers) == ([0], [1])


def test_a_faulty_update_is_rejected_only_by_its_problems_partition():
    answers = Answers(processor.Processor(), 0, 2, "json")
    answers.answer([record(0, THERE, '"sise": 1, '), record(1, HERE, '"sise": 1, '), record(2, THERE, "broken")])
    assert places(answers) == ([], [0])
    assert [decode_rejection(each.value).source.offset for each in records_in(answers.rejections)] == [1, 2]


@pytest.mark.parametrize("format", ["json", "msgpack"])
def test_the_records_hold_every_delta_and_each_problems_last_value(format):
    ids = [f"{number:0256}" for number in range(2000)]
    updates = [
        knapsack("k", len(ids), problem="wide"),
        *(item(name, 1, 2**64 - 1, problem="wide") for name in "ab"),  # Their sum is past msgpack's integers.
        batch(knapsack("k", len(ids)), *(item(name, 1, 1) for name in ids), problem="long"),  # It needs parts.
        item("c", 1, 0.5, problem="wide"),
    ]
    answers = Answers(processor.Processor(), 0, 1, format)
    answers.answer(
        [SimpleNamespace(offset=0, timestamp=None, key=None, value=encode_msgpack(update)) for update in updates]
    )
    expected, written, joiner = deltas_of(updates), records_in(answers.deltas), DeltaJoiner()
    for delta in expected:
        delta.source = Source(0, 0)
    assert [each.key for each in written] == [b"wide"] * 3 + [b"long"] * 2 + [b"wide"]
    assert list(filter(None, (joiner.add(decode_delta(each.value)) for each in written))) == expected
    values = {each.key: decode_value(each.value) for each in records_in(answers.values())}
    assert values == {b"wide": Value.of(expected[-1]), b"long": Value.of(expected[-2])}
    assert (answers.accepted, answers.moves) == (len(updates), len(ids) + 3)
