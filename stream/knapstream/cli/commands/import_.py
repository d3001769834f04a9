"""`knapstream import`: puts the problems of an export into a log."""

from pathlib import Path

import click

from knapstream.cli.options.broker import broker_options
from knapstream.cli.options.common import data_option, flag
from knapstream.cli.options.destination import choose_log
from knapstream.cli.progress import progress
from knapstream.kafka.cluster import Cluster
from knapstream.kafka.worker.settings import WorkerSettings
from knapstream.messages import counted
from knapstream.wire.codec import FORMATS, Format


@click.command("import")
@click.argument("file", required=False)
@data_option("Import into the embedded log in this directory, which is made if need be. Stop its server first.")
@flag("problem", None, "Import only this problem.", metavar="NAME")
@flag("partitions", None, "For new topics; 8 unless given.", type=click.IntRange(1, 10_000))
@flag("replication-factor", None, "For new topics; 3, or 1 on a single broker.", type=click.IntRange(1, 100))
@flag("format", WorkerSettings().format, "How deltas and values are encoded on Kafka.", type=click.Choice(FORMATS))
@flag("give-up", False, "On Kafka, without FILE: end an import that cannot be run again.", is_flag=True)
@broker_options(required=False)
def import_(
    file: str | None,
    data: Path | None,
    cluster: Cluster | None,
    problem: str | None,
    partitions: int | None,
    replication_factor: int | None,
    format: Format,
    give_up: bool,
) -> None:
    """Put the problems of an export into a log. They keep their seqs, packings, producers and histories.

    It refuses a damaged FILE, and a name that the log already has, before it writes anything. If it is cut short, run
    it again. On Kafka, workers may be running: they pause the partitions concerned until the import has ended.

    \b
    Examples:
      knapstream import cluster.knap --data ./restored
      knapstream import cluster.knap --broker 127.0.0.1:9092 --prefix larger --partitions 16
    """
    from knapstream.moving.export_file import open_export
    from knapstream.moving.importing import Import, into_directory

    where = choose_log(data, cluster)
    if give_up and file is None and isinstance(where, Cluster):
        _give_up(where)
        return
    if give_up or file is None:
        raise click.UsageError("name the FILE to import, or else give --give-up with --broker")
    with open_export(file) as opened, progress("checking the file") as stage:
        source = Import(opened, problem)
        stage("importing")
        if isinstance(where, Path):
            into_directory(source, where)
        else:
            import asyncio

            from knapstream.moving.topics import into_topics

            asyncio.run(into_topics(source, where, partitions, replication_factor, format))
    click.echo(f"imported {counted(len(source.seqs), 'problem')} and {counted(source.deltas, 'delta')}", err=True)


def _give_up(cluster: Cluster) -> None:
    import asyncio

    from knapstream.moving import topics

    count = asyncio.run(topics.give_up(cluster))
    half = "; a problem that it had begun stays at an earlier seq, which `knapstream audit` shows"
    click.echo(
        f"gave up the import into {counted(count, 'partition')}{half}" if count else "no import is unfinished", err=True
    )
