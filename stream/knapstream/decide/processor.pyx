"""Decides: one update in, one delta or one rejection out. Kafka and the embedded log wrap it.

It does no I/O. It reads the clock only to report how long updates took, and no decision depends on that.
"""

from collections import deque, namedtuple
from contextlib import ExitStack
from time import thread_time

from msgspec.structs import asdict

from knapengine.errors import InputError
from knapengine.problem import Problem
from knapstream.decide import intake
from knapstream.decide import sequencer as sequencing  # By this name a test can put a subclass in its place.
from knapstream.decide.inspection import Refusal, check_name
from knapstream.errors import KnapstreamError
from knapstream.replay.snapshot import Snapshot
from knapstream.wire.events import DEFAULT_CONFIG, DEFAULT_LIMITS, PutItem, RemoveItem

cimport cython
from cpython.time cimport perf_counter

from knapengine.model.preloading cimport preload_items
from knapstream.decide.intake cimport decode_update, name_in_key
from knapstream.decide.sequencer cimport Sequencer


Ready = namedtuple("Ready", ["answers", "failure"])
Timings = namedtuple("Timings", ["updates", "seconds", "slow"])

NOTED_SECONDS = 0.01  # An update that takes longer is noted on its own.
MOST_NOTED = 10_000
cdef frozenset ITEM_UPDATES = frozenset([PutItem, RemoveItem])
cdef double LAP_SECONDS = 0.001  # The CPU's clock costs a system call, so it is read only this often.


class EngineFailure(KnapstreamError):
    """The engine raised, so one problem's state in memory is lost. The other problems are unharmed.

    Each update of that problem fails again, until it is restored from its deltas (or forgotten, if it has none).
    """

    def __init__(self, rejection):
        super().__init__(rejection.error)
        self.problem = rejection.problem
        self.rejection = rejection


def checked_config(config):
    """Return settings as the engine understands them, or raise KnapstreamError."""
    try:
        problem = Problem()
        problem.configure(**asdict(config))
        return sequencing.config_of(problem)
    except InputError as error:
        raise KnapstreamError(str(error)) from None


cdef object decoded_or_none(bytes data):
    try:
        return decode_update(data)
    except Refusal:
        return None


cdef class Run:
    """Records to decide in order, and their answers so far. `time` is only echoed."""

    def __init__(self, records=(), time=None):
        self.records, self.time, self.answers = list(records), time, []

    def extend(self, records):
        self.records.extend(records)

    cdef object answer(self, Processor processor, Py_ssize_t at, object update):
        """A log whose records have keys, times and places of their own overrides this."""
        return processor.answer(self.records[at], None, self.time, None, None, update)


