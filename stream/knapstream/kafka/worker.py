"""The Faust app. Faust keeps the group, feeds the agent and recovers the snapshot table.

Transactions and the read position are ours. Faust's `exactly_once` mode sends to topics that the app does not read
outside any transaction, and its transactional ids change with the set of topics, which defeats fencing.
"""

import asyncio
import gc
import logging
import signal
import tempfile
from collections.abc import AsyncIterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import faust
from faust.types import TP

from knapstream.errors import KnapstreamError
from knapstream.kafka.cluster import BrokerError, Cluster
from knapstream.kafka.internals import PackedFetch, feed_fetches
from knapstream.kafka.log import Log, open_log
from knapstream.kafka.partition import Host, Partition, Tenure
from knapstream.kafka.positions import read_position
from knapstream.kafka.probes import serve_probes
from knapstream.kafka.settings import WorkerSettings
from knapstream.kafka.table import SnapshotTable
from knapstream.metrics import Metrics, Standing

logger = logging.getLogger(__name__)

LEAVE_SECONDS = 20
STOP_SECONDS = 8
CHECK_SECONDS = 5
STUCK_SECONDS = 600


async def run_worker(cluster: Cluster, settings: WorkerSettings) -> None:
    """Work until SIGINT or SIGTERM, or raise. Faust may leave a thread behind, so the process should then end."""
    opening = open_log(cluster, create=True, partitions=settings.partitions, replicas=settings.replication_factor)
    async with opening as log:
        # A partition that was added has no position of its own, so the change must be noticed on the first ones.
        for partition in range(log.partitions):
            if await read_position(log, partition):
                break
        with ExitStack() as stack:
            folder = settings.data or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="knapstream-")))
            worker = Worker(log, settings, folder)
            if settings.metrics_port is not None:
                host = settings.metrics_host
                port = stack.enter_context(serve_probes(host, settings.metrics_port, worker.metrics, worker.ready))
                logger.info("probes and metrics on http://%s:%d", host, port)
            await worker.run()


