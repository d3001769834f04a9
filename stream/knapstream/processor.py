"""Decides: one update in, one delta or one rejection out. No I/O, no clock; Kafka and the embedded log wrap it."""

from knapengine.errors import InputError
from knapengine.problem import Problem
from knapstream import intake
from knapstream.errors import KnapstreamError
from knapstream.events import (
    DEFAULT_CONFIG,
    DEFAULT_LIMITS,
    DEFAULT_PROBLEM,
    Config,
    Delta,
    Limits,
    Rejection,
    Source,
    Update,
)
from knapstream.intake import Refusal, decode_update
from knapstream.sequencer import Sequencer, config_of
from knapstream.snapshot import Snapshot

__all__ = ["DEFAULT_LIMITS", "EngineFailure", "Limits", "Processor", "checked_config"]


class EngineFailure(KnapstreamError):
    """The engine raised, so one problem's state in memory is lost. The other problems are unharmed.

    Publish `rejection`, and `restore` the problem from its deltas so far (`forget` it if it has none).
    Until then each update of that problem raises again.
    """

    def __init__(self, rejection: Rejection) -> None:
        super().__init__(rejection.error)
        self.problem = rejection.problem
        self.rejection = rejection


def checked_config(config: Config) -> Config:
    """Return settings as the engine understands them, or raise KnapstreamError."""
    try:
        return config_of(Problem(config.epsilon, config.algorithm, config.preempt_factor))
    except InputError as error:
        raise KnapstreamError(str(error)) from None


class Processor:
    """Holds any number of problems. `defaults` are a new problem's settings. Use it from one thread at a time."""

    def __init__(self, defaults: Config = DEFAULT_CONFIG, limits: Limits = DEFAULT_LIMITS) -> None:
        self.defaults = checked_config(defaults)
        self.limits = limits
        self._live: dict[str, Sequencer] = {}
        self._emptied: dict[str, Snapshot] = {}  # Empty problems keep their counters, but no engine.
        self._failed: set[str] = set()
        self._past_deep_solves = 0

    def process(
        self, data: bytes | None, key: bytes | None = None, time: int | None = None, source: Source | None = None
    ) -> Delta | Rejection:
        """Answer one record. `time` and `source` are only echoed. Raises nothing but EngineFailure."""
        try:
            update = decode_update(data)
            name = update.problem
            if name is None:
                name = intake.name_in_key(key) if key else DEFAULT_PROBLEM
            try:
                sequencer = self._live.get(name) or self._open(name, update)
                delta = sequencer.decide(update, time, source)
                if sequencer.is_empty or name not in self._live:
                    self._file(name, sequencer)
                return delta
            except Refusal:
                raise
            except Exception as error:
                self.forget(name)
                self._failed.add(name)
                complaint = f"the engine failed on this update ({type(error).__name__}: {error}); please report this"
                refusal = Refusal("internal_error", complaint[:1000])
                raise EngineFailure(intake.rejection(refusal, data, key, time, source)) from error
        except Refusal as refusal:
            return intake.rejection(refusal, data, key, time, source)

    def problems(self) -> list[str]:
        """Name every problem that has a delta, empty ones too."""
        return [*self._live, *self._emptied]

    def seq(self, name: str) -> int:
        """Return the `seq` of a problem's last delta, or 0."""
        found = self._live.get(name) or self._emptied.get(name)
        return found.seq if found else 0

    def engine(self, name: str) -> Problem | None:
        """Return a problem's engine, for questions only. An empty problem has none."""
        sequencer = self._live.get(name)
        return sequencer.engine if sequencer else None

    @property
    def deep_solves(self) -> int:
        """How many this processor has run. Costs O(problems)."""
        return self._past_deep_solves + sum(sequencer.engine.deep_solves for sequencer in self._live.values())

    def export(self, name: str) -> Snapshot:
        """Return a copy of one problem, in O(items)."""
        return self._emptied.get(name) or self._live[name].export()

    def restore(self, snapshot: Snapshot) -> None:
        """Adopt a problem as recorded, in place of any of that name. No item moves, and no limit applies."""
        self.forget(snapshot.problem)
        if snapshot.item_ids or snapshot.capacities:
            self._live[snapshot.problem] = Sequencer(snapshot, self.limits)
        elif snapshot.seq:
            self._emptied[snapshot.problem] = snapshot

    def forget(self, name: str) -> None:
        """Discard all that is known of a problem, even its `seq`."""
        sequencer = self._live.pop(name, None)
        if sequencer is not None:
            self._past_deep_solves += sequencer.engine.deep_solves
        self._emptied.pop(name, None)
        self._failed.discard(name)

    def _open(self, name: str, update: Update) -> Sequencer:
        """Give an engine to a problem that has none. It is kept only if the update is accepted."""
        if name in self._failed:
            raise RuntimeError("the problem has not been restored since an earlier failure")
        intake.check_name(name, "problem")
        sequencer = Sequencer(self._emptied.get(name) or Snapshot.empty(name, self.defaults), self.limits)
        sequencer.check_conditions(update)  # A retry is a duplicate, even at a limit.
        if name not in self._emptied and len(self._live) + len(self._emptied) >= self.limits.problem_names:
            reached = f"the limit of {self.limits.problem_names:,} problem names is reached, emptied problems included"
            raise Refusal("too_many_problem_names", f"{reached}; reuse a name, or raise --max-problem-names", "problem")
        if len(self._live) >= self.limits.problems:
            complaint = f"the limit of {self.limits.problems:,} problems is reached; drop one, or raise --max-problems"
            raise Refusal("too_many_problems", complaint, "problem")
        return sequencer

    def _file(self, name: str, sequencer: Sequencer) -> None:
        """Keep the engine of a problem that has just been opened, or free that of one that has just been emptied."""
        if sequencer.is_empty:
            self.restore(sequencer.export())
        else:
            self._emptied.pop(name, None)
            self._live[name] = sequencer
