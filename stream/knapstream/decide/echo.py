"""Gives an update the form in which its delta has it. The engine's readers check the rules."""

from typing import Any

from msgspec.structs import asdict

from knapengine.core.quantities import from_units
from knapengine.model.rules.reading import describe, read_group, read_item, read_knapsack
from knapengine.problem import Problem
from knapstream.decide.inspection import Refusal
from knapstream.wire import events
from knapstream.wire.codec import encode_json
from knapstream.wire.events import (
    COMMON_FIELDS,
    ITEM_RULES,
    MAX_ECHO_BYTES,
    MAX_ITEM_BYTES,
    Batch,
    PutGroup,
    PutItem,
    PutKnapsack,
    Update,
    UpdateItem,
    UpdateKnapsack,
    steps_of,
)

_GROUP_RULES = ("min_count", "max_count", "max_size", "max_per_knapsack")
# Release 1 lacks these. In a problem without rules they have had no effect that the moves do not show.
_LATER_FIELDS: dict[type[Update], tuple[str, ...]] = {
    events.RemoveItem: ("satisfied",),
    events.PinItem: ("if_packed",),
    events.Configure: ("disturb", "max_evictions", "order"),
}


def tidy_rules(put: PutItem | PutKnapsack | PutGroup) -> None:
    """Leave the rules as the engine keeps them, with none that is at its default, or raise InputError."""
    fields: dict[str, Any]
    if isinstance(put, PutItem):
        units, item_rules = read_item(put.size, put.where, put.requires, put.after, put.groups, put.priority)
        fields = {"size": from_units(units), **dict.fromkeys(ITEM_RULES), **describe(item_rules)}
    elif isinstance(put, PutKnapsack):
        units, knapsack_rules = read_knapsack(put.capacity, put.labels, put.closed)
        fields = {"capacity": from_units(units), "labels": None, "closed": None, **describe(knapsack_rules)}
    else:
        group_rules = read_group(put.min_count, put.max_count, put.max_size, put.max_per_knapsack)
        fields = dict.fromkeys(_GROUP_RULES) | describe(group_rules)
    for name, given in fields.items():
        setattr(put, name, given)


def check_length(put: PutItem) -> None:
    """Refuse an item that no part of a delta could hold."""
    if (put.where or put.requires or put.after) and (length := len(encode_json(put))) > MAX_ITEM_BYTES:
        longest = max(ITEM_RULES, key=lambda name: len(encode_json(getattr(put, name))))
        complaint = f"the whole item is {length:,} bytes as JSON, over the limit of {MAX_ITEM_BYTES:,}"
        raise Refusal("record_too_large", f"{complaint}; shorten {longest}", longest)


def check_batch_length(length: int) -> None:
    if length > MAX_ECHO_BYTES:
        complaint = f"the whole records that the batch changes are over {MAX_ECHO_BYTES:,} bytes as JSON; split it"
        raise Refusal("batch_too_large", complaint, "updates")


def as_put(update: UpdateItem | UpdateKnapsack, engine: Problem) -> PutItem | PutKnapsack | None:
    """Return the `put_*` that an `update_*` amounts to, or None if `if_exists` skips it."""
    given = {name: field for name, field in asdict(update).items() if field is not None and name != "if_exists"}
    if isinstance(update, UpdateItem):
        is_skipped = update.if_exists and not engine.has_item(update.id)
        return None if is_skipped else PutItem(**engine.describe_item(update.id) | given)
    is_skipped = update.if_exists and not engine.has_knapsack(update.id)
    return None if is_skipped else PutKnapsack(**engine.describe_knapsack(update.id) | given)


def empty_batch(skipped: Update) -> Batch:
    return Batch([], **{name: getattr(skipped, name) for name in COMMON_FIELDS})


def without_rules(update: Update) -> Update:
    """Return the echo for a problem that has used no rule, with only what release 1 knows."""
    if isinstance(update, events.RemoveGroup):
        return empty_batch(update)
    if isinstance(update, Batch):
        update.updates = [step for step in update.updates if not isinstance(step, events.RemoveGroup)]
    for step in steps_of(update):
        for name in _LATER_FIELDS.get(type(step), ()):
            setattr(step, name, None)
    return update
