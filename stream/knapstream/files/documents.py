"""Items and knapsacks in JSON and JSON Lines. Each list of them becomes a table, and is read as one."""

import json
import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from typing import Any

from knapstream.files import columns, items, tables
from knapstream.files.grids import Grid, Row, pick
from knapstream.files.instance import Choices, Instance, Knapsacks
from knapstream.files.messages import FileError, counted, quoted
from knapstream.files.tables import Table
from knapstream.files.units import unit_of_column

_JSON_START = re.compile(r'\s*(//.*\n\s*)*(\{|\[\s*[\[\]{"0-9])')
_SPACE = re.compile(r"(\s|//.*)*")
_ITEM_KEYS = ("items", "projects", "jobs", "tasks", "data", "rows", "records")
_KNAPSACK_KEYS = ("knapsacks", "capacities", "capacity", "budget", "maxweight", "bins", "nodes")

Numbered = list[tuple[int, Any]]  # JSON values, each with the number of the line on which it starts.


def is_json(text: str) -> bool:
    return bool(_JSON_START.match(text))


def parse(text: str) -> Numbered:
    """Read one JSON value, or several in a row."""
    decoder = json.JSONDecoder(parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=_object)
    found, line, start, end = [], 1, 0, 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        line += text.count("\n", start, space.end())
        start = space.end()
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            trailing = text[: error.pos].rstrip().endswith(",") and text[error.pos : error.pos + 1] in ("]", "}")
            cause = "remove the comma before it" if trailing else error.msg.lower().removesuffix(" at")
            raise FileError(f"line {error.lineno}, column {error.colno} is not valid JSON: {cause}") from None
        except (RecursionError, ValueError, ArithmeticError):
            raise FileError(f"the JSON from line {line} on is nested too deep, or has a huge number") from None
        found.append((line, value))
    if re.search(r"\\u[dD][89a-fA-F]", text):
        try:
            json.dumps(found, ensure_ascii=False, default=str).encode()
        except UnicodeEncodeError:
            raise FileError("a \\u escape gives half of a character; write the text as UTF-8") from None
    return found


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(repeated, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise FileError(f"an object has the key {quoted(repeated)} twice; rename or remove one")
    return fields


def entries(values: Numbered) -> tuple[Numbered, str]:
    """Return the lines of JSON Lines, or the entries of one array, and what to call one of them."""
    if len(values) == 1 and isinstance(values[0][1], list):
        return list(enumerate(values[0][1], 1)), "entry"
    return values, "line"


def read_items(values: Numbered, choices: Choices, notes: list[str]) -> Instance:
    records, noun = entries(values)
    if any(isinstance(record, dict) and "op" in record for _, record in records[:1]):
        return _replay(records, noun, choices, notes)
    document = values[0][1]
    if len(values) > 1 or not isinstance(document, dict) or not any(map(_is_container, document.values())):
        return items.read_items(_table(records, noun, items.item_columns(choices), choices), choices, notes)
    document = dict(document)
    knapsacks_key, knapsacks = _take(document, _KNAPSACK_KEYS)
    _, listed = _take(document, _ITEM_KEYS)
    if listed is None:  # The document itself is the columns, or the items by id; or it has one list, under any name.
        listed = {name: document.pop(name) for name in list(document) if _is_container(document[name])}
        if len(listed) == 1 and isinstance(only := next(iter(listed.values())), list):
            listed = only
    instance = items.read_items(_collection(listed, items.item_columns(choices), choices), choices, notes)
    if knapsacks is not None:
        items.use_knapsacks(instance, _knapsacks(knapsacks, knapsacks_key, replace(choices, skip_row=()), notes))
    if document:
        notes.append(f"not used: {columns.list_names(list(document))}")
    return instance


def read_knapsacks(values: Numbered, choices: Choices, notes: list[str]) -> Knapsacks:
    if len(values) > 1:
        return items.read_knapsacks(_table(values, "line", items.knapsack_columns(choices), choices), choices, notes)
    document = values[0][1]
    if isinstance(document, dict) and columns.candidates(list(document), columns.KNAPSACK_ID)[0]:
        document = [document]
    key, inner = _take(dict(document), _KNAPSACK_KEYS) if isinstance(document, dict) else ("", None)
    return _knapsacks(document if inner is None else inner, key, choices, notes)


def _is_container(value: object) -> bool:
    return isinstance(value, list | dict) and bool(value)


def _take(document: dict[str, Any], keys: tuple[str, ...]) -> tuple[str, Any]:
    """Remove the entry with one of these keys. Return its key as written, and its value."""
    found = [name for name in document if columns.key(name) in keys]
    if len(found) > 1:
        raise FileError(f"{quoted(found[0])} and {quoted(found[1])} could each hold the {keys[0]}; remove one")
    return (found[0], document.pop(found[0])) if found else ("", None)


def _knapsacks(given: Any, key: str, choices: Choices, notes: list[str]) -> Knapsacks:
    """`key` is what they stand under. Like a column's name, it may give their unit."""
    if isinstance(given, dict) and not any(map(_is_container, given.values())):
        given = [{"id": id, "capacity": capacity} for id, capacity in given.items()]
    elif not isinstance(given, dict):
        listed = given if isinstance(given, list) else [given]
        given = [entry if _is_container(entry) else {"capacity": entry} for entry in listed]
    table = _collection(given, items.knapsack_columns(choices), choices, "knapsack")
    capacities, unit = items.read_knapsacks(table, choices, notes)
    return Knapsacks(capacities, unit or unit_of_column(key))


def _collection(given: Any, wanted: tables.Wanted, choices: Choices, noun: str = "entry") -> Table:
    """Take a list of records, an object of columns, or an object of records by id."""
    if isinstance(given, dict) and given and all(isinstance(column, list) for column in given.values()):
        if len({len(column) for column in given.values()}) > 1:
            lengths = ", ".join(f"{quoted(name)} has {len(column)}" for name, column in given.items())
            raise FileError(f"the lists must have one length, but {lengths}")
        given = [dict(zip(given, cells, strict=True)) for cells in zip(*given.values(), strict=True)]
    elif isinstance(given, dict):
        given = [{"id": id} | record if isinstance(record, dict) else record for id, record in given.items()]
    return _table(list(enumerate(given if isinstance(given, list) else [given], 1)), noun, wanted, choices)


def _table(records: Numbered, noun: str, wanted: tables.Wanted, choices: Choices) -> Table:
    origin = "JSON Lines" if noun == "line" else "JSON"
    if not records:
        raise FileError("its list is empty")
    if all(isinstance(record, list) and record for _, record in records):
        grid = Grid(origin, [Row(number, record) for number, record in records])
        return replace(tables.under_header(grid, wanted, choices, []), plain_points=True)
    for number, record in records:
        if not isinstance(record, dict):
            fields = " and ".join(role.noun for role, _ in wanted)
            raise FileError(f"{noun} {number} is {quoted(record)}, but must be an object with {fields}")
    header = list({name: None for _, record in records for name in record})
    kept = [(number, record) for number, record in records if number not in choices.skip_row]
    return Table(
        origin, header, [Row(at, [record.get(name) for name in header]) for at, record in kept], "the list", noun
    )


def _replay(records: Numbered, noun: str, choices: Choices, notes: list[str]) -> Instance:
    """Return the problem that a file of updates leaves behind."""
    from knapstream.codec import encode_json
    from knapstream.events import Config, Rejection
    from knapstream.processor import Processor

    items.refuse_column_flags(choices, "updates")
    processor = Processor(Config(Decimal("0.5"), "auto", 2))  # The packing is thrown away, so it may be a poor one.
    for number, record in records:
        if number not in choices.skip_row and isinstance(answer := processor.process(encode_json(record)), Rejection):
            raise FileError(f"{noun} {number}: {answer.error}; or leave it out with --skip-row {number}")
    names = list(processor.problems())
    if not names:
        raise FileError("it holds no update")
    if len(names) > 1 and not choices.instance:
        raise FileError(f"it holds the problems {columns.list_names(names)}; choose one with --instance")
    name = names[pick(names, choices.instance, "--instance") if choices.instance else 0]
    state = processor.export(name)
    if state.pinned:
        notes.append(f"pins are ignored, on {counted(len(state.pinned), 'item')}; `knapstream run` keeps them")
    origin = f"updates, as they leave problem {quoted(name)}"
    return Instance(
        origin, state.item_ids, state.sizes, state.values, state.capacities, notes=notes, is_replayed=True, name=name
    )
