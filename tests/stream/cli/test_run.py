import gzip
import json
import os
import subprocess
import sys
from decimal import Decimal

import pytest
from click.testing import CliRunner

from knapstream.cli import main
from tests.support.records import as_lines, batch, from_lines, item, knapsack, knapstream, mixed_updates
from tests.support.workloads import churn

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


@pytest.mark.parametrize("as_variable", [False, True])
@pytest.mark.parametrize(("name", "other"), [("epsilon", "0.1"), ("algorithm", "candidates"), ("preempt-factor", "3")])
def test_a_setting_that_a_stored_problem_lacks_is_refused(tmp_path, name, other, as_variable):
    def run(*flags, input=None, env=None):
        return CliRunner().invoke(main, ["run", "--data", str(tmp_path), *flags], input or as_lines(GOOD[2:]), env)

    first = ["--epsilon", "0.20", "--algorithm", "auto", "--preempt-factor", "2"]
    assert run(*first, input=as_lines(GOOD)).exit_code == run(*first).exit_code == 0
    variable = "KNAPSTREAM_" + name.upper().replace("-", "_")
    asked = {"env": {variable: other}} if as_variable else {}
    flags = [] if as_variable else [f"--{name}", other]
    refused = run(*flags, **asked)
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert (variable if as_variable else f"--{name}") in refused.stderr
    advised = refused.stderr.partition("configure update: ")[2]
    assert json.loads(run(input=advised).stdout)["seq"] == 5
    assert run(*flags, **asked).exit_code == 0


CASES = {
    "a batch that spans lines": (
        """{"op": "put_knapsack", "id": "node", "capacity": 10}
        {"op": "batch", "updates": [
          {"op": "put_item", "id": "a", "size": 4, "value": 4},
          {"op": "put_item", "id": "b", "size": 5, "value": 7}
        ]}""",
        [0, 11],
    ),
    "integers as doubles": (
        """{"op":"put_knapsack","id":"node","capacity":10.0}
        {"op":"put_item","id":"a","size":4.0,"value":6.0,"producer":"p","producer_seq":1.0}
        {"op":"put_item","id":17.0,"size":5.0,"value":7.0}""",
        [0, 6, 13],
    ),
    "nulls for other ops": (
        """{"op": "put_knapsack", "id": "node", "capacity": 10, "size": null, "value": null}
        {"op": "put_item", "id": "a", "size": 4, "value": 6, "capacity": null}""",
        [0, 6],
    ),
    "an indented array": (json.dumps(GOOD, indent=2), [0, 1, 3]),
}


@pytest.mark.parametrize("case", CASES)
def test_updates_are_read_as_people_write_them(case):
    text, values = CASES[case]
    result = CliRunner().invoke(main, ["run"], text)
    assert (result.exit_code, [delta["value"] for delta in from_lines(result.stdout)]) == (0, values)


def test_a_broken_batch_that_spans_lines_stops_the_run():
    result = CliRunner().invoke(main, ["run"], CASES["a batch that spans lines"][0].replace("4},", "4}"))
    assert (result.exit_code, len(from_lines(result.stdout))) == (2, 1)
    assert "line 4 is not valid JSON" in result.stderr
    assert "nothing from line 2 on" in result.stderr


@pytest.mark.parametrize("encoding", ["windows-1250", "utf-16-le", "utf-16-be", "utf-32-be"])
def test_another_encoding_must_be_named(encoding):
    saved = as_lines([item("\u0159", 1, 1)]).decode().encode(encoding)
    refused = CliRunner().invoke(main, ["run"], saved)
    assert (refused.exit_code, refused.stdout, "--encoding" in refused.stderr) == (2, "", True)
    [delta] = from_lines(CliRunner().invoke(main, ["run", "--encoding", encoding], saved).stdout)
    assert delta["update"]["id"] == "\u0159"


def test_gzipped_input_is_named():
    result = CliRunner().invoke(main, ["run"], gzip.compress(as_lines(GOOD)))
    assert (result.exit_code, "gzip -dc" in result.stderr) == (2, True)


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
    assert not imported & {"numpy", "faust", "aiokafka", "aiohttp", "rich", "highspy", "knapengine.solving"}
    assert ("knapengine.updating" in imported) == (arguments == ["run"])
