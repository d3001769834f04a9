"""Takes the frames and series of pandas and Polars into `solve`, and gives its answer back as a frame.

Neither library is imported here. Whoever passes a frame has loaded one already.
"""

import sys
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, Protocol

from knapengine.errors import InputError, unequal_lengths

_LISTS, _MAPS = ("must", "excluded"), ("quantities", "requires", "where", "pins")


class Frame(Protocol):
    @property
    def columns(self) -> Any: ...


def _is(given: object, library: str, kind: str) -> bool:
    return isinstance(given, getattr(sys.modules.get(library), kind, ()))


def _is_series(given: object) -> bool:
    return _is(given, "pandas", "Series") or _is(given, "polars", "Series")


def is_frame(given: object) -> bool:
    return _is(given, "pandas", "DataFrame") or _is(given, "polars", "DataFrame")


def _has_index(given: object) -> bool:
    return _is(given, "pandas", "Series") or _is(given, "pandas", "DataFrame")


def has_frames(sizes: object, *others: object) -> bool:
    columns = sizes.values() if isinstance(sizes, Mapping) else [sizes]
    likely = [given for given in (*columns, *others) if hasattr(given, "to_numpy")]  # Quicker to ask than the kind.
    return any(map(_is_series, likely)) or any(map(is_frame, likely))


def aligned(given: Any, lead: Any, field: str) -> Any:
    """Put a series in the order of `lead`. Where either has no labels of its own, they go by position."""
    if not (_has_index(given) and _has_index(lead)) or len(given) != len(lead) or given.index.equals(lead.index):
        return given
    own, index = given.index, lead.index
    if own.is_unique and index.is_unique and index.isin(own).all():
        return given.reindex(index)
    if any(each.equals(sys.modules["pandas"].RangeIndex(len(own))) for each in (own, index)):
        return given
    fault = next((f"lacks {label!r}" for label in index[~index.isin(own)]), "repeats labels in another order")
    raise InputError(f"the index of {field} {fault}, unlike that of sizes; give them one index", field=field)


class Framing(NamedTuple):
    """What is needed to give an answer back as a frame."""

    frame: Any
    knapsacks: list[Hashable] | None  # Their labels, if they came with an index.

    def with_columns(self, assignment: list[int | None], more: Mapping[str, list[Any]]) -> Any:
        places = [at if at is None or self.knapsacks is None else self.knapsacks[at] for at in assignment]
        columns = {"packed": [at is not None for at in assignment], "knapsack": places, **more}
        if not _has_index(self.frame):
            polars = sys.modules["polars"]
            return self.frame.with_columns([polars.Series(name, cells) for name, cells in columns.items()])
        # A missing number would otherwise turn the others into floats.
        columns["knapsack"] = sys.modules["pandas"].array(places, dtype="Int64" if self.knapsacks is None else object)
        return self.frame.assign(**columns)


