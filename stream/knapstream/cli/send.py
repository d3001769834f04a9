"""`knapstream send`: publishes the updates or the table in a file."""

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from knapengine.ids import to_id
from knapstream import codec, intake
from knapstream.cli.broker import broker_options
from knapstream.cli.destination import choose_one, url_options
from knapstream.cli.options import flag
from knapstream.cli.output import describe_rejection
from knapstream.cli.progress import progress
from knapstream.cli.tables import Reading, table_options, tell_how_read
from knapstream.client.errors import UnavailableError, UnsendableError
from knapstream.errors import KnapstreamError
from knapstream.events import DEFAULT_PROBLEM, MAX_RECORD_BYTES, Answer, Delta, Rejection
from knapstream.exact import spelt
from knapstream.files.lines import Line, open_input
from knapstream.files.messages import plural
from knapstream.kafka.cluster import Cluster

if TYPE_CHECKING:
    from knapstream.client.session import Session

PATIENCE_SECONDS = 120


@click.command()
@click.argument("file", default="-")
@flag("problem", None, "The problem of a table, and of updates that name none.", metavar="NAME")
@flag("wait", False, "Number the updates, retry through outages, and wait for every answer.", is_flag=True)
@flag("producer", None, "With --wait: this sender's name in the log, in place of a random one.", metavar="NAME")
@url_options
@broker_options(required=False)
@table_options
def send(
    file: str,
    problem: str | None,
    wait: bool,
    producer: str | None,
    url: str | None,
    token: str | None,
    cluster: Cluster | None,
    reading: Reading,
) -> None:
    """Publish updates, or the items and knapsacks in a table.

    FILE holds updates as JSON Lines, or is any file that `solve` reads. Standard input is the default. A rejected
    update is named by its line, and the exit status is then 1. Through a broker or a replica, only malformed updates
    are known to be rejected, unless you --wait.

    \b
    Examples:
      knapstream send updates.jsonl --broker 127.0.0.1:9092
      knapstream send jobs.csv --knapsacks nodes.csv --problem cluster --url http://127.0.0.1:8080
    """
    from knapstream.client.loop_thread import LoopThread
    from knapstream.client.session import Session, transport_to

    usage = "name one destination: --broker HOST:PORT or --url URL"
    where: Cluster | str = choose_one(usage, {"broker": cluster, "url": url})
    for option, name in (("--problem", problem), ("--producer", producer)):
        if name is not None:
            to_id(name, option)
    if not wait and click.get_current_context().get_parameter_source("producer") is ParameterSource.COMMANDLINE:
        raise click.UsageError("--producer names the updates that --wait numbers; add --wait")
    source = _read(file, reading)
    session = Session(transport_to(where, token), producer, timeout=PATIENCE_SECONDS)
    sender = _Sender(session, problem, wait)
    thread = LoopThread()  # Connections stay alive on it while this thread waits for input.
    try:
        thread.run(session.open())
        with progress("Sending", shown=file != "-") as stage:
            for noun, lines in source:
                thread.run(sender.send(noun, lines))
                stage(f"Sent {sender.sent:,}")
    finally:
        thread.stop(session.close)
    target = where.topic("updates") if isinstance(where, Cluster) else where
    faults = f"; {sender.rejected:,} {'rejected' if sender.answered else 'malformed'}" if sender.rejected else ""
    last = sender.last
    outcome = f"; {last.problem!r} is at seq {last.seq}, value {spelt(last.value)}" if last else ""
    click.echo(f"sent {sender.sent:,} to {target}{faults}{outcome}", err=True)
    if sender.rejected:
        raise click.exceptions.Exit(1)


def _read(file: str, reading: Reading) -> Iterable[tuple[str, list[Line]]]:
    """Return groups of numbered records, each with what its numbers count.

    A table is read whole here, so that nothing is sent of one that has a fault.
    """
    from knapstream.files import updates

    if os.path.isdir(file) or not os.path.exists(file):
        with open_input(file):  # It says why the file cannot be read, before any time goes into connecting.
            pass
    are_updates = updates.holds_updates(file)
    if are_updates is not False and not reading.was_asked:
        return updates.read_updates(file)
    with progress("Reading"):
        instance = None if are_updates else reading.read(file)
    if instance is None or instance.is_replayed:  # Sending what they leave behind would lose their removals.
        raise KnapstreamError("these are updates, not a table; send them as JSON Lines, without the flags for tables")
    tell_how_read(instance)
    batches = enumerate(updates.as_batches(instance), 1)
    return (("batch", [(number, codec.encode_json(batch))]) for number, batch in batches)


class _Sender:
    def __init__(self, session: "Session", problem: str | None, wait: bool) -> None:
        self._session = session
        self._problem = problem
        self._wait = wait
        self.sent = self.rejected = 0
        self.answered = False
        self.last: Delta | None = None

    async def send(self, noun: str, lines: list[Line]) -> None:
        from knapstream.files.updates import addressed

        records = {number: addressed(record, self._problem) for number, record in lines}
        faults = {number: fault for number, record in records.items() if (fault := self._malformed(record))}
        # A malformed update is sent too, so that the log has its rejection; but it cannot be numbered.
        records = {
            number: record
            for number, record in records.items()
            if len(record) <= MAX_RECORD_BYTES and not (self._wait and number in faults)
        }
        try:
            answers = await self._publish(list(records.values()))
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

    async def _publish(self, records: list[bytes]) -> Sequence[Answer] | None:
        if not self._wait:
            return await self._session.publish_encoded(records)
        return await self._apply(records)

    async def _apply(self, records: list[bytes]) -> list[Answer]:
        """Halve the records until each that cannot be numbered is alone, and no two share a number."""
        try:
            return await self._session.apply(map(codec.decode_plain, records), DEFAULT_PROBLEM)
        except UnsendableError as error:
            if len(records) == 1:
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
