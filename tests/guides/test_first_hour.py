"""What a new user meets: help with examples, and one clear line for each usual mistake."""

import json
import os
import re
import shlex

import click
import pytest
from click.testing import CliRunner

from knapstream.cli import COMMANDS, main
from tests.support.paths import ROOT
from tests.support.ports import closed_port
from tests.support.records import knapstream


def command_called(name):
    return main.get_command(click.Context(main), name)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_whose_flags_exist(name):
    shown = CliRunner().invoke(main, [name, "--help"]).stdout
    examples = re.findall(rf"knapstream {name}\b([^|&>\n]*)", re.split(r"Examples?:", shown)[1].split("Options:")[0])
    assert examples
    command = command_called(name)
    for example in examples:
        command.make_context(name, shlex.split(example, comments=True))


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_has_its_variable(name):
    for option in command_called(name).params:
        if isinstance(option, click.Option):
            assert option.envvar == "KNAPSTREAM_" + option.opts[0][2:].upper().replace("-", "_")


def test_variables_stand_in_for_the_flags_of_tail(tmp_path):
    knapstream("run", ROOT / "examples/updates.jsonl", "--data", tmp_path)
    variables = {"KNAPSTREAM_DATA": str(tmp_path), "KNAPSTREAM_FROM": "4", "KNAPSTREAM_FOLLOW": "false"}
    printed = CliRunner().invoke(main, ["tail"], env=variables).stdout
    assert re.findall(r'"seq":(\d+)', printed) == ["4", "5"]


def test_the_list_of_commands_cuts_no_sentence_short():
    listed = CliRunner().invoke(main, ["--help"], terminal_width=78).stdout.split("Commands:")[1].strip().splitlines()
    assert len(listed) == len(COMMANDS)
    assert not [line for line in listed if line.endswith("...")]


def test_the_reference_lists_every_command():
    page = (ROOT / "docs/reference/cli.md").read_text()
    assert re.findall(r"^- `([a-z]+)` ", page, re.MULTILINE) == COMMANDS


def one_line(*arguments):
    done = knapstream(*arguments)
    assert (done.returncode, done.stdout) == (2, b"")
    [line] = done.stderr.decode().splitlines()
    return line


@pytest.mark.parametrize(
    "command",
    [
        "worker --broker",
        "replica --port=0 --broker",
        "audit --broker",
        "send --broker",
        "tail --broker",
        "send --url",
        "tail --url",
    ],
)
def test_an_unreachable_broker_or_server_gives_one_line(command):
    with closed_port() as port:
        line = one_line(*command.split(), f"127.0.0.1:{port}")
    assert f"127.0.0.1:{port}: connection refused; check" in line


@pytest.mark.parametrize("command", ["run", "solve", "audit", "audit --data", "tail --data", "send --url={}"])
def test_a_missing_file_gives_one_line(command, tmp_path):
    with closed_port() as port:
        assert "absent" in one_line(*command.format(f"127.0.0.1:{port}").split(), tmp_path / "absent")
    assert not (tmp_path / "absent").exists()


@pytest.mark.parametrize("name", ["run", "serve", "worker", "tail", "audit"])
def test_a_file_is_refused_for_a_directory(name):
    with pytest.raises(click.BadParameter, match="is a file"):
        command_called(name).make_context(name, ["--data", __file__])


NOT_UTF8 = "caf\udce9"  # How Python gives an argument in Latin-1.


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_but_a_path_refuses_what_is_not_utf8(name):
    command = command_called(name)
    for option in command.params:
        if isinstance(option, click.Option) and not option.is_flag:
            arguments = [option.opts[0], NOT_UTF8, *["FILE"] * (name == "solve")]
            if isinstance(option.type, click.Path) or (option.metavar or "").startswith("FILE"):
                assert os.fspath(command.make_context(name, arguments).params[option.name]) == NOT_UTF8
            else:
                with pytest.raises(click.BadParameter):
                    command.make_context(name, arguments)


def test_text_that_is_not_utf8_is_named_but_not_shown(tmp_path, monkeypatch):
    done = knapstream("tail", "--data", tmp_path, "--problem", NOT_UTF8)
    assert (done.returncode, b"not UTF-8" in done.stderr, b"caf" in done.stderr) == (2, True, False)
    monkeypatch.setenv("KNAPSTREAM_SASL_PASSWORD", NOT_UTF8)
    with closed_port() as port:
        assert "PASSWORD is not UTF-8" in one_line("tail", "--broker", f"127.0.0.1:{port}", "--sasl-username", "u")


@pytest.mark.parametrize(
    ("table", "flags", "second"),
    [
        ("size,value\n1,1", ["--knapsacks"], "capacity,colour\n1,red"),
        ("from,to\na,b", ["--kind=sources", "--vertices"], "vertex,demand,colour\na,1,red\nb,1,red"),
    ],
)
def test_a_file_may_have_a_name_that_is_not_utf8(tmp_path, table, flags, second):
    (tmp_path / NOT_UTF8).write_text(second)
    done = knapstream("solve", "-", "--json", *flags, tmp_path / NOT_UTF8, input=table.encode())
    assert json.loads(done.stdout)["notes"][-1].startswith(f"{tmp_path}/caf\\udce9: ")


def test_an_interrupt_is_not_taken_for_a_rejection(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("knapengine.solve_plan", interrupted)
    done = CliRunner().invoke(main, ["solve", "-", "--capacity=1"], input="size,value\n1,1")
    assert (done.exit_code, done.stdout, done.stderr.strip()) == (130, "", "knapstream: interrupted")
