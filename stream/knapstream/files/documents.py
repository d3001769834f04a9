"""Items and knapsacks in JSON and JSON Lines. Each list of them becomes a table, and is read as one."""

import re
from dataclasses import replace
from itertools import starmap
from typing import Any

from knapengine.model.rules.reading import MAX_RESOURCES
from knapstream.files import limits
from knapstream.files.instance import Choices, Instance, knapsack_ids
from knapstream.files.json_text import Numbered, decode_document
from knapstream.files.replaying import replayed
from knapstream.files.tables import columns, headers, items, rules
from knapstream.files.tables.columns import SIZE, VALUE, Wanted
from knapstream.files.tables.numbers import is_number
from knapstream.files.tables.plans import knapsacks
from knapstream.files.tables.plans.knapsacks import Knapsacks, Limit
from knapstream.files.tables.plans.sheets import Beside
from knapstream.files.tables.plans.sizes import subject_of
from knapstream.files.tables.plans.subject import MAIN, Subject, sounds_like_limit
from knapstream.files.tables.rows import Row, Table
from knapstream.files.tables.units import unit_of_column
from knapstream.files.tables.unread import Rule, flag_to_ignore, is_ignored, settle_rules
from knapstream.messages import FileError, counted, quoted
from knapstream.wire.events import DEFAULT_LIMITS

_JSON_START = re.compile(r'\s*(//.*\n\s*)*(\{|\[\s*[\[\]{"0-9])')
_ITEM_KEYS = ("items", "projects", "jobs", "tasks", "data", "rows", "records")
_OF_SETTINGS = ("options", "settings", "parameters", "params", "config")
_OF_RESOURCES = ("size", "capacity", "resources")
_OF_GROUPS = ("groups", "categories", "departments", "teams")


def is_json(text: str) -> bool:
    return bool(_JSON_START.match(text))


def parse(text: str, choices: Choices) -> Numbered:
    """Values are counted beforehand, by the marks that open and part them. Such marks inside texts count too."""
    limits.JSON_VALUES.check(sum(map(text.count, ",[{")), choices)
    return decode_document(text, lambda count: limits.LINES.check(count, choices))


def read_items(values: Numbered, choices: Choices, notes: list[str]) -> Instance | tuple[Subject, Beside]:
    """Return what a file of updates leaves behind, or else the items' table and what stands beside it."""
    document = values[0][1]
    is_array = len(values) == 1 and isinstance(document, list)
    records, noun = (list(enumerate(document, 1)), "entry") if is_array else (values, "line")
    if any(isinstance(record, dict) and "op" in record for _, record in records[:1]):
        return replayed(records, noun, choices, notes)
    if len(values) > 1 or not isinstance(document, dict) or not any(map(_is_container, document.values())):
        return subject_of(_table(records, noun, items.item_columns(choices), choices), choices), Beside()
    rest = dict(document)
    listed = _take_items(rest, choices)
    subject = subject_of(_collection(listed, items.item_columns(choices), choices), choices)
    named = ("m", choices.capacity_column)  # In the papers' notation, m is the number of knapsacks.
    knapsack_keys = [name for name in rest if name in named or _is_about_knapsacks(name, subject)]
    given = {name: rest.pop(name) for name in knapsack_keys if not is_ignored(name, choices)}
    found = [rule for name, value in rest.items() if name not in knapsack_keys and (rule := _rule(name, value))]
    settle_rules(found, choices, notes)
    if choices.gives_knapsacks:  # They replace the main capacity. The other limits must not get lost.
        given = {
            name: value for name, value in given.items() if _further_size(name, subject) or _by_size(value, subject)
        }
    if unused := [name for name in rest if name not in {rule.name for rule in found}]:
        notes.append(f"not used: {columns.list_names(unused)}")
    return subject, Beside(own=[_knapsacks_among(given, subject, choices, notes)] if given else [])


def read_knapsacks(values: Numbered, subject: Subject, choices: Choices, notes: list[str]) -> Knapsacks:
    if len(values) > 1:
        table = _table(values, "line", knapsacks.knapsack_columns(subject, choices), choices)
        return knapsacks.read_knapsacks(table, subject, choices, notes)
    document = values[0][1]
    if isinstance(document, dict) and columns.candidates(list(document), columns.KNAPSACK_ID)[0]:
        document = [document]
    if isinstance(document, dict) and (names := [name for name in document if _is_about_knapsacks(name, subject)]):
        return _knapsacks_among({name: document[name] for name in names}, subject, choices, notes)
    return _knapsacks(document, "", subject, choices, notes)


def read_caps(values: Numbered, choices: Choices) -> Table:
    """Return the records as a table whose first row is its header."""
    table = _collection(values[0][1], [], choices) if len(values) == 1 else _table(values, "line", [], choices)
    rows = [Row(number, ["" if cell is None else cell for cell in cells]) for number, cells in table.rows]
    return replace(table, rows=[Row(0, table.header), *rows])


