"""Whether an update could have been accepted in the state that it met, and whether it needs a delta of `v` 2."""

from decimal import Decimal
from operator import attrgetter
from typing import assert_never

import msgspec

from knapengine.errors import InputError
from knapengine.model.prices import Prices
from knapengine.model.rules.reading import read_group, read_item, read_knapsack
from knapengine.model.settings import Settings
from knapstream.audit.amounts import has_nine_places, names_resources
from knapstream.audit.records import Records
from knapstream.audit.report import Broken
from knapstream.wire import events
from knapstream.wire.events import DEFAULT_CONFIG, Config, Configure, PutItem, Size, Step

_LIMIT = 2**64
_ITEM_RULES = (*events.ITEM_RULES, "at")
_rules_of, _NO_RULES = attrgetter(*_ITEM_RULES), (None,) * len(_ITEM_RULES)
_NEW_SETTINGS = ("disturb", "max_evictions", "order")
# Release 1 lacks these fields.
_LATER_FIELDS: dict[type[Step], tuple[str, ...]] = {
    PutItem: _ITEM_RULES,
    events.RemoveItem: ("satisfied",),
    events.PutKnapsack: ("labels", "closed"),
    events.PinItem: ("if_packed",),
    Configure: _NEW_SETTINGS,
}


def is_plain(put: PutItem) -> bool:
    """Tell whether it has only what release 1 knows."""
    return _rules_of(put) == _NO_RULES and not isinstance(put.size, dict)


def check_step(step: Step, records: Records, has_rules: bool) -> None:
    if isinstance(step, PutItem) and is_plain(step):
        if type(step.size) is type(step.value) is int and 0 <= step.size < _LIMIT and -_LIMIT < step.value < _LIMIT:
            return
        _check_amount(step.size, "size")
        _check_amount(step.value, "value", is_signed=True)
    elif isinstance(step, events.RemoveItem) and step.satisfied is None:
        _check_known("item", step.id, step.id in records.items or bool(step.if_exists))
    else:
        if not has_rules and (later := _later_field(step)):
            raise Broken(f"the update has {later}, which a delta of v 1 cannot hold")
        try:
            _check_any_step(step, records)
        except InputError as error:
            raise Broken(f"the update should have been rejected: {error}") from None


def check_config(config: Config, has_rules: bool) -> None:
    _check_settings(config, config.disturb)
    if has_rules and config.algorithm != "auto":
        raise Broken(f"only the algorithm auto takes rules, but config has {config.algorithm}")
    if not has_rules and has_new_settings(config):
        raise Broken("config has a setting that a delta of v 1 cannot hold")


def check_prices(prices: Prices | None) -> None:
    """Even a number that no proof uses must be finite, since a restart reads it and the audit compares it."""
    msgspec.json.Encoder(decimal_format=_check_finite).encode(prices)


def _check_finite(price: Decimal) -> None:
    if not price.is_finite():
        raise Broken(f"refuted: the price {price} is not finite")


def has_new_settings(settings: Config | Configure) -> bool:
    return any(getattr(settings, name) not in (None, getattr(DEFAULT_CONFIG, name)) for name in _NEW_SETTINGS)


def uses_a_rule(step: Step) -> bool:
    match step:
        case PutItem():
            return names_resources(step.size) or any(_rules_of(step))
        case events.PutKnapsack():
            return names_resources(step.capacity) or bool(step.labels or step.closed)
        case Configure():
            return has_new_settings(step)
    return isinstance(step, events.PutGroup)


def _later_field(step: Step) -> str | None:
    if isinstance(step, events.PutGroup | events.RemoveGroup):
        return step.op
    for name in "size", "capacity":
        if isinstance(getattr(step, name, None), dict):
            return f"a map as its {name}"
    return next((name for name in _LATER_FIELDS.get(type(step), ()) if getattr(step, name) is not None), None)


def _check_any_step(step: Step, records: Records) -> None:
    """The engine's readers know each field's limits. Nothing that they return is used."""
    match step:
        case PutItem():
            _check_amount(step.size, "size")
            _check_amount(step.value, "value", is_signed=True)
            read_item(step.size, step.where, step.requires, step.after, step.groups, step.priority)
            for group in step.groups or ():
                _check_known("group", group, group in records.groups)
            _check_known("knapsack", step.at, step.at is None or step.at in records.knapsacks)
        case events.RemoveItem():
            _check_known("item", step.id, step.id in records.items or bool(step.if_exists))
        case events.PutKnapsack():
            _check_amount(step.capacity, "capacity")
            read_knapsack(step.capacity, step.labels, step.closed)
        case events.RemoveKnapsack():
            _check_known("knapsack", step.id, step.id in records.knapsacks or bool(step.if_exists))
        case events.PutGroup():
            _check_amount({} if step.max_size is None else step.max_size, "max_size")
            read_group(step.min_count, step.max_count, step.max_size, step.max_per_knapsack)
        case events.RemoveGroup():
            _check_known("group", step.id, step.id in records.groups or bool(step.if_exists))
        case events.PinItem():
            _check_known("item", step.id, step.id in records.items)
            _check_known("knapsack", step.knapsack, step.knapsack in records.knapsacks)
        case events.UnpinItem():
            _check_known("item", step.id, step.id in records.items)
        case Configure():
            _check_settings(step, step.disturb or "never")  # Whether `order` suits `disturb` shows in the config.
        case events.UpdateItem() | events.UpdateKnapsack():
            raise Broken(f"the update has {step.op}, where a delta has the whole record")
        case events.DropProblem():
            pass
        case _:
            assert_never(step)


def _check_amount(size: Size, field: str, is_signed: bool = False) -> None:
    if isinstance(size, dict):
        for amount in size.values():
            _check_amount(amount, field)
        return
    if isinstance(size, Decimal) and not size.is_finite():
        raise Broken(f"the update should have been rejected: {field} is {size}, which is not finite")
    if not (0 <= size < _LIMIT or (is_signed and -_LIMIT < size < 0)):
        raise Broken(f"the update should have been rejected: {field} is {size}, which is out of range")
    if isinstance(size, Decimal) and not has_nine_places(size):
        raise Broken(f"{field} has more than nine decimal places")


def _check_settings(given: Config | Configure, disturb: str) -> None:
    """An epsilon out of range would let any packing pass as certified."""
    for field, number in ("epsilon", given.epsilon), ("preempt_factor", given.preempt_factor):
        if number is not None:
            _check_amount(number, field)
    try:
        Settings().changed(given.epsilon, None, given.preempt_factor, disturb, given.max_evictions, given.order)
    except InputError as error:
        raise Broken(f"the settings should have been rejected: {error}") from None


def _check_known(kind: str, name: str | None, known: bool) -> None:
    if not known:
        raise Broken(f"the update names {kind} {name!r}, which does not exist")
