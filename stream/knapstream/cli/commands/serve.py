from pathlib import Path

import click

from knapstream.cli.options.common import data_option, processor_options
from knapstream.cli.options.http import http_options
from knapstream.http.settings import HttpSettings
from knapstream.wire.events import Config, Limits


@click.command()
@data_option("The log's directory.", "knapstream-data")
@http_options
@processor_options
def serve(data: Path, http: HttpSettings, defaults: Config, limits: Limits) -> None:
    """Run the HTTP API, dashboard and a durable log in one process.

    \b
    Example:
      knapstream serve --data ./cluster &
      curl localhost:8080/v1/updates -d '{"op": "put_knapsack", "id": "node-1", "capacity": 64}'
    """
    from knapstream.http.backends.embedded import EmbeddedBackend
    from knapstream.http.server import run_until_signalled

    backend = EmbeddedBackend(data, defaults, limits)
    run_until_signalled(backend, http, lambda url: click.echo(f"Serving {data} at {url}", err=True))
