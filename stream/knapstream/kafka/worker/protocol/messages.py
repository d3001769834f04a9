"""What the machine is told, and what it asks for."""

from typing import Any, NamedTuple, TypeAlias

from msgspec import Struct

from knapstream.decide.inspection import Refusal
from knapstream.decide.processor import Processor
from knapstream.errors import KnapstreamError
from knapstream.kafka.reading.positions import Position
from knapstream.kafka.reading.snapshots import StoredSnapshot
from knapstream.kafka.unpacking.fetches import PackedFetch
from knapstream.kafka.worker.decider import Answers, Decider
from knapstream.kafka.worker.protocol.inbox import Waiting


class Request(Struct, eq=False):
    """An action that takes time. Exactly one Done or Failed follows each, even if its partition was dropped."""

    partition: int


class TakeOver(Request):
    """Fence the last owner, settle its open transaction, and only then read how far it got. Gives a `Found`."""


class Restore(Request):
    """Rebuild the problems as of an offset in the deltas. Gives a `Restored`."""

    deltas_end: int


class RestoreProblem(Request):
    """Rebuild one problem whose engine has raised."""

    deltas_end: int
    processor: Processor
    problem: str


class Decide(Request):
    """Call `decider.decide` where it holds up nothing else. Gives its result."""

    decider: Decider
    fetch: Waiting
    most: int
    refusal: Refusal | None
    refuse_before: int


class Write(Request):
    """Open a transaction and write to it. Gives the offset at which the deltas will end once it is committed."""

    answers: Answers
    position: Position
    group_offset: int


class Commit(Request):
    """Ask the broker, once, to commit what was written."""

    written: Write


class CopyState(Request):
    """Encode every problem. Gives the chunks of a snapshot."""

    processor: Processor


class SaveSnapshot(Request):
    """Write `new`, and then delete the snapshots before it, but for `keep`."""

    new: StoredSnapshot
    keep: StoredSnapshot


class Survey(Request):
    """Ask for the offsets that `updates` holds. Gives a range for each of the partitions."""

    partitions: list[int]
    answered: dict[int, int]  # The positions of those that are restored.


class Steer(NamedTuple):
    """Seek the feed, unless `offset` is None, and pause or resume it."""

    partition: int
    offset: int | None
    paused: bool


class Drop(NamedTuple):
    """Close the partition's producer, and cut its requests short. `error` is None if the partition is given up."""

    partition: int
    error: KnapstreamError | None


class Stop(NamedTuple):
    """End the process."""

    error: KnapstreamError | None


Action: TypeAlias = Request | Steer | Drop | Stop


class Rebalancing(NamedTuple):
    """The group is sharing the partitions out anew."""


class Assigned(NamedTuple):
    """It has done so, and the snapshots of these partitions are at hand."""

    partitions: frozenset[int]


class Imported(NamedTuple):
    """An import has taken this partition over. An idle worker would not find that out from a commit."""

    partition: int


class Leave(NamedTuple):
    """The process was asked to end."""


class Tick(NamedTuple):
    """Time has passed."""


class Done(NamedTuple):
    request: Request
    result: Any


class Failed(NamedTuple):
    request: Request
    error: KnapstreamError


Event: TypeAlias = PackedFetch | Rebalancing | Assigned | Imported | Leave | Tick | Done | Failed