class Arguments:
    """The arguments of `solve`, with columns in place of frames, all in the order of one index."""

    def __init__(self, sizes: Any, values: Any, capacity: Any, rules: Mapping[str, Any]) -> None:
        self.sizes, self.values, self.capacity, self.rules = sizes, values, capacity, dict(rules)
        names = list(sizes.columns) if is_frame(sizes) else list(sizes) if isinstance(sizes, Mapping) else []
        self._knapsacks = self._take_capacity(names)
        self._frame = self._take_frame() if is_frame(sizes) else self._take_columns()
        if self._frame is not None and self.rules:
            self._take_rules()

    def framing(self) -> Framing | None:
        return None if self._frame is None else Framing(self._frame, self._knapsacks)

    def _take_capacity(self, size_names: list[str]) -> list[Hashable] | None:
        """A frame has a row for each knapsack, with labels in its columns of text. Return the knapsacks' index."""
        given = self.capacity
        if _is(given, "pandas", "Series") and size_names and given.index.isin(size_names).all():
            self.capacity = given.to_dict()
            return None
        if is_frame(given):
            cells = {name: given[name].to_list() for name in given.columns}
            texts = [name for name in cells if any(isinstance(cell, str) for cell in cells[name])]
            amounts = [name for name in cells if name not in texts]
            self.capacity = [{name: cells[name][at] for name in amounts} for at in range(len(given))]
            if "where" in self.rules:
                rows = ({name: cells[name][at] for name in texts if name != "id"} for at in range(len(given)))
                labels = [{name: text for name, text in row.items() if isinstance(text, str)} for row in rows]
                self.rules.setdefault("labels", labels)
        return list(given.index) if _has_index(given) else None

    def _take_frame(self) -> Any:
        """With `values` as a column's name, the capacity says which columns are sizes. Otherwise all are."""
        frame, is_named = self.sizes, isinstance(self.values, str)
        self.values = _column(frame, self.values, "values") if is_named else aligned(self.values, frame, "values")
        listed = self.capacity if isinstance(self.capacity, list | tuple) else [self.capacity]
        names = list({name: None for each in listed if isinstance(each, Mapping) for name in each})
        if not names and (is_named or len(frame.columns) != 1):
            raise InputError('capacity must name the columns of sizes, as in {"cost": 100}', field="capacity")
        if names and not is_named and (free := [name for name in frame.columns if name not in names]):
            raise InputError(f"sizes has the column {free[0]!r}, but it has no capacity; add one", field="capacity")
        self.sizes = {name: _column(frame, name, "capacity") for name in names} or frame[frame.columns[0]]
        # A size without a name gets the far faster solver for one size.
        if len(names) == 1 and not self.rules and all(isinstance(each, Mapping) for each in listed):
            self.sizes, self.capacity = self.sizes[names[0]], [each.get(names[0], 0) for each in listed]
        return frame.copy(deep=False) if _has_index(frame) else frame.clone()

    def _take_columns(self) -> Any:
        """Return a frame of those that are series. Each keeps its own name, unless another has it too."""
        is_map = isinstance(self.sizes, Mapping)
        columns = [*(self.sizes.items() if is_map else [("size", self.sizes)]), ("value", self.values)]
        lead = next((given for _, given in columns if _is_series(given)), None)
        if lead is None:
            return None
        columns = [(name, aligned(given, lead, "values" if given is self.values else name)) for name, given in columns]
        self.sizes, self.values = dict(columns[:-1]) if is_map else columns[0][1], columns[-1][1]
        series = [(name, given) for name, given in columns if type(given) is type(lead) and len(given) == len(lead)]
        names = [given.name if isinstance(given.name, str) and given.name else name for name, given in series]
        names = names if len(set(names)) == len(names) else [name for name, _ in series]
        named = {name: given for name, (_, given) in zip(names, series, strict=True)}
        if not _has_index(lead):
            return sys.modules["polars"].DataFrame(named)
        return sys.modules["pandas"].DataFrame({name: given.array for name, given in named.items()}, index=lead.index)

    def _take_rules(self) -> None:
        """Items are named by the labels of their index. A rule may also be a column with a cell for each item."""
        rules, frame = self.rules, self._frame
        if _is_series(rules.get("ids")):
            rules["ids"] = aligned(rules["ids"], frame, "ids").to_list()
        elif "ids" not in rules and _has_index(frame) and any(map(self._names_items, rules)):
            rules["ids"] = list(frame.index)
        for name in _LISTS:
            if _is_mask(rules.get(name)):
                rules[name] = [id for id, cell in self._cells(name).items() if cell]
            elif _is_series(rules.get(name)) and len(rules[name]) == len(frame) > 2 and set(rules[name]) <= {0, 1}:
                raise InputError(f"{name} has 0s and 1s, which could be ids too; make them booleans", field=name)
        for name in _MAPS:
            if _is_series(rules.get(name)):
                rules[name] = {id: _whole(cell) for id, cell in self._cells(name).items()}
        if isinstance(rules.get("pins"), Mapping) and self._knapsacks:
            positions = {label: at for at, label in enumerate(self._knapsacks)}
            rules["pins"] = {id: positions.get(label, label) for id, label in rules["pins"].items()}

    def _names_items(self, rule: str) -> bool:
        """A rule with a cell in every row names none, and so works with any index, even one of dates."""
        given = self.rules[rule]
        is_column = _is_mask(given) if rule in _LISTS else _is_series(given) and rule != "requires"
        return rule != "labels" and not (is_column and len(given) == len(self._frame))

    def _cells(self, rule: str) -> dict[Hashable, Any]:
        """Return a series' cells by item, without the missing ones. One with an index may cover only some items."""
        column, count = self.rules[rule], len(self._frame)
        if len(column) != count and _has_index(column) and _has_index(self._frame):
            return dict(column.dropna().items())
        if len(column) != count:
            raise unequal_lengths(rule, len(column), count)
        column = aligned(column, self._frame, rule)
        missing = (column.isna() if _has_index(column) else column.is_null()).to_list()
        cells = zip(self.rules.get("ids", range(count)), column.to_list(), missing, strict=False)
        return {id: cell for id, cell, is_missing in cells if not is_missing}


def _is_mask(given: Any) -> bool:
    return _is_series(given) and str(given.dtype).lower().startswith("bool")


def _column(frame: Any, name: str, field: str) -> Any:
    if list(frame.columns).count(name) != 1:
        has = ", ".join(map(repr, frame.columns))
        raise InputError(f"{field} names {name!r}, which must be one of the frame's columns: {has}", field=field)
    return frame[name]


def _whole(cell: Any) -> Any:
    """One missing cell turns a column of integers into floats."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell
