"""`knapstream send`."""

from collections.abc import Iterable, Iterator

import click

from knapstream import intake
from knapstream.cli.broker import broker_options
from knapstream.events import MAX_RECORD_BYTES
from knapstream.files.lines import Line, open_input, read_lines
from knapstream.kafka.cluster import Cluster


@click.command()
@click.argument("file", required=False)
@broker_options()
def send(file: str | None, cluster: Cluster) -> None:
    """Publish the updates in FILE, or on standard input, as JSON Lines.

    A malformed line is named here, and the worker rejects it. The worker's other rejections, such as of an unknown id,
    are only in the rejections topic.

    \b
    Example:
      knapstream send updates.jsonl --broker 127.0.0.1:9092
    """
    from knapstream.kafka.publisher import publish_all

    sent = malformed = 0

    def addressed(batches: Iterable[list[Line]]) -> Iterator[list[tuple[str | None, bytes]]]:
        nonlocal sent, malformed
        for lines in batches:
            for number, data in lines:
                try:
                    intake.decode_update(data)
                except intake.Refusal as refusal:
                    click.echo(f"line {number}: {refusal.code}: {refusal}", err=True)
                    malformed += 1
            updates = [(intake.problem_name(data), data) for _, data in lines if len(data) <= MAX_RECORD_BYTES]
            yield updates
            sent += len(updates)

    with open_input(file) as stream:
        publish_all(cluster, addressed(read_lines(stream, read_bytes=1 << 20)))
    click.echo(
        f"sent {sent:,} to {cluster.topic('updates')}" + f"; {malformed:,} malformed" * bool(malformed), err=True
    )
    if malformed:
        raise click.exceptions.Exit(1)
