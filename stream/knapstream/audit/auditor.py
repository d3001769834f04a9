"""Audits a whole log, wherever it is kept."""

import time
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter

from knapstream.audit import deep
from knapstream.audit.history import History
from knapstream.audit.logs.archive import Archive, claimed_by, locate
from knapstream.audit.report import (
    MAX_NOT_PROVED,
    Fault,
    Moment,
    Questions,
    Report,
    Seal,
    Unproved,
    spelt_moment,
    spelt_time,
)
from knapstream.audit.rules import CheckedState
from knapstream.audit.snapshots import state_of
from knapstream.errors import KnapstreamError, LogError
from knapstream.wire import codec
from knapstream.wire.events import DEFAULT_PROBLEM, Delta

MAX_STRAY_FAULTS = 20
_OLDER_SEAL = "the first ones are gone, so to check those that are left, expect an older seal too"


def audit(archive: Archive, questions: Questions) -> Report:
    return _Audit(archive, questions).run()


class _Audit:
    def __init__(self, archive: Archive, questions: Questions) -> None:
        self._archive = archive
        self._questions = questions
        self._histories: dict[str, History] = {}
        self._strays: list[Fault] = []  # Those that name no delta.
        self._latest_time = 0  # Of any problem's delta.
        self._report = Report(
            ok=True, deltas=0, problems=[], faults=[], warnings=[], certified=0, proved=0, proved_share=1, not_proved=[]
        )

    def run(self) -> Report:
        report, questions = self._report, self._questions
        for name, start in self._archive.starts().items():
            if questions.problem in (None, name):
                self._histories[name] = History(name, questions, start)
                self._latest_time = max(self._latest_time, start.snapshot.time or 0)
        for snapshot in self._archive.snapshots():
            if isinstance(snapshot, str):
                report.warnings.append(snapshot)
            elif questions.problem in (None, snapshot.problem):
                self._history(snapshot.problem).snapshots.setdefault(snapshot.seq, []).append(snapshot)
        for where, delta in self._deltas():
            (history := self._history(delta.problem)).add(delta, where)
            report.deltas += 1
            report.certified += delta.certified and delta.seq > history.start_seq
        report.inputs, faults = self._archive.check_inputs()
        report.imported = {name: seq for name, seq in self._archive.imported().items() if name in self._histories}
        for fault in faults:
            self._note(fault)
        for history in self._histories.values():
            history.finish()
            if history.fault is None:
                history.fault = self._archive.check_index(history.state.name, history.state.seq)
        if not (self._histories or self._strays or report.inputs or questions.expected or questions.problem):
            raise KnapstreamError(
                "the log holds no delta, so there is nothing to audit; check that it is the right one"
            )
        if questions.deep:
            self._test_bounds()
        if questions.problem is not None or questions.at or questions.traced or questions.expected:
            self._answer(self._subject())
        histories = [self._histories[name] for name in sorted(self._histories)]
        report.problems = [history.summary() for history in histories if history.fault is None]
        report.faults = [history.fault for history in histories if history.fault is not None] + self._strays
        report.snapshots = sum(history.snapshots_checked for history in histories)
        self._count_proofs(histories)
        report.ok = not report.faults
        return report

    def _count_proofs(self, histories: list[History]) -> None:
        report = self._report
        report.proved = sum(history.verdicts.proved for history in histories)
        report.proved_share = report.proved / report.certified if report.certified else 1.0
        unproved = (Unproved(history.state.name, seq) for history in histories for seq in history.verdicts.not_proved)
        report.not_proved = list(islice(unproved, MAX_NOT_PROVED))

    def _history(self, name: str) -> History:
        if name not in self._histories:
            self._histories[name] = History(name, self._questions)
        return self._histories[name]

    def _note(self, fault: Fault) -> None:
        if fault.problem is not None and self._questions.problem not in (None, fault.problem):
            return
        if fault.problem is not None and fault.seq is not None:
            self._history(fault.problem).fail(fault.seq, fault.error, fault.where)
        elif len(self._strays) < MAX_STRAY_FAULTS and fault not in self._strays:
            self._strays.append(fault)

    def _deltas(self) -> Iterator[tuple[str | int | None, Delta]]:
        joiner, only = codec.DeltaJoiner(), self._questions.problem
        for where, record in self._archive.records():
            try:
                part = codec.decode_delta(record)
            except LogError as error:
                self._note(Fault(*claimed_by(record), str(error), locate(where)))
                continue
            self._latest_time = max(self._latest_time, part.time or 0)
            if only is not None and part.problem != only:
                continue
            try:
                delta = joiner.add(part)
            except LogError as error:
                self._note(Fault(part.problem, self._history(part.problem).state.seq + 1, str(error), locate(where)))
                continue
            if delta is not None:
                yield where, delta
        for part in joiner.unfinished():
            self._note(Fault(part.problem, part.seq, "the last part of this delta is missing"))

    def _test_bounds(self) -> None:
        """Go through the log again, now that it is known how long each sound history is."""
        sound = {
            name: history.state.seq if history.fault is None else min(history.state.seq, (history.fault.seq or 0) - 1)
            for name, history in self._histories.items()
        }
        chosen = {}
        for name, last in sound.items():
            first = self._histories[name].start_seq
            chosen[name] = {first + point for point in deep.points(last - first, self._questions.deep)}
        starts = self._archive.starts()
        states = {
            name: state_of(starts[name].snapshot) if name in starts else CheckedState(name)
            for name in chosen
            if chosen[name]
        }
        for where, delta in self._deltas():
            if not chosen.get(delta.problem) or delta.seq <= states[delta.problem].seq:
                continue
            states[delta.problem].apply(delta)
            if delta.seq in chosen[delta.problem]:
                chosen[delta.problem].remove(delta.seq)
                self._report.deep_solves += 1
                reachable = deep.reachable_value(states[delta.problem])
                if reachable > delta.bound:
                    error = f"bound is {delta.bound}, but a packing worth {reachable} exists"
                    self._history(delta.problem).fail(delta.seq, error, where)

    def _subject(self) -> History:
        """Return the problem that the questions are about."""
        names = sorted(self._histories)
        name = self._questions.problem or (names[0] if len(names) == 1 else DEFAULT_PROBLEM)
        listed = ", ".join(map(repr, names[:5])) + (", ..." if len(names) > 5 else "")
        # Another problem might take the seal for its own, and go on from it.
        is_unclear = len(names) > 1 and any(each.seals.trusted for each in self._histories.values())
        if names and self._questions.problem is None and (name not in names or is_unclear):
            raise KnapstreamError(f"the log holds several problems ({listed}); choose one with --problem")
        if name not in names and not self._questions.expected and not self._strays:
            raise KnapstreamError(f"the log has no delta of problem {name!r}; check --problem and the log")
        return self._history(name)

    def _answer(self, history: History) -> None:
        if self._questions.expected:
            self._check_expected(history)
        if (trace := history.trace) is not None:
            self._report.history = trace.events
            if history.fault is not None or self._strays:
                self._report.history_ends_at, self._report.unchecked = history.last_checked, trace.mentions
            elif not trace.events and len(self._histories) > 1:
                searched = f"only problem {history.state.name!r} was searched for {trace.id!r}"
                self._report.warnings.append(f"{searched}; name another with --problem")
        if self._questions.at is not None:
            self._answer_at(history, self._questions.at)

    def _check_expected(self, history: History) -> None:
        expected, warn = sorted(self._questions.expected, key=itemgetter(0)), self._report.warnings.append
        for seq, error in history.seals.faults:
            history.fail(seq, error)
        for seq, kept in expected:
            if history.state.seq < seq and history.fault is None:
                history.fail(history.state.seq + 1, f"the history ends here, before the expected seq {seq}: it was cut")
            elif isinstance(kept, str) and not history.start_seq and history.digests.get(seq, kept) != kept:
                history.fail(seq, f"the history up to here was rewritten: its digest is {history.digests[seq]}")
        if history.fault is not None:
            return
        unchecked = list(filter(None, (_why_unchecked(history, seq, kept) for seq, kept in expected)))
        if len(unchecked) == len(expected):  # To pass would say that the history is the expected one.
            raise KnapstreamError(unchecked[-1])
        self._report.warnings += unchecked
        for seq in history.seals.trusted:
            if seq >= history.first_seq:
                checked = "checks the state there, but not" if seq >= history.start_seq else "does not check"
                warn(f"the audit goes on from the seal at seq {seq}, which {checked} the deltas before; {_OLDER_SEAL}")
        if not any(isinstance(kept, Seal) for _, kept in expected):
            warn("a digest does not cover the deltas' times, prices or witnesses; keep the seal, and expect that")

    def _answer_at(self, history: History, at: Moment) -> None:
        state = history.state
        if history.start_seq and at.is_before(history.start_seq, history.start_time):
            start = spelt_moment(history.start_seq, history.start_time)
            raise KnapstreamError(f"the audit of {state.name!r} starts at {start}; give --at no earlier than that")
        if history.fault is None:
            if at.seq is not None and at.seq > state.seq:
                raise KnapstreamError(f"problem {state.name!r} ends at seq {state.seq}; give --at no more than that")
            if at.seq is None and state.time is None:
                raise KnapstreamError("these deltas have no times, as only a durable log adds them; give --at a seq")
            if at.time is not None and at.time > self._latest_time:
                self._check_past_the_end(at.earliest or 0, state.seq)
            self._report.at, self._report.packing = history.then or (history.summary(), state.recount.places)
        elif history.then is not None and history.then[0].seq < (history.fault.seq or 0):
            self._report.at, self._report.packing = history.then

    def _check_past_the_end(self, asked: int, last_seq: int) -> None:
        """A log holds all that has happened so far, so its last state stands until now. A copy says less."""
        end = f"the log ends at {spelt_time(self._latest_time)}"
        if asked > self._latest_time:
            fix = f"for its last state, give --at {last_seq}"
            if self._archive.is_copy:
                raise KnapstreamError(f"{end}, and a file cannot show what held at {spelt_time(asked)}; {fix}")
            if asked > time.time() * 1000:
                raise KnapstreamError(f"{end}, and {spelt_time(asked)} is in the future; {fix}")
        self._report.warnings.append(f"{end}, before the time asked for, so this is its last state")


def _why_unchecked(history: History, seq: int, kept: str | Seal) -> str | None:
    gone = f"the deltas before seq {history.first_seq} are gone"
    if isinstance(kept, str) and history.start_seq:
        return f"{gone}, and a digest can be checked only against a whole history; expect a seal instead"
    if seq + 1 < history.first_seq:
        return f"{gone}, so the seal at seq {seq} is too old; expect one from seq {history.first_seq - 1} or later"
    return None
