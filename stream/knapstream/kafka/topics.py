"""Creates and checks the topics, and says which partition owns a problem."""

import asyncio
import logging
from functools import lru_cache

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.partitioner import murmur2

from knapstream.kafka.cluster import KINDS, Cluster, Kind, TopicError
from knapstream.kafka.internals import describe_topics

logger = logging.getLogger(__name__)

DEFAULT_PARTITIONS = 8
FORWARDED_FROM = "forwarded-from"  # Its value is PARTITION:OFFSET.

_KEEP = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_COMPACT = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20), "segment.ms": "3600000"}
CONFIGS: dict[Kind, dict[str, str]] = {
    "updates": {**_KEEP, "message.timestamp.type": "LogAppendTime"},
    "deltas": _KEEP,
    "values": _COMPACT,
    "rejections": _KEEP,
    # `delete` expires nothing here. It lets a worker cut off old snapshots without waiting for compaction.
    "snapshots": {**_KEEP, **_COMPACT, "cleanup.policy": "compact,delete"},
    "positions": _COMPACT,
}
REPARTITIONED = (
    "Problems are placed by the partition count, so it cannot change. Start workers on a new --prefix, with the "
    "--partitions that you want, and send the problems there"
)


@lru_cache(maxsize=1 << 17)
def partition_of(problem: str, partitions: int) -> int:
    """Return the partition that Java's default partitioner gives this key."""
    return int(murmur2(problem.encode()) & 0x7FFFFFFF) % partitions


async def count_partitions(admin: AIOKafkaAdminClient, cluster: Cluster, patience: float = 0) -> int:
    """Return the count that all the topics share. Wait `patience` seconds for them, as a worker may be starting."""
    deadline = asyncio.get_running_loop().time() + patience
    while len(counts := await _existing(admin, cluster)) < len(KINDS):
        if asyncio.get_running_loop().time() >= deadline:
            missing = next(cluster.topic(kind) for kind in KINDS if kind not in counts)
            raise TopicError(
                f"there is no topic {missing} at {cluster.broker}; check --prefix, "
                "or start `knapstream worker`, which creates the topics"
            )
        await asyncio.sleep(0.2)
    return _shared_count(cluster, counts)


def require_count(before: int, now: int) -> None:
    if before != now:
        raise TopicError(f"the topics' partition count has changed from {before} to {now}. {REPARTITIONED}")


async def create(admin: AIOKafkaAdminClient, cluster: Cluster, partitions: int | None, replicas: int | None) -> None:
    """Create the topics that are missing. Those that exist set the partition count."""
    counts = await _existing(admin, cluster)
    if counts:
        found = _shared_count(cluster, counts)
        if partitions not in (None, found):
            raise TopicError(f"--partitions is {partitions}, but the topics have {found}. {REPARTITIONED}")
        partitions = found
        await _check_retention(admin, [cluster.topic(kind) for kind in counts if kind in ("updates", "deltas")])
    if len(counts) == len(KINDS):
        return
    replicas = replicas or min(3, len((await admin.describe_cluster())["brokers"]))
    durable = {"min.insync.replicas": "2"} if replicas >= 3 else {}
    topics = [
        NewTopic(cluster.topic(kind), partitions or DEFAULT_PARTITIONS, replicas, topic_configs=CONFIGS[kind] | durable)
        for kind in KINDS
        if kind not in counts
    ]
    for topic, code, reason in (await admin.create_topics(topics)).topic_errors:
        if code not in (0, errors.TopicAlreadyExistsError.errno):
            raise TopicError(
                f"cannot create the topic {topic} ({reason or errors.for_code(code).__name__}); "
                "mend that, or create the topics as docs/operations.md lists them"
            )


async def _existing(admin: AIOKafkaAdminClient, cluster: Cluster) -> dict[Kind, int]:
    kinds = {cluster.topic(kind): kind for kind in KINDS}
    counts = {}
    for topic in await describe_topics(admin, list(kinds)):
        if topic["error_code"] not in (
            0,
            errors.UnknownTopicOrPartitionError.errno,
            errors.LeaderNotAvailableError.errno,
        ):
            raise errors.for_code(topic["error_code"])(topic["topic"])
        if topic["partitions"]:
            counts[kinds[topic["topic"]]] = len(topic["partitions"])
    return counts


def _shared_count(cluster: Cluster, counts: dict[Kind, int]) -> int:
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{cluster.topic(kind)} has {counts[kind]}" for kind in KINDS if kind in counts)
        raise TopicError(f"the topics' partition counts differ: {listed}. {REPARTITIONED}")
    return next(iter(counts.values()))


async def _check_retention(admin: AIOKafkaAdminClient, topics: list[str]) -> None:
    if not topics:
        return
    wanted = [ConfigResource(ConfigResourceType.TOPIC, topic) for topic in topics]
    for response in await admin.describe_configs(wanted):
        for _code, _reason, _type, topic, entries in response.resources:
            settings = {name: value for name, value, *_ in entries}
            if "compact" in settings.get("cleanup.policy", ""):
                raise TopicError(f"the topic {topic} is compacted, which loses records; set cleanup.policy=delete")
            if any(settings.get(name, "-1") != "-1" for name in ("retention.ms", "retention.bytes")):
                logger.warning("%s expires records; see Retention in docs/operations.md", topic)
