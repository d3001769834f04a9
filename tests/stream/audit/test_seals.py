"""Seals, and histories that start from a snapshot."""

import hashlib
import json

import pytest
from msgspec.structs import replace

from knapengine.model.prices import Prices
from knapengine.model.witness import Witness
from knapstream.audit.auditor import audit
from knapstream.audit.logs.answers import IMPORTED, AnswerCheck, Input, PartitionRecords
from knapstream.audit.logs.archive import Archive
from knapstream.audit.report import Questions, Seal
from knapstream.audit.seals import NO_DELTAS, extended
from knapstream.decide.processor import Processor
from knapstream.errors import KnapstreamError
from knapstream.replay.fold import Fold
from knapstream.replay.starts import Chain, Start
from knapstream.wire.codec import decode_delta, encode_json, split_delta
from knapstream.wire.events import Delta, Move, PutItem, Source
from tests.stream.audit.test_audit import HISTORY, MARCH, digest_of, first_fault, report
from tests.support.records import mixed_updates
from tests.support.tangle import tangle

TIMED = [delta | {"time": MARCH + delta["seq"]} for delta in HISTORY]
DELTAS = [decode_delta(encode_json(delta)) for delta in TIMED]


class Expired(Archive):
    """The deltas from seq `first` on, and a snapshot after seq `start`."""

    def __init__(self, deltas, first=1, start=0, kept=None, format="json"):
        self._kept, self._format, self._fold = (kept or deltas)[first - 1 :], format, Fold()
        self._fold.apply_all(deltas[:start])

    def starts(self):
        return {name: Start(state.snapshot()) for name, state in self._fold.problems.items()}

    def records(self):
        return [(None, part) for delta in self._kept for part in split_delta(delta, self._format, limit=1500)]


def sealed(deltas, **more):
    """Return the seal as `Questions` expects it."""
    [standing] = audit(Expired(deltas, **more), Questions()).problems
    first_seq, digits = standing.seal.split("-")
    return standing.seq, Seal(Chain(int(first_seq), bytes.fromhex(digits[:64])), bytes.fromhex(digits[64:]))


def seal_text(history):
    [standing] = report(history)["problems"]
    return f"{standing['seq']}:{standing['seal']}"


def answered(updates):
    processor = Processor()
    inputs = [Input(at, None, encode_json(update), MARCH + at, None) for at, update in enumerate(updates)]
    answers = [processor.process(each.value, None, each.time, Source(0, each.offset)) for each in inputs]
    return (
        inputs,
        [each for each in answers if type(each) is Delta],
        [each for each in answers if type(each) is not Delta],
    )


def test_the_seal_is_as_the_docs_define_it():
    def canonical(data):
        return json.dumps(data, sort_keys=True, separators=(",", ":"), default=float).encode()

    chain = bytes(32)
    for delta in TIMED[:3]:
        decided = "problem", "seq", "update", "value", "change", "bound", "certified", "moves", "config"
        line = canonical([delta.get(name) for name in decided]) + b"\n"
        chain = hashlib.sha256(chain + line + canonical({"v": 1, "time": delta["time"]})).digest()
    state = {
        "problem": "default",
        "seq": 3,
        "time": MARCH + 3,
        "value": 90,
        "bound": 90,
        "config": TIMED[0]["config"],
        "producers": {"p": 1},
        "capacities": {"k": 10},
        "items": {"a": [6, 50, "k"], "b": [4, 40, "k"]},
        "pinned": [],
        "adopted": [],
        "arrivals": None,
        "evictions": {},
        "item_rules": {},
        "knapsack_rules": {},
        "groups": {},
    }
    assert seal_text(TIMED[:3]) == f"3:1-{chain.hex()}{hashlib.sha256(canonical(state)).hexdigest()[:32]}"


@pytest.mark.parametrize("seq", [1, 5, 9])
def test_a_changed_time_fails_every_later_seal_and_no_earlier_one(seq):
    changed = [delta | {"time": 1} if delta["seq"] == seq else delta for delta in TIMED]
    for end in range(1, 10):
        assert report(changed, "--expect", seal_text(TIMED[:end]))["ok"] == (end < seq)
    [warning] = report(changed, "--expect", digest_of(TIMED))["warnings"]
    assert "does not cover the deltas' times" in warning
    assert first_fault(TIMED[: seq - 1], "--expect", seal_text(TIMED))[0] == seq


def test_the_chain_covers_prices_and_witnesses_but_not_a_place_in_a_topic():
    def chain(**fields):
        return extended(NO_DELTAS, replace(DELTAS[0], **fields), b"")

    witness = Witness(rate=1)
    assert len({chain(), chain(prices=Prices(1)), chain(prices=Prices(2)), chain(witness=witness), chain(v=2)}) == 5
    assert chain(source=Source(3, 4)) == chain()


