import copy
import json
import time
from decimal import Decimal

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from knapstream.audit.auditor import audit
from knapstream.audit.logs.archive import Archive
from knapstream.audit.logs.on_disk import open_directory
from knapstream.audit.report import Questions
from knapstream.cli import main
from knapstream.embedded.log import EmbeddedLog
from knapstream.embedded.store import FILE_NAME
from knapstream.replay import snapshot
from knapstream.replay.fold import Fold
from knapstream.wire.codec import decode_delta, encode_json, split_delta
from tests.support.embedded import edit_log
from tests.support.records import as_lines, batch, deltas_of, from_lines, item, knapsack, knapstream, mixed_updates


def delta(seq, update, value, change, bound, *moves, **more):
    moved = [dict(zip(["item", "from", "to", "reason"], move, strict=True)) for move in moves]
    figures = {"value": value, "change": change, "bound": bound, "certified": True}
    return {"v": 1, "problem": "default", "seq": seq, "update": update, **figures, "moves": moved, **more}


# Written out, so that these tests owe nothing to the engine's choices.
CONFIG = {"epsilon": Decimal("0.1"), "algorithm": "auto", "preempt_factor": 2}
HISTORY = [
    delta(1, knapsack("k", 10), 0, 0, 0, config=CONFIG),
    delta(2, item("a", 6, 50), 50, 50, 50, ("a", None, "k", "admitted")),
    delta(3, item("b", 4, 40, producer="p", producer_seq=1), 90, 40, 90, ("b", None, "k", "admitted")),
    delta(4, item("c", 5, 55), 90, 0, 95),
    delta(5, item("d", 6, 200), 240, 150, 240, ("a", "k", None, "preempted"), ("d", None, "k", "admitted")),
    delta(6, {"op": "pin_item", "id": "b", "knapsack": "k"}, 240, 0, 240),
    delta(7, {"op": "remove_item", "id": "d"}, 95, -145, 95, ("d", "k", None, "removed"), ("c", None, "k", "admitted")),
    delta(8, knapsack("m", 6), 145, 50, 145, ("a", None, "m", "admitted")),
    delta(9, item("e", 50, 1, producer="p", producer_seq=2), 145, 0, 145),
]
MARCH = 1_772_323_200_000  # 2026-03-01T00:00:00Z


def changed(seq, path, value):
    history = copy.deepcopy(HISTORY)
    *way, last = path.split(".")
    holder = history[seq - 1]
    for key in way:
        holder = holder[int(key) if key.isdigit() else key]
    holder[last] = value
    return history


def invoke(history, *flags):
    return CliRunner().invoke(main, ["audit", "-", *map(str, flags)], input=as_lines(history), catch_exceptions=False)


def report(history, *flags):
    result = invoke(history, "--json", *flags)
    found = json.loads(result.stdout)
    assert result.exit_code == (0 if found["ok"] else 1)
    return found


def first_fault(history, *flags):
    fault = report(history, *flags)["faults"][0]
    return fault["seq"], fault["error"]


def digest_of(history):
    [summary] = report(history)["problems"]
    return f"{summary['seq']}:{summary['digest']}"


class Stored(Archive):
    def __init__(self, records, snapshots=()):
        self._records, self._snapshots = records, snapshots

    def records(self):
        return enumerate(self._records, 1)

    def snapshots(self):
        return self._snapshots


