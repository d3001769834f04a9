"""Checks the rules that a caller gives, and puts them in the one form in which they are kept."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, Final, TypeGuard

from msgspec import to_builtins

from knapengine.core.limits import read_count
from knapengine.core.quantities import from_units, to_units
from knapengine.errors import InputError
from knapengine.model.ids import MAX_ID_BYTES, to_id
from knapengine.records import Amounts, GroupRules, ItemRules, KnapsackRules, Where

MAX_RESOURCES: Final = 32
MAX_LABELS: Final = 64  # Of a knapsack, and in a `where`.
MAX_GROUPS_OF_ITEM: Final = 1000
MAX_LISTED: Final = 10_000  # Ids in a `requires` or an `after`, and texts for one label.
MAX_PRIORITY: Final = 2**31 - 1
MAX_COUNT: Final = 10**9
PLAIN: Final = "size"  # The resource that a bare number is an amount of.

NO_ITEM_RULES: Final = ItemRules()
_NO_KNAPSACK_RULES: Final = KnapsackRules()


def read_item(
    size: object,
    where: object = None,
    requires: object = None,
    after: object = None,
    groups: object = None,
    priority: object = None,
) -> tuple[int, ItemRules | None]:
    """Return an item's single size in units, and its rules if it has any."""
    units, amounts = _read_size(size, "size")
    rules = ItemRules(
        amounts,
        None if where is None else _read_where(where),
        _read_ids(requires, "requires", MAX_LISTED),
        _read_ids(after, "after", MAX_LISTED),
        _read_ids(groups, "groups", MAX_GROUPS_OF_ITEM),
        0 if priority is None else read_count(priority, "priority", -MAX_PRIORITY - 1, MAX_PRIORITY),
    )
    return units, None if rules == NO_ITEM_RULES else rules


def read_knapsack(capacity: object, labels: object = None, closed: object = None) -> tuple[int, KnapsackRules | None]:
    """Return a knapsack's single capacity in units, and its rules if it has any."""
    units, amounts = _read_size(capacity, "capacity")
    texts = {name: _read_text(text, "labels", name) for name, text in _entries(labels, "labels", MAX_LABELS)}
    if "id" in texts:
        raise InputError("labels names id, which every knapsack has already; use another name", field="labels")
    rules = KnapsackRules(amounts, texts or None, read_flag(closed, "closed"))
    return units, None if rules == _NO_KNAPSACK_RULES else rules


def read_group(
    min_count: object = None, max_count: object = None, max_size: object = None, max_per_knapsack: object = None
) -> GroupRules:
    def count(given: object, field: str) -> int | None:
        return None if given is None else read_count(given, field, 0, MAX_COUNT)

    return GroupRules(
        count(min_count, "min_count") or 0,
        count(max_count, "max_count"),
        None if max_size is None else _read_amounts(max_size, "max_size") or None,
        count(max_per_knapsack, "max_per_knapsack"),
    )


def describe(rules: ItemRules | KnapsackRules | GroupRules | None) -> dict[str, Any]:
    """Return a copy of the rules that are set, by the names of their arguments."""
    plain: dict[str, Any] = to_builtins(rules, builtin_types=(Decimal,)) or {}
    return {name: list(given) if isinstance(given, tuple) else given for name, given in plain.items()}


def read_flag(given: object, field: str) -> bool:
    if given not in (None, True, False):
        raise _wrong_type(field, field, given, "true or false")
    return bool(given)


def _read_size(given: object, field: str) -> tuple[int, Amounts | None]:
    amounts = _read_amounts(given, field)
    return (to_units(amounts.get(PLAIN, 0)), None) if len(amounts) == (PLAIN in amounts) else (0, amounts)


def _read_amounts(given: object, field: str) -> Amounts:
    if not _is_map(given):
        return {PLAIN: from_units(to_units(given, field, False))}
    entries = _entries(given, field, MAX_RESOURCES)
    try:
        return {name: from_units(to_units(number, f"{field}.{name}", False)) for name, number in entries}
    except InputError as error:
        raise InputError(str(error), error.code, field) from None


def _read_where(given: object) -> Where | None:
    where: Where = {}
    for label, wanted in _entries(given, "where", MAX_LABELS):
        if not _is_map(wanted):
            where[label] = _read_texts(wanted, label)
        elif list(wanted) == ["not"]:
            where[label] = {"not": _read_texts(wanted["not"], label)}
        else:
            raise InputError(f'where.{label} is an object, so its one key must be "not"', "wrong_type", "where")
    return where or None


def _read_texts(given: object, label: str) -> str | list[str]:
    if not _is_list(given):
        return _read_text(given, "where", label)
    return [_read_text(text, "where", label) for text in _listed(given, "where", MAX_LISTED)]


def _read_text(given: object, field: str, label: str) -> str:
    if label == "id" and type(given) is int:
        return to_id(given, field)
    if not isinstance(given, str):
        raise _wrong_type(field, f"{field}.{label}", given, "text in quotes")
    if len(given.encode(errors="replace")) > MAX_ID_BYTES:
        raise InputError(f"{field}.{label} is over {MAX_ID_BYTES} bytes long; use a shorter text", field=field)
    return given and to_id(given, field)


def _read_ids(given: object, field: str, most: int) -> tuple[str, ...]:
    if given is None:
        return ()
    if not _is_list(given):
        raise _wrong_type(field, field, given, "a list of ids, even if there is only one")
    try:
        return tuple(dict.fromkeys([to_id(name, f"an id in {field}") for name in _listed(given, field, most)]))
    except InputError as error:
        raise InputError(str(error), error.code, field) from None


def _entries(given: object, field: str, most: int) -> list[tuple[str, object]]:
    """Return a map's entries in order of their names, so that equal maps are kept alike."""
    if given is None:
        return []
    if not _is_map(given):
        raise _wrong_type(field, field, given, "a map from names")
    for name in _listed(given, field, most):
        if not isinstance(name, str):
            raise _wrong_type(field, f"a name in {field}", name, "text in quotes")
    try:
        return [(to_id(name, f"a name in {field}"), given[name]) for name in sorted(given)]
    except InputError as error:
        raise InputError(str(error), error.code, field) from None


def _is_list(given: object) -> bool:
    return isinstance(given, list) or (not isinstance(given, (str, bytes, Mapping)) and isinstance(given, Iterable))


def _is_map(given: object) -> TypeGuard[Mapping[Any, object]]:
    """The usual types come first, since to ask an abstract class is slow."""
    return isinstance(given, dict) or (not isinstance(given, (int, str, list)) and isinstance(given, Mapping))


def _listed(given: Any, field: str, most: int) -> list[object]:
    entries = sorted(given, key=str) if isinstance(given, (set, frozenset)) else list(given)
    if len(entries) > most:
        raise InputError(f"{field} has {len(entries):,} entries, over the limit of {most:,}", "too_many_entries", field)
    return entries


def _wrong_type(field: str, what: str, given: object, wanted: str) -> InputError:
    shown = repr(given) if isinstance(given, str | float | bool | None) else f"of type {type(given).__name__}"
    return InputError(f"{what} is {shown:.40}, but must be {wanted}", "wrong_type", field)
