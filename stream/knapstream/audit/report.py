"""What an audit is asked, and what it finds. `--json` prints these types."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple, TypeAlias

from msgspec import Struct

from knapstream.audit.entries import Event, Unchecked
from knapstream.replay.starts import Chain
from knapstream.wire.events import Number

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)
MAX_DELTA_MEGABYTES = 50  # In a file. An audit of so many moves, and of their items, fits in 1 GB.
MAX_NOT_PROVED = 10  # So many are named.


def spelt_time(time: int) -> str:
    """Spell UTC milliseconds in ISO 8601, unless they are beyond the calendar."""
    try:
        return (EPOCH + time * MILLISECOND).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    except OverflowError:
        return f"{time} ms"


def spelt_moment(seq: int, time: int | None) -> str:
    return f"seq {seq}" if time is None else f"seq {seq} ({spelt_time(time)})"


class Broken(Exception):
    """A rule does not hold at `seq`, which is the delta's own unless given."""

    def __init__(self, complaint: str, seq: int | None = None) -> None:
        super().__init__(complaint)
        self.seq = seq


class Moment(NamedTuple):
    """A point in a history: a `seq`, or else a time in UTC milliseconds. A date is its last millisecond."""

    seq: int | None = None
    time: int | None = None
    day_start: int | None = None  # For a date, its first millisecond.

    @property
    def earliest(self) -> int | None:
        """The time, or a date's first millisecond."""
        return self.time if self.day_start is None else self.day_start

    def is_before(self, seq: int, time: int | None) -> bool:
        """Tell whether the delta with this seq and time came after it."""
        return (self.seq or 0) < seq if self.time is None else self.time < (time or 0)


class Seal(NamedTuple):
    chain: Chain
    state_hash: bytes

    def __str__(self) -> str:
        return f"{self.chain.first_seq}-{self.chain.hash.hex()}{self.state_hash.hex()}"


Expected: TypeAlias = tuple[tuple[int, str | Seal], ...]  # Digests and seals, each with its seq.


class Questions(NamedTuple):
    """`at`, `item` and `expected` are about one problem: the named, the only, or the default one."""

    problem: str | None = None
    at: Moment | None = None
    item: str | None = None
    expected: Expected = ()
    deep: int = 0
    knapsack: str | None = None  # In place of `item`.
    require_proof: bool = False

    @property
    def traced(self) -> tuple[str, str] | None:
        """The kind and the id of the thing whose history is asked for."""
        if self.item is not None:
            return "item", self.item
        return None if self.knapsack is None else ("knapsack", self.knapsack)


class Fault(Struct):
    """`problem` and `seq` are null where a record does not say whose it is."""

    problem: str | None
    seq: int | None
    error: str
    where: str | None = None


class Unproved(Struct):
    """A delta that says `certified`, and whose bound the audit could neither prove nor refute."""

    problem: str
    seq: int


class Standing(Struct):
    """A problem after one delta. `seal` is of its history up to there, and so is `digest`, if the log has all of that.

    Otherwise the audit started from a snapshot. It also read the deltas from `first_seq` on, if they come before that.
    """

    problem: str
    seq: int
    time: int | None
    value: Number
    bound: Number
    certified: bool
    digest: str | None
    seal: str
    first_seq: int
    snapshot_seq: int | None
    snapshot_time: int | None


class Report(Struct, omit_defaults=True):
    """`problems` holds those without a fault; `faults` holds the first of each other one."""

    ok: bool
    deltas: int
    problems: list[Standing]
    faults: list[Fault]
    warnings: list[str]
    certified: int  # So many deltas say so,
    proved: int  # and for so many of them the audit proved the bound.
    proved_share: float
    not_proved: list[Unproved]
    snapshots: int = 0
    inputs: int = 0
    deep_solves: int = 0
    imported: dict[str, int] = {}  # Up to these seqs, the deltas have no input records to be matched with.
    at: Standing | None = None
    packing: dict[str, str] | None = None
    history: list[Event] | None = None
    history_ends_at: int | None = None  # The last seq that `history` covers, if a fault keeps it from covering all.
    unchecked: list[Unchecked] | None = None