EVICT_B = {"item": "b", "from": "k", "to": None, "reason": "no_room"}
TAMPERED = {
    "dropped": (HISTORY[:3] + HISTORY[4:], 4, "missing"),
    "first dropped": (HISTORY[1:], 1, "missing"),
    "repeated": (HISTORY[:4] + HISTORY[3:], 4, "repeated"),
    "reordered": ([*HISTORY[:3], HISTORY[4], HISTORY[3], *HISTORY[5:]], 4, "out of order"),
    "update's value": (changed(3, "update.value", 41), 3, "worth 91"),
    "update's size": (changed(3, "update.size", 5), 3, "over its capacity"),
    "update's id": (changed(3, "update.id", "z"), 3, "does not exist"),
    "update's op": (changed(7, "update.op", "teleport"), 7, "teleport"),
    "update's problem": (changed(4, "update.problem", "other"), 4, "other"),
    "removal of nothing": (changed(7, "update.id", "z"), 7, "does not exist"),
    "negative size": (changed(4, "update.size", -5), 4, "should have been rejected"),
    "duplicate applied": (changed(9, "update.producer_seq", 1), 9, "duplicate"),
    "conflict applied": (changed(9, "update.if_seq", 3), 9, "if_seq"),
    "knapsack removed full": (changed(9, "update", {"op": "remove_knapsack", "id": "m"}), 9, "holds items"),
    "problem dropped full": (changed(9, "update", {"op": "drop_problem"}), 9, "does not exist"),
    "move's origin": (changed(5, "moves.0.from", "m"), 5, "was in 'k'"),
    "move's target": (changed(8, "moves.0.to", "k"), 8, "over its capacity"),
    "move to nowhere": (changed(8, "moves.0.to", "z"), 8, "does not exist"),
    "move's item": (changed(7, "moves.1.item", "a"), 7, "worth 90"),
    "move lost": (changed(5, "moves", HISTORY[4]["moves"][1:]), 5, "over its capacity"),
    "move repeated": (changed(3, "moves", HISTORY[2]["moves"] * 2), 3, "twice"),
    "moves reordered": (changed(5, "moves", HISTORY[4]["moves"][::-1]), 5, "evictions"),
    "pin broken": (changed(9, "moves", [EVICT_B]), 9, "pinned"),
    "pin elsewhere": (changed(6, "update.id", "a"), 6, "pinned"),
    "value": (changed(4, "value", 91), 4, "worth 90"),
    "value not a number": (changed(4, "value", "NaN"), 4, "NaN"),
    "change": (changed(4, "change", 1), 4, "changed by 0"),
    "bound lowered": (changed(4, "bound", 89), 4, "below the value"),
    "bound raised": (changed(4, "bound", Decimal("100.000000001")), 4, "certified is true"),
    "certified": (changed(4, "certified", False), 4, "certified is false"),
    "config": (changed(4, "config", CONFIG | {"epsilon": 0.5}), 4, "config"),
    "epsilon that certifies anything": (changed(1, "config.epsilon", 1), 1, "should have been rejected"),
    "epsilon not a number": (changed(4, "update", {"op": "configure", "epsilon": "sNaN"}), 4, "finite"),
    "config lost": (changed(1, "config", None), 1, "no config"),
    "field lost": (changed(4, "moves", None), 4, "not a delta"),
}


def test_a_sound_history_passes():
    found = report(HISTORY, "--deep", 9)
    assert (found["ok"], found["deltas"], found["deep_solves"], found["problems"][0]["value"]) == (True, 9, 9, 145)
    assert report(changed(4, "bound", 100))["ok"]  # Exactly epsilon away.


@pytest.mark.parametrize("kind", TAMPERED)
def test_each_kind_of_tampering_is_named_at_its_seq(kind):
    history, seq, words = TAMPERED[kind]
    found_seq, error = first_fault(history)
    assert found_seq == seq
    assert words in error
    assert f"FAILED in default at seq {seq}: " in invoke(history, "--deep", 2, "--at", 0, "--item", "a").stdout


def test_a_bound_that_is_a_little_too_low_is_refuted():
    assert first_fault(changed(4, "bound", 94)) == (4, "refuted: bound is 94, but a packing worth 95 exists")


def test_only_solving_afresh_finds_that_in_a_delta_that_is_not_certified():
    two = batch(knapsack("k", 10), knapsack("m", 1), item("a", 6, 50), item("b", 10, 95))
    history = [delta(1, two, 50, 50, 94, ("a", None, "k", "admitted"), config=CONFIG, certified=False)]
    assert report(history)["ok"]
    assert first_fault(history, "--deep", 9) == (1, "bound is 94, but a packing worth 95 exists")


def test_solving_afresh_respects_the_pins():
    held = [*HISTORY[:6], delta(7, item("rich", 10, 999), 240, 0, 240)]
    assert report(held, "--deep", 1)["ok"]
    assert first_fault([*held, delta(8, {"op": "unpin_item", "id": "b"}, 240, 0, 240)], "--deep", 1)[0] == 8


