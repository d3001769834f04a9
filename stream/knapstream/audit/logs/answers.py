"""Checks that each input record has exactly one answer: a delta that holds its update, a rejection, or a forward."""

import hashlib
import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from knapengine.errors import InputError, UnknownIdError
from knapstream.audit.digest import canonical_update
from knapstream.audit.logs.echoes import due_echo
from knapstream.audit.records import Records
from knapstream.audit.report import Fault
from knapstream.audit.snapshots import steps_to
from knapstream.decide import intake
from knapstream.replay.starts import Start
from knapstream.wire import codec
from knapstream.wire.events import Answer, Delta, Rejection, Source, Update, UpdateItem, UpdateKnapsack, steps_of

IMPORTED = Source(-1, -1)  # In place of the source of a delta that an import wrote.


class Input(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes | None
    time: int | None
    forwarded_from: Source | None


class PartitionRecords(NamedTuple):
    """One partition of each topic, in order. `kept` are the offsets of the inputs; those in `due` must have answers."""

    number: int
    kept: range
    due: range
    inputs: Iterable[Input]
    deltas: Iterable[Delta]
    rejections: Iterable[Rejection]
    starts: Mapping[str, Start] = {}


class _Stray(NamedTuple):
    """An input that lies outside its problem's partition."""

    problem: str
    fingerprint: bytes
    is_due: bool


class AnswerCheck:
    """Reads each partition once. Memory grows with the problems of one partition, and with the forwarded records."""

    def __init__(self, owner: Callable[[str], int]) -> None:
        self.checked = 0
        self.has_unanswered = False
        self.imported: dict[str, int] = {}  # The last imported seq of each problem.
        self._owner = owner
        self._starts: Mapping[str, Start] = {}
        self._answering: set[str] = set()  # The problems that have had a delta of this log's own.
        self._kept: dict[int, range] = {}
        self._last_seq: Counter[str] = Counter()
        self._records: defaultdict[str, Records] = defaultdict(Records)
        self._strays: dict[Source, _Stray] = {}
        self._forwards: list[tuple[Source, Source, bytes]] = []  # from, to, and the fingerprint

    def faults_in(self, partitions: Iterable[PartitionRecords]) -> Iterator[Fault]:
        for partition in partitions:
            self._kept[partition.number] = partition.kept
            self._starts = partition.starts
            for name, (snapshot, _) in partition.starts.items():
                self._last_seq[name] = snapshot.seq
                for step in steps_to(snapshot):
                    self._records[name].apply(step)
            yield from self._check_partition(partition)
            self._records.clear()
        yield from self._check_forwards()

    def _check_partition(self, partition: PartitionRecords) -> Iterator[Fault]:
        answers: Iterator[Answer] = heapq.merge(partition.deltas, partition.rejections, key=_offset)
        answer = next(answers, None)
        for record in partition.inputs:
            here = Source(partition.number, record.offset)
            answered = False
            while answer is not None and _offset(answer) <= record.offset:
                if answer.source == here and not answered:
                    answered = True
                    if isinstance(answer, Delta) and (error := self._mismatch(answer, record, here)):
                        yield Fault(answer.problem, answer.seq, error, _where(here))
                elif not self._needs_no_input(answer, partition):
                    yield _surplus(answer)
                self._follow(answer)
                answer = next(answers, None)
            if record.forwarded_from is not None:
                self._forwards.append((record.forwarded_from, here, _fingerprint(record)))
            is_due = record.offset in partition.due
            self.checked += answered or is_due
            if not answered:
                yield from self._unanswered(record, here, is_due)
        while answer is not None:
            if not self._needs_no_input(answer, partition):
                yield _surplus(answer)
            self._follow(answer)
            answer = next(answers, None)

    def _needs_no_input(self, answer: Answer, partition: PartitionRecords) -> bool:
        if answer.source is IMPORTED:
            return answer.problem not in self._answering
        return 0 <= _offset(answer) < partition.kept.start  # It has expired.

    def _follow(self, answer: Answer) -> None:
        if not isinstance(answer, Delta):
            return
        self._last_seq[answer.problem] = answer.seq
        if answer.source is IMPORTED:
            self.imported[answer.problem] = answer.seq
        else:
            self._answering.add(answer.problem)
        if not self._is_before_start(answer):
            for step in steps_of(answer.update):
                self._records[answer.problem].apply(step)

    def _is_before_start(self, delta: Delta) -> bool:
        return delta.problem in self._starts and delta.seq <= self._starts[delta.problem].snapshot.seq

    def _mismatch(self, delta: Delta, record: Input, here: Source) -> str | None:
        if intake.problem_name(record.value, record.key) != delta.problem:
            return "the input record that this delta answers is for another problem"
        if self._owner(delta.problem) != here.partition:
            return f"this delta lies outside its problem's partition, {self._owner(delta.problem)}"
        echoed = canonical_update(delta.update)
        try:
            sent = map(intake.decode_update, _readings(record.value))
            is_echoed = any(self._may_give(update, delta, echoed) for update in sent)
        except (intake.Refusal, InputError, UnknownIdError) as error:
            return f"the input record that this delta answers should have been rejected: {error}"
        if not is_echoed:
            return "the update is not that of the input record that this delta answers"
        if delta.time != record.time and record.forwarded_from is None:
            return f"time is {delta.time}, but the input record reached the log at {record.time}"
        return None

    def _may_give(self, sent: Update, delta: Delta, echoed: bytes) -> bool:
        if self._is_before_start(delta) and any(
            isinstance(step, UpdateItem | UpdateKnapsack) for step in steps_of(sent)
        ):
            return True  # The records that it changed are not known.
        return canonical_update(due_echo(sent, delta, self._records[delta.problem])) == echoed

    def _unanswered(self, record: Input, here: Source, is_due: bool) -> Iterator[Fault]:
        name = intake.problem_name(record.value, record.key)
        if name is not None and self._owner(name) != here.partition and record.forwarded_from is None:
            self._strays[here] = _Stray(name, _fingerprint(record), is_due)
        elif is_due:
            self.has_unanswered = True
            seq = None if name is None else self._last_seq[name] + 1
            yield Fault(name, seq, "an input record has neither a delta nor a rejection", _where(here))

    def _check_forwards(self) -> Iterator[Fault]:
        for origin, copy, fingerprint in self._forwards:
            stray = self._strays.pop(origin, None)
            if stray is None and origin.offset in self._kept.get(origin.partition, ()):
                error = f"this is a second answer to the record at {_where(origin)}, which it claims to forward"
                yield Fault(None, None, error, _where(copy))
            elif stray is not None and stray.fingerprint != fingerprint:
                yield Fault(
                    stray.problem, None, f"this differs from the record it forwards, at {_where(origin)}", _where(copy)
                )
        for origin, stray in self._strays.items():
            if stray.is_due and self._kept[self._owner(stray.problem)].start == 0:
                self.has_unanswered = True
                yield Fault(stray.problem, None, "an input record was neither answered nor forwarded", _where(origin))


def _readings(data: bytes | None) -> Iterator[bytes | None]:
    """Release 1 widened each float32 to a double, and its deltas say so."""
    yield data
    if data and codec.is_msgpack(data):
        yield codec.encode_msgpack(codec.decode_plain(data))


def _surplus(answer: Answer) -> Fault:
    kind, seq = ("delta", answer.seq) if isinstance(answer, Delta) else ("rejection", None)
    if answer.source is None or answer.source is IMPORTED:
        return Fault(answer.problem, seq, f"this {kind} names no input record")
    error = f"this {kind} answers an input record out of turn, or one that is absent or has an answer already"
    return Fault(answer.problem, seq, error, _where(answer.source))


def _offset(answer: Answer) -> int:
    return -1 if answer.source is None else answer.source.offset


def _fingerprint(record: Input) -> bytes:
    return hashlib.sha256(record.value or b"").digest()


def _where(source: Source) -> str:
    return f"updates partition {source.partition}, offset {source.offset}"
