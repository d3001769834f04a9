"""A deployment's Kafka topics, as a log that can be audited while its workers run."""

import asyncio
import time
from collections.abc import AsyncGenerator, Generator, Iterator
from contextlib import AsyncExitStack, aclosing, closing, contextmanager, suppress
from itertools import dropwhile

from aiokafka import TopicPartition

from knapstream.audit.logs.answers import IMPORTED, AnswerCheck, Input, PartitionRecords
from knapstream.audit.logs.archive import Archive, claimed_by
from knapstream.audit.report import Fault
from knapstream.errors import LogError
from knapstream.kafka.checkpoints import read_checkpoints
from knapstream.kafka.cluster import Cluster, Kind
from knapstream.kafka.reading.imports import read_imports
from knapstream.kafka.reading.log import KafkaLog, open_log
from knapstream.kafka.reading.positions import read_positions
from knapstream.kafka.reading.readers import forwarded_from
from knapstream.kafka.reading.snapshots import StoredSnapshot, read_stored
from knapstream.kafka.unpacking.expanding import Record
from knapstream.kafka.unpacking.fetches import Fetch
from knapstream.replay.snapshot import Snapshot, SnapshotError
from knapstream.replay.starts import Start
from knapstream.wire.codec import DeltaJoiner, decode_delta, decode_rejection
from knapstream.wire.events import Answer, Delta, Rejection

# An open transaction hides the answers after it: a live worker's briefly, a dead one's until it expires.
LIVE_TRANSACTION_SECONDS = 2
DEAD_TRANSACTION_SECONDS = 90
_HIDDEN = "a transaction that is still open hides its last deltas"
_MAX_FAULTS = 1000
_KINDS: tuple[Kind, ...] = ("deltas", "rejections", "updates")


@contextmanager
def open_topics(cluster: Cluster, problem: str | None) -> Iterator[Archive]:
    with asyncio.Runner() as runner:
        stack = AsyncExitStack()
        try:
            yield _Topics(runner, runner.run(stack.enter_async_context(open_log(cluster))), problem)
        finally:
            runner.run(stack.aclose())


