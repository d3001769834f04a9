"""Decides: one update in, one delta or one rejection out. No I/O, no clock; Kafka and the embedded log wrap it."""

from itertools import starmap

from knapengine.problem import Problem

from knapengine.errors import InputError, UnknownIdError
from knapstream import intake
from knapstream.errors import KnapstreamError
from knapstream.events import (
    DEFAULT_CONFIG,
    DEFAULT_LIMITS,
    DEFAULT_PROBLEM,
    VERSION,
    Batch,
    Config,
    Configure,
    Delta,
    DropProblem,
    Limits,
    Move,
    Number,
    PinItem,
    PutItem,
    PutKnapsack,
    Rejection,
    RemoveItem,
    RemoveKnapsack,
    Source,
    UnpinItem,
    Update,
)
from knapstream.exact import difference, exact
from knapstream.intake import Refusal, decode_update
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


class _Entry:
    """A problem's engine, and what the stream adds to it."""

    __slots__ = ("config", "engine", "producers", "seq", "time", "value")

    def __init__(self, engine: Problem) -> None:
        self.engine = engine
        self.config = _config_of(engine)
        self.seq = 0
        self.time: int | None = None
        self.value: Number = engine.value
        self.producers: dict[str, int] = {}


class _Headroom:
    """How many more items and knapsacks a problem may get. The engine's counts stand still during a batch."""

    def __init__(self, engine: Problem, limits: Limits) -> None:
        self._engine = engine
        self._limits = limits
        self.items = limits.items - engine.item_count
        self.knapsacks = limits.knapsacks - engine.knapsack_count

    def take(self, update: Update) -> None:
        """Count an update that is about to be applied, or refuse it."""
        match update:
            case PutItem() if not self._engine.has_item(update.id):
                self.items = _one_less(self.items, "items", self._limits.items)
            case PutKnapsack() if not self._engine.has_knapsack(update.id):
                self.knapsacks = _one_less(self.knapsacks, "knapsacks", self._limits.knapsacks)
            case RemoveItem():
                self.items += self._engine.has_item(update.id)
            case RemoveKnapsack():
                self.knapsacks += self._engine.has_knapsack(update.id)
            case DropProblem():
                self.items, self.knapsacks = self._limits.items, self._limits.knapsacks


def _one_less(room: int, things: str, limit: int) -> int:
    if room <= 0:
        complaint = f"the problem has reached the limit of {limit:,} {things}; remove some, or raise --max-{things}"
        raise Refusal(f"too_many_{things}", complaint, "id")
    return room - 1


def _config_of(engine: Problem) -> Config:
    return Config(engine.epsilon, engine.algorithm, engine.preempt_factor)


def checked_config(config: Config) -> Config:
    """Return settings as the engine understands them, or raise KnapstreamError."""
    try:
        return _config_of(Problem(config.epsilon, config.algorithm, config.preempt_factor))
    except InputError as error:
        raise KnapstreamError(str(error)) from None


