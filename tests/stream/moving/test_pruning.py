import json
import random
import shutil
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
from msgspec.structs import replace

from knapstream import Client, PutItem
from knapstream.audit.logs.on_disk import open_directory
from knapstream.embedded.log import EmbeddedLog
from knapstream.embedded.reading import start_of, tail
from knapstream.embedded.store import FILE_NAME, LogPruner, StoreError
from knapstream.errors import ExpiredError, LogChangedError, LogError
from knapstream.moving import pruning
from knapstream.replay.starts import Start
from knapstream.wire.bookmarks import Bookmark
from knapstream.wire.codec import decode_delta, encode_json
from tests.stream.moving.support import (
    MARCH,
    SENT_ONCE,
    audited,
    command,
    kept,
    refusal,
    seal_of,
    standings,
    updates_of,
    write_log,
)
from tests.support.embedded import edit_log
from tests.support.records import item, knapsack
from tests.support.servers import started

ITEMS = [knapsack("k", 10), *(item(f"i{n}", 3, n) for n in range(2, 11))]  # Seq N comes N - 1 seconds after MARCH.


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pruning, "PAUSE_SECONDS", 0)
    return tmp_path / "log"


def prune(seconds):
    return command("prune", "--data=log", f"--before={MARCH + 1000 * seconds}").stderr


def seqs(pages):
    return [decode_delta(record).seq for page in pages for record in page]


@pytest.mark.parametrize("seed", range(4))
def test_pruning_changes_no_seal_and_no_later_decision(log, tmp_path, seed):
    deltas = write_log(log, updates_of(seed))
    shutil.copytree(log, tmp_path / "whole")
    before = standings("--data=log")
    for seconds in 3, 40, 40, 90, 1000:
        prune(seconds)
        assert kept(log) == [encode_json(delta) for delta in deltas if delta.time >= MARCH + 1000 * seconds]
        for name, now in standings("--data=log", "--deep=1").items():
            gone = sum(delta.problem == name and delta.time < MARCH + 1000 * seconds for delta in deltas)
            assert (now["seal"], now["snapshot_seq"] or 0, now["first_seq"]) == (before[name]["seal"], gone, gone + 1)
            assert now["digest"] == (None if gone else before[name]["digest"])
    answers = []
    for directory in log, tmp_path / "whole":
        with EmbeddedLog(directory) as opened:
            later = opened.submit(list(map(encode_json, [SENT_ONCE, *updates_of(seed + 1)])))
        answers.append([replace(answer, time=None) for answer in later])
    assert answers[0] == answers[1]
    assert audited("--data=log", "--problem=ruled", f"--expect={seal_of(before['ruled'])}")["warnings"] == []


@pytest.mark.parametrize(
    ("change", "needs_seal"),
    [
        ("UPDATE deltas SET record = json_set(CAST(record AS TEXT), '$.value', 1) WHERE seq = 8", False),
        ("DELETE FROM deltas WHERE seq = 6", False),
        ("UPDATE deltas SET record = json_set(CAST(record AS TEXT), '$.time', 1) WHERE seq = 6", True),
        ("DELETE FROM deltas WHERE seq = 10", True),
    ],
)
def test_a_change_in_what_is_left_is_caught(log, change, needs_seal):
    write_log(log, ITEMS)
    seal = seal_of(standings("--data=log")["default"])
    prune(5)
    edit_log(log, change)
    audited("--data=log", status=0 if needs_seal else 1)
    audited("--data=log", f"--expect={seal}", status=1)


@pytest.mark.parametrize(("field", "words"), [("sizes", "not the one that the expected seal"), ("values", "unsound")])
def test_a_forged_start_is_caught(log, field, words):
    write_log(log, ITEMS)
    seal = seal_of(standings("--data=log")["default"])
    prune(1000)
    with LogPruner(log) as store:
        held, chain = start_of(store, "default")
        forged = [
            amount + (place is None or field == "values")
            for amount, place in zip(getattr(held, field), held.places, strict=True)
        ]
        store.put_start("default", 10, Start(replace(held, **{field: forged}), chain).stored().encode())
    assert words in audited("--data=log", f"--expect={seal}", status=1)["faults"][0]["error"]


def test_a_damaged_start_is_never_taken_for_an_empty_problem(log):
    write_log(log, ITEMS)
    prune(1000)
    edit_log(log, "UPDATE starts SET record = substr(record, 1, 50)")
    with pytest.raises(LogError, match="where the history of 'default' starts"):
        EmbeddedLog(log)
    assert "restore it from a backup" in refusal("audit", "--data=log")


def test_what_was_pruned_cannot_be_asked_about(log):
    write_log(log, ITEMS)
    then = audited("--data=log", "--at=4")["at"]
    prune(5)
    assert audited("--data=log", "--at=5")["packing"] == {"i3": "k", "i4": "k", "i5": "k"}
    assert "starts at seq 5" in refusal("audit", "--data=log", "--at=4")
    assert "starts at seq 5" in refusal("export", "--data=log", "--output=x", f"--at={MARCH}")
    assert "is too old" in refusal("audit", "--data=log", f"--expect={seal_of(then)}")
    assert "expect a seal instead" in refusal("audit", "--data=log", f"--expect=7:{then['digest']}")
    assert "and covers seq 6 to 10" in command("audit", "--data=log").stdout


