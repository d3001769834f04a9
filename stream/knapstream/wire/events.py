"""The records on the wire: updates in; deltas, values and rejections out. `schemas/` is generated from these types."""

import sys
from collections.abc import Sequence
from decimal import Decimal
from enum import Enum, auto
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

from msgspec import Meta, Struct, field
from msgspec.structs import force_setattr

from knapengine.model.ids import MAX_ID_BYTES
from knapengine.model.prices import Prices
from knapengine.model.witness import Witness
from knapengine.records import NumberLike, SizeLike, Where, WhereLike
from knapstream.wire.lenient import ABSENT, Lenient

VERSION = 1
RULES_VERSION = 2  # Of a problem's deltas from its first rule on, so that a reader that knows no rules stops.
DEFAULT_PROBLEM = "default"
MAX_RECORD_BYTES = 900_000
MAX_BATCH_UPDATES = 10_000
MAX_ITEM_BYTES = 800_000  # Of one item's `put_item` as JSON, which must fit into one part of a delta.
MAX_ECHO_BYTES = 64_000_000  # Of a batch's items as JSON, once each `update_item` is a whole `put_item`.
MAX_NAME_BYTES = MAX_ID_BYTES
MAX_REF_LENGTH = 1024
MAX_META_BYTES = 1024
MAX_DEPTH = 16
MAX_COUNTER = 2**63 - 1

Number: TypeAlias = int | Decimal


class Kind(Enum):
    """Each field of an update has one. Its checks, the other spellings that it takes, and its schema follow from it."""

    NAME = auto()
    NUMBER = auto()
    SIZE = auto()
    NAMES = auto()
    LABELS = auto()
    WHERE = auto()
    INTEGER = auto()
    COUNTER = auto()
    TEXT = auto()
    FLAG = auto()
    META = auto()
    UPDATES = auto()


Name: TypeAlias = Annotated[str, Kind.NAME]
Amount: TypeAlias = Annotated[Number, Kind.NUMBER]
Size: TypeAlias = Annotated[Number | dict[str, Number], Kind.SIZE]
Names: TypeAlias = Annotated[list[str], Kind.NAMES]
Labels: TypeAlias = Annotated[dict[str, str], Kind.LABELS]
Conditions: TypeAlias = Annotated[Where, Kind.WHERE]
Integer: TypeAlias = Annotated[int, Kind.INTEGER]
Counter: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_COUNTER), Kind.COUNTER]
Text: TypeAlias = Annotated[str, Meta(max_length=MAX_REF_LENGTH), Kind.TEXT]
Flag: TypeAlias = Annotated[bool, Kind.FLAG]