@cython.final
cdef class Processor:
    """Holds any number of problems, each for one thread at a time. `defaults` are a new problem's settings."""

    def __init__(self, defaults=DEFAULT_CONFIG, limits=DEFAULT_LIMITS):
        self.defaults, self.limits = checked_config(defaults), limits
        self.live, self.emptied, self.failed = {}, {}, set()
        self.slow = deque(maxlen=MOST_NOTED)

    def process(self, bytes data, bytes key=None, time=None, source=None):
        """Answer one record. `time` and `source` are only echoed. Raises nothing but EngineFailure."""
        return self.answer(data, key, time, source, None, None)

    def decide(self, Run run not None):
        """Answer the rest of a run, and return a Ready: its answers so far, which are what to write, and any failure.

        An EngineFailure stops the run. Restore that problem from its deltas, these answers included, and call again.
        The update is then tried once more, and rejected if it fails again. That is a failure too.
        """
        cdef Py_ssize_t at
        cdef double cpu_mark = thread_time(), lap_end = perf_counter() + LAP_SECONDS
        cdef list updates = self.read_ahead(run.records, run.keys) if run.keys else None
        for at in range(len(run.answers), len(run.records)):
            try:
                run.answers.append(run.answer(self, at, updates[at] if updates else None))
            except EngineFailure as failure:
                if run.held_back is None:
                    run.held_back = failure.rejection
                else:
                    run.answers.append(run.held_back)
                    run.held_back = None
                return Ready(run.answers, failure)
            run.held_back = None
            self.timed_updates += 1
            if perf_counter() > lap_end:
                cpu_mark, lap_end = self.note_lap(cpu_mark, run.answers[at]), perf_counter() + LAP_SECONDS
            if run.is_interrupted:
                break
        self.note_lap(cpu_mark, None)
        return Ready(run.answers, None)

    cdef double note_lap(self, double cpu_mark, object last_answer) except -1:
        """CPU time, since by the wall clock an update is slow whenever another problem's thread holds the GIL."""
        cdef double now = thread_time()
        self.timed_seconds += now - cpu_mark
        if now - cpu_mark > NOTED_SECONDS and hasattr(last_answer, "problem"):
            self.slow.append((last_answer.problem, getattr(last_answer, "seq", None), now - cpu_mark))
        return now

    def take_timings(self):
        """Return what `decide` has spent since the last call. `slow` has each slow update's problem, seq and time."""
        taken = self.timed_updates, self.timed_seconds, self.slow
        self.timed_updates, self.timed_seconds, self.slow = 0, 0, deque(maxlen=MOST_NOTED)
        return Timings(*taken)

    def decide_without_log(self, records):
        """Return each record's answer. Nothing restores a problem whose engine fails, so it takes no more updates."""
        run = Run(records)
        while self.decide(run).failure:
            pass
        return run.answers

    def dry_run(self, records, time=None):
        """Return the answers that these records would get next, and change nothing.

        It costs about twice as much as deciding them. After any error, restore the problems that they name.
        """
        cdef Processor stand_in = Processor(self.defaults, self.limits)
        with ExitStack() as trials:
            for name in set(map(intake.problem_name, records)):
                if name in self.live:
                    trials.enter_context(self.live[name].engine.trial())
                    stand_in.live[name] = self.live[name].stand_in()
                elif name in self.emptied:
                    stand_in.emptied[name] = self.emptied[name]
                elif name in self.failed:
                    stand_in.failed.add(name)
            stand_in.live_elsewhere = len(self.live) - len(stand_in.live)
            stand_in.named_elsewhere = stand_in.live_elsewhere + len(self.emptied) - len(stand_in.emptied)
            return [stand_in.answer(data, None, time, None, None, None) for data in records]

    cdef list read_ahead(self, list records, list keys):
        """Decode the next few records, with None for a faulty one, and start loading what they touch into the cache.

        Their waits for memory then overlap. The keys are only a guess.
        """
        cdef list updates = [decoded_or_none(data) for data in records]
        cdef Sequencer sequencer
        cdef bint is_one_problem = keys[0] == keys[-1]
        keys = keys[:1] if is_one_problem else keys
        for sequencer in [self.live.get((<bytes>key).decode("utf-8", "replace")) for key in keys if key]:
            if sequencer is not None and is_one_problem:
                preload_items(sequencer.engine.ledger, [each.id for each in updates if type(each) in ITEM_UPDATES])
            elif sequencer is not None:
                sequencer.engine.preload()
        return updates

    cdef object answer(self, bytes data, bytes key, object time, object source, object owns, object update):
        """Do as `process`, but return None in place of opening a problem for which `owns(name)` is false.

        `update` is what `read_ahead` made of the record, or None.
        """
        cdef str name
        cdef Sequencer sequencer
        cdef bint is_new
        try:
            if update is None:
                update = decode_update(data)
            name = update.problem
            if name is None:
                name = name_in_key(key)
            sequencer = self.live.get(name)
            is_new = sequencer is None
            if is_new:
                check_name(name, "problem")
                if owns is not None and not owns(name):
                    return None
            try:
                if is_new:
                    sequencer = self.open(name, update)
                delta = sequencer.decide(update, time, source)
                if is_new or sequencer.is_empty:
                    self.file(name, sequencer)
                return delta
            except Refusal:
                raise
            except BaseException as error:
                self.forget(name)
                self.failed.add(name)
                if not isinstance(error, Exception):  # After Ctrl-C the engine may be an update ahead of the deltas.
                    raise
                complaint = f"the engine failed on this update ({type(error).__name__}: {error}); please report this"
                fault = Refusal("internal_error", complaint[:1000])
                raise EngineFailure(intake.rejection(fault, data, key, time, source)) from error
        except Refusal as refusal:
            return intake.rejection(refusal, data, key, time, source)

    def problems(self):
        """Name every problem that has a delta, empty ones too."""
        return [*self.live, *self.emptied]

    def seq(self, name):
        """Return the `seq` of a problem's last delta, or 0."""
        found = self.live.get(name) or self.emptied.get(name)
        return found.seq if found else 0

    def engine(self, name):
        """Return a problem's engine, for questions only. An empty problem has none."""
        sequencer = self.live.get(name)
        return sequencer.engine if sequencer else None

    @property
    def deep_solves(self):
        """How many this processor has run. Costs O(problems)."""
        cdef Sequencer sequencer  # Its store is asked, since another thread may be in the middle of an update.
        return self.past_deep_solves + sum([sequencer.engine.store.deep_solves() for sequencer in self.live.values()])

    def export(self, name):
        """Return a copy of one problem, in O(items)."""
        return self.emptied.get(name) or self.live[name].export()

    def restore(self, snapshot, bint takes_over=True):
        """Adopt a problem as recorded, in place of any of that name. No item moves, and no limit applies.

        Unless it `takes_over`, another processor goes on deciding the problem, and this one has only a copy.
        """
        self.forget(snapshot.problem)
        if not snapshot.is_empty():
            self.live[snapshot.problem] = sequencing.Sequencer(snapshot, self.limits, takes_over)
        elif snapshot.seq:
            self.emptied[snapshot.problem] = snapshot

    def forget(self, name):
        """Discard all that is known of a problem, even its `seq`."""
        cdef Sequencer sequencer = self.live.pop(name, None)
        if sequencer is not None:
            self.past_deep_solves += sequencer.engine.store.deep_solves()  # A broken engine answers no query.
        self.emptied.pop(name, None)
        self.failed.discard(name)

    cdef Sequencer open(self, str name, object update):
        """Give an engine to a problem that has none. It is kept only if the update is accepted."""
        if name in self.failed:
            raise RuntimeError("the problem has not been restored since an earlier failure")
        snapshot = self.emptied.get(name) or Snapshot.empty(name, self.defaults)
        cdef Sequencer sequencer = sequencing.Sequencer(snapshot, self.limits)
        sequencer.check_conditions(update)  # A retry is a duplicate, even at a limit.
        cdef size_t names = len(self.live) + len(self.emptied) + self.named_elsewhere
        if name not in self.emptied and names >= self.limits.problem_names:
            reached = f"the limit of {self.limits.problem_names:,} problem names is reached, emptied problems included"
            raise Refusal("too_many_problem_names", f"{reached}; reuse a name, or raise --max-problem-names", "problem")
        if len(self.live) + self.live_elsewhere >= self.limits.problems:
            complaint = f"the limit of {self.limits.problems:,} problems is reached; drop one, or raise --max-problems"
            raise Refusal("too_many_problems", complaint, "problem")
        return sequencer

    cdef int file(self, str name, Sequencer sequencer) except -1:
        """Keep the engine of a problem that has just been opened, or free that of one that has just been emptied."""
        if sequencer.is_empty:
            self.restore(sequencer.export())
        else:
            self.emptied.pop(name, None)
            self.live[name] = sequencer
        return 0
