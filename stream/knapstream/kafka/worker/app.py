"""The Faust app. Faust keeps the group, runs the agent, feeds it, and recovers the snapshot table.

Transactions and the read position are ours. Faust's `exactly_once` mode sends to topics that the app does not read
outside any transaction, and its transactional ids change with the set of topics, which defeats fencing.
"""

import asyncio
import gc
import logging
import signal
import sys
import tempfile
from collections.abc import AsyncIterable, Awaitable
from contextlib import ExitStack, suppress
from pathlib import Path
from time import monotonic
from typing import Any

import faust
from aiokafka import errors

from knapstream.errors import KnapstreamError
from knapstream.kafka.cluster import BrokerError, Cluster
from knapstream.kafka.connection import LINK_SECONDS, explained
from knapstream.kafka.internals.feeding import App, Feed
from knapstream.kafka.reading.log import KafkaLog, open_log
from knapstream.kafka.reading.positions import read_positions
from knapstream.kafka.unpacking.fetches import PackedFetch
from knapstream.kafka.worker.agent import Agent
from knapstream.kafka.worker.probes import serve_probes
from knapstream.kafka.worker.protocol.messages import Assigned, Leave, Rebalancing, Tick
from knapstream.kafka.worker.settings import WorkerSettings
from knapstream.kafka.worker.table import SnapshotTable

logger = logging.getLogger(__name__)

TICK_SECONDS = 0.05
HAND_OVER_SECONDS = 2
STOP_SECONDS = 8
WAITING_SECONDS = 30
STUCK_SECONDS = 600
GIL_SECONDS = 0.001  # While an engine runs, the loop waits this long for the GIL after each of its system calls.

_GROUP_FIXES = {
    errors.InvalidSessionTimeoutError: "the broker does not allow this --session-timeout; choose another",
    errors.InconsistentGroupProtocolError: "another program uses a group of that name; stop it, or change --prefix",
}


async def run_worker(cluster: Cluster, settings: WorkerSettings) -> None:
    """Work until SIGINT or SIGTERM, or raise. Threads may be left behind, so the process should then end."""
    opening = open_log(cluster, create=True, partitions=settings.partitions, replicas=settings.replication_factor)
    async with opening as log:
        await log.check_topics()
        # A partition that was added has no position of its own, so the change must be noticed on the others.
        await read_positions(log, range(log.partitions))
        with ExitStack() as stack:
            folder = settings.data or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="knapstream-")))
            worker = Worker(log, settings, folder)
            if settings.metrics_port is not None:
                host, metrics = settings.metrics_host, worker.agent.reporter.metrics
                port = stack.enter_context(serve_probes(host, settings.metrics_port, metrics, lambda: worker.is_ready))
                logger.info("probes and metrics on http://%s:%d", host, port)
            await worker.run()