class _Topics(Archive):
    """Ends are fixed from effect to cause, so that all that one part of the log refers to is within the next."""

    def __init__(self, runner: asyncio.Runner, log: KafkaLog, problem: str | None) -> None:
        self._runner = runner
        self._log = log
        self._numbers = range(log.partitions)
        self._audited = list(self._numbers) if problem is None else [log.partition_of(problem)]
        self._stored = runner.run(read_stored(log, self._audited))
        self._held: dict[tuple[int, int], dict[str, int]] = {}  # each problem's seq, by a snapshot's place
        self._answered = runner.run(self._first_unanswered())
        self._written = runner.run(log.spans([place for kind in _KINDS for place in log.places(kind)], unsettled=True))
        self._spans: dict[TopicPartition, range] = {}
        self._is_settled = self._fix_ends(LIVE_TRANSACTION_SECONDS)
        self._deltas = {number: self._span("deltas", number) for number in self._audited}
        self._imports = runner.run(read_imports(log, self._numbers))
        self._starts: dict[int, dict[str, Start]] = {}
        self._imported: dict[str, int] = {}

    def starts(self) -> dict[str, Start]:
        return {name: start for number in self._audited for name, start in self._starts_in(number).items()}

    def imported(self) -> dict[str, int]:
        return {
            name: start.seq for each in self._imports.values() for name, start in each.starts.items()
        } | self._imported

    def snapshots(self) -> Iterator[Snapshot | str]:
        for number, found in self._stored.items():
            written = self._written[self._log.place("deltas", number)].stop
            for stored in found:
                if self._deltas[number].stop < stored.offset <= written:
                    yield f"partition {number}'s snapshot at offset {stored.offset} is not checked: {_HIDDEN}"
                    continue
                try:
                    problems = stored.decode()
                except SnapshotError as error:
                    yield f"a restore will pass over partition {number}'s snapshot at offset {stored.offset}: {error}"
                    continue
                self._held[number, stored.offset] = {each.problem: each.seq for each in problems}
                yield from problems

    def records(self) -> Iterator[tuple[str, bytes]]:
        for number, span in self._deltas.items():
            for record in self._delta_records(number, span):
                yield f"deltas partition {number}, offset {record.offset}", record.value or b""

    def check_inputs(self) -> tuple[int, list[Fault]]:
        check, faults = self._check_answers()
        if check.has_unanswered and not self._is_settled:
            self._fix_ends(DEAD_TRANSACTION_SECONDS)
            check, faults = self._check_answers()
        self._imported = check.imported
        return check.checked, faults

    def _starts_in(self, number: int) -> dict[str, Start]:
        if number not in self._starts:
            self._starts[number] = self._find_starts(number)
        return self._starts[number]

    def _find_starts(self, number: int) -> dict[str, Start]:
        """Each problem starts as early as it can: at seq 1, at its imported state, or at a snapshot."""
        kept, imported = self._span("deltas", number), self._imports[number].starts
        held: dict[str, Start] = {}
        first_seqs: dict[str | None, int | None] = {}
        if kept.start:
            offset, problems = self._runner.run(self._oldest_snapshot(number, kept))
            held = {each.problem: Start(each) for each in problems}
            for record in self._delta_records(number, range(kept.start, offset)):
                first_seqs.setdefault(*claimed_by(record.value or b""))
        for name, start in imported.items():
            if name not in held or first_seqs.get(name, held[name].snapshot.seq + 1) == start.seq + 1:
                held[name] = start.decode()
        return {name: start for name, start in held.items() if first_seqs.get(name) != 1}

    async def _oldest_snapshot(self, number: int, kept: range) -> tuple[int, list[Snapshot]]:
        """Return the offset and the problems of the oldest one that the kept deltas go on from."""
        stored = self._stored if number in self._stored else await read_stored(self._log, [number])
        oldest = next(filter(None, (_usable(each, kept) for each in reversed(stored[number]))), None)
        async with aclosing(read_checkpoints(self._log, number)) as checkpoints:
            async for _, checkpoint in checkpoints:
                if oldest is not None and checkpoint.offset >= oldest[0]:
                    break
                if found := _usable(checkpoint, kept):
                    return found
        if oldest is None:
            raise LogError(
                f"the deltas of partition {number} before offset {kept.start} have expired, and it has no sound "
                "snapshot to start from. A running worker writes one within the hour, or when it is stopped"
            )
        return oldest

    def _delta_records(self, number: int, span: range) -> Iterator[Record]:
        """Expiry may have taken the first parts of a delta."""
        records = self._read("deltas", number, span)
        return dropwhile(_is_later_part, records) if span.start else records

    def _check_answers(self) -> tuple[AnswerCheck, list[Fault]]:
        check = AnswerCheck(self._log.partition_of)
        faults: list[Fault] = []
        named = set()
        for fault in check.faults_in(self._partition(number, faults) for number in self._numbers):
            if len(faults) < _MAX_FAULTS or fault.problem not in named:
                faults.append(fault)
                named.add(fault.problem)
        return check, faults

    def _partition(self, number: int, faults: list[Fault]) -> PartitionRecords:
        kept = self._span("updates", number)
        first_due = max(
            self._first_answered("rejections", number, self._rejections(number, [])),
            self._first_answered("deltas", number, self._whole_deltas(number, [])),
        )
        inputs = (
            Input(record.offset, record.key, record.value, record.timestamp, forwarded_from(record))
            for record in self._read("updates", number, kept)
        )
        due = range(first_due, self._answered[number])
        deltas, rejections = self._whole_deltas(number, faults), self._rejections(number, faults)
        return PartitionRecords(number, kept, due, inputs, deltas, rejections, self._starts_in(number))

    def _first_answered(self, kind: Kind, number: int, answers: Generator[Answer]) -> int:
        """Return the offset of an input before which answers of this kind may have expired."""
        if not self._span(kind, number).start:
            return 0
        with closing(answers):
            offsets = (each.source.offset for each in answers if each.source and each.source is not IMPORTED)
            return next(offsets, self._span("updates", number).stop)

    def _whole_deltas(self, number: int, faults: list[Fault]) -> Generator[Delta]:
        """Also check that each snapshot holds every problem as it was at the snapshot's offset."""
        joiner = DeltaJoiner()
        seqs: dict[str, int] = {}
        offsets = sorted((offset for partition, offset in self._held if partition == number), reverse=True)
        span = self._span("deltas", number)
        for record in self._delta_records(number, span):
            while offsets and offsets[-1] <= record.offset:
                faults += self._check_held(number, offsets.pop(), seqs)
            with suppress(LogError):  # The pass over `records` has reported it.
                if (delta := joiner.add(decode_delta(record.value or b""))) is not None:
                    seqs[delta.problem] = delta.seq
                    if delta.source is None and self._imports[number].has_delta_at(record.offset):
                        delta.source = IMPORTED
                    yield delta
        for offset in offsets:
            faults += self._check_held(number, offset, seqs)

    def _check_held(self, number: int, offset: int, seqs: dict[str, int]) -> list[Fault]:
        held, where = self._held[number, offset], f"snapshots partition {number}, for offset {offset}"
        error = "the snapshot that should end with this delta does not"
        return [Fault(name, seq, error, where) for name, seq in seqs.items() if held.get(name) != seq]

    def _rejections(self, number: int, faults: list[Fault]) -> Generator[Rejection]:
        for record in self._read("rejections", number, self._span("rejections", number)):
            try:
                yield decode_rejection(record.value or b"")
            except LogError as error:
                faults.append(Fault(None, None, str(error), f"rejections partition {number}, offset {record.offset}"))

    def _span(self, kind: Kind, number: int) -> range:
        return self._spans[self._log.place(kind, number)]

    def _read(self, kind: Kind, number: int, span: range) -> Iterator[Record]:
        fetches = self._log.read({self._log.place(kind, number): span})
        try:
            while (fetch := self._runner.run(_next_fetch(fetches))) is not None:
                yield from fetch.records
        finally:
            with suppress(RuntimeError):  # The runner has closed, and has closed `fetches` too.
                self._runner.get_loop().run_until_complete(fetches.aclose())

    def _fix_ends(self, patience: float) -> bool:
        """Wait for the transactions that were open at the start. Return whether all have ended."""
        deadline = time.monotonic() + patience
        while True:
            for kind in _KINDS:
                for place, span in self._runner.run(self._log.spans(self._log.places(kind))).items():
                    self._spans[place] = range(self._spans.get(place, span).start, span.stop)
            is_settled = all(self._spans[place].stop >= span.stop for place, span in self._written.items())
            if is_settled or time.monotonic() >= deadline:
                return is_settled
            self._runner.run(asyncio.sleep(0.1))

    async def _first_unanswered(self) -> list[int]:
        positions = await read_positions(self._log, self._numbers)
        return [
            positions[number].updates if number in positions else await self._group_offset(number)
            for number in self._numbers
        ]

    async def _group_offset(self, number: int) -> int:
        """Without a position, only the group tells how far the answers reach, if there are any."""
        if not await self._log.span(self._log.place("deltas", number)):
            return 0
        offset, _ = await self._log.group_offset(number) or (0, "")
        return offset


def _usable(stored: StoredSnapshot, kept: range) -> tuple[int, list[Snapshot]] | None:
    with suppress(SnapshotError):
        return (stored.offset, stored.decode()) if kept.start <= stored.offset <= kept.stop else None
    return None


def _is_later_part(record: Record) -> bool:
    with suppress(LogError):
        return bool(decode_delta(record.value or b"").part)
    return False


async def _next_fetch(fetches: AsyncGenerator[Fetch]) -> Fetch | None:
    return await anext(fetches, None)
