"""A solved plan, which can say why items are left out, and what more room would buy."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from msgspec.structs import replace

from knapengine.core.limits import NUMBER_LIMIT
from knapengine.core.quantities import UNITS, Quantities, from_units, to_units
from knapengine.core.zero_one.search import solve_one
from knapengine.errors import InputError
from knapengine.model.rules.reading import PLAIN
from knapengine.records import Number, NumberLike, Waiting
from knapengine.static.inputs import Timer
from knapengine.static.plain import pack_plain
from knapengine.static.plans.explaining import Explainer, Limit
from knapengine.static.plans.plan import Copies, Plan
from knapengine.static.several.solver import solve_several
from knapengine.static.solution import Solution

_MOST_KNAPSACKS_APART = 5
_STEPS_FOR_GAINS, _FEWEST_STEPS = 600_000_000, 50_000_000  # For all the limits together, and for each.
_LIMITS_FOR_GAINS, _ITEMS_FOR_GAINS = 32, 20_000  # Unless more are asked for. Items count once for each limit.
_MANY_ITEMS, _EPSILON_FOR_MANY = 2500, UNITS // 10_000


class Gain(NamedTuple):
    """With `extra` more of a limit, a packing is worth `gain` more. Unless it is `exact`, the optima may differ by more
    or by less. A knapsack's limit without an id stands for that resource in every knapsack.
    """

    limit: Limit
    extra: Number
    gain: Number
    exact: bool
    added: list[int]
    dropped: list[int]


class Answer(Solution):
    """Items and knapsacks are known by their positions. `assignment` has the first knapsack with a copy of an item."""

    def __init__(self, plan: Plan, contents: Sequence[Collection[int]], value: int, bound: int, epsilon: int) -> None:
        super().__init__(len(plan.item_ids), contents, value, bound, epsilon)
        self.certified = value == bound or value * UNITS >= (UNITS - epsilon) * bound  # Must-haves may be worth < 0.
        self.plan = plan

    def copies_in(self, knapsack: int = 0) -> dict[int, int]:
        """Return, for each item in a knapsack, its number of copies there."""
        contents = self._contents[knapsack]
        return dict(sorted(contents.items())) if isinstance(contents, dict) else dict.fromkeys(sorted(contents), 1)

    @cached_property
    def counts(self) -> list[int]:
        """For each item, how many copies are packed."""
        counts = [0] * self._item_count
        for contents in self._copies:
            for item, copies in contents.items():
                counts[item] += copies
        return counts

    def why_left_out(self, item: int) -> Waiting | None:
        """Say what blocks an item, or its next copy. Return None if it is packed in full."""
        return self._explainer.why_left_out(item)

    def limits(self) -> list[Limit]:
        """List every capacity, `max_size` and `max_count`, with its use."""
        return list(self._explainer.limits)

    def limits_to_raise(self) -> list[Limit]:
        """List the limits that bind: capacities before caps, and the fullest first.

        A `max_count` of 0 or 1 states a choice and not an amount, so it is not among them.
        """
        limits = self._explainer.limits
        if len(self.plan.capacities) > _MOST_KNAPSACKS_APART:
            limits = self._explainer.pooled(limits)
        binding = [limit for limit in limits if limit.binds and (limit.resource or limit.amount > 1)]
        binding.sort(key=lambda limit: -(limit.used / limit.amount if limit.amount else 1))
        return sorted(binding, key=lambda limit: (limit.kind == "group", limit.resource is None))

    def what_more_buys(self, share: NumberLike = 0.1, most: int | None = None) -> list[Gain]:
        """Solve again, briefly, with more of each of the first `most` `limits_to_raise`. The greatest gain is first.

        By default it takes as many limits as a few seconds allow. A limit grows by the share, or else by the least that
        an item lacks of it, if that is more. A `max_count` grows by one.
        """
        if most is None:
            most = min(_LIMITS_FOR_GAINS, max(1, _ITEMS_FOR_GAINS // max(1, self._item_count)))
        binding, growth = self.limits_to_raise()[:most], to_units(share, "share", False)
        steps = max(_STEPS_FOR_GAINS // max(len(binding), 3), _FEWEST_STEPS)
        gains = [self._gain(limit, growth, steps) for limit in binding]
        return sorted(gains, key=lambda gain: -gain.gain)

    def _more_columns(self) -> dict[str, list[Any]]:
        copies: dict[str, list[Any]] = {"copies": self.counts} if self.plan.quantities else {}
        whys = map(self.why_left_out, range(self._item_count))
        return copies | {"why": [why and why.explanation for why in whys]}

    @cached_property
    def _copies(self) -> Copies:
        return [self.copies_in(knapsack) for knapsack in range(len(self._contents))]

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self.plan, self._copies, self.counts)

    def _gain(self, limit: Limit, growth: int, steps: int) -> Gain:
        plan, extra = _with_more(self.plan, limit, growth, self._explainer.least_lack(limit))
        more = _solve_again(plan, self._copies, steps)
        same = self if more.value <= self.value or not self._is_exceeded(limit, more) else more
        changes = list(enumerate(zip(self.counts, same.counts, strict=True)))
        return Gain(
            limit,
            extra,
            from_units(_units(same.value) - _units(self.value)),
            self.value == self.bound and max(more.value, self.value) == more.bound,
            [item for item, (before, after) in changes if after > before],
            [item for item, (before, after) in changes if after < before],
        )

    def _is_exceeded(self, limit: Limit, other: "Answer") -> bool:
        """If not, the other packing owes its gain to a longer search, and not to the limit."""
        return self.value == self.bound or any(
            after.used > before.amount and before.resource == limit.resource
            for before, after in zip(self.limits(), other.limits(), strict=False)
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: kept for name, kept in vars(self).items() if name != "_explainer"}


def answer(plan: Plan, epsilon: int, method: str, timer: Timer | None) -> Answer:
    if not plan.has_rules():
        return Answer(plan, *pack_plain(*_plain_columns(plan), epsilon, method, timer), epsilon)
    if method != "auto":
        raise InputError(f"{method} keeps no rules; use the method auto", field="method")
    from knapengine.static.plans.solver import pack_with_rules  # Loads NumPy and HiGHS.

    return Answer(plan, *pack_with_rules(plan, epsilon, timer), epsilon)


def _plain_columns(plan: Plan) -> tuple[Quantities, Quantities, list[int]]:
    capacities = Quantities(plan.capacities.values(), "capacity", signed=False).to_units()
    return Quantities(plan.sizes, "sizes", signed=False), Quantities(plan.values, "values"), capacities


def _solve_again(plan: Plan, start: Copies, steps: int) -> Answer:
    if plan.has_rules():
        from knapengine.static.plans.solver import pack_with_rules

        epsilon = _EPSILON_FOR_MANY * (len(plan.item_ids) > _MANY_ITEMS)
        return Answer(plan, *pack_with_rules(plan, epsilon, None, steps, start), 0)
    sizes, values, capacities = _plain_columns(plan)
    if len(capacities) > 1:
        return Answer(plan, *solve_several(sizes, values, capacities, 0, steps=steps // 10, polish=True), 0)
    chosen, value, bound = solve_one(sizes, values, capacities[0], 0, steps=steps // 20)
    return Answer(plan, [chosen], value, bound, 0)


def _with_more(plan: Plan, limit: Limit, growth: int, least: int) -> tuple[Plan, Number]:
    """Return the plan with more of a limit, and how much more in all."""
    added = []

    def raised(amount: Number) -> Number:
        units = to_units(amount)
        added.append(min(max(units * growth // UNITS, least), NUMBER_LIMIT - 1 - units))
        return from_units(units + added[-1])

    if limit.kind == "group":
        assert limit.id is not None
        rules = plan.groups[limit.id]
        if limit.resource is None:
            return replace(plan, groups=plan.groups | {limit.id: replace(rules, max_count=int(limit.amount) + 1)}), 1
        rules = replace(rules, max_size=(rules.max_size or {}) | {limit.resource: raised(limit.amount)})
        return replace(plan, groups=plan.groups | {limit.id: rules}), from_units(added[0])
    assert limit.resource is not None
    plan = replace(plan, capacities=dict(plan.capacities), knapsack_rules=dict(plan.knapsack_rules))
    for id in plan.capacities if limit.id is None else [limit.id]:
        own = plan.knapsack_rules.get(id)
        if own and own.capacity and limit.resource in own.capacity:
            amounts = own.capacity | {limit.resource: raised(own.capacity[limit.resource])}
            plan.knapsack_rules[id] = replace(own, capacity=amounts)
        elif limit.resource == PLAIN and not (own and own.capacity):
            plan.capacities[id] = raised(plan.capacities[id])
    return plan, from_units(sum(added))


def _units(number: Number) -> int:
    """Unlike a single value, a total has no limit."""
    numerator, denominator = number.as_integer_ratio()
    return numerator * UNITS // denominator
