import threading

import pytest

from knapstream.decide import processor, sequencer
from knapstream.kafka.topics import partition_of
from knapstream.kafka.unpacking.expanding import Record
from knapstream.kafka.worker.decider import Decider
from knapstream.wire.codec import DeltaJoiner, decode_delta, decode_rejection, decode_value, encode_msgpack
from knapstream.wire.events import Source, Value
from tests.stream.kafka import wire
from tests.stream.kafka.wire import records_in
from tests.support.records import FailsOnRequest, batch, deltas_of, item, knapsack

HERE, THERE = (next(name for name in "abcdefgh" if partition_of(name, 2) == side) for side in (0, 1))


def record(offset, key, text=""):
    value = f'{{{text}"op": "put_item", "id": "i", "size": 1, "value": 1}}'.encode()
    return Record(offset, 0, None if key is None else key.encode(), value)


def fetch_of(records):
    return wire.fetch(0, *(wire.batch({each.offset: each.value}, key=each.key) for each in records))


def answered(*records, partitions=2, format="json"):
    decider = Decider(processor.Processor(), 0, partitions, format, 0)
    assert decider.decide(fetch_of(records), len(records)) is None
    return decider.take()


def codes(answers):
    return [(each.source.offset, each.code) for each in map(decode_rejection, values_in(answers.rejections))]


def values_in(batches):
    return [each.value for each in records_in(batches)]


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
    ],
)
def test_the_field_names_the_problem_and_else_the_key(key, text, stays):
    answers = answered(record(0, HERE), record(1, key, text))
    assert places(answers) == (([0, 1], []) if stays else ([0], [1]))


def test_nothing_after_an_engine_failure_is_answered(monkeypatch):
    monkeypatch.setattr(sequencer, "Sequencer", FailsOnRequest)
    decider = Decider(processor.Processor(), 0, 2, "json", 0)
    fetch = fetch_of([record(0, HERE), record(1, THERE), record(2, HERE, '"ref": "fault", '), record(3, THERE)])
    assert decider.decide(fetch, 99).problem == HERE
    answers = decider.take()
    assert (places(answers), answers.next_update, fetch.start) == (([0], [1]), 2, 2)
    assert decider.decide(fetch, 99).problem == HERE
    answers = decider.take()
    assert (codes(answers), answers.next_update, fetch.start) == ([(2, "internal_error")], 3, 3)


@pytest.mark.parametrize("key", [None, ""])
def test_a_record_needs_a_key_only_where_there_are_several_partitions(key):
    records = record(0, key, f'"problem": "{HERE}", '), record(1, key, f'"problem": "{THERE}", '), record(2, key)
    assert codes(answered(*records)) == [(offset, "missing_key") for offset in range(3)]
    assert answered(*records, partitions=1).accepted == 3


def test_the_answers_so_far_can_be_taken_during_a_solve(monkeypatch):
    solving, may_end = threading.Event(), threading.Event()

    class Slow(sequencer.Sequencer):
        def decide(self, update, time, source):
            if update.ref == "slow":
                solving.set()
                may_end.wait()
            return super().decide(update, time, source)

    monkeypatch.setattr(sequencer, "Sequencer", Slow)
    decider = Decider(processor.Processor(), 0, 1, "json", 0)
    fetch = fetch_of([record(0, "p"), record(1, "p"), record(2, "p", '"ref": "slow", '), record(3, "p")])
    thread = threading.Thread(target=decider.decide, args=[fetch, 99], daemon=True)
    thread.start()
    solving.wait()
    early = decider.take()
    decider.interrupt()
    may_end.set()
    thread.join()
    late = decider.take()
    assert [(places(each)[0], each.next_update) for each in (early, late)] == [([0, 1], 2), ([2], 3)]
    decider.decide(fetch, 99)
    assert places(decider.take())[0] == [3]


def test_a_faulty_update_is_rejected_only_by_its_problems_partition():
    answers = answered(record(0, THERE, '"sise": 1, '), record(1, HERE, '"sise": 1, '), record(2, THERE, "broken"))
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
    records = [Record(offset, value=encode_msgpack(update)) for offset, update in enumerate(updates)]
    answers = answered(*records, partitions=1, format=format)
    expected, written, joiner = deltas_of(updates), records_in(answers.deltas), DeltaJoiner()
    for offset, delta in enumerate(expected):
        delta.source, delta.time = Source(0, offset), 0
    assert [each.key for each in written] == [b"wide"] * 3 + [b"long"] * 2 + [b"wide"]
    assert list(filter(None, (joiner.add(decode_delta(each.value)) for each in written))) == expected
    values = {each.key: decode_value(each.value) for each in records_in(answers.values())}
    assert values == {b"wide": Value.of(expected[-1]), b"long": Value.of(expected[-2])}
    assert (answers.accepted, sum(answers.moves.by_reason().values())) == (len(updates), len(ids) + 3)
