"""The entries in the history of an item or a knapsack. `audit --json` prints these types, and `str` gives words."""

from typing import Any, TypeAlias

from msgspec import Struct

from knapstream.messages import counted
from knapstream.wire.codec import encode_json
from knapstream.wire.events import Move, Number, Size, Source
from knapstream.wire.exact import spelt


class Entry(Struct):
    """A delta that named the subject or changed it. `ops` are the updates that named it, `cause` the delta's own.

    `ref` and `meta` are those of the update that named it or, where that has none, of the whole delta.
    """

    seq: int
    time: int | None
    ops: list[str]
    cause: str
    producer: str | None
    ref: str | None
    meta: Any
    source: Source | None

    def _told(self, outcome: str) -> str:
        given = {
            "producer": self.producer,
            "ref": self.ref,
            "meta": None if self.meta is None else encode_json(self.meta).decode(),
            "source": self.source and f"partition {self.source.partition} offset {self.source.offset}",
        }
        origin = ", ".join(f"{name} {text}" for name, text in given.items() if text is not None)
        return f"{', '.join(self.ops) or self.cause}: {outcome}" + (f" [{origin}]" if origin else "")


class ItemEvent(Entry):
    """The item after that delta. `rules` has those of its fields, such as `groups`, that are set."""

    size: Size | None
    value: Number | None
    rules: dict[str, Any]
    knapsack: str | None
    pinned: bool
    reason: str | None

    def __str__(self) -> str:
        status = "gone"
        if self.size is not None:
            place = "waiting" if self.knapsack is None else f"{'pinned ' if self.pinned else ''}in {self.knapsack}"
            status = f"{place} ({_spelt_fields({'size': self.size, 'value': self.value, **self.rules})})"
        return self._told(f"{self.reason or 'no move'}; now {status}")


class KnapsackEvent(Entry):
    """The knapsack after that delta, which made these `moves` into it and out of it. `items` is a count."""

    capacity: Size | None
    rules: dict[str, Any]
    used: Size
    items: int
    moves: list[Move]

    def __str__(self) -> str:
        status = "gone"
        if self.capacity is not None:
            fields = _spelt_fields({"used": self.used, "capacity": self.capacity, **self.rules})
            status = f"holds {counted(self.items, 'item')} ({fields})"
        return self._told(f"{', '.join(map(_spelt_move, self.moves)) or 'no move'}; now {status}")


class Mention(Entry):
    """A delta that lies past a fault: it is unchecked, and the subject's state is unknown."""

    move: Move | None

    def __str__(self) -> str:
        if self.move is None:
            return self._told("no move")
        place = "not packed" if self.move.target is None else f"in {self.move.target}"
        return self._told(f"{self.move.reason}; now {place}")


class KnapsackMention(Entry):
    """The same for a knapsack."""

    moves: list[Move]

    def __str__(self) -> str:
        return self._told(", ".join(map(_spelt_move, self.moves)) or "no move")


Event: TypeAlias = ItemEvent | KnapsackEvent
Unchecked: TypeAlias = Mention | KnapsackMention


def _spelt_move(move: Move) -> str:
    ends = [f"{word} {place}" for word, place in (("from", move.source), ("to", move.target)) if place is not None]
    return f"{move.item} {' '.join(ends)} ({move.reason})"


def _spelt_fields(fields: dict[str, Any]) -> str:
    return ", ".join(name if given is True else f"{name} {_spelt(given)}" for name, given in fields.items())


def _spelt(given: Any) -> str:
    if isinstance(given, dict):
        return "{" + ", ".join(f"{name}: {_spelt(entry)}" for name, entry in given.items()) + "}"
    if isinstance(given, list):
        return f"[{', '.join(given)}]"
    return given if isinstance(given, str) else spelt(given)