def _is_container(value: object) -> bool:
    return isinstance(value, list | dict) and bool(value)


def _take_items(document: dict[str, Any], choices: Choices) -> Any:
    """Remove the items from a document, and return them."""
    found = [name for name in document if columns.key(name) in _ITEM_KEYS and not is_number(document[name])]
    if len(found) > 1:
        raise FileError(f"{quoted(found[0])} and {quoted(found[1])} could each hold the items; remove one")
    if found:
        return document.pop(found[0])
    # The document itself is the columns, or the items by id; or it has one list, under any name.
    named = {choices.id_column, choices.size_column, choices.value_column}
    names = [
        name
        for name, value in document.items()
        if _is_container(value) and (name in named or not _stands_beside_items(name, value))
    ]
    listed = {name: document.pop(name) for name in names}
    return only if len(listed) == 1 and isinstance(only := listed[names[0]], list) else listed


def _stands_beside_items(name: str, value: Any) -> bool:
    if isinstance(value, dict) and all(columns.candidates(list(value), role)[0] for role in (SIZE, VALUE)):
        return False  # An item whose id happens to be such a word.
    if rules.limited_by(name) is not None or rules.is_knapsack_count(name):
        return True
    rule = _rule(name, value)
    return rule is not None and rule.meaning != rules.SECOND_SIZE


def _rule(name: str, value: Any) -> Rule | None:
    """Beside the items, any limit that is not their capacity is a rule."""
    if rule := rules.in_entry(name, value):
        is_total = rule.meaning == rules.SECOND_SIZE and is_number(value) and rules.limited_by(name) is None
        return None if is_total else rule
    is_limit = rules.limited_by(name) is not None or columns.words(name)[:1] in (("min",), ("minimum",))
    if is_limit and (is_number(value) or _is_container(value)):
        return Rule(name, rules.FURTHER_LIMIT)
    if columns.key(name) in _OF_GROUPS and re.search(r"(?i)max|min_|budget|limit|[0-9]}|\[\[", str(value)):
        return Rule(name, "rules for groups of items")
    if columns.key(name) in _OF_SETTINGS and isinstance(value, dict) and any(starmap(_rule, value.items())):
        return Rule(name, "further rules")
    return None


def _is_about_knapsacks(name: str, subject: Subject) -> bool:
    """`bins` may list them or count them."""
    return rules.is_knapsack_count(name) or (sounds_like_limit(name) and subject.limited_by(name) is not None)


def _further_size(name: str, subject: Subject) -> str | None:
    """Return the size that a key such as `max_volume` limits, unless it is the main one."""
    size = subject.limited_by(name) if sounds_like_limit(name) else None
    return None if size in (MAIN, subject.main) else size


def _by_size(given: Any, subject: Subject) -> bool:
    """Tell `{"weight": 9, "volume": 5}` from two knapsacks."""
    is_flat = isinstance(given, dict) and not any(map(_is_container, given.values()))
    return is_flat and any(subject.limited_by(name) and not sounds_like_limit(name) for name in given)


def _knapsacks_among(entries: dict[str, Any], subject: Subject, choices: Choices, notes: list[str]) -> Knapsacks:
    """Read the entries that give the knapsacks, and perhaps their number: `"bins": 2, "bin_capacity": 50`."""
    scalars = [name for name in entries if not isinstance(entries[name], list | dict)]
    counts = [name for name in scalars if not sounds_like_limit(name) and name != choices.capacity_column]
    further = [name for name in entries if _further_size(name, subject)]
    names = [name for name in entries if name not in counts and name not in further]
    for rivals, what in ((names, "hold the knapsacks"), (counts, "count the knapsacks")):
        if len(rivals) > 1:
            raise FileError(f"{quoted(rivals[0])} and {quoted(rivals[1])} could each {what}; name one with --ignore")
    if not names and not further:
        raise FileError(f"{quoted(counts[0])} counts the knapsacks, but gives no capacity; add --capacity for each")
    first, *others = *names, *further
    found = _knapsacks(entries[first], first, subject, choices, notes)
    count = entries[counts[0]] if counts else len(found.ids)
    if str(count) != str(len(found.ids)):
        is_count = re.fullmatch(r"[1-9][0-9]{0,8}(\.0)?", str(count)) and float(count) <= DEFAULT_LIMITS.knapsacks
        if not is_count or counts == ["m"] or _is_container(entries[first]):
            raise FileError(
                f"{quoted(counts[0])} is {quoted(count)}, but {quoted(first)} gives "
                f"{counted(len(found.ids), 'knapsack')}; correct it, or add {flag_to_ignore(counts[0])}"
            )
        ids = knapsack_ids(int(float(count)))
        found = Knapsacks(ids, {size: _for_each(limit, len(ids)) for size, limit in found.limits.items()})
    for name in others:
        other = _knapsacks(entries[name], name, subject, choices, notes)
        if (len(other.ids) > 1 and other.ids != found.ids) or not found.limits.keys().isdisjoint(other.limits):
            raise FileError(f"{quoted(first)} and {quoted(name)} do not describe the same knapsacks; correct one")
        found.limits |= {size: _for_each(limit, len(found.ids)) for size, limit in other.limits.items()}
    return found