def test_a_prune_that_is_cut_short_leaves_a_sound_log(log, monkeypatch):
    write_log(log, ITEMS)
    seal = seal_of(standings("--data=log")["default"])
    delete = LogPruner.delete_deltas

    def delete_two_and_fail(store, problem, last_seq, most):
        if not store.by_seq(problem, 1, 1):
            raise StoreError("the disk is failing")
        return delete(store, problem, last_seq, most)

    with monkeypatch.context() as patches:
        patches.setattr(pruning, "ROWS_AT_ONCE", 2)
        patches.setattr(LogPruner, "delete_deltas", delete_two_and_fail)
        refusal("prune", "--data=log", f"--before={MARCH + 5000}")
    [now] = audited("--data=log", f"--expect={seal}")["problems"]
    assert (now["first_seq"], now["snapshot_seq"], seal_of(now)) == (3, 5, seal)
    assert "pruned 3 deltas" in prune(5)


def test_only_what_is_older_is_pruned(log):
    write_log(log, [knapsack("k", 1), item("bad", -1, 1), item("a", 1, 1), item("bad", -1, 1)])
    assert "0 deltas and 0 rejections" in command("prune", "--data=log", "--before=2026-03-01").stderr
    assert "0 deltas and 0 rejections" in command("prune", "--data=log", "--before=99999d").stderr
    assert "1 delta and 1 rejection " in command("prune", "--data=log", "--before=2026-03-01T00:00:02Z").stderr
    for wrong in "5", "30", "yesterday", "30m":
        assert "give an age" in refusal("prune", "--data=log", f"--before={wrong}")
    assert "holds no log" in refusal("prune", "--data=absent", "--before=1d")


def test_the_file_shrinks(log):
    write_log(log, [item("a", 1, 1, ref=random.Random(number).randbytes(500).hex()) for number in range(2000)])
    before = (log / FILE_NAME).stat().st_size
    prune(1900)
    assert (log / FILE_NAME).stat().st_size < before / 10


def test_a_prune_waits_for_an_audit(log):
    write_log(log, ITEMS)
    with ThreadPoolExecutor(1) as thread:
        with open_directory(log) as archive:
            pruned = thread.submit(pruning.prune, log, 2 * MARCH)
            time.sleep(0.2)
            assert len(list(archive.records())) == 10
        assert pruned.result().deltas == 10


@pytest.mark.parametrize("problem", [None, "default"])
def test_a_follower_misses_no_delta_unawares(log, problem):
    write_log(log, ITEMS)
    with EmbeddedLog(log) as writer:
        follower = tail(log, problem)
        assert seqs([next(follower)]) == list(range(1, 11))
        prune(5)
        assert seqs(tail(log, problem, follow=False)) == seqs(tail(log, problem, 6, follow=False)) == [6, 7, 8, 9, 10]
        with pytest.raises(ExpiredError, match="before seq 6"):
            next(tail(log, problem, 5))
        prune(1000)
        writer.submit([encode_json(item("a", 1, 1))])
        assert seqs([next(follower)]) == seqs(tail(log, "default", Bookmark(10, MARCH + 9000), follow=False)) == [11]
        with pytest.raises(LogChangedError):
            next(tail(log, "default", Bookmark(10, MARCH)))
        writer.submit([encode_json(item("b", 1, 1))])
        pruning.prune(log, 9 * MARCH)
        with pytest.raises(ExpiredError, match="before seq 13"):
            next(follower)


def test_a_server_goes_on_while_it_is_pruned(log):
    write_log(log, ITEMS)
    done = threading.Event()
    with started("serve", "--data", log) as server, Client(server.url) as client, ThreadPoolExecutor(1) as thread:

        def prune_steadily():
            while not done.wait(0.01):
                pruning.prune(log, 9 * MARCH)

        pruner = thread.submit(prune_steadily)
        try:
            assert [client.apply(PutItem("i2", 3, n)).seq for n in range(50)] == list(range(11, 61))
        finally:
            done.set()
        pruner.result()
        pruning.prune(log, 9 * MARCH)
        mirror = client.mirror()
        with urllib.request.urlopen(f"{server.url}/v1/problems/default/deltas?from=60") as response:
            event = json.loads(response.read().partition(b"event: error\ndata: ")[2])
        assert (event["first_kept"], "before seq 61 have expired" in event["error"]) == (61, True)
        with pytest.raises(ExpiredError):
            next(client.deltas(1))
        client.apply_all([PutItem("last", 10, 1000), PutItem("waits", 10, 1)])
        assert next(client.follow(mirror)).seq == 61
        assert mirror.packing() == {"last": "k"}
        for place in ["--url", server.url], ["--data=log"], ["--data=log", "--problem=default"]:
            assert seqs([command("tail", *place, "--no-follow").stdout_bytes.splitlines()]) == [61, 62]
            assert all("before seq 61 have expired" in refusal("tail", *place, f"--from={seq}") for seq in (0, 60))
    assert standings("--data=log")["default"]["seal"].startswith("1-")
