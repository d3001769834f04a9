import click

from knapstream.cli.options.broker import broker_options
from knapstream.cli.options.common import flag, min_epsilon_option
from knapstream.cli.options.http import http_options
from knapstream.http.settings import HttpSettings
from knapstream.kafka.cluster import Cluster
from knapstream.wire.events import Limits, Number


@click.command()
@broker_options()
@flag("only-partitions", None, "Follow only these partitions, such as 0-3,8.", metavar="LIST")
@flag("peer", (), "The replica to name for other partitions' problems.", multiple=True, metavar="LIST=URL")
@http_options
@min_epsilon_option
def replica(
    cluster: Cluster, only_partitions: str | None, peer: tuple[str, ...], http: HttpSettings, min_epsilon: Number
) -> None:
    """Serve the HTTP API and dashboard from the log on Kafka. Run as many as the reads need.

    \b
    Examples:
      knapstream replica --broker 127.0.0.1:9092 --port 8080
      knapstream replica --broker 127.0.0.1:9092 --only-partitions 0-3 --peer 4-7=http://replica-b:8080
    """
    from knapstream.http.backends.kafka import KafkaBackend
    from knapstream.http.backends.share import Share
    from knapstream.http.server import run_until_signalled

    def announce(url: str) -> None:
        click.echo(f"Serving {cluster.topic('deltas')} at {url}", err=True)

    share = Share.parse(only_partitions, peer)
    run_until_signalled(KafkaBackend(cluster, Limits(least_epsilon=min_epsilon), share), http, announce)