class Worker:
    """Sets the agent up in Faust, and tells it of the group, the signals and the time."""

    def __init__(self, log: KafkaLog, settings: WorkerSettings, folder: Path) -> None:
        self._log = log
        self._app = app = _new_app(log, settings, folder)
        self._topic = log.cluster.topic("updates")
        self._feed = Feed(app, self._topic, log.brokers)
        self.agent = Agent(log, settings, SnapshotTable(app, log), self._feed.steer)
        self.is_ready = False  # In the group, with all that it owns restored. Any thread may ask.
        self._assignment: frozenset[int] | None = None  # Until Faust has recovered its snapshots.
        self._unsettled_since: float | None = monotonic()
        self._has_agent = False
        self._endings: asyncio.Queue[Exception | None] = asyncio.Queue()  # The first one counts.

        async def answer_updates(fetches: AsyncIterable[PackedFetch]) -> None:
            self._has_agent = True
            await self._ending_with(self.agent.answer_updates(fetches))
            self._endings.put_nowait(None)
            await asyncio.Future()  # Faust would start an agent again that returns.

        updates = app.topic(self._topic, key_serializer="raw", value_serializer="raw", acks=False, allow_empty=True)
        app.agent(updates, name="answer_updates")(answer_updates)
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)

    async def run(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self._leave)
        gc.freeze()
        gc.set_threshold(50_000)  # A fetch is thousands of short-lived objects, and next to none of them in a cycle.
        sys.setswitchinterval(GIL_SECONDS)
        chores = self._app.start(), self._tick(), self._watch_the_group()
        tasks = [asyncio.create_task(self._ending_with(chore)) for chore in chores]
        try:
            if error := await self._endings.get():
                raise error
        finally:
            self.is_ready = False
            for task in tasks:
                task.cancel()
            # Leaving the group spares the others the session timeout, but Faust can hang as it stops.
            await asyncio.wait([asyncio.create_task(self._app.stop())], timeout=STOP_SECONDS)

    def _leave(self) -> None:
        logger.info("stopping")
        self.agent.tell(Leave())
        if not self._has_agent:
            self._endings.put_nowait(None)

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        """Hold the rebalance up for a moment, until the log shows that this process has not crashed."""
        self._unsettle()
        deadline = monotonic() + HAND_OVER_SECONDS
        while monotonic() < deadline and any(each.is_noted for each in self.agent.machine.partitions().values()):
            await asyncio.sleep(0.01)

    async def _on_assigned(self, _app: Any, /, *arguments: Any, **_: Any) -> None:
        self._unsettle()
        self._assignment = owned = frozenset(place.partition for place in arguments[0] if place.topic == self._topic)
        logger.info("this worker owns %s", f"partitions {sorted(owned)}" if owned else "no partition, and stands by")

    def _unsettle(self) -> None:
        self._assignment, self.is_ready = None, False
        self._unsettled_since = self._unsettled_since or monotonic()
        self.agent.tell(Rebalancing())

    async def _tick(self) -> None:
        while not self._app.crashed:
            was_ready, self.is_ready = self.is_ready, self._unsettled_since is None and self.agent.machine.is_ready()
            if self.is_ready and not was_ready:
                logger.info("ready")
            if self._assignment is not None and not self._app.rebalancing:
                self.agent.tell(Assigned(self._assignment))
                self._assignment = self._unsettled_since = None
            elif self._has_agent:
                self.agent.tell(Tick())
            await asyncio.sleep(TICK_SECONDS)
        raise RuntimeError("Faust has stopped; nothing is lost, so start the worker again") from self._app.crash_reason

    async def _watch_the_group(self) -> None:
        group, stuck_seconds, warn_at = self._log.cluster.prefix, 0, WAITING_SECONDS
        while True:
            await asyncio.sleep(1)
            if error := self._feed.group_error():
                if type(error) in _GROUP_FIXES or isinstance(error, errors.GroupAuthorizationFailedError):
                    raise KnapstreamError(
                        f"cannot join the group {group}: {_GROUP_FIXES.get(type(error)) or explained(error)}"
                    )
                raise RuntimeError(f"the worker has dropped out of the group {group}; start it again") from error
            if self._unsettled_since is None:
                stuck_seconds, warn_at = 0, WAITING_SECONDS
            elif (waited := monotonic() - self._unsettled_since) >= warn_at:
                logger.warning("the group %s has not shared out the partitions after %d s", group, waited)
                warn_at = int(waited) + WAITING_SECONDS
                with suppress(BrokerError):
                    await self._log.group_offset(0)
                    stuck_seconds += WAITING_SECONDS
                if stuck_seconds > STUCK_SECONDS:
                    raise RuntimeError("the broker answers, but a rebalance does not end; start the worker again")

    async def _ending_with(self, work: Awaitable[None]) -> None:
        """Run something whose failure ends the worker."""
        try:
            await work
        except Exception as error:
            self._endings.put_nowait(error)


def _new_app(log: KafkaLog, settings: WorkerSettings, folder: Path) -> faust.App:
    cluster = log.cluster
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise KnapstreamError(f"cannot use {folder}: {error.strerror}; change --data") from None
    return App(
        cluster.prefix,
        env={},  # Faust would prefer some 80 variables, such as BROKER_URL, to these arguments.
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
        producer_request_timeout=LINK_SECONDS,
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
