"""`knapstream tail`: prints the deltas of a log."""

from contextlib import aclosing, suppress
from pathlib import Path

import click

from knapstream.cli.broker import broker_options
from knapstream.cli.destination import choose_one, url_options
from knapstream.cli.options import data_option, flag
from knapstream.cli.output import write_now
from knapstream.codec import encode_json_lines
from knapstream.kafka.cluster import Cluster


@click.command()
@flag("problem", None, "Only this problem's deltas.", metavar="NAME")
@flag("from", None, "Start each problem here.", "from_seq", type=click.IntRange(0, 2**63 - 1), metavar="SEQ")
@flag("follow/--no-follow", True, "Wait for more, or end with the last delta so far.")
@url_options
@data_option("The embedded log in this directory.")
@broker_options(required=False)
def tail(
    problem: str | None,
    from_seq: int | None,
    follow: bool,
    url: str | None,
    token: str | None,
    data: Path | None,
    cluster: Cluster | None,
) -> None:
    """Print whole, committed deltas as JSON Lines.

    While following, it waits out an outage and goes on with the next delta.

    \b
    Examples:
      knapstream tail --url http://127.0.0.1:8080 --problem cluster --from 100
      knapstream tail --broker 127.0.0.1:9092
      knapstream tail --data ./cluster --no-follow
    """
    usage = "name one log: --broker HOST:PORT, --url URL or --data DIR"
    where: Cluster | str | Path = choose_one(usage, {"broker": cluster, "url": url, "data": data})
    with suppress(KeyboardInterrupt):
        if isinstance(where, Path):
            _tail_directory(where, problem, from_seq, follow)
        else:
            import asyncio

            asyncio.run(_tail_remote(where, token, problem, from_seq, follow))


def _tail_directory(data: Path, problem: str | None, from_seq: int | None, follow: bool) -> None:
    from knapstream.embedded import reading

    for page in reading.tail(data, problem, from_seq or 1, follow):
        if page and not write_now(b"\n".join(page) + b"\n"):
            return


async def _tail_remote(
    where: str | Cluster, token: str | None, problem: str | None, from_seq: int | None, follow: bool
) -> None:
    from knapstream.client.session import Session, transport_to

    session = Session(transport_to(where, token))
    async with session, aclosing(session.deltas(problem, from_seq, follow)) as pages:
        async for deltas in pages:
            if not write_now(encode_json_lines(deltas)):
                return
