"""Quotes with rules. No formula gives them, so each is a value at which a trial admitted the item."""

from bisect import bisect_left
from itertools import count
from math import isqrt
from typing import Any, NamedTuple

from knapengine.core.limits import NUMBER_LIMIT
from knapengine.core.quantities import UNITS, from_units, to_units
from knapengine.model.rules.reading import MAX_PRIORITY
from knapengine.questions.subject import Subject, rules_policy
from knapengine.records import InexactQuote, NoQuote, Quote

_MOST_HALVINGS = 12
_CLOSE_ENOUGH = 50  # The search ends within one such part of a value that failed.


class _Outcome(NamedTuple):
    knapsack: str | None
    displaced: tuple[str, ...]
    exact: bool
    debts: int  # Of the items that would have to come with it.


class Bidder:
    """Tries one item, whose `fields` are those of `put_item` but for its value. With no `id` it is a new one."""

    def __init__(self, problem: Subject, id: str | None, fields: dict[str, Any]) -> None:
        self._problem, self._fields, self._is_named = problem, fields, id is not None
        self._step = problem._store.value_step()
        self._id = id or next(name for at in count() if problem._store.drafted_item(name := f"(new item {at})") is None)

    def quote(self, least: int = 0) -> Quote:
        """Search the values from `least` up. An item may get in at one and not at a higher, so none is surely least."""
        failed = max(least, self._step)
        if (best := self._try(failed)).knapsack is not None:
            return _quote(failed, best)
        value = max(failed, self._more_than_all(best.debts))
        if (best := self._try(value)).knapsack is None:
            return self._refusal(failed, value, best.exact)
        for _ in range(_MOST_HALVINGS):
            middle = self._between(failed, value)
            if not failed < middle < value or (value - failed) * _CLOSE_ENOUGH <= failed:
                break
            if (outcome := self._try(middle)).knapsack is None:
                failed = middle
            else:
                value, best = middle, outcome
        return _quote(value, best)

    def least_priority(self, value: int) -> int | None:
        """Return the least priority above its own at which a trial admitted it, at this value or the least that is."""
        own = self._fields.get("priority") or 0
        store = self._problem._store
        in_use = rules_policy(store).priorities() if store.settings.has_all_rules else [0]
        options = [priority + 1 for priority in sorted({own, *in_use}) if own <= priority < MAX_PRIORITY]

        def admits(priority: int) -> bool:
            return self._try(max(value, self._step), priority=priority).knapsack is not None

        if not options or not admits(options[-1]):
            return None
        return options[bisect_left(options, True, hi=len(options) - 1, key=admits)]

    def _try(self, value: int, **changed: int) -> _Outcome:
        problem, id = self._problem, self._id
        with problem.trial():
            problem.put_item(id, value=from_units(value), **(self._fields | changed))
            moves = problem.take_moves()
            displaced = tuple(move.item for move in moves if move.source is not None and move.item != id)
            policy = rules_policy(problem._store)
            exact = self._is_named or not policy.may_have_minded(id)
            return _Outcome(problem.knapsack_of(id), displaced, exact, policy.debts_of(id))

    def _refusal(self, least: int, most: int, exact: bool) -> NoQuote:
        with self._problem.trial():
            self._problem.put_item(self._id, value=from_units(most), **self._fields)
            with rules_policy(self._problem._store).explainer() as explainer:
                item = explainer.item(self._id)
                why, is_certain = explainer.why_waiting(item), explainer.is_beyond_value(item)
        return NoQuote.of(exact and is_certain, self.least_priority(least), why)

    def _more_than_all(self, debts: int) -> int:
        """Return a value that no certified packing can do without, and that pays for any debts that it brings."""
        store = self._problem._store
        bound = abs(store.policy.bound()) + abs(store.policy.value()) + debts + UNITS
        return min(self._rounded(16 * bound), NUMBER_LIMIT - self._step)

    def _between(self, low: int, high: int) -> int:
        return self._rounded(isqrt(low * high))

    def _rounded(self, units: int) -> int:
        """Round up to three digits, and to no more decimal places than the problem's values have."""
        step = max(self._step, 10 ** max(0, len(str(units)) - 3))
        return -(-units // step) * step


def _quote(value: int, outcome: _Outcome) -> Quote:
    return (Quote if outcome.exact else InexactQuote)(from_units(value), outcome.knapsack, outcome.displaced)


def bidder_for(problem: Subject, id: str) -> tuple[Bidder, int]:
    """Return the bidder for an item that exists, and its value."""
    fields = problem.describe_item(id)
    value = to_units(fields.pop("value"))
    return Bidder(problem, id, fields), value