@pytest.mark.parametrize("seed", range(6))
def test_an_audit_from_any_snapshot_goes_on_to_the_seal_of_the_whole_history(seed):
    inputs, deltas, rejections = answered(tangle(120, seed, plain=20) if seed % 3 else mixed_updates(seed, 120))
    whole = sealed(deltas)
    assert sealed(deltas, format="msgpack") == whole
    for start in range(4, len(deltas) + 1, 13):
        first, kept_at = start // 2 + 1, start // 2 + seed * (len(deltas) - start // 2) // 6
        archive = Expired(deltas, first, start, format="msgpack")
        found = audit(archive, Questions(expected=(sealed(deltas[:kept_at]),)))
        assert (found.faults, found.problems[0].seal, found.problems[0].digest) == ([], str(whole[1]), None)
        due = range(deltas[first - 1].source.offset, len(inputs))
        partition = PartitionRecords(
            0, range(len(inputs)), due, inputs, deltas[first - 1 :], rejections, archive.starts()
        )
        assert list(AnswerCheck(lambda _: 0).faults_in([partition])) == []


def test_after_expiry_two_seals_cover_the_deltas_between_them():
    older, newer = sealed(DELTAS[:3]), sealed(DELTAS[:8])
    for seq in 4, 7:  # Before the snapshot, and after it.
        changed = [replace(delta, time=1) if delta.seq == seq else delta for delta in DELTAS]
        [fault] = audit(Expired(DELTAS, 3, 5, changed), Questions(expected=(older, newer))).faults
        assert (fault.seq, "rewritten" in fault.error) == (8, True)
    [warning] = audit(Expired(DELTAS, 3, 5), Questions(expected=(newer,))).warnings
    assert "expect an older seal too" in warning
    [warning] = audit(Expired(DELTAS, 5, 5), Questions(expected=(older, sealed(DELTAS[:4]), newer))).warnings
    assert "the seal at seq 3 is too old" in warning
    with pytest.raises(KnapstreamError, match="too old"):
        audit(Expired(DELTAS, 5, 5), Questions(expected=(older,)))


def test_a_log_that_never_had_a_seal_starts_one_that_later_audits_check():
    own = sealed(DELTAS[:7], first=4, start=5)
    assert own[1].chain.first_seq == 4
    assert audit(Expired(DELTAS, 2, 5), Questions(expected=(own,))).ok
    changed = [replace(delta, time=1) if delta.seq == 6 else delta for delta in DELTAS]
    assert not audit(Expired(DELTAS, 4, 5, changed), Questions(expected=(own,))).ok


@pytest.mark.parametrize(
    ("seq", "fields", "words"),
    [
        (4, {"value": 91}, "change is 0"),
        (4, {"bound": 1}, "below the value"),
        (4, {"seq": 5}, "missing or out of order"),
        (4, {"update": PutItem("c", 5, 56)}, "leave item 'c' otherwise"),
        (4, {"moves": [Move("b", None, "k", "admitted")]}, "but was in 'k'"),
        (4, {"moves": [Move("c", None, "k", "admitted")]}, "leave item 'c' in 'k'"),
        (6, {"time": 1}, "not that of the snapshot"),
    ],
)
def test_the_deltas_before_the_snapshot_must_agree_with_each_other_and_with_it(seq, fields, words):
    changed = [replace(delta, **fields) if delta.seq == seq else delta for delta in DELTAS]
    [fault] = audit(Expired(DELTAS, 3, 6, changed), Questions()).faults
    assert words in fault.error


@pytest.mark.parametrize("lost", [6, 7])
def test_no_delta_may_be_missing_beside_the_snapshot(lost):
    [fault] = audit(Expired(DELTAS, 3, 6, DELTAS[: lost - 1] + DELTAS[lost:]), Questions()).faults
    assert (fault.seq, "missing" in fault.error) == (lost, True)


def test_only_the_first_deltas_of_a_problem_pass_as_imported():
    inputs, deltas, _ = answered([delta["update"] for delta in HISTORY[:3]])
    for imported, is_sound in (0, True), (2, False):
        given = [replace(delta, source=IMPORTED) if at == imported else delta for at, delta in enumerate(deltas)]
        partition = PartitionRecords(0, range(3), range(3), inputs[:imported] + inputs[imported + 1 :], given, [])
        assert (not list(AnswerCheck(lambda _: 0).faults_in([partition]))) == is_sound