class Worker:
    def __init__(self, log: Log, settings: WorkerSettings, folder: Path) -> None:
        self.metrics = Metrics(self._standings)
        self._log = log
        self._app = app = _new_app(log, settings, folder)
        topic = log.cluster.topic("updates")
        steer = feed_fetches(app, topic)
        self._host = Host(log, settings, SnapshotTable(app, log), self.metrics, steer, self._settled)
        self._partitions: dict[int, Partition] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._assigned = self._said_ready = False
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        async def answer_updates(fetches: AsyncIterable[PackedFetch]) -> None:
            async for fetch in fetches:
                if partition := self._partitions.get(fetch.partition):
                    partition.offer(fetch)

        updates = app.topic(topic, key_serializer="raw", value_serializer="raw", acks=False, allow_empty=True)
        app.agent(updates, name="answer_updates")(answer_updates)
        app.on_partitions_assigned.connect(self._on_assigned)

    def ready(self) -> bool:
        """Whether it is in the group and has restored all that it owns. Any thread may ask."""
        return self._settled() and len(self._tenures()) == len(self._partitions) and not self._ended.done()

    async def run(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self._end)
        gc.freeze()
        gc.set_threshold(50_000)  # A fetch is thousands of short-lived objects, and next to none of them in a cycle.
        chores = [self._watched(work) for work in (self._app.start(), self._watch_faust(), self._keep_house())]
        try:
            await self._ended
            logger.info("stopping")
            for partition in self._partitions.values():
                partition.leave()
            if self._tasks:
                await asyncio.wait(self._tasks.values(), timeout=LEAVE_SECONDS)
        finally:
            for task in (*chores, *self._tasks.values()):
                task.cancel()
            # Leaving the group spares the others the session timeout, but Faust can hang as it stops.
            await asyncio.wait([asyncio.create_task(self._app.stop())], timeout=STOP_SECONDS)

    def _settled(self) -> bool:
        return self._assigned and not self._app.rebalancing

    def _tenures(self) -> dict[int, Tenure]:
        return {number: tenure for number, each in self._partitions.copy().items() if (tenure := each.tenure)}

    def _standings(self) -> Iterator[Standing]:
        for tenure in self._tenures().values():
            for each in tenure.values.copy().values():
                yield Standing(each.problem, each.value, each.bound, each.certified)

    async def _on_assigned(self, _app: Any, /, *arguments: Any, **_: Any) -> None:
        """Keep the partitions that stay. If another worker had one in between, its next commit is fenced."""
        assigned: set[TP] = arguments[0]
        owned = {place.partition for place in assigned if place.topic == self._log.cluster.topic("updates")}
        for number in self._partitions.keys() - owned:
            del self._partitions[number]
            self._tasks.pop(number).cancel()
            self._host.table.release(number)
        for number in owned - self._partitions.keys():
            self._partitions[number] = partition = Partition(number, self._host)
            self._tasks[number] = self._watched(partition.run())
        self._assigned, self._said_ready = True, False  # A quick rebalance can pass between two looks.
        logger.info("this worker owns %s", f"partitions {sorted(owned)}" if owned else "no partition, and stands by")

    def _watched(self, work: Any) -> asyncio.Task[None]:
        """Start a task whose failure ends the worker."""

        def on_done(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self._end(error)

        task = asyncio.create_task(work)
        task.add_done_callback(on_done)
        return task

    def _end(self, error: BaseException | None = None) -> None:
        if self._ended.done():
            return
        if error is None:
            self._ended.set_result(None)
        else:
            self._ended.set_exception(error)

    async def _watch_faust(self) -> None:
        while not self._app.crashed:
            ready = self.ready()
            if ready and not self._said_ready:
                logger.info("ready")
            self._said_ready = ready
            await asyncio.sleep(0.1)
        raise RuntimeError("Faust has stopped; nothing is lost, so start the worker again") from self._app.crash_reason

    async def _keep_house(self) -> None:
        stuck_seconds = 0
        while True:
            await asyncio.sleep(CHECK_SECONDS)
            tenures = self._tenures()
            for tenure in tenures.values():
                tenure.count_deep_solves()
            with suppress(BrokerError):
                await self._log.check_partitions()
                stuck_seconds = 0 if self._settled() else stuck_seconds + CHECK_SECONDS
                if stuck_seconds > STUCK_SECONDS:
                    raise RuntimeError("the broker answers, but a rebalance does not end; start the worker again")
                spans = await self._log.spans(self._log.place("updates", number) for number in tenures)
                lags = {place.partition: span.stop - tenures[place.partition].answered for place, span in spans.items()}
                self.metrics.lag.set(sum(max(0, lag) for lag in lags.values()))
                for number, lag in lags.items():
                    if lag < 0:
                        tenures[number].doubt_the_input()


def _new_app(log: Log, settings: WorkerSettings, folder: Path) -> faust.App:
    cluster = log.cluster
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise KnapstreamError(f"cannot use {folder}: {error.strerror}; change --data") from None
    return faust.App(
        cluster.prefix,
        broker=[f"kafka://{address}" for address in cluster.addresses()],
        broker_client_id="knapstream",
        broker_credentials=_credentials(cluster),
        broker_session_timeout=settings.session_timeout,
        broker_heartbeat_interval=settings.heartbeat_seconds,
        broker_request_timeout=max(90, 2 * settings.session_timeout),
        datadir=folder,
        store="memory://",
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        topic_partitions=log.partitions,
        stream_recovery_delay=0,
        stream_wait_empty=False,
        producer_request_timeout=30,
        web_enabled=False,
    )


def _credentials(cluster: Cluster) -> faust.SASLCredentials | faust.SSLCredentials | None:
    context = cluster.ssl_context()
    if cluster.sasl_username:
        return faust.SASLCredentials(
            username=cluster.sasl_username,
            password=cluster.sasl_password,
            mechanism=cluster.sasl_mechanism,
            ssl_context=context,
        )
    return faust.SSLCredentials(context) if context else None