def test_an_expected_digest_catches_a_consistent_rewrite_and_a_cut():
    expected = digest_of(HISTORY[:6])
    assert report(HISTORY, "--expect", expected)["ok"]
    for rewritten in (changed(4, "update.size", 6), changed(4, "bound", 96), changed(5, "moves.0.reason", "no_room")):
        assert report(rewritten)["ok"]
        assert first_fault(rewritten, "--expect", digest_of(HISTORY[:3]), "--expect", expected)[0] == 6
    assert first_fault(HISTORY[:4], "--expect", expected)[0] == 5
    assert first_fault([], "--expect", expected)[0] == 1


def test_the_digest_is_the_same_in_every_encoding():
    odd = [
        item("x", "1.50", 2**64 - 1, meta={"b": 2**70, "a": [0.1, None]}),
        batch(*(item(n, 1, 1) for n in range(50))),
    ]
    deltas = deltas_of(mixed_updates(1, 300) + odd)
    timed = [replace(each, time=MARCH) for each in deltas]
    resaved = [
        json.dumps(json.loads(line, parse_float=lambda text: text + "0" * ("e" not in text)) | {"later": 1}).encode()
        for line in as_lines(deltas[:-2]).splitlines()
    ]
    logs = [
        [encode_json(each) for each in deltas],
        [record for each in timed for record in split_delta(each, "msgpack", limit=700)],
        [record for each in deltas for record in split_delta(each, "json", limit=700)],
        resaved + [encode_json(each) for each in deltas[-2:]],
    ]
    reports = [audit(Stored(records), Questions()) for records in logs]
    assert [found.faults for found in reports] == [[]] * len(logs)
    assert len({found.problems[0].digest for found in reports}) == 1


def test_a_lost_part_is_named():
    [whole] = deltas_of([batch(knapsack("k", 99), *(item(n, 1, 1) for n in range(50)))])
    parts = split_delta(whole, "json", limit=700)
    for lost in (0, 1, len(parts) - 1):
        assert audit(Stored(parts[:lost] + parts[lost + 1 :]), Questions()).faults[0].seq == 1


def test_at_shows_the_packing_at_a_seq_or_a_time():
    timed = [each | {"time": MARCH + 1000 * each["seq"]} for each in HISTORY]
    for moment in (4, MARCH + 4999, "2026-03-01T00:00:04", "2026-03-01T00:00:04.5Z", "2026-03-01 01:00:04+01:00"):
        found = report(timed, "--at", moment)
        assert (found["at"]["seq"], found["packing"]) == (4, {"a": "k", "b": "k"})
    assert f"4:{found['at']['digest']}" == digest_of(HISTORY[:4])
    assert report(timed, "--at", "2001-01-01")["packing"] == {}
    assert "    b in k\n" in invoke(timed, "--at", 9).stdout
    assert "packing" not in report(changed(4, "value", 1), "--at", 5)


TWO_DAYS = [each | {"time": MARCH + 6 * 3_600_000 * (each["seq"] - 1)} for each in HISTORY[:7]]  # Six hours apart.


@pytest.mark.parametrize(
    ("date", "seq"), [("2026-02-28", 0), ("2026-03-01", 4), ("2026-03-01Z", 4), ("2026-03-01-01:00", 5)]
)
def test_a_date_means_the_end_of_that_day(date, seq):
    found = report(TWO_DAYS, "--at", date)
    assert (found["at"]["seq"], found["warnings"]) == (seq, [])


def test_a_file_shows_no_time_past_its_end():
    last = TWO_DAYS[-1]["time"]
    assert report(TWO_DAYS, "--at", last)["warnings"] == []
    last_day = report(TWO_DAYS, "--at", "2026-03-02")
    assert (last_day["at"]["seq"], "ends at 2026-03-02T12:00:00.000Z" in last_day["warnings"][0]) == (7, True)
    for moment in (last + 1, "2026-03-03", 10**18):
        result = invoke(TWO_DAYS, "--at", moment)
        assert (result.exit_code, result.stdout) == (2, "")
        assert "ends at 2026-03-02T12:00:00.000Z" in result.stderr
    other = HISTORY[0] | {"problem": "other", "time": last + 5}
    assert report([*TWO_DAYS, other], "--problem", "default", "--at", last + 1)["at"]["seq"] == 7


