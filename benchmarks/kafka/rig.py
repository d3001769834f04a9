"""Starts workers, baselines and replicas on topics of their own, and times them."""

import asyncio
import subprocess
import sys
import tempfile
import time
import urllib.request
import uuid
from collections.abc import Iterable, Iterator
from contextlib import AsyncExitStack, aclosing, contextmanager, suppress
from datetime import datetime
from itertools import islice

from aiokafka.admin import AIOKafkaAdminClient

from benchmarks.workloads import Update
from knapstream.codec import encode_msgpack
from knapstream.events import DEFAULT_PROBLEM
from knapstream.kafka.cluster import KINDS
from knapstream.kafka.log import open_log
from knapstream.kafka.publisher import Publisher
from tests.support.kafka.deployment import ROOT, Deployment, WorkerProcess, wait_for
from tests.support.kafka.jars import free_port

SESSION = "--session-timeout=120"  # A rebalance would spoil a figure.


@contextmanager
def fresh(broker: str) -> Iterator[Deployment]:
    """Yield new topics of one partition, and delete them after."""

    async def delete_topics() -> None:
        admin = AIOKafkaAdminClient(bootstrap_servers=broker)
        await admin.start()
        await admin.delete_topics([deployment.cluster.topic(kind) for kind in KINDS])
        await admin.close()

    with (
        tempfile.TemporaryDirectory() as folder,
        Deployment(broker, f"bench-{uuid.uuid4().hex[:8]}", folder, 1) as deployment,
    ):
        deployment.create_topics()
        yield deployment
    asyncio.run(delete_topics())


def publish(deployment: Deployment, updates: Iterable[Update], at_once: int = 20_000) -> None:
    records = ((update.get("problem", DEFAULT_PROBLEM), encode_msgpack(update)) for update in updates)
    deployment.publish_all(iter(lambda: list(islice(records, at_once)), []))


def answer(deployment: Deployment, updates: Iterable[Update], at_once: int = 20_000) -> WorkerProcess:
    """Publish a backlog, then start a worker, and return it once it has answered everything."""
    publish(deployment, updates, at_once)
    worker = deployment.start_worker(SESSION)
    deployment.wait_until_answered(seconds=600, pause=1)
    return worker


@contextmanager
def running(*arguments: object) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen([sys.executable, "-m", *map(str, arguments)], cwd=ROOT, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def baseline(name: str, deployment: Deployment, argument: object):
    return running("benchmarks.kafka.baselines", name, deployment.cluster.broker, deployment.cluster.prefix, argument)


def deltas_end(deployment: Deployment) -> int:
    return deployment.with_log(lambda log: log.span(log.place("deltas", 0))).stop


def output_rate(deployment: Deployment, count: int, start: int = 0) -> tuple[float, int]:
    """Wait for `count` output records. Return their rate, by their own timestamps, and their mean size.

    The clock starts with the first transaction, whose records are not counted, so that start-up is left out.
    """
    while deltas_end(deployment) < start + count:
        time.sleep(1)

    async def read(log) -> list[tuple[int, int]]:
        found = []
        async with aclosing(log.read({log.place("deltas", 0): range(start, start)}, follow=True)) as fetches:
            while len(found) < count:
                found += [(record.timestamp, len(record.value)) for record in (await anext(fetches)).records]
        return found

    times, sizes = zip(*deployment.with_log(read), strict=True)
    return 1000 * (len(times) - times.count(times[0])) / max(1, times[-1] - times[0]), sum(sizes) // len(sizes)


def latencies(deployments: list[Deployment], updates: list[Update]) -> list[list[float]]:
    """Send each update to each deployment in turn. Return the seconds until each answer was read as committed."""

    async def measure() -> list[list[float]]:
        async with AsyncExitStack() as stack:
            links = []
            for deployment in deployments:
                log = await stack.enter_async_context(open_log(deployment.cluster))
                end = (await log.span(place := log.place("deltas", 0))).stop
                fetches = await stack.enter_async_context(aclosing(log.read({place: range(end, end)}, follow=True)))
                links.append((await stack.enter_async_context(Publisher(log)), fetches, []))
            for update in updates:
                for publisher, fetches, seconds in links:
                    await asyncio.sleep(0.02)
                    began = time.perf_counter()
                    await publisher.publish([(DEFAULT_PROBLEM, encode_msgpack(update))])
                    while not (await anext(fetches)).records:
                        pass
                    seconds.append(time.perf_counter() - began)
            return [seconds for *_, seconds in links]

    return asyncio.run(measure())


def replica_catch_up_seconds(deployment: Deployment) -> float:
    """Delete the snapshots, so that a new replica must fold every delta, and time it from alive to ready."""

    async def delete_snapshots(log) -> None:
        await log.cut_before(place := log.place("snapshots", 0), (await log.span(place)).stop)

    def answers(path: str) -> bool:
        with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{port}{path}"):
            return True
        return False

    deployment.with_log(delete_snapshots)
    with running("knapstream", "replica", *deployment.flags, f"--port={(port := free_port())}"):
        wait_for(lambda: answers("/healthz"), "the replica to start")
        began = time.perf_counter()
        wait_for(lambda: answers("/readyz"), "the replica to catch up")
        return time.perf_counter() - began


def restart(deployment: Deployment, *flags: str) -> tuple[WorkerProcess, float]:
    """Start a worker. Return it with the seconds from its getting the partition to its having restored it."""
    worker = deployment.start_worker(SESSION, *flags).wait_until_ready()
    owned, restored = (worker.wait_to_say(rf"(\S+ \S+) INFO .*{event}")[1] for event in ("owns", "restored"))
    return worker, (datetime.fromisoformat(restored) - datetime.fromisoformat(owned)).total_seconds()


def resident_bytes(worker: WorkerProcess) -> int:
    return 1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(worker.process.pid)]))
