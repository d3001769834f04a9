"""Logs with known times, and the commands in this process."""

import json

from click.testing import CliRunner

from knapstream.cli import main
from knapstream.decide.processor import Processor
from knapstream.embedded.log import as_runs
from knapstream.embedded.reading import tail
from knapstream.embedded.store import LogWriter
from knapstream.wire.codec import encode_json
from knapstream.wire.events import Delta
from tests.support.records import item, knapsack, mixed_updates, step
from tests.support.tangle import tangle

MARCH = 1_772_323_200_000  # 2026-03-01T00:00:00Z
SENT_ONCE = item("sent-once", 1, 1, problem="pinned", producer="cron", producer_seq=7)


def updates_of(seed, count=60):
    """Return those of three problems in turn, which have rules, pins and producers, and some that are rejected."""
    ruled = [update | {"problem": "ruled"} for update in tangle(count, seed, plain=10)]
    pinned = [knapsack("k", 5), item("low", 4, 1), step("pin_item", "low"), item("high", 4, 99), SENT_ONCE]
    mixed = [update for pair in zip(ruled, mixed_updates(seed, count), strict=False) for update in pair]
    return [update | {"problem": "pinned"} for update in pinned] + mixed


def write_log(directory, updates):
    """The updates come a second apart, from MARCH on. Return their deltas."""
    processor = Processor()
    answers = [processor.process(encode_json(each), None, MARCH + 1000 * at) for at, each in enumerate(updates)]
    deltas = [each for each in answers if isinstance(each, Delta)]
    with LogWriter(directory) as log:
        rejections = [encode_json(each) for each in answers if not isinstance(each, Delta)]
        log.append(list(as_runs(deltas)), rejections)
    return deltas


def command(*arguments, status=0, input=None):
    result = CliRunner().invoke(main, list(map(str, arguments)), input=input, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def refusal(*arguments):
    return command(*arguments, status=2).stderr


def audited(*arguments, status=0):
    return json.loads(command("audit", "--json", *arguments, status=status).stdout)


def standings(*arguments):
    return {each["problem"]: each for each in audited(*arguments)["problems"]}


def seal_of(standing):
    return f"{standing['seq']}:{standing['seal']}"


def kept(directory):
    return [record for page in tail(directory, follow=False) for record in page]
