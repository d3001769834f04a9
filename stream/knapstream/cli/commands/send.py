"""`knapstream send`: publishes the updates or the table in a file."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from knapengine.model.ids import to_id
from knapstream.cli.options.broker import broker_options
from knapstream.cli.options.common import SECONDS, flag, is_on_command_line
from knapstream.cli.options.destination import choose_one, url_options
from knapstream.cli.options.sync import sync_options
from knapstream.cli.options.tables import asks_for_a_table, table_options, tell_how_read
from knapstream.cli.output import describe_rejection, warn, write_now
from knapstream.cli.progress import progress
from knapstream.client.errors import RejectedError, UnavailableError, UnsendableError
from knapstream.client.outbox import Malformed
from knapstream.decide import intake
from knapstream.errors import KnapstreamError
from knapstream.files import updates
from knapstream.files.disk import open_input
from knapstream.files.instance import Choices, Instance
from knapstream.kafka.cluster import Cluster
from knapstream.messages import counted, plural, printable
from knapstream.wire import codec
from knapstream.wire.events import DEFAULT_PROBLEM, MAX_RECORD_BYTES, Answer, Delta, Rejection
from knapstream.wire.exact import spelt
from knapstream.wire.framing.lines import Line
from knapstream.wire.framing.splitting import Records

if TYPE_CHECKING:
    from knapstream.client.portal import Portal
    from knapstream.client.session import Session
    from knapstream.client.sync.syncing import Options, Synced

# Of the input. A round costs a transaction on each partition that it touches, and with its numbers fits one request.
KAFKA_ROUND_BYTES = 1_750_000


@click.command()
@click.argument("file", default="-")
@flag("problem", None, "The problem of a table, and of updates that name none.", metavar="NAME")
@flag(
    "wait/--no-wait",
    None,
    "Retry through outages and wait for every answer. Through Kafka this is the default.",
    type=bool,
)
@flag("producer", None, "How this sender's name in the log starts. It implies --wait.", metavar="NAME")
@flag("timeout", 120.0, "How long to retry a request, or wait for an answer.", type=SECONDS, metavar="S")
@sync_options
@url_options
@broker_options(required=False)
@table_options
def send(
    file: str,
    problem: str | None,
    wait: bool | None,
    producer: str | None,
    timeout: float,
    sync: "Options | None",
    url: str | None,
    token: str | None,
    allow_plain_http: bool,
    cluster: Cluster | None,
    choices: Choices,
) -> None:
    """Publish updates, or the items and knapsacks in a table.

    FILE holds updates as JSON Lines, or is any file that `solve` reads. Standard input is the default. A rejected
    update is named by its line, and the exit status is then 1. Through a broker or a replica, --no-wait ends once
    Kafka has the updates, with no worker needed, and so learns only of malformed ones.

    With --sync, FILE is a full listing of what the problem should hold. Nothing is sent of one that has a fault.

    \b
    Examples:
      knapstream send updates.jsonl --broker 127.0.0.1:9092
      knapstream send jobs.csv --knapsacks nodes.csv --problem cluster --url http://127.0.0.1:8080
      knapstream send jobs.csv --sync --dry-run --problem cluster --url http://127.0.0.1:8080
    """
    from knapstream.client.portal import Portal
    from knapstream.client.session import Session, transport_to

    usage = "name one destination: --broker HOST:PORT or --url URL"
    where: Cluster | str = choose_one(usage, {"broker": cluster, "url": url})
    for option, name in (("--problem", problem), ("--producer", producer)):
        if name is not None:
            to_id(name, option)
    if wait is False and is_on_command_line("producer"):
        raise click.UsageError("--no-wait sends the updates as they are, with no producer; leave one of the two out")
    if wait is False and sync is not None:
        raise click.UsageError("--sync needs the answers to its updates; leave out --no-wait")
    if os.path.isdir(file) or not os.path.exists(file):
        with open_input(file):  # It says why the file cannot be read, before any time goes into connecting.
            pass
    source = _read(file, choices, KAFKA_ROUND_BYTES if cluster else 1) if sync is None else iter(())
    transport = transport_to(where, token, allow_plain_http)
    session = Session(transport, producer or "send", timeout)
    portal = Portal(session.close)  # Connections stay alive on it while this thread waits for input.
    try:
        portal.call(session.open)
        if sync is not None:
            _sync(portal, session, file, choices, problem, sync)
            return
        if wait is None:  # `serve` answers each request, so there the updates can go as they are.
            wait = producer is not None or not transport.answers_at_once
        sender = _Sender(session, problem, wait, over_http=isinstance(where, str))
        with progress("Sending", shown=file != "-") as stage:
            for noun, lines in updates.as_batches(source) if isinstance(source, Instance) else source:
                portal.call(sender.send, noun, lines)
                stage(f"Sent {sender.sent:,}")
    finally:
        portal.close()
    target = where.topic("updates") if isinstance(where, Cluster) else where
    faults = f"; {sender.rejected:,} {'rejected' if sender.answered else 'malformed'}" if sender.rejected else ""
    last = sender.last
    outcome = f"; {last.problem!r} is at seq {last.seq}, value {spelt(last.value)}" if last else ""
    click.echo(f"sent {sender.sent:,} to {target}{faults}{outcome}", err=True)
    if sender.rejected:
        raise click.exceptions.Exit(1)


def _read(file: str, choices: Choices, enough_bytes: int = 1) -> Instance | Iterator[Records]:
    """A table is read whole here, so that nothing is sent of one that has a fault."""
    from knapstream.files.reading import read_instance

    are_updates = updates.holds_updates(file, choices.encoding)
    if are_updates is not False and not asks_for_a_table():
        return updates.read_updates(file, choices.encoding, enough_bytes)
    with progress("Reading"):
        instance = None if are_updates else read_instance(file, choices)
    if instance is None or instance.is_replayed:  # Sending what they leave behind would lose their removals.
        raise KnapstreamError("these are updates, not a table; send them as JSON Lines, without the flags for tables")
    tell_how_read(instance)
    return instance


def _sync(
    portal: "Portal", session: "Session", file: str, choices: Choices, problem: str | None, options: "Options"
) -> None:
    from knapstream.client.sync.listing import Listing
    from knapstream.client.sync.syncing import Sync

    # First, so that what others send while a pipe is still being filled counts as newer than the listing.
    mirror = portal.call(session.mirror, problem or DEFAULT_PROBLEM)
    source, listing = _read(file, replace(choices, is_listing=True)), Listing()
    if isinstance(source, Instance):
        for step in source.updates():
            listing.add(step, f"{step.op} {getattr(step, 'id', '')!r}")
        listing.take_as_table()
    else:
        for noun, lines in source:
            for number, record in lines:
                listing.read(record, f"{noun} {number}")
                if problem is None and listing.problem not in (None, mirror.problem):
                    mirror = portal.call(session.mirror, listing.problem)
    sync = Sync(session, mirror, listing, options)
    try:
        done = portal.call(sync.run)
    except RejectedError as error:
        so_far = f"before that it {_describe_sync(sync.done)}" if sync.done.deltas else "nothing was changed"
        click.echo(f"{describe_rejection(error.rejection)}\nthe sync stopped; {so_far}", err=True)
        raise click.exceptions.Exit(1) from None
    except UnavailableError as error:
        raise KnapstreamError(f"{error}; part of the listing may have applied, so sync again") from None
    warn(done.warnings)
    if options.dry_run:
        for step in done.updates:
            step.problem = mirror.problem
        write_now(codec.encode_json_lines(done.updates))
    outcome = f"{mirror.problem!r} is at seq {mirror.seq}, value {spelt(mirror.value)}"
    click.echo(
        printable(f"{'a real sync ' * options.dry_run}{_describe_sync(done, options.dry_run)}; {outcome}"), err=True
    )


def _describe_sync(done: "Synced", is_dry: bool = False) -> str:
    clauses = []
    for verb, entries in ("added", done.added), ("changed", done.changed), ("removed", done.removed):
        kinds = Counter(entry.kind for entry in entries).items()
        if things := ["the settings" if kind == "settings" else counted(count, kind) for kind, count in kinds]:
            clauses.append(f"{verb} {', '.join(things)}")
    return "would have " * is_dry + (" and ".join(clauses) or "changed nothing")


class _Sender:
    def __init__(self, session: "Session", problem: str | None, wait: bool, over_http: bool) -> None:
        self._session = session
        self._problem = problem
        self._wait = wait
        self._over_http = over_http
        self.sent = self.rejected = 0
        self.answered = False
        self.last: Delta | None = None

    async def send(self, noun: str, lines: list[Line]) -> None:
        records = {number: updates.addressed(record, self._problem) for number, record in lines}
        faults = {number: fault for number, record in records.items() if (fault := self._malformed(record))}
        records = {number: record for number, record in records.items() if self._can_send(record, faults.get(number))}
        try:
            answers = await self._publish(records, faults)
        except UnavailableError as error:
            first, last = lines[0][0], lines[-1][0]
            doubtful = f"{noun} {first}" if first == last else f"{plural(noun)} {first} to {last}"
            raise KnapstreamError(
                f"{error}; {doubtful} may or may not have arrived, and no later one was sent"
            ) from None
        self.sent += len(records)
        self.answered |= bool(answers)
        for number, answer in zip(records, answers or (), strict=False):
            if isinstance(answer, Rejection):
                faults[number] = answer
            else:
                self.last = answer
        self.rejected += len(faults)
        for number in sorted(faults):
            click.echo(f"{noun} {number}: {describe_rejection(faults[number])}", err=True)

    def _can_send(self, record: bytes, fault: Rejection | None) -> bool:
        """Malformed updates are sent too. But in a request's body, what is no JSON object could run into the next."""
        if fault is None:
            return True
        is_object = fault.field is not None or fault.code not in ("unreadable", "wrong_type", "too_deep")
        return len(record) <= MAX_RECORD_BYTES and (is_object or not self._over_http)

    async def _publish(self, records: dict[int, bytes], faults: dict[int, Rejection]) -> Sequence[Answer] | None:
        if not self._wait:
            return await self._session.publish_encoded(list(records.values()))
        return await self._apply(
            [Malformed(each, faults[at]) if at in faults else each for at, each in records.items()]
        )

    async def _apply(self, records: list[bytes | Malformed]) -> list[Answer]:
        """Halve the records until each that cannot be numbered is alone, and no two share a number."""
        decoded = (codec.decode_plain(record) if isinstance(record, bytes) else record for record in records)
        try:
            return await self._session.apply(decoded, DEFAULT_PROBLEM)
        except UnsendableError as error:
            if len(records) == 1:
                assert isinstance(records[0], bytes)
                self.sent -= 1
                return [intake.rejection(intake.Refusal("not_sent", str(error)), records[0], None)]
        half = len(records) // 2
        return await self._apply(records[:half]) + await self._apply(records[half:])

    @staticmethod
    def _malformed(record: bytes) -> Rejection | None:
        try:
            intake.decode_update(record)
        except intake.Refusal as refusal:
            return intake.rejection(refusal, record, None)
        return None
