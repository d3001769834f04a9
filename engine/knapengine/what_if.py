"""Answers that change nothing. Quantities come in units."""

from decimal import Decimal

from knapengine.core.quantities import UNITS, Quantities, from_units
from knapengine.draft import unknown_item
from knapengine.records import NumberLike, Quote, Waiting
from knapengine.settings import read_epsilon
from knapengine.static.curve import ValueCurve
from knapengine.store import Store

CURVE_EPSILON = Decimal("0.01")
_VALUE_LIMIT = UNITS << 64


def quote(store: Store, size: int) -> Quote:
    """Only `auto` promises admission. The price has as many decimal places as the problem's values."""
    found = store.displacement(size)
    if found is not None:
        knapsack, cost, displaced = found
        grain = store.grain()
        price = (store.settings.preempt_factor * cost // UNITS // grain + 1) * grain
        if price < _VALUE_LIMIT:
            return Quote(from_units(price), knapsack, tuple(displaced))
    return Quote(None, None, ())


def why_waiting(store: Store, id: str) -> Waiting:
    item = store.drafted_item(id)
    if item is None:
        raise unknown_item(id)
    size, value = _shown(item.size), _shown(item.value)
    loads = [found for name in store.knapsack_names() if (found := store.loads(name))]
    if not loads:
        return Waiting("no_knapsack", "There is no knapsack.", None)
    largest = max(capacity for capacity, _ in loads)
    if item.size > largest:
        return Waiting("too_large", f"Its size is {size}, and the largest knapsack holds {_shown(largest)}.", None)
    unpinned = max(capacity - pinned for capacity, pinned in loads)
    if item.size > unpinned:
        sentence = f"Its size is {size}, and pinned items leave at most {_shown(unpinned)} of any knapsack."
        return Waiting("pinned_out", sentence, None)
    offer = quote(store, item.size)
    mend = "" if offer.value is None else f" Put again at a value of {Decimal(offer.value):f}, it would get in."
    if item.value <= 0:
        return Waiting("no_value", f"Its value is {value}, so packing it gains nothing.{mend}", offer)
    if store.settings.algorithm != "auto":
        return Waiting("not_chosen", f"The packing that {store.settings.algorithm} found leaves it out.", None)
    if offer.value is not None and from_units(item.value) >= offer.value:
        sentence = "No free room holds it, and an item preempts only when it is put. Put again, it would get in."
        return Waiting("not_chosen", sentence, offer)
    return Waiting("outbid", f"No free room holds it, and its value of {value} is too low to preempt.{mend}", offer)


def curve(sizes: Quantities, values: Quantities, epsilon: NumberLike) -> ValueCurve:
    return ValueCurve(sizes, values, read_epsilon(epsilon))


def _shown(units: int) -> str:
    return f"{Decimal(from_units(units)):f}"