class Processor:
    """Holds any number of problems. `defaults` are a new problem's settings. Use it from one thread at a time."""

    def __init__(self, defaults: Config = DEFAULT_CONFIG, limits: Limits = DEFAULT_LIMITS) -> None:
        self.defaults = checked_config(defaults)
        self.limits = limits
        self._max_items = limits.items
        self._live: dict[str, _Entry] = {}
        self._dropped: dict[str, Snapshot] = {}  # Empty problems keep their counters, but no engine.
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
            entry = self._live.get(name)
            if update.meta is not None:
                update.meta = intake.understood_meta(update.meta, depth=1)
            try:
                if entry is None:
                    return self._decide_first(name, update, time, source)
                return self._decide(name, entry, update, time, source)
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
        """Name every problem that has a delta, dropped ones too."""
        return [*self._live, *self._dropped]

    def seq(self, name: str) -> int:
        """Return the `seq` of a problem's last delta, or 0."""
        found = self._live.get(name) or self._dropped.get(name)
        return found.seq if found else 0

    def engine(self, name: str) -> Problem | None:
        """Return a problem's engine, for questions only. A dropped problem has none."""
        entry = self._live.get(name)
        return entry.engine if entry else None

    @property
    def deep_solves(self) -> int:
        """How many this processor has run. Costs O(problems)."""
        return self._past_deep_solves + sum(entry.engine.deep_solves for entry in self._live.values())

    def export(self, name: str) -> Snapshot:
        """Return a copy of one problem, in O(items)."""
        if name in self._dropped:
            return self._dropped[name]
        entry = self._live[name]
        state = entry.engine.state()
        return Snapshot(
            problem=name,
            seq=entry.seq,
            time=entry.time,
            value=entry.value,
            bound=state.bound,
            certified=entry.engine.certified,
            config=entry.config,
            producers=entry.producers.copy(),
            capacities=state.capacities,
            item_ids=state.item_ids,
            sizes=state.sizes,
            values=state.values,
            places=state.places,
            pinned=state.pinned,
        )

    def restore(self, snapshot: Snapshot) -> None:
        """Adopt a problem as recorded, in place of any of that name. No item moves, and no limit applies."""
        self.forget(snapshot.problem)
        if snapshot.item_ids or snapshot.capacities:
            self._live[snapshot.problem] = _revive(snapshot)
        elif snapshot.seq:
            self._dropped[snapshot.problem] = snapshot

    def forget(self, name: str) -> None:
        """Discard all that is known of a problem, even its `seq`."""
        entry = self._live.pop(name, None)
        if entry is not None:
            self._past_deep_solves += entry.engine.deep_solves
        self._dropped.pop(name, None)
        self._failed.discard(name)

    def _decide_first(self, name: str, update: Update, time: int | None, source: Source | None) -> Delta:
        """Decide for a problem that has no engine. It gets one only if the update is accepted."""
        if name in self._failed:
            raise RuntimeError("the problem has not been restored since an earlier failure")
        intake.check_problem_name(name)
        dropped = self._dropped.get(name)
        defaults = self.defaults
        if dropped is None:
            entry = _Entry(Problem(defaults.epsilon, defaults.algorithm, defaults.preempt_factor))
        else:
            entry = _revive(dropped)
        if len(self._live) >= self.limits.problems:
            _check_conditions(entry, update)
            complaint = f"the limit of {self.limits.problems:,} problems is reached; drop one, or raise --max-problems"
            raise Refusal("too_many_problems", complaint, "problem")
        self._live[name] = entry
        try:
            delta = self._decide(name, entry, update, time, source)
        except BaseException:
            self._live.pop(name, None)
            raise
        if name in self._live:
            self._dropped.pop(name, None)
        if delta.seq == 1:
            delta.config = entry.config
        return delta

    def _decide(self, name: str, entry: _Entry, update: Update, time: int | None, source: Source | None) -> Delta:
        engine = entry.engine
        conditional = update.producer is not None or update.producer_seq is not None or update.if_seq is not None
        if conditional:
            _check_conditions(entry, update)
        try:
            if engine.item_count >= self._max_items or type(update) is PutKnapsack:
                _Headroom(engine, self.limits).take(update)
            unusual = self._edit(name, engine, update)
        except (InputError, UnknownIdError) as error:
            raise Refusal(error.code, str(error), error.field) from None
        moves = engine.take_moves()
        value, before = engine.value, entry.value
        entry.value = value
        entry.time = time
        entry.seq = seq = entry.seq + 1
        delta = Delta(
            VERSION,
            name,
            seq,
            update,
            value,
            value - before if type(value) is int and type(before) is int else difference(value, before),
            engine.bound,
            engine.certified,
            list(starmap(Move, moves)) if moves else [],
            None,
            time,
            source,
        )
        if conditional and update.producer is not None and update.producer_seq is not None:
            entry.producers[update.producer] = update.producer_seq
        if unusual:
            config = _config_of(engine)
            if config != entry.config:
                delta.config = entry.config = config
            if not engine.item_count and not engine.knapsack_count:
                self.restore(self.export(name))
        return delta

    def _edit(self, name: str, engine: Problem, update: Update) -> bool:
        """Apply an update and leave it as understood. Return whether it may have configured or dropped the problem."""
        if type(update) is PutItem:
            size, value = update.size, update.value
            engine.put_item(update.id, size, value)
            if type(size) is not int:
                update.size = exact(size)
            if type(value) is not int:
                update.value = exact(value)
        elif type(update) is RemoveItem:
            if not update.if_exists or engine.has_item(update.id):
                engine.remove_item(update.id)
        elif type(update) is PutKnapsack:
            engine.put_knapsack(update.id, update.capacity)
            update.capacity = exact(update.capacity)
        elif type(update) is RemoveKnapsack:
            if not update.if_exists or engine.has_knapsack(update.id):
                engine.remove_knapsack(update.id)
        elif type(update) is PinItem:
            update.knapsack = engine.pin_item(update.id, update.knapsack)
        elif type(update) is UnpinItem:
            engine.unpin_item(update.id)
        elif type(update) is Batch:
            return self._edit_batch(name, engine, update)
        elif type(update) is Configure:
            epsilon, factor = update.epsilon, update.preempt_factor
            engine.configure(epsilon=epsilon, algorithm=update.algorithm, preempt_factor=factor)
            update.epsilon = None if epsilon is None else exact(epsilon)
            update.preempt_factor = None if factor is None else exact(factor)
            return True
        elif type(update) is DropProblem:
            engine.clear()
            return True
        return False

    def _edit_batch(self, name: str, engine: Problem, batch: Batch) -> bool:
        unusual = False
        headroom = _Headroom(engine, self.limits)
        is_tight = min(headroom.items, headroom.knapsacks) < len(batch.updates)
        with engine.batch():
            for index, step in enumerate(batch.updates):
                try:
                    intake.check_step(step, name)
                    if step.meta is not None:
                        step.meta = intake.understood_meta(step.meta, depth=3)
                    if is_tight:
                        headroom.take(step)
                    unusual |= self._edit(name, engine, step)
                except (InputError, UnknownIdError, Refusal) as error:
                    raise Refusal(error.code, str(error), error.field, index) from None
        return unusual


def _revive(snapshot: Snapshot) -> _Entry:
    entry = _Entry(Problem.from_state(snapshot.to_state()))
    entry.seq, entry.time, entry.producers = snapshot.seq, snapshot.time, snapshot.producers.copy()
    return entry


def _check_conditions(entry: _Entry, update: Update) -> None:
    """Refuse a retry before a conflict: the first try of a conditional update has itself moved `seq` on."""
    producer, number = update.producer, update.producer_seq
    if producer is not None and number is not None:
        last = entry.producers.get(producer, -1)
        if number <= last:
            complaint = f"producer {producer!r} is already at producer_seq {last}; a new update needs a higher one"
            raise Refusal("duplicate", complaint, "producer_seq")
    elif producer is not None or number is not None:
        missing = "producer" if producer is None else "producer_seq"
        raise Refusal("missing_field", f"{missing} is missing; safe retries need producer and producer_seq", missing)
    if update.if_seq is not None and update.if_seq != entry.seq:
        complaint = f"the problem is at seq {entry.seq}, not {update.if_seq}; read it again, then decide"
        raise Refusal("conflict", complaint, "if_seq")
