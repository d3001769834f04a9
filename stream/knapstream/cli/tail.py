"""`knapstream tail`."""

from contextlib import aclosing, suppress

import click

from knapstream.cli.broker import broker_options
from knapstream.cli.output import write_now
from knapstream.codec import encode_json_lines
from knapstream.kafka.cluster import Cluster


@click.command()
@broker_options()
@click.option("--problem", envvar="KNAPSTREAM_PROBLEM", show_envvar=True, help="Only this problem's deltas.")
@click.option("--from", "from_seq", type=click.IntRange(min=0), metavar="SEQ", help="Start each problem at this seq.")
@click.option("--follow/--no-follow", default=True, help="Wait for more, or end with the last delta so far.")
def tail(cluster: Cluster, problem: str | None, from_seq: int | None, follow: bool) -> None:
    """Print whole, committed deltas as JSON Lines.

    \b
    Example:
      knapstream tail --broker 127.0.0.1:9092 --problem cluster --from 100
    """
    import asyncio

    with suppress(KeyboardInterrupt):
        asyncio.run(_tail_broker(cluster, problem, from_seq, follow))


async def _tail_broker(cluster: Cluster, problem: str | None, from_seq: int | None, follow: bool) -> None:
    from knapstream.kafka.log import open_log
    from knapstream.kafka.readers import read_deltas

    async with open_log(cluster) as log, aclosing(read_deltas(log, problem, from_seq, follow=follow)) as batches:
        async for deltas in batches:
            if not write_now(encode_json_lines(deltas)):
                return
