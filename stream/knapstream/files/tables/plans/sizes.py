"""Decides which columns of the items are sizes, and joins the capacities that their sources give for them."""

from dataclasses import replace
from itertools import islice

from knapengine.model.rules.reading import MAX_RESOURCES, PLAIN
from knapstream.files.instance import Choices, Instance
from knapstream.files.tables import columns, records, rules
from knapstream.files.tables.columns import ITEM_ID, LABEL, SIZE, VALUE
from knapstream.files.tables.numbers import is_number
from knapstream.files.tables.plans.knapsacks import Knapsacks, resolved
from knapstream.files.tables.plans.subject import COUNT, MAIN, Subject
from knapstream.files.tables.rows import Table, Uncalculated
from knapstream.files.tables.unread import flag_with, is_ignored
from knapstream.messages import FileError, quoted

_SAMPLE_CELLS = 100


def subject_of(table: Table, choices: Choices) -> Subject:
    """Find the columns of ids and values, and those that may be sizes. The limits then decide which of these are."""
    header, where = table.header, table.header_at
    heeded = ["" if is_ignored(name, choices) else name for name in header]
    id_at = columns.find(header, ITEM_ID, choices.id_column, where)
    flagged = (
        columns.find(header, SIZE, name, where) for name in (choices.size_column, *choices.further_sizes) if name
    )
    chosen = [at for at in flagged if at is not None] or [header.index(name) for name in table.sizes if name in heeded]
    usual = [] if chosen else columns.candidates(heeded, SIZE)[0]
    value_at = None
    if choices.value_each is None:
        value_at = columns.find(header if choices.value_column else heeded, VALUE, choices.value_column, where)
        prices = [at for at, name in enumerate(heeded) if columns.key(name) in ("price", "prices")]
        if len(prices) == 1 and prices[0] not in (value_at, *chosen):
            # Beside a weight a price is the value; beside a value, the size.
            if value_at is None and (chosen or usual):
                value_at = prices[0]
            elif value_at is not None and not (chosen or usual):
                usual = prices
    sizes = chosen or usual
    amounts = [at for at in records.others(table, {id_at, value_at}) if at not in sizes and _may_be_size(table, at)]
    if id_at is None and table.rows:
        id_at = records.first_text_column(table, [at for at in (value_at, *sizes) if at is not None])
    label_at = next((at for at in columns.candidates(header, LABEL)[0] if at not in (id_at, value_at, *sizes)), None)
    if len(set(map(table.name, usual))) < len(usual):
        columns.find(heeded, SIZE, None, where)  # It refuses them, since no capacity could tell them apart.

    def names(found: list[int]) -> list[str]:
        return list(dict.fromkeys(map(table.name, found)))

    positions = {table.name(at): at for at in (*amounts, *sizes)}
    return Subject(names([*sizes, *amounts]), names(chosen), names(usual), table, id_at, value_at, label_at, positions)


def _may_be_size(table: Table, at: int) -> bool:
    name = table.header[at]
    if not name or rules.limited_by(name) is not None or rules.role_of(name):
        return False
    filled = (cells[at] for _, cells in table.rows if at < len(cells) and cells[at] not in ("", None))
    return not table.rows or any(
        is_number(cell) or isinstance(cell, Uncalculated) for cell in islice(filled, _SAMPLE_CELLS)
    )


def subject_in(instance: Instance) -> Subject:
    """Describe an instance that is no table by its resources."""
    named = [rules.size for rules in instance.item_rules.values() if rules.size]
    names = list(dict.fromkeys(name for size in named for name in size))
    names += [PLAIN] if PLAIN not in names and (any(instance.sizes) or not names) else []
    return Subject(names, chosen=names)


def choose_sizes(subject: Subject, offers: list[Knapsacks], capped: list[str], choices: Choices) -> list[str]:
    """Return the columns that flags name or that something limits, and the usual size if it is needed."""
    limited = {size for offer in offers for size in offer.limits}
    named = [name for name in subject.amounts if name in {*limited, *capped} and not is_ignored(name, choices)]
    first = subject.chosen
    if not first and (MAIN in limited or limited.isdisjoint(named)):
        first = [name for name in subject.usual if name not in limited]
        if len(first) > 1:
            listed = " and ".join(f"{quoted(name)} (column {subject.positions[name] + 1})" for name in first[:4])
            flags = " ".join(flag_with("--capacity", f"{name}=N") for name in first[:4])
            raise FileError(
                f"{subject.table.header_at}: {listed} could each be the size; limit them all, as with {flags}, or "
                "choose with --size-column, by name or number, and name the others with --ignore"
            )
    sizes = list(dict.fromkeys([*first, *named]))
    if not sizes:
        raise records.missing_column(subject.table, SIZE)
    if len(sizes) > MAX_RESOURCES - (COUNT in limited):
        raise FileError(f"it has {len(sizes)} sizes, over the limit of {MAX_RESOURCES}; name some with --ignore")
    return sizes


def join_knapsacks(
    offers: list[Knapsacks],
    given: Knapsacks | None,
    sizes: list[str],
    main: str | None,
    choices: Choices,
    notes: list[str],
) -> Knapsacks | None:
    """Return the knapsacks. Where there is one, its limits may stand in several places, and a flag changes any."""
    named = {size for offer in offers for size in offer.limits}
    for offer in offers:
        heeded = {size: limit for size, limit in offer.limits.items() if size in (MAIN, COUNT, *sizes)}
        offer.limits = resolved(heeded, sizes, main, named)
    if not offers:
        return None
    last = offers[-1]
    for offer in offers[:-1]:
        sources = [next(iter(each.limits.values())).source for each in (offer, last) if each.limits]
        is_one = len(offer.ids) == len(last.ids) == 1
        for size, limit in offer.limits.items():
            if is_one and size not in last.limits:
                last.limits[size] = limit
            elif last is given and (size in last.limits or size != COUNT):
                notes.append(f"{limit.source} is not used, since a flag gives the capacity")
            elif not is_one or limit.amounts != last.limits[size].amounts:
                raise FileError(
                    f"{limit.source} and {sources[-1]} could each give the knapsacks; "
                    "remove one, or name it with --ignore"
                )
    return last


def with_zeros(table: Table, size_at: list[int], choices: Choices) -> Table:
    """An empty size may mean "none" or "not known yet". Where an item has other sizes, say which flag settles it."""
    if len(size_at) == 1 and not choices.empty_as_zero:
        return table
    empty = [(row, at) for at in size_at for row, text in enumerate(table.texts(at)) if text in ("", "-", "\u2013")]
    if empty and not choices.empty_as_zero and not choices.skip_unusable:
        row, at = min(empty)
        raise FileError(
            f"{table.where(row, at)} is empty; fill it in, or count empty sizes as 0 with --empty-as-zero"
            f"{table.or_skip(row)}"
        )
    rows = list(table.rows)
    for row, at in empty if choices.empty_as_zero else ():
        rows[row] = rows[row].with_cell(at, 0)
    return replace(table, rows=rows)
