from decimal import Decimal

import pytest

from knapstream import snapshot
from knapstream.audit.rules import CheckedState
from knapstream.codec import decode_delta, encode_json, encode_msgpack
from knapstream.errors import LogError
from knapstream.events import Delta, Rejection
from knapstream.processor import Processor
from knapstream.snapshot import SnapshotError
from knapstream.state import Fold, ProblemState
from tests.support.records import batch, deltas_of, item, knapsack, mixed_updates


def assert_same(state, engine):
    if engine is None:
        assert state.items == state.capacities == state.places == state.pins == {}
        return
    assert (len(state.items), len(state.capacities)) == (engine.item_count, engine.knapsack_count)
    assert (state.value, state.bound, state.packing()) == (engine.value, engine.bound, engine.packing())
    for id in state.items:
        assert state.item(id) == engine.item(id)
    for id in state.capacities:
        assert state.knapsack(id) == engine.knapsack(id)
        assert sorted(state.items_in(id)) == sorted(engine.items_in(id))


def stored_and_read(copy):
    [read] = snapshot.decode(snapshot.encode([copy], chunk_bytes=64))
    return read


@pytest.mark.parametrize("seed", range(12))
def test_the_fold_equals_the_engine_through_restarts_of_either(seed):
    processor, state, checked = Processor(), ProblemState("default"), CheckedState("default")
    for at, update in enumerate(mixed_updates(seed, 400)):
        encode = encode_json if at % 2 else encode_msgpack
        answer = processor.process(encode(update))
        if isinstance(answer, Delta):
            state.apply(decode_delta(encode(answer)))
            checked.apply(answer)
        if state.seq and at % 7 == 0:
            state = ProblemState.from_snapshot(stored_and_read(processor.export("default")))
            assert state.producers == checked.producers
        if at % 37 == 0:
            processor = Processor()
            processor.restore(stored_and_read(state.snapshot()))
        assert_same(state, processor.engine("default"))
    assert state.seq > 150


def test_pins_and_retries_outlive_a_snapshot():
    before, after = Processor(), Processor()
    pin = {"op": "pin_item", "id": "a", "producer": "p", "producer_seq": 1}
    assert deltas_of([knapsack("k", 5), item("a", 5, 1), pin], before)[-1].update.knapsack == "k"
    after.restore(stored_and_read(before.export("default")))
    assert isinstance(after.process(encode_json(pin)), Rejection)
    rich, unpinned = deltas_of([item("b", 5, 100), {"op": "unpin_item", "id": "a"}], after)
    assert (rich.seq, rich.moves, rich.bound, unpinned.value) == (4, [], 1, 100)


def test_a_knapsack_removed_and_put_back_in_one_batch_loses_its_pins():
    again = batch({"op": "remove_knapsack", "id": "k"}, knapsack("k", 5))
    fold = Fold()
    for delta in deltas_of([knapsack("k", 5), item("a", 0.1, 1), {"op": "pin_item", "id": "a"}, again]):
        fold.apply(delta)
    assert fold.problems["default"].item("a") == (Decimal("0.1"), 1, "k", False)
    assert fold.problems["default"].knapsack("k") == (5, Decimal("0.1"))


def test_the_fold_skips_a_repeat_and_stops_at_a_gap():
    first, _, third = deltas_of([knapsack("k", 5), item("a", 1, 1), item("b", 1, 1)])
    fold = Fold()
    assert (fold.apply(first), fold.apply(first)) == (True, False)
    with pytest.raises(LogError, match="from seq 1 to 3"):
        fold.apply(third)


@pytest.fixture(scope="module")
def problems():
    processor = Processor()
    deltas_of([knapsack("k", 5, problem="x"), item("a", 1, 2**64 - 1, problem="x"), item("b", 0.5, -3)], processor)
    return [processor.export(name) for name in processor.problems()]


def test_chunks_are_bounded_and_may_come_in_any_order(problems):
    chunks = snapshot.encode(problems, chunk_bytes=100)
    assert len(chunks) > 2
    assert max(map(len, chunks)) <= 200
    assert snapshot.decode(reversed(chunks)) == problems
    assert snapshot.decode(snapshot.encode([])) == []


def test_any_damage_to_a_snapshot_is_noticed(problems):
    first, *rest = snapshot.encode(problems, chunk_bytes=100)
    foreign = snapshot.encode(problems[::-1], chunk_bytes=100)[0]
    flipped = [[first[:at] + bytes([first[at] ^ 1]) + first[at + 1 :], *rest] for at in range(len(first))]
    for chunks in [[], rest, [first], [first, first, *rest], [first[:-1], *rest], [foreign, *rest], *flipped]:
        with pytest.raises(SnapshotError):
            snapshot.decode(chunks)


def test_a_later_releases_snapshot_asks_for_an_upgrade():
    with pytest.raises(SnapshotError, match="upgrade"):
        snapshot.decode([encode_msgpack({"v": 2})])
