"""Why an item waits. Nothing here tries an update."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

from knapengine.core.limits import NUMBER_LIMIT
from knapengine.core.quantities import from_units, to_units
from knapengine.model.draft import unknown_item
from knapengine.model.rules.reading import PLAIN
from knapengine.model.rules.wording import nearest_lacks, shown
from knapengine.model.store import Store
from knapengine.questions.density import open_knapsacks
from knapengine.questions.subject import rules_policy
from knapengine.records import Obstacle, Quote, Waiting


@contextmanager
def reasons(store: Store) -> Iterator[Callable[[str], Waiting]]:
    """Give a function from a waiting item's id to its reason. Make no update inside."""
    if not store.settings.has_all_rules:
        yield PlainReasons(store).of
        return
    with rules_policy(store).explainer() as explainer:
        yield lambda id: explainer.why_waiting(explainer.item(id))


def reason_of(store: Store, id: str) -> Waiting:
    with reasons(store) as of:
        return of(id)


class PlainReasons:
    """For one state of a problem that the rules policy does not keep."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def of(self, id: str, offer: Quote | None = None) -> Waiting:
        """Without an `offer` from a trial, name the value that the policy promises to take, if it promises one."""
        store, item = self._store, self._store.drafted_item(id)
        if item is None:
            raise unknown_item(id)
        if store.first_room_from(item.size, "") is None:
            return self._why_it_fits_nowhere(item.size)
        value, settings = shown(item.value), store.settings
        price = self._sure_price(item.size) if offer is None else None if offer.value is None else to_units(offer.value)
        would = "would" if settings.algorithm == "auto" or (offer and offer.exact) else "might"
        advice = "" if price is None else f" Put again at a value of {shown(price)}, it {would} get in."
        if item.value <= 0:
            return Waiting.because(Obstacle("no_value"), f"Its value is {value}, so packing it gains nothing.{advice}")
        if settings.algorithm != "auto":
            sentence = f"The packing that {settings.algorithm} found leaves it out."
            return self._lacking("not_chosen", sentence, item.size, advice)
        if settings.disturb != "as_needed":
            sentence = f"No free room holds it, and while disturb is {settings.disturb} no value buys room."
            return self._lacking("no_room", sentence, item.size, "")
        if price is not None and item.value >= price:
            sentence = "No free room holds it, and an item preempts only when it is put."
            return self._lacking("not_chosen", sentence, item.size, " Put again, it would get in.")
        sentence = f"No free room holds it, and its value of {value} is too low to preempt."
        return self._lacking("outbid", sentence, item.size, advice)

    def _sure_price(self, size: int) -> int | None:
        store, step = self._store, self._store.value_step()
        if store.settings.disturb != "as_needed" or (limit := store.policy.price_of_room(size)) is None:
            return None
        price = (limit // step + 1) * step
        return price if price < NUMBER_LIMIT else None

    def _lacking(self, reason: str, sentence: str, size: int, advice: str) -> Waiting:
        room, knapsack = self._roomiest
        if size <= room:
            return Waiting.because(Obstacle(reason), sentence + advice)
        short = {PLAIN: from_units(size - room)}
        obstacle = Obstacle(reason, knapsack=knapsack, short=short)
        return Waiting.because(obstacle, f"{sentence} {nearest_lacks(knapsack, short)}{advice}")

    def _why_it_fits_nowhere(self, size: int) -> Waiting:
        if not self._loads:
            return Waiting.because(Obstacle("no_knapsack"), "There is no knapsack.")
        largest, name = self._largest
        if size > largest:
            sentence = f"Its size is {shown(size)}, and the largest knapsack holds {shown(largest)}."
            return Waiting.because(_short("too_large", name, size - largest), sentence)
        if size > self._largest_open:
            sentence = f"Every knapsack that could hold it is closed, such as {name!r}."
            return Waiting.because(Obstacle("closed", knapsack=name), sentence)
        unpinned, name = self._most_unpinned
        kind = "knapsack" if len(self._open) == len(self._loads) else "open knapsack"
        sentence = f"Its size is {shown(size)}, and pinned items leave at most {shown(unpinned)} of any {kind}."
        return Waiting.because(_short("pinned_out", name, size - unpinned), sentence)

    @cached_property
    def _open(self) -> list[tuple[str, int, int]]:
        return open_knapsacks(self._store)

    @cached_property
    def _loads(self) -> dict[str, tuple[int, int]]:
        return {name: found for name in self._store.knapsack_names() if (found := self._store.loads(name))}

    @cached_property
    def _roomiest(self) -> tuple[int, str]:
        return _most({name: capacity - used for name, capacity, used in self._open})

    @cached_property
    def _largest(self) -> tuple[int, str]:
        return _most({name: capacity for name, (capacity, _) in self._loads.items()})

    @cached_property
    def _largest_open(self) -> int:
        return max((capacity for _, capacity, _ in self._open), default=-1)

    @cached_property
    def _most_unpinned(self) -> tuple[int, str]:
        return _most({name: capacity - self._loads[name][1] for name, capacity, _ in self._open})


def _most(amounts: dict[str, int]) -> tuple[int, str]:
    """Return the greatest amount, and the first id that has it."""
    most = max(amounts.values())
    return most, min(name for name, amount in amounts.items() if amount == most)


def _short(reason: str, knapsack: str, units: int) -> Obstacle:
    return Obstacle(reason, knapsack=knapsack, short={PLAIN: from_units(units)})