class _Update(Struct, tag_field="op", kw_only=True, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    """The fields that any update may carry."""

    problem: Name | None = None
    ref: Text | None = None
    meta: Annotated[Any, Kind.META] = None
    producer: Name | None = None
    producer_seq: Counter | None = None
    if_seq: Counter | None = None

    @property
    def op(self) -> str:
        return str(self.__struct_config__.tag)


class PutItem(_Update, tag="put_item"):
    """Add an item, or replace the whole of the one with this id."""

    id: Name
    size: Lenient[Size, SizeLike]
    value: Lenient[Amount, NumberLike]
    where: Lenient[Conditions | None, WhereLike | None] = ABSENT
    requires: Names | None = None
    after: Names | None = None
    groups: Names | None = None
    priority: Integer | None = None
    at: Name | None = None


class UpdateItem(_Update, tag="update_item"):
    """Change the fields that are named, and no others. A delta has the whole `put_item` in its place."""

    id: Name
    size: Lenient[Size | None, SizeLike | None] = ABSENT
    value: Lenient[Amount | None, NumberLike | None] = ABSENT
    where: Lenient[Conditions | None, WhereLike | None] = ABSENT
    requires: Names | None = None
    after: Names | None = None
    groups: Names | None = None
    priority: Integer | None = None
    at: Name | None = None
    if_exists: Flag | None = None


class RemoveItem(_Update, tag="remove_item"):
    """Remove an item. With `if_exists`, an absent one is no fault. With `satisfied`, nothing needs it any more."""

    id: Name
    if_exists: Flag | None = None
    satisfied: Flag | None = None


class PutKnapsack(_Update, tag="put_knapsack"):
    """Add a knapsack, or replace the whole of the one with this id."""

    id: Name
    capacity: Lenient[Size, SizeLike]
    labels: Labels | None = None
    closed: Flag | None = None


class UpdateKnapsack(_Update, tag="update_knapsack"):
    """Change the fields that are named, and no others. A delta has the whole `put_knapsack` in its place."""

    id: Name
    capacity: Lenient[Size | None, SizeLike | None] = ABSENT
    labels: Labels | None = None
    closed: Flag | None = None
    if_exists: Flag | None = None


class RemoveKnapsack(_Update, tag="remove_knapsack"):
    """Remove a knapsack and unpin its items. With `if_exists`, an absent one is no fault."""

    id: Name
    if_exists: Flag | None = None


class PutGroup(_Update, tag="put_group"):
    """Add a group, or replace the whole of the one with this id. Its limits are on its packed members."""

    id: Name
    min_count: Integer | None = None
    max_count: Integer | None = None
    max_size: Lenient[Size | None, SizeLike | None] = ABSENT
    max_per_knapsack: Integer | None = None


class RemoveGroup(_Update, tag="remove_group"):
    """Remove a group. With `members`, remove its items too. With `if_exists`, an absent one is no fault."""

    id: Name
    members: Flag | None = None
    if_exists: Flag | None = None


class PinItem(_Update, tag="pin_item"):
    """Hold an item in the named knapsack, else where it is, else where it fits best. A delta names the knapsack."""

    id: Name
    knapsack: Name | None = None
    if_packed: Flag | None = None


class UnpinItem(_Update, tag="unpin_item"):
    """Let an item move again."""

    id: Name


class Configure(_Update, tag="configure"):
    """Change the settings that are named, and no others."""

    epsilon: Lenient[Amount | None, NumberLike | None] = ABSENT
    algorithm: Text | None = None
    preempt_factor: Lenient[Amount | None, NumberLike | None] = ABSENT
    disturb: Text | None = None
    max_evictions: Annotated[int | Literal["unlimited"], Kind.INTEGER] | None = None
    order: Text | None = None


class DropProblem(_Update, tag="drop_problem"):
    """Remove every item, knapsack and group. The settings stay, and `seq` goes on counting."""


Step: TypeAlias = (
    PutItem
    | UpdateItem
    | RemoveItem
    | PutKnapsack
    | UpdateKnapsack
    | RemoveKnapsack
    | PutGroup
    | RemoveGroup
    | PinItem
    | UnpinItem
    | Configure
    | DropProblem
)


class Batch(_Update, tag="batch"):
    """Updates of one problem that apply together or not at all, and give one delta."""

    updates: Lenient[Annotated[list[Step], Meta(max_length=MAX_BATCH_UPDATES), Kind.UPDATES], Sequence[Step]]


Update: TypeAlias = Step | Batch
COMMON_FIELDS = _Update.__struct_fields__
ITEM_RULES = ("where", "requires", "after", "groups", "priority")  # The fields that an item keeps, beside its amounts.


def steps_of(update: Update) -> list[Step]:
    return update.updates if isinstance(update, Batch) else [update]


class Config(Struct, frozen=True, omit_defaults=True, gc=False):
    """All of a problem's settings. The last three are written only when they are not at their defaults."""

    epsilon: Number
    algorithm: str
    preempt_factor: Number
    disturb: str = "as_needed"
    max_evictions: int | str = "unlimited"
    order: str = "value"

    def __post_init__(self) -> None:
        for name in "disturb", "max_evictions", "order":  # msgspec omits only the very object that is the default.
            if type(setting := getattr(self, name)) is str:
                force_setattr(self, name, sys.intern(setting))


DEFAULT_CONFIG = Config(Decimal("0.01"), "auto", 2)


class Limits(NamedTuple):
    """The most that a processor holds. Nothing is forgotten to make room: what would pass a limit is rejected."""

    problems: int = 100_000  # that hold an item, a knapsack or a group
    items: int = 10_000_000  # in each problem
    knapsacks: int = 100_000  # in each problem
    producers: int = 1_000_000  # that each problem remembers
    problem_names: int = 1_000_000  # ever used, since an emptied problem keeps its counters
    solver_megabytes: int = 500  # that the algorithm of each problem may need, by an estimate from its counts
    groups: int = 1_000_000  # in each problem
    least_epsilon: Number = 0  # that a `configure` may set


DEFAULT_LIMITS = Limits()


class Move(Struct, frozen=True, gc=False):
    """An item changed place. Null stands for "not packed"."""

    item: str
    source: str | None = field(name="from")
    target: str | None = field(name="to")
    reason: str


class Source(Struct, frozen=True, gc=False):
    """Where an update lies in the updates topic."""

    partition: int
    offset: int


class Delta(Struct, omit_defaults=True, gc=False):
    """What one accepted update changed. State is the fold of the deltas: apply `update`, then `moves`."""

    v: int
    problem: str
    seq: int
    update: Update
    value: Number
    change: Number
    bound: Number
    certified: bool
    moves: list[Move]
    config: Config | None = None
    time: int | None = None
    source: Source | None = None
    part: int | None = None
    more: bool = False
    prices: Prices | None = None  # They prove the bound, and are here when they have changed.
    witness: Witness | None = None  # The same, for a problem without prices.


class Value(Struct, gc=False):
    """A problem's value and bound at one `seq`."""

    v: int
    problem: str
    seq: int
    value: Number
    bound: Number
    certified: bool

    @staticmethod
    def of(delta: Delta) -> "Value":
        return Value(VERSION, delta.problem, delta.seq, delta.value, delta.bound, delta.certified)


class Rejection(Struct, omit_defaults=True, gc=False):
    """An update that changed nothing and used no `seq`. `code` is stable, and `error` says how to fix it."""

    v: int
    problem: str
    ref: str | None
    code: str
    error: str
    input: str
    field: str | None = None
    index: int | None = None
    producer: str | None = None
    producer_seq: int | None = None
    time: int | None = None
    source: Source | None = None
    meta: Any = None
    op: str | None = None  # These two are of the update at fault, which in a batch is the one at `index`.
    id: str | None = None


Answer: TypeAlias = Delta | Rejection
