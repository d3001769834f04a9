import json
import os
import subprocess
import sys
from decimal import Decimal

import pytest

from benchmarks.workloads import churn
from tests.support.records import as_lines, batch, from_lines, item, knapsack, knapstream, mixed_updates

RUN = [sys.executable, "-m", "knapstream", "run"]
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
GOOD = [knapsack("k", 0.3), item("é", 0.1, 1), item("b", 0.2, 2)]


def test_each_bad_line_is_named_and_the_stream_goes_on():
    first, second, third = (as_lines([update]) for update in GOOD)
    bad = [b"\n", b"{oops\n", as_lines([batch(item("z", 0, 1), item("y", -1, 1))]), b"x" * 2_000_000 + b"\n"]
    result = knapstream("run", input=b"".join([first, *bad, second, b'{"op": "\\u001b[2J"}\n', third]))
    assert (result.returncode, result.stdout) == (1, knapstream("run", input=as_lines(GOOD)).stdout)
    messages = result.stderr.decode().splitlines()
    assert [(message.split(":")[0], message.split()[-1]) for message in messages] == [
        ("line 3", "[unreadable]"),
        ("line 4", "[negative_number]"),
        ("line 5", "[record_too_large]"),
        ("line 7", "[unknown_op]"),
    ]
    assert "updates[1]: size is -1" in messages[1]
    assert all(message.isprintable() for message in messages)


def test_a_file_from_powershell_reads_like_clean_input(tmp_path):
    path = tmp_path / "updates.jsonl"
    path.write_bytes(as_lines(GOOD).decode().replace("\n", "\r\n\r\n").encode("utf-16"))
    result = knapstream("run", path, "--epsilon", "0.001")
    deltas = from_lines(result.stdout)
    assert (result.returncode, result.stderr, deltas[0]["config"]["epsilon"]) == (0, b"", Decimal("0.001"))
    assert [(delta["update"]["id"], delta["value"]) for delta in deltas] == [("k", 0), ("é", 1), ("b", 3)]


@pytest.mark.parametrize("durable", [False, True])
def test_a_slow_pipe_is_answered_line_by_line(tmp_path, durable):
    with subprocess.Popen([*RUN, *["--data", str(tmp_path)] * durable], **PIPES) as process:
        for seq, update in enumerate(GOOD, 1):
            process.stdin.write(as_lines([update]))
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["seq"] == seq
        assert process.communicate() == (b"", b"")
    assert process.returncode == 0


def test_a_closed_pipe_ends_it_quietly(tmp_path):
    path = tmp_path / "updates.jsonl"
    path.write_bytes(as_lines(GOOD) * 20_000)
    with subprocess.Popen([*RUN, path], **PIPES) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


def test_a_closed_output_gets_one_line():
    result = subprocess.run(RUN, input=as_lines(GOOD), stderr=subprocess.PIPE, preexec_fn=lambda: os.close(1))
    assert (result.returncode, result.stderr.count(b"\n")) == (2, 1)


def test_a_later_run_goes_on_from_the_log(tmp_path):
    retried = item("a", 0.1, 5, producer="p", producer_seq=1)
    knapstream("run", "--data", tmp_path, input=as_lines([GOOD[0], retried]))
    result = knapstream("run", "--data", tmp_path, input=as_lines([retried, GOOD[2]]))
    [delta] = from_lines(result.stdout)
    assert (delta["seq"], delta["value"], len(delta["moves"])) == (3, 7, 1)
    assert delta["time"] > 10**12
    assert result.stderr.startswith(b"line 1: ")


def test_a_setting_that_a_stored_problem_ignores_is_pointed_out(tmp_path):
    knapstream("run", "--data", tmp_path, "--epsilon", "0.2", input=as_lines(GOOD))
    result = knapstream("run", "--data", tmp_path, "--epsilon", "0.1", "--algorithm", "auto")
    [warning] = result.stderr.splitlines()
    assert (result.returncode, b"keeps epsilon 0.2" in warning) == (0, True)


def test_the_same_updates_give_the_same_bytes_whatever_the_hash_seed(monkeypatch):
    updates = as_lines(mixed_updates(3, 300) + churn("strong", 100, 500, knapsacks=3).as_sent())
    outputs = set()
    for seed in ("1", "2"):
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        outputs.add(knapstream("run", input=updates).stdout)
    [output] = outputs
    assert output.count(b"\n") > 600


@pytest.mark.parametrize(
    "flags", [["nowhere.jsonl"], ["."], ["--epsilon", "0.9"], ["--epsilon", "x"], ["--algorithm", "x"]]
)
def test_wrong_usage_gets_one_line(flags):
    result = knapstream("run", *flags)
    assert (result.returncode, result.stdout, result.stderr.count(b"\n")) == (2, b"", 1)


@pytest.mark.parametrize("arguments", [["--help"], ["run"]])
def test_starting_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "knapstream", *arguments]
    result = subprocess.run(command, input=as_lines(GOOD), capture_output=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.decode().splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "faust", "aiokafka", "aiohttp", "rich", "highspy"}
