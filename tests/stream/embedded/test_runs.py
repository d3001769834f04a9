"""Deltas that share a row are read, pruned and audited as if each had its own."""

import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import zstandard

from knapstream.embedded import log as log_module
from knapstream.embedded.log import EmbeddedLog
from knapstream.embedded.rows import RUN_BYTES, expanded
from knapstream.embedded.store import FILE_NAME, LogPruner
from knapstream.errors import LogError
from knapstream.wire.codec import encode_json
from tests.stream.http.support import encoded
from tests.stream.moving.support import audited, kept
from tests.support.embedded import edit_log
from tests.support.records import item


def selected(directory, query):
    with closing(sqlite3.connect(directory / FILE_NAME)) as database:
        return [first for first, *_ in database.execute(query)]


def write_runs(directory, rng):
    """Return (position, problem, seq, record) for each delta."""
    with EmbeddedLog(directory) as log:
        names = [name for name in rng.choices("ab", k=12) for _ in range(rng.randint(1, 6))]
        deltas = log.submit(encoded(*(item(at, 1, 1, problem=name, ref="\n" * 500) for at, name in enumerate(names))))
    assert len(selected(directory, "SELECT seq FROM deltas")) < len(deltas) / 2
    return [(at, delta.problem, delta.seq, encode_json(delta)) for at, delta in enumerate(deltas, 1)]


def check_reads(reader, deltas, rng):
    for _ in range(200):
        after, end, first, last = (rng.randint(0, reader.end() + 1) for _ in range(4))
        first = first // 3 + 1
        assert reader.by_position(after, end, first) == [
            (at, record) for at, _, seq, record in deltas if after < at <= end and seq >= first
        ]
        assert reader.by_seq("a", first, last, end) == [
            (seq, record) for at, name, seq, record in deltas if name == "a" and first <= seq <= last and at <= end
        ]


@pytest.mark.parametrize("seed", range(5))
def test_any_span_can_be_read_and_any_prefix_pruned(tmp_path, seed):
    rng = random.Random(seed)
    left = write_runs(tmp_path, rng)
    end = left[-1][0]
    with LogPruner(tmp_path) as pruner:
        while own := [delta for delta in left if delta[1] == "a"]:
            check_reads(pruner, left, rng)
            (position, _, seq, _), most = rng.choice(own), rng.randint(1, 8)
            pruner.put_start("a", seq, b"")
            assert pruner.start_seqs(position - 1, position) == {"a": seq}
            gone = [delta for delta in own if delta[2] <= seq][:most]
            assert pruner.delete_deltas("a", seq, most) == len(gone)
            left = [delta for delta in left if delta not in gone]
        assert (pruner.delete_deltas("a", end, 5), pruner.end()) == (0, end)
        check_reads(pruner, left, rng)


def test_pages_that_end_after_a_run_miss_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("knapstream.embedded.store._PAGE_BYTES", 1)
    deltas = write_runs(tmp_path, random.Random(0))
    assert kept(tmp_path) == [record for *_, record in deltas]


def test_large_deltas_share_no_row(tmp_path, monkeypatch):
    monkeypatch.setattr(log_module, "RUN_BYTES", 1_000)
    with EmbeddedLog(tmp_path) as log:
        deltas = log.submit(encoded(*[item("a", 1, 1)] * 3)) + log.submit(
            encoded(*[item("a", 1, 1, ref="r" * 500)] * 2)
        )
    assert selected(tmp_path, "SELECT seq FROM deltas ORDER BY position") == [1, 3, 4, 5]
    assert kept(tmp_path) == list(map(encode_json, deltas))


def test_a_log_of_release_1_changes_its_version_with_its_first_run(tmp_path):
    shutil.copy(Path(__file__).parent / "fixtures" / "log-v1.sqlite", tmp_path / FILE_NAME)
    expected = kept(tmp_path)
    for count, version in (1, 1), (5, 2):
        with EmbeddedLog(tmp_path) as log:
            expected += map(encode_json, log.submit(encoded(*[item("a", 1, 1, problem="cluster")] * count)))
        assert selected(tmp_path, "PRAGMA user_version") == [version]
    assert kept(tmp_path) == expected
    assert audited("--data", tmp_path)["deltas"] == len(expected)


@pytest.mark.parametrize(
    "damage",
    [
        "record = substr(record, max(instr(record, x'0a'), 9) + 1)",
        "record = substr(record, 1, instr(record, x'0a') - 1)",
        "record = substr(record, 1, length(record) - 9)",
        "record = record || x'0a'",
        "seq = seq + 1",
    ],
)
@pytest.mark.parametrize("ref", ["short", "compressed" * 100])
def test_a_damaged_run_is_caught(tmp_path, damage, ref):
    with EmbeddedLog(tmp_path) as log:
        log.submit(encoded(*[item("a", 1, 1, ref=ref)] * 5))
    assert (selected(tmp_path, "SELECT record FROM deltas WHERE seq = 5")[0][:1] == b"{") == (ref == "short")
    edit_log(tmp_path, f"UPDATE deltas SET {damage} WHERE seq = 5", in_runs=True)
    with pytest.raises(LogError, match="unusable at seq"):
        EmbeddedLog(tmp_path)
    audited("--data", tmp_path, status=1)


@pytest.mark.parametrize("tells_size", [True, False])
def test_no_row_expands_beyond_the_largest_run(tells_size):
    compress = zstandard.ZstdCompressor(write_content_size=tells_size).compress
    assert expanded(bomb := compress(bytes(RUN_BYTES + 1))) == bomb
