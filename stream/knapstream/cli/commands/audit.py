"""`knapstream audit`: replays a log and re-checks it."""

import gc
import re
from pathlib import Path

import click

from knapstream.audit.report import Expected, Moment, Questions, Seal
from knapstream.audit.wording import describe
from knapstream.cli.options.broker import broker_options
from knapstream.cli.options.common import data_option, flag
from knapstream.cli.options.destination import choose_one
from knapstream.cli.options.logs import encoding_option, line_limit_option, moment, open_archive
from knapstream.cli.output import warn, write_now
from knapstream.kafka.cluster import Cluster
from knapstream.messages import printable
from knapstream.replay.starts import Chain
from knapstream.wire.codec import encode_json

_KEPT = re.compile(r"([1-9][0-9]{0,18}):(?:([0-9a-f]{64})|([1-9][0-9]{0,18})-([0-9a-f]{64})([0-9a-f]{32}))")


def _expected(_context: click.Context, _flag: click.Parameter, texts: tuple[str, ...]) -> Expected:
    return tuple(map(_digest_or_seal, texts))


def _digest_or_seal(text: str) -> tuple[int, str | Seal]:
    found = _KEPT.fullmatch(text.strip().lower())
    if not found or int(found[3] or 1) > int(found[1]) + 1:
        raise click.BadParameter("give SEQ:SEAL or SEQ:DIGEST as an earlier audit printed it, with all its digits")
    return int(found[1]), found[2] or Seal(Chain(int(found[3]), bytes.fromhex(found[4])), bytes.fromhex(found[5]))


@click.command()
@click.argument("file", required=False)
@data_option("Audit the embedded log in this directory.")
@flag("problem", None, "Audit only this problem.", metavar="NAME")
@flag(
    "at",
    None,
    "Show the packing as it was then. Times are UTC, and a date means its end.",
    metavar="SEQ|TIME",
    callback=moment,
)
@flag("item", None, "Show this item's history, with reasons.", metavar="ID")
@flag("knapsack", None, "Show this knapsack's history: what came, what left, and why.", metavar="ID")
@flag(
    "expect",
    (),
    "Fail unless the history up to SEQ has this seal or digest. May be repeated.",
    metavar="SEQ:SEAL",
    multiple=True,
    callback=_expected,
)
@flag("deep", 0, "Test each problem's bound at N points by solving afresh.", metavar="N", type=click.IntRange(min=0))
@flag("require-proof", False, "Fail at a certified delta whose bound the audit cannot prove.", is_flag=True)
@flag("json", False, "Print the report as JSON.", "as_json", is_flag=True)
@encoding_option
@line_limit_option
@broker_options(required=False)
def audit(
    file: str | None,
    data: Path | None,
    cluster: Cluster | None,
    problem: str | None,
    at: Moment | None,
    item: str | None,
    knapsack: str | None,
    expect: Expected,
    deep: int,
    require_proof: bool,
    as_json: bool,
    encoding: str | None,
    max_line_megabytes: int,
) -> None:
    """Replay a log and re-check every delta, trusting no solver. Exit with 1, naming the first bad seq, at a fault.

    The log is a FILE of deltas as JSON Lines (- is standard input), an export, a directory (--data) or Kafka
    (--broker). One that has been pruned or has expired is audited from a snapshot on.

    \b
    Example:
      knapstream run updates.jsonl > deltas.jsonl
      knapstream audit deltas.jsonl --deep 5 --item job-7
    """
    from knapstream.audit import auditor

    if item is not None and knapsack is not None:
        raise click.UsageError("an audit shows one history: give --item or --knapsack")
    questions = Questions(problem, at, item, expect, deep, knapsack, require_proof)
    usage = "name one log: a FILE of deltas, --data DIR or --broker HOST:PORT"
    where: str | Path | Cluster = choose_one(usage, {"file": file, "data": data, "broker": cluster})
    gc.set_threshold(50_000)  # The audit's indexes are many small objects, and none of them is in a cycle.
    with open_archive(where, problem, deep > 0, encoding, max_line_megabytes) as archive:
        report = auditor.audit(archive, questions)
    warn(report.warnings)
    text = encode_json(report) if as_json else "\n".join(map(printable, describe(report, questions))).encode()
    write_now(text + b"\n")
    if not report.ok:
        raise click.exceptions.Exit(1)
