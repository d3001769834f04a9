"""The rules that each delta must keep, given the deltas before it."""

from decimal import Decimal
from functools import lru_cache

from msgspec.structs import replace

from knapengine.model.prices import Prices
from knapengine.model.witness import Witness
from knapstream.audit import admissible, moves
from knapstream.audit.amounts import as_number
from knapstream.audit.records import named_by
from knapstream.audit.recount import Recount
from knapstream.audit.report import Broken
from knapstream.replay.producers import remember
from knapstream.wire import events
from knapstream.wire.events import DEFAULT_CONFIG, RULES_VERSION, Config, Delta, Move, Number, Step, Update, steps_of
from knapstream.wire.exact import EXACT, tidy

# Without rules, with one knapsack and an epsilon of at least this, every delta is certified.
ALWAYS_CERTIFIED_FROM = Decimal("0.001")
_LARGEST_SUM = 2**128


@lru_cache(maxsize=64)  # Most updates change none of the three.
def _is_within(value: Number, bound: Number, epsilon: Number) -> bool:
    return value == bound or value >= EXACT.multiply(EXACT.subtract(1, epsilon), bound)


class CheckedState:
    """A problem as its deltas leave it. It recounts each in time proportional to the delta and the records it touches.

    It shares no totals with the engine or the fold. After Broken it is of no further use.
    """

    def __init__(self, name: str) -> None:
        self.name, self.seq = name, 0
        self.time: int | None = None
        self.value: Number = 0
        self.bound: Number = 0
        self.certified = True
        self.config = DEFAULT_CONFIG
        self.producers: dict[str, int] = {}
        self.recount = Recount()
        self.witness: Witness | None = None  # As last logged.
        # The rest is kept from the first rule on. `recount.items` is then in order of arrival.
        self.has_rules = False
        self.since: dict[str, int] = {}
        self.evictions: dict[str, int] = {}
        self.disturbed: list[str] = []  # By the last delta.
        self.prices: Prices | None = None

    def apply(self, delta: Delta) -> None:
        recount, value_before, steps = self.recount, self.recount.value, steps_of(delta.update)
        self._check_order(delta)
        self._check_conditions(delta.update)
        self._check_version(delta, steps)
        recount.begin_update()
        settings: dict[str, Number | str] = {}
        for step in steps:
            self._apply_step(step, delta.seq, settings)
        if delta.moves:
            moves.check_sources(delta.moves, recount.places)
            for move in delta.moves:
                recount.move(move.item, move.target)
        if settings or delta.config is not None or delta.seq == 1:
            self._check_config(delta, settings)
        recount.check_feasible()
        recount.check_losses(self.has_rules)
        if self.has_rules:
            self._follow_rules(delta, steps)
        self._check_figures(delta, value_before)
        if delta.witness is not None:
            self.witness = delta.witness
        self.seq, self.time = delta.seq, delta.time
        self.value, self.bound, self.certified = delta.value, delta.bound, delta.certified

    def _check_order(self, delta: Delta) -> None:
        if delta.seq <= self.seq:
            raise Broken(f"this delta comes after seq {self.seq}: it is repeated or out of order")
        if delta.seq > self.seq + 1:
            raise Broken(f"this delta is missing or out of order: seq {delta.seq} stands in its place", self.seq + 1)

    def _check_conditions(self, update: Update) -> None:
        self._check_problem(update)
        if update.if_seq is not None and update.if_seq != self.seq:
            raise Broken(f"the update has if_seq {update.if_seq}, but was applied at seq {self.seq}")
        producer, number = update.producer, update.producer_seq
        if producer is not None and number is not None:
            if number <= self.producers.get(producer, -1):
                raise Broken(f"producer_seq {number} of {producer!r} is a duplicate, but was applied")
            remember(self.producers, producer, number)

    def _check_problem(self, update: Update) -> None:
        if update.problem is not None and update.problem != self.name:
            raise Broken(f"the update is for problem {update.problem!r}")

    def _check_version(self, delta: Delta, steps: list[Step]) -> None:
        if delta.v < RULES_VERSION:
            if self.has_rules:
                raise Broken(f"v is {delta.v}, but the problem has used a rule")
            if delta.prices is not None:
                raise Broken("a delta of v 1 cannot hold prices")
        elif not self.has_rules:
            starts_so = delta.seq == 1 and delta.config is not None and admissible.has_new_settings(delta.config)
            if not (starts_so or any(map(admissible.uses_a_rule, steps))):
                raise Broken(f"v is {delta.v}, but the problem has used no rule")
            self.has_rules = True
            self.recount.items = dict(sorted(self.recount.items.items()))
            self.since = dict.fromkeys(self.recount.items, delta.seq)
            admissible.check_config(delta.config or self.config, has_rules=True)

    def _apply_step(self, step: Step, seq: int, settings: dict[str, Number | str]) -> None:
        """Check it against the state that it met, which within a batch includes the earlier steps."""
        recount = self.recount
        if step.problem is not None:
            self._check_problem(step)
        admissible.check_step(step, recount, self.has_rules)
        if isinstance(step, events.Configure):
            named = {name: getattr(step, name) for name in Config.__struct_fields__}
            settings |= {name: setting for name, setting in named.items() if setting is not None}
        elif self.has_rules:
            self._note_arrivals(step, seq)
        recount.apply(step)

    def _note_arrivals(self, step: Step, seq: int) -> None:
        leaving: list[str] = []
        match step:
            case events.PutItem():
                self.since.setdefault(step.id, seq)
                if step.at is not None:
                    self.recount.adopted[step.id] = step.at
            case events.RemoveItem():
                leaving = [step.id]
            case events.RemoveGroup(members=True):
                leaving = list(self.recount.members.get(step.id, ()))
            case events.DropProblem():
                leaving = list(self.since)
        for id in leaving:
            self.since.pop(id, None)
            self.evictions.pop(id, None)

    def _follow_rules(self, delta: Delta, steps: list[Step]) -> None:
        self.recount.check_adopted()
        if len(delta.moves) > 1:
            moves.check_requirements(delta.moves, self.recount)
        named = named_by(steps)
        self.disturbed = [move.item for move in delta.moves if move.item not in named and self._disturbs(move)]
        for id in self.disturbed:
            self.evictions[id] = self.evictions.get(id, 0) + 1
        if delta.prices is not None:
            admissible.check_prices(delta.prices)
            self.prices = delta.prices

    def _disturbs(self, move: Move) -> bool:
        item = self.recount.items.get(move.item)
        return item is not None and move.source is not None and (move.target is not None or item.value >= 0)

    def _check_config(self, delta: Delta, settings: dict[str, Number | str]) -> None:
        if delta.seq == 1 and delta.config is None:
            raise Broken("the first delta has no config")
        before, self.config = self.config, delta.config or self.config
        admissible.check_config(self.config, self.has_rules)
        if self.config != replace(self.config if delta.seq == 1 else before, **settings):
            raise Broken("config is not what the updates have set")

    def _check_figures(self, delta: Delta, units_before: int) -> None:
        if not type(delta.value) is type(delta.change) is type(delta.bound) is int:
            for figure in (delta.value, delta.change, delta.bound):
                if type(figure) is Decimal and not (figure.is_finite() and figure.copy_abs() < _LARGEST_SUM):
                    raise Broken(f"{figure} is no sum of items' values")
        gain = self.recount.value - units_before
        value, change = (as_number(self.recount.value), as_number(gain)) if gain else (self.value, 0)
        if delta.value != value:
            raise Broken(f"value is {delta.value}, but the packed items are worth {value}")
        if delta.change != change:
            raise Broken(f"change is {delta.change}, but the value changed by {change}")
        if delta.bound < value:
            raise Broken(f"bound is {delta.bound}, below the value {value}")
        epsilon = self.config.epsilon
        within = _is_within(value, delta.bound, epsilon)
        if delta.certified != within:
            verdict = f"{value} is {'' if within else 'not '}within {epsilon} of the bound {tidy(delta.bound)}"
            raise Broken(f"certified is {str(delta.certified).lower()}, but {verdict}")
        if not (within or self.has_rules) and len(self.recount.knapsacks) <= 1 and epsilon >= ALWAYS_CERTIFIED_FROM:
            raise Broken(f"one knapsack is always certified, but {value} is not within {epsilon} of {delta.bound}")