def test_the_log_itself_shows_any_time_but_the_future(tmp_path, monkeypatch):
    with EmbeddedLog(tmp_path) as log:
        [only] = log.submit([encode_json(knapsack("k", 1))])
    monkeypatch.setattr(time, "time", lambda: only.time / 1000 + 60)
    past, future = (
        CliRunner().invoke(main, ["audit", "--data", str(tmp_path), "--at", str(only.time + later)])
        for later in (59_000, 61_000)
    )
    assert (past.exit_code, "the log ends at" in past.stderr, "packing: 0 items" in past.stdout) == (0, True, True)
    assert (future.exit_code, future.stdout, "in the future" in future.stderr) == (2, "", True)


@pytest.mark.parametrize("kept", [TWO_DAYS[4:], TWO_DAYS[:2] + TWO_DAYS[4:]], ids=["expired", "gap"])
@pytest.mark.parametrize("moment", [3, "2026-03-01"])
def test_no_packing_is_shown_for_a_moment_whose_deltas_are_missing(kept, moment):
    assert "packing" not in report(kept, "--at", moment)


@pytest.mark.parametrize("content", [b"", b"\n \r\n", b"\xef\xbb\xbf", b"[]", None])
def test_an_empty_log_does_not_pass(tmp_path, content):
    EmbeddedLog(tmp_path).close()
    result = CliRunner().invoke(main, ["audit", *(["--data", str(tmp_path)] if content is None else ["-"])], content)
    assert (result.exit_code, result.stdout, "holds no delta" in result.stderr) == (2, "", True)


def test_an_items_history_says_where_it_is_unknown():
    expired = report(HISTORY[4:], "--item", "a")
    assert (expired["history"], expired["history_ends_at"]) == ([], 0)
    assert [(each["seq"], each["move"]["reason"]) for each in expired["unchecked"]] == [
        (5, "preempted"),
        (8, "admitted"),
    ]
    gap = report(HISTORY[:3] + HISTORY[5:], "--item", "a")
    assert ([event["seq"] for event in gap["history"]], gap["history_ends_at"]) == ([2], 3)
    assert "seq 5: put_item d: preempted; now not packed" in invoke(HISTORY[4:], "--item", "a").stdout
    for faulty in (HISTORY[4:], HISTORY[:3] + HISTORY[5:], [*HISTORY[:8], "damaged"]):
        said = invoke(faulty, "--item", "e").stdout
        assert ("unknown" in said, "no update names" in said) == (True, False)
    assert "no update names the item z" in invoke(HISTORY, "--item", "z").stdout
    elsewhere = [HISTORY[0], *(each | {"problem": "other"} for each in HISTORY)]
    assert "--problem" in report(elsewhere, "--item", "a")["warnings"][0]


def audit_bytes(content, *flags):
    return CliRunner().invoke(main, ["audit", "-", *flags], content, catch_exceptions=False)


def test_a_file_saved_another_way_has_the_same_digest():
    plain = [json.loads(line, parse_int=float) for line in as_lines(HISTORY).splitlines()]
    indented = "".join(json.dumps(each, indent=2) + "\n" for each in plain)
    for content, *flags in [[json.dumps(plain)], [indented], [indented.encode("utf-16-be"), "--encoding=utf-16-be"]]:
        assert f"digest {digest_of(HISTORY)}" in audit_bytes(content, *flags).stdout


def test_a_line_cut_anywhere_is_named_at_its_seq():
    lines = as_lines(HISTORY).splitlines()
    for kept in range(1, len(lines[4])):
        said = audit_bytes(b"\n".join([*lines[:4], lines[4][:kept], *lines[5:]])).stdout
        assert "FAILED in default at seq 5: " in said


def test_the_limit_on_a_line_can_be_raised():
    content = as_lines([HISTORY[0] | {"later": "x" * 2_000_000}])
    refused = audit_bytes(content, "--max-line-megabytes=1")
    assert (refused.exit_code, "raise --max-line-megabytes" in refused.stderr) == (2, True)
    assert audit_bytes(content, "--max-line-megabytes=3").exit_code == 0


@pytest.mark.parametrize(
    "flags",
    [
        ["--at", 10],
        ["--at", "2030-01-01"],
        ["--at", "noon"],
        ["--at", "2026-W09"],
        ["--at", "2026-02-30"],
        ["--expect", "3:abc"],
        ["--problem", "x"],
        ["--data", "."],
    ],
)
def test_a_question_that_the_log_cannot_answer_is_wrong_usage(flags):
    result = invoke(HISTORY, *flags)
    assert (result.exit_code, result.stdout) == (2, "")


