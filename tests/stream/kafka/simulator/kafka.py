"""A model of Kafka: partitions, transactions with epochs, retention, and a consumer group."""

from collections import defaultdict
from dataclasses import dataclass, field
from types import SimpleNamespace

from knapstream.errors import LogError
from knapstream.kafka.cluster import BrokerError, Cluster
from knapstream.kafka.reading.log import KafkaLog
from knapstream.kafka.unpacking.expanding import Record
from knapstream.kafka.unpacking.fetches import Fetch, PackedFetch
from tests.stream.kafka import wire

CLUSTER = Cluster("model")
TRANSACTION_SECONDS = 60


@dataclass(eq=False)
class Transaction:
    number: int
    began: float
    is_committed: bool | None = None  # None while it is open.
    firsts: dict = field(default_factory=dict)  # Its first offset in each partition.
    group_offsets: dict = field(default_factory=dict)


class Partition:
    """It remembers what has expired, for the checks."""

    def __init__(self):
        self.entries = []  # (record, transaction). A marker has no record.
        self.start = 0
        self.open = {}

    def span(self, unsettled=False):
        end = len(self.entries)
        return range(self.start, end if unsettled else min(self.open.values(), default=end))

    def records(self, span=None, unsettled=False):
        entries = self.entries if span is None else self.entries[span.start : span.stop]
        return [record for record, owner in entries if record and (unsettled or not owner or owner.is_committed)]

    def fetch(self, number, span):
        """Return the offsets in `span` as a broker would send them."""
        batches, aborted = [], set()
        for offset in span:
            record, owner = self.entries[offset]
            if record is None:
                batches.append(wire.marker(offset, owner.number, owner.is_committed))
            else:
                producer = owner and owner.number
                batches.append(wire.batch({offset: record.value}, producer, record.key, time=record.timestamp))
            if owner and not owner.is_committed:
                aborted.add((owner.number, owner.firsts[self]))
        return PackedFetch(number, span.start, b"".join(batches), sorted(aborted))


class Kafka:
    def __init__(self, clock, partitions):
        self.clock, self.partitions = clock, partitions
        self.topics = defaultdict(Partition)  # By kind and number.
        self.snapshots = defaultdict(dict)  # For each partition, the StoredSnapshot by offset.
        self.group_offsets = {}
        self._epochs, self._open, self._count = defaultdict(int), {}, 0

    def take_over(self, name):
        self._end(name, commit=False)
        self._epochs[name] += 1
        return name, self._epochs[name]

    def append(self, kind, number, records, producer=None):
        """`records` are (key, value, headers)."""
        partition, owner = self.topics[kind, number], producer and self._transaction(producer)
        if owner:
            partition.open[owner] = owner.firsts.setdefault(partition, len(partition.entries))
        for each in records:
            partition.entries.append((Record(len(partition.entries), int(self.clock.now * 1000), *each), owner))
        return len(partition.entries)

    def note_offset(self, producer, number, offset):
        self._transaction(producer).group_offsets[number] = offset

    def end(self, producer, commit=True):
        """As before KIP-890, the request does not say which transaction of its epoch it means."""
        self._end(self._checked(producer), commit)

    def abort_old_transactions(self):
        for name, transaction in list(self._open.items()):
            if self.clock.now > transaction.began + TRANSACTION_SECONDS:
                self.take_over(name)

    def _checked(self, producer):
        name, epoch = producer
        if epoch != self._epochs[name]:
            raise BrokerError("fenced")
        return name

    def _transaction(self, producer):
        if (name := self._checked(producer)) not in self._open:
            self._count += 1
            self._open[name] = Transaction(self._count, self.clock.now)
        return self._open[name]

    def _end(self, name, commit):
        if transaction := self._open.pop(name, None):
            transaction.is_committed = commit
            for partition in transaction.firsts:
                partition.entries.append((None, transaction))
                del partition.open[transaction]
            if commit:
                self.group_offsets |= transaction.group_offsets


class ModelLog(KafkaLog):
    """What the worker's own readers see of the model. `ask` carries each request over the network."""

    def __init__(self, kafka, ask):
        super().__init__(SimpleNamespace(cluster=CLUSTER), kafka.partitions, None, None, None)
        self.topic_ids = {"updates": "u", "deltas": "d"}
        self._kafka, self._ask = kafka, ask

    def _partition(self, place):
        return self._kafka.topics[place.topic.rpartition(".")[2], place.partition]

    async def spans(self, places, *, unsettled=False):
        places = list(places)
        return await self._ask(lambda: {place: self._partition(place).span(unsettled) for place in places})

    async def read(self, spans, *, lenient=False, unsettled=False):
        for place, span in spans.items():
            if span:
                await self._ask(lambda: None)
                partition = self._partition(place)
                if span.start < partition.start and not lenient:
                    raise LogError("deleted before it was read")
                kept = range(max(span.start, partition.start), span.stop)
                yield Fetch(place.topic, place.partition, span.start, span.stop, partition.records(kept, unsettled))

    async def later_spans(self, kind, partitions):
        """The model has no imports and no checkpoints."""
        return await self._ask(dict)

    async def group_offset(self, partition):
        return await self._ask(lambda: self._kafka.group_offsets.get(partition))


class Group:
    """Kafka's classic protocol: after any change every member joins again, and the silent ones are dropped."""

    def __init__(self, clock, rng, partitions, session_seconds):
        self._clock, self._rng, self._partitions, self._session_seconds = clock, rng, partitions, session_seconds
        self._heard, self._joined = {}, set()
        self.generation, self.assignment = 0, None  # None during a rebalance.

    def heartbeat(self, member, generation):
        """Tell whether the member's assignment stands."""
        self._drop_the_silent()
        if member in self._heard:
            self._heard[member] = self._clock.now
        return member in self._heard and self.assignment is not None and generation == self.generation

    def join(self, member):
        """Return the member's partitions once all have joined."""
        if member not in self._heard:
            self.rebalance()
        self._heard[member] = self._clock.now
        self._drop_the_silent()
        if self.assignment is None:
            self._joined.add(member)
            if self._joined >= self._heard.keys():
                members = self._rng.sample(list(self._heard), len(self._heard))
                numbers = range(self._partitions)
                self.assignment = {each: frozenset(numbers[at :: len(members)]) for at, each in enumerate(members)}
                self.generation += 1
        return None if self.assignment is None else self.assignment[member]

    def leave(self, member):
        if self._heard.pop(member, None) is not None:
            self.rebalance()

    def rebalance(self):
        if self.assignment is not None:
            self.assignment, self._joined = None, set()

    def _drop_the_silent(self):
        for member in [each for each, at in self._heard.items() if self._clock.now > at + self._session_seconds]:
            self.leave(member)