def _for_each(limit: Limit, count: int) -> Limit:
    return limit._replace(amounts=[*limit.amounts] * (count // len(limit.amounts)))


def _knapsacks(given: Any, key: str, subject: Subject, choices: Choices, notes: list[str]) -> Knapsacks:
    """`key` is what they stand under. Like a column's name, it may give their size and their unit."""
    column = None if choices.capacity_column == key else choices.capacity_column
    choices = replace(choices, skip_row=(), capacity_column=column)
    if _by_size(given, subject):
        unknown = [name for name in given if subject.limited_by(name) is None]
        settle_rules([Rule(name, rules.FURTHER_LIMIT) for name in unknown], choices, notes)
        given = [{"capacity": {name: amount for name, amount in given.items() if name not in unknown}}]
    elif isinstance(given, dict) and not any(map(_is_container, given.values())):
        is_one = any(columns.key(name) in columns.CAPACITY.names[0] for name in given)
        given = [given] if is_one else [{"id": id, "capacity": capacity} for id, capacity in given.items()]
    elif not isinstance(given, dict):
        listed = given if isinstance(given, list) else [given]
        given = [entry if _is_container(entry) else {"capacity": entry} for entry in listed]
    table = _collection(given, knapsacks.knapsack_columns(subject, choices), choices, "knapsack")
    found = knapsacks.read_knapsacks(table, subject, choices, notes)
    if limit := found.limits.pop(MAIN, None):
        limit = limit._replace(unit=limit.unit or unit_of_column(key), source=f"the key {quoted(key or limit.name)}")
        found.limits[_further_size(key, subject) or MAIN] = limit
    return found


def _collection(given: Any, wanted: Wanted, choices: Choices, noun: str = "entry") -> Table:
    """Take a list of records, an object of columns, or an object of records by id."""
    if isinstance(given, dict) and given and all(isinstance(column, list) for column in given.values()):
        if len({len(column) for column in given.values()}) > 1:
            lengths = ", ".join(f"{quoted(name)} has {len(column)}" for name, column in given.items())
            raise FileError(f"the lists must have one length, but {lengths}")
        numbered = enumerate(zip(*given.values(), strict=True), 1)
        if rows := [Row(number, cells) for number, cells in numbered if number not in choices.skip_row]:
            return Table("JSON", rows, list(given), "the list", noun)
        raise FileError("its lists are empty")
    if isinstance(given, dict):
        given = [{"id": id} | record if isinstance(record, dict) else record for id, record in given.items()]
    return _table(list(enumerate(given if isinstance(given, list) else [given], 1)), noun, wanted, choices)


def _table(records: Numbered, noun: str, wanted: Wanted, choices: Choices) -> Table:
    origin = "JSON Lines" if noun == "line" else "JSON"
    if not records:
        raise FileError("its list is empty")
    if all(isinstance(record, list) and record for _, record in records):
        return headers.under_header(Table(origin, list(starmap(Row, records))), wanted, choices, [])
    for number, record in records:
        if not isinstance(record, dict):
            fields = " and ".join(role.noun for role, _ in wanted)
            raise FileError(f"{noun} {number} is {quoted(record)}, but must be an object with {fields}")
    records, sizes = _spread(records)
    header = list({name: None for _, record in records for name in record})
    limits.check_table(len(records), len(header), choices)
    rows = [Row(at, list(map(record.get, header))) for at, record in records if at not in choices.skip_row]
    return Table(origin, rows, header, "the list", noun, sizes=sizes)


def _spread(records: Numbered) -> tuple[Numbered, tuple[str, ...]]:
    """Make a field of each resource in `"size": {"cpu": 2}`, and name them too. One that is not named is 0."""
    key = next((key for key in _OF_RESOURCES if all(isinstance(record.get(key), dict) for _, record in records)), None)
    none = {name: 0 for _, record in records for name in record[key]} if key else {}
    if not none or len(none) > MAX_RESOURCES or any(name in none and name != key for _, r in records for name in r):
        return records, ()
    spread = ((at, {name: cell for name, cell in r.items() if name != key} | none | r[key]) for at, r in records)
    return list(spread), tuple(none)
