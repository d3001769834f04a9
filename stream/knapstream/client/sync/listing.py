"""What a problem should hold: all that some updates would leave in an empty one."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypeAlias

from msgspec.structs import asdict, replace

from knapengine.errors import InputError
from knapengine.model.ids import to_id
from knapstream.audit.records import Records
from knapstream.client.errors import SyncError
from knapstream.client.outbox import UpdateLike, as_fields
from knapstream.decide import echo, inspection, intake
from knapstream.messages import printable
from knapstream.wire import events
from knapstream.wire.codec import encode_json
from knapstream.wire.events import PutGroup, PutItem, PutKnapsack, Step, steps_of
from knapstream.wire.exact import exact

Kind: TypeAlias = Literal["item", "knapsack", "group", "pin", "settings"]
Put: TypeAlias = PutItem | PutKnapsack | PutGroup


class Entry(NamedTuple):
    """What a sync may add, change or remove. A pin has its item's id, and the settings have the problem's name."""

    kind: Kind
    id: str


class Listing(Records):
    """Its records are as a delta would show them, so that they can be compared with a problem's."""

    def __init__(self) -> None:
        super().__init__()
        self.problem: str | None = None  # If its updates name one.
        self.settings: dict[str, Any] = {}
        self.pins: dict[str, events.PinItem | events.UnpinItem] = {}
        self.labels: dict[str, tuple[str | None, Any]] = {}  # The `ref` and `meta` of the items that have any.
        self.ended: dict[str, str] = {}  # Required ids that are taken to have ended, each with an item that names it.
        self.implied_groups: set[str] = set()  # They are made if an item needs them, and otherwise left as they are.

    @staticmethod
    def of(updates: Iterable[UpdateLike]) -> "Listing":
        listing = Listing()
        for index, update in enumerate(updates):
            try:
                record = encode_json(as_fields(update))
            except ValueError as error:
                raise _faulty(f"listing[{index}]", error) from None
            listing.read(record, f"listing[{index}]")
        return listing

    def read(self, record: bytes, where: str) -> None:
        """Add an encoded update, or raise SyncError."""
        try:
            update = intake.decode_update(record)
            for index, step in enumerate(steps_of(update)):
                place = where if step is update else f"{where}: updates[{index}]"
                self._note_problem(step.problem or update.problem, place)
                self.add(step, place)
        except intake.Refusal as refusal:
            raise _faulty(where if refusal.index is None else f"{where}: updates[{refusal.index}]", refusal) from None

    def add(self, step: Step, where: str) -> None:
        try:
            if isinstance(step, events.UpdateItem | events.UpdateKnapsack):
                if (put := self._as_put(step)) is None:
                    return
                step = put
            _tidy(step)
        except (InputError, intake.Refusal) as error:
            raise _faulty(where, error) from None
        if isinstance(step, events.PinItem | events.UnpinItem) and step.id not in self.items:
            raise _faulty(where, f"item {step.id!r} is not listed before its {step.op}")
        self.include(step)

    def include(self, step: Step) -> None:
        """Take an update as a part of the listing, so that even its pin or settings are sent if they differ."""
        self.follow(step)
        if isinstance(step, events.PinItem | events.UnpinItem):
            self.pins[step.id] = step
        elif isinstance(step, events.Configure):
            self.settings |= _settings_in(step)

    def follow(self, step: Step) -> None:
        """Take an update that is newer than the listing, and so wins over it."""
        if isinstance(step, PutItem):
            self.labels.pop(step.id, None)
            if step.ref is not None or step.meta is not None:
                self.labels[step.id] = step.ref, step.meta
        elif isinstance(step, events.PinItem | events.UnpinItem | events.RemoveItem):
            self.pins.pop(step.id, None)
        elif isinstance(step, events.RemoveKnapsack):
            self.pins = {id: pin for id, pin in self.pins.items() if getattr(pin, "knapsack", None) != step.id}
        elif isinstance(step, events.Configure):
            self.settings = {name: wanted for name, wanted in self.settings.items() if getattr(step, name) is None}
        self.apply(step)

    def take_as_table(self) -> None:
        """A table that only names a group says nothing of its limits. An id that it requires and lacks has ended."""
        self.ended = {id: next(iter(dependants)) for id, dependants in self.dependants.items() if id not in self.items}
        self.implied_groups |= {id for id, group in self.groups.items() if group == PutGroup(id)}
        self.groups = {id: group for id, group in self.groups.items() if id not in self.implied_groups}

    def unpin_the_rest(self, pinned: Iterable[str]) -> None:
        self.pins |= {id: events.UnpinItem(id) for id in pinned if id in self.items and id not in self.pins}

    def put_all_in(self, group: str) -> None:
        self.implied_groups.add(group)
        for item in [item for item in self.items.values() if group not in (item.groups or ())]:
            self.apply(replace(item, groups=[*(item.groups or ()), group]))

    def _note_problem(self, named: str | None, where: str) -> None:
        if named is not None and self.problem not in (None, named):
            raise _faulty(
                where, f"it is for problem {named!r}, but others are for {self.problem!r}; sync one at a time"
            )
        self.problem = named or self.problem

    def _as_put(self, update: events.UpdateItem | events.UpdateKnapsack) -> Put | None:
        listed = (self.items if isinstance(update, events.UpdateItem) else self.knapsacks).get(update.id)
        if listed is None and not update.if_exists:
            raise InputError(f"{update.id!r} is not listed before its {update.op}; list it with all its fields")
        given = {name: field for name, field in asdict(update).items() if field is not None and name != "if_exists"}
        return listed and replace(listed, **given)


def _tidy(step: Step) -> None:
    """Check it as a processor would, and drop what only its first sending could use."""
    step.problem = step.producer = step.producer_seq = step.if_seq = None
    if hasattr(step, "id"):
        to_id(step.id)
    if step.meta is not None:
        step.meta = inspection.understood_meta(step.meta, depth=3)
    if isinstance(step, Put):
        echo.tidy_rules(step)
    if isinstance(step, PutItem):
        step.value = exact(step.value, "value")
        echo.check_length(step)
    elif isinstance(step, events.Configure):
        intake.round_numbers(step)


def _settings_in(step: events.Configure) -> dict[str, Any]:
    return {name: given for name in events.Config.__struct_fields__ if (given := getattr(step, name)) is not None}


def _faulty(where: str, error: Exception | str) -> SyncError:
    return SyncError(printable(f"{where}: {error}"), "invalid_listing")
