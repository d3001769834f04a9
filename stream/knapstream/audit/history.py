"""Follows one problem's deltas: checks them, and notes the answers to an audit's questions on the way."""

import hashlib

from knapstream.audit.digest import decision_line
from knapstream.audit.lead_in import LeadIn
from knapstream.audit.logs.archive import locate
from knapstream.audit.promises.keeping import Promises
from knapstream.audit.proof.verdicts import Verdicts
from knapstream.audit.report import Broken, Fault, Questions, Seal, Standing
from knapstream.audit.rules import CheckedState
from knapstream.audit.seals import Seals
from knapstream.audit.snapshots import check_snapshot, state_of
from knapstream.audit.traces import trace_for
from knapstream.replay.snapshot import Snapshot
from knapstream.replay.starts import Start
from knapstream.wire.events import Delta


class History:
    """Stops at the first fault, since nothing after it can be judged. Without a `start`, it begins at seq 1."""

    def __init__(self, name: str, questions: Questions, start: Start | None = None) -> None:
        self.state = CheckedState(name)
        self.fault: Fault | None = None
        self.snapshots: dict[int, list[Snapshot]] = {}  # by seq, those not yet compared
        self.snapshots_checked = 0
        self.digests: dict[int, str] = {}  # at each seq for which one is expected
        self.trace = trace_for(questions)
        self.verdicts = Verdicts()
        self.last_checked = 0  # a seq
        self.then: tuple[Standing, dict[str, str]] | None = None  # at the moment asked about, once it has passed
        self._questions = questions
        self._promises = Promises()
        self._digest_seqs = {seq for seq, kept in questions.expected if isinstance(kept, str)}
        self._digest = hashlib.sha256()
        self.seals = Seals(start, [(seq, kept) for seq, kept in questions.expected if isinstance(kept, Seal)])
        self.start_seq, self.start_time = (start.snapshot.seq, start.snapshot.time) if start else (0, None)
        self.first_seq = self.start_seq + 1  # Of the oldest delta that the log keeps.
        self._lead_in: LeadIn | None = None  # Until the deltas have passed the start.
        if start is None:
            self.seals.reach(0, None)
        else:
            self._start_from(start.snapshot)

    def add(self, delta: Delta, where: str | int | None) -> None:
        if self._lead_in is not None and delta.seq <= self.start_seq:
            self._add_early(self._lead_in, delta, where)
            return
        if self._lead_in is not None:
            self._pass_start(self._lead_in)
        is_sound = self.fault is None and self._check(delta, where)
        if self.trace is not None:
            self.trace.add(delta, self.state.recount if is_sound else None)

    def fail(self, seq: int, error: str, where: str | int | None = None) -> None:
        """Record a fault, unless an earlier `seq` has one."""
        if self.fault is None or seq < (self.fault.seq or 0):
            self.fault = Fault(self.state.name, seq, error, locate(where))

    def finish(self) -> None:
        if self._lead_in is not None:
            self._pass_start(self._lead_in)
        if self.snapshots and self.fault is None:
            self.fail(self.state.seq + 1, f"this delta is missing, though seq {max(self.snapshots)} has a snapshot")
        if self._questions.require_proof and self.verdicts.not_proved:
            self.fail(self.verdicts.not_proved[0], "not proved: the audit could neither prove nor refute its bound")

    def summary(self) -> Standing:
        state = self.state
        figures = state.name, state.seq, state.time, state.value, state.bound, state.certified
        digest, seal = None if self.start_seq else self._digest.hexdigest(), str(self.seals.current(state))
        return Standing(*figures, digest, seal, self.first_seq, self.start_seq or None, self.start_time)

    def _start_from(self, snapshot: Snapshot) -> None:
        try:
            self.state = state_of(snapshot)
        except Broken as broken:
            self.fail(snapshot.seq, f"the snapshot that the history starts from is unsound: {broken}")
            return
        self._lead_in, self.last_checked = LeadIn(self.state), snapshot.seq
        if self.trace is not None:
            self.trace.start(snapshot.seq, snapshot.time, self.state.recount)

    def _add_early(self, lead_in: LeadIn, delta: Delta, where: str | int | None) -> None:
        if lead_in.last is None:
            self.first_seq = delta.seq
            self.seals.reach(delta.seq - 1, None)
        try:
            lead_in.add(delta)
        except Broken as broken:
            self._lead_in = None
            self.fail(delta.seq if broken.seq is None else broken.seq, str(broken), where)
            return
        self.seals.add(delta, decision_line(delta))
        if delta.seq < self.start_seq:
            self.seals.reach(delta.seq, None)

    def _pass_start(self, lead_in: LeadIn) -> None:
        self._lead_in = None
        if lead_in.next_seq <= self.start_seq:
            self.fail(lead_in.next_seq, f"this delta is missing, though seq {self.start_seq} has a snapshot")
            return
        self.seals.reach(self.start_seq, self.state)
        self.snapshots = {seq: found for seq, found in self.snapshots.items() if seq >= self.start_seq}
        try:
            self._check_snapshots()
        except Broken as broken:
            self.fail(self.start_seq, str(broken))

    def _check_snapshots(self) -> None:
        for snapshot in self.snapshots.pop(self.state.seq, ()):
            check_snapshot(snapshot, self.state)
            self.snapshots_checked += 1

    def _check(self, delta: Delta, where: str | int | None) -> bool:
        if self._questions.at is not None and self.then is None and self._is_past_the_moment(delta):
            self.then = self.summary(), self.state.recount.places.copy()
        try:
            self.state.apply(delta)
            self.verdicts.judge(delta, self.state)
            self._promises.check(delta, self.state)
            if self.snapshots:
                self._check_snapshots()
        except Broken as broken:
            self.fail(delta.seq if broken.seq is None else broken.seq, str(broken), where)
            return False
        self.last_checked = delta.seq
        self._digest.update(line := decision_line(delta))
        self.seals.add(delta, line)
        self.seals.reach(delta.seq, self.state)
        if delta.seq in self._digest_seqs:
            self.digests[delta.seq] = self._digest.hexdigest()
        return True

    def _is_past_the_moment(self, delta: Delta) -> bool:
        seq, time, _ = self._questions.at or (None, None, None)
        if time is None:
            return self.state.seq == seq
        return delta.seq == self.state.seq + 1 and (delta.time or 0) > time  # A missing delta may have been earlier.