def test_an_items_history_gives_the_reasons():
    events = report(HISTORY, "--item", "a")["history"]
    assert [(event["seq"], event["cause"], event["reason"], event["knapsack"]) for event in events] == [
        (2, "put_item a", "admitted", "k"),
        (5, "put_item d", "preempted", None),
        (8, "put_knapsack m", "admitted", "m"),
    ]
    assert "seq 6: pin_item: no move; now pinned in k (size 4, value 40)" in invoke(HISTORY, "--item", "b").stdout


def test_problems_are_audited_apart():
    good, bad = ([each | {"problem": name} for each in log] for name, log in [("x", HISTORY), ("y", HISTORY[:2] * 2)])
    history = good[:3] + bad + good[3:]
    found = report(history)
    assert [summary["problem"] for summary in found["problems"]] == ["x"]
    assert [(fault["problem"], fault["seq"], fault["where"]) for fault in found["faults"]] == [("y", 1, "line 6")]
    assert report(history, "--problem", "x")["ok"]
    assert "--problem" in invoke(history, "--at", 1).stderr


@pytest.mark.parametrize(
    "change",
    [{"sizes": [6, 4, 5, 7]}, {"places": ["k", "k", None, None]}, {"pinned": []}, {"producers": {}}, {"bound": 241}],
    ids=lambda change: next(iter(change)),
)
def test_a_snapshot_must_equal_the_fold(change):
    records, fold = list(map(encode_json, HISTORY)), Fold()
    for record in records[:6]:
        fold.apply(decode_delta(record))
    true = fold.problems["default"].snapshot()
    assert audit(Stored(records, [true]), Questions()).snapshots == 1
    assert audit(Stored(records, [replace(true, **change)]), Questions()).faults[0].seq == 6
    assert audit(Stored(records[:4], [true]), Questions()).faults[0].seq == 5


def test_the_embedded_log_is_audited_with_its_snapshots(tmp_path):
    updates = mixed_updates(2, 200)
    with EmbeddedLog(tmp_path) as log:
        log.submit(list(map(encode_json, updates)))
        true = log.processor.export("default")
        log.store.put_snapshots([("default", true.seq, *snapshot.encode([true]))])
        [found] = from_lines(knapstream("audit", "--data", tmp_path, "--json", "--deep", 20).stdout)
    assert (found["ok"], found["snapshots"], found["deep_solves"]) == (True, 1, 20)
    assert f"{true.seq}:{found['problems'][0]['digest']}" == digest_of(deltas_of(updates))
    edit_log(tmp_path, "DELETE FROM deltas WHERE seq = 17", "UPDATE snapshots SET record = substr(record, 2)")
    result = knapstream("audit", "--data", tmp_path)
    assert result.returncode == 1
    assert b"at seq 17" in result.stdout
    assert b"pass over the snapshot" in result.stderr


@pytest.mark.parametrize(
    ("statement", "seq"),
    [
        ("DELETE FROM problems", 1),
        ("UPDATE deltas SET problem = 'other' WHERE seq > 3", 4),
        ("UPDATE deltas SET seq = 9 WHERE seq = 5", 5),
        ("UPDATE deltas SET seq = 0 WHERE seq = 2", 2),
    ],
)
def test_sound_deltas_that_a_restart_would_not_find_are_a_fault(tmp_path, statement, seq):
    with EmbeddedLog(tmp_path) as log:
        log.submit([encode_json(item(number, 1, 1)) for number in range(5)])
    edit_log(tmp_path, statement)
    with open_directory(tmp_path) as archive:
        assert [(fault.problem, fault.seq) for fault in audit(archive, Questions()).faults] == [("default", seq)]


@pytest.mark.parametrize("name", ["", FILE_NAME])
def test_an_embedded_log_given_as_a_file_is_wrong_usage(tmp_path, name):
    EmbeddedLog(tmp_path).close()
    result = CliRunner().invoke(main, ["audit", str(tmp_path / name)])
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.endswith(f"give --data {tmp_path}\n")


def test_a_pipe_can_be_audited_deeply_and_users_text_stays_text():
    history = [each | {"problem": "\x1b[2Jé"} for each in HISTORY]
    result = knapstream("audit", "-", "--deep", 2, input=as_lines(history).decode().encode("utf-16"))
    assert result.returncode == 0
    assert result.stdout.decode().startswith("\\x1b[2Jé at seq 9: value 145")
