"""Quotes for a plain size, in a problem that the rules policy does not keep. Quantities come in units."""

from math import isqrt

from knapengine.core.limits import NUMBER_LIMIT
from knapengine.core.quantities import UNITS, from_units
from knapengine.errors import InputError
from knapengine.model.store import Store
from knapengine.records import InexactQuote, NoQuote, Quote

_NEW_ITEM = ""  # No user's item has this id.


def quote(store: Store, size: int, id: str | None = None) -> Quote:
    """Try the item at rising prices, and report the first trial in which it gets in."""
    if store.first_room_from(size, "") is None:
        return Quote(None, None, ())
    greatest = NUMBER_LIMIT - store.value_step()
    for price in _prices(store, size):
        try:
            knapsack, moves = store.try_put(id or _NEW_ITEM, size, min(price, greatest))
        except InputError:  # The algorithm holds no more items.
            return Quote(None, None, ())
        if knapsack is not None:
            displaced = tuple(move.item for move in moves if move.source is not None and move.item != id)
            # Below its price an item gets in only through a search, in which its id may break a tie.
            kind = InexactQuote if store.is_copy or price > greatest else Quote
            return kind(from_units(min(price, greatest)), knapsack, displaced)
        if price > greatest:
            break
    is_certain = store.settings.disturb != "as_needed" and not store.is_copy  # No value buys room that is taken.
    # Every item here has priority 0, and the room beside the pins holds this one.
    return NoQuote.of(is_certain, 1 if store.settings.disturb == "preempt_only" else None)


def _prices(store: Store, size: int) -> list[int]:
    """Return the values to try, lowest first, with as many decimal places as the problem's values."""
    settings, step = store.settings, store.value_step()
    if (sure_price := store.policy.price_of_room(size)) is not None:
        limits = [sure_price]
    else:
        cost = min(_cost_in(store, name, size) for name in store.knapsack_names() if size <= _room_in(store, name))
        value, bound = store.policy.value(), store.policy.bound()
        indispensable = bound * UNITS // (UNITS - settings.epsilon) - (value - cost)  # To any certified packing.
        halfway = isqrt(max(2 * cost, step) * indispensable)
        limits = [cost, 2 * cost, halfway, indispensable, 16 * indispensable]
    return sorted({(limit // step + 1) * step for limit in limits})


def _cost_in(store: Store, knapsack: str, size: int) -> int:
    """Return the value of the least dense items that would have to leave a knapsack."""
    room, cost = _room_in(store, knapsack) - size, 0
    for taken, value in sorted(store.amounts_in(knapsack), key=lambda amounts: amounts[0] / amounts[1]):
        room -= taken
        if room < 0:
            cost += value
    return cost


def _room_in(store: Store, knapsack: str) -> int:
    capacity, pinned = store.loads(knapsack) or (0, 0)
    return capacity - pinned
