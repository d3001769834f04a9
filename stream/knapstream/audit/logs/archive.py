"""What the audit, `export`, `report` and `replay` need of a stored log."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

from msgspec import Struct

from knapstream.audit.report import Fault
from knapstream.replay.snapshot import Snapshot
from knapstream.replay.starts import Start
from knapstream.wire import codec


class Archive(ABC):
    """A stored log. It does not grow while it is read."""

    is_copy = False  # Whether the log itself may have gone on since this was taken from it.

    @abstractmethod
    def records(self) -> Iterable[tuple[str | int | None, bytes]]:
        """Yield each record of a delta, in order, after its place (a line number, or words). May be called again."""

    def starts(self) -> Mapping[str, Start]:
        """Return the state that each history starts from, if not from seq 1. `records` may begin before that."""
        return {}

    def imported(self) -> Mapping[str, int]:
        """After `check_inputs`, return the seq of each problem up to which it came from an import."""
        return {}

    def snapshots(self) -> Iterable[Snapshot | str]:
        """Yield each stored snapshot, or a warning for one that cannot be read."""
        return ()

    def check_inputs(self) -> tuple[int, list[Fault]]:
        """If the log keeps its input, return how many records were checked, and what is wrong with their answers."""
        return 0, []

    def check_index(self, problem: str, last_seq: int) -> Fault | None:
        """If readers find deltas through an index, return the first of a sound history's that they would not find."""
        return None


def locate(where: str | int | None) -> str | None:
    """A bare number is a line of a file."""
    return f"line {where}" if isinstance(where, int) else where


class _Claim(Struct):
    problem: str
    seq: int


def claimed_by(record: bytes) -> tuple[str | None, int | None]:
    """Return the problem and seq that a record claims to be of, even if it is no valid delta."""
    try:
        claim = codec.decode_as(_Claim, record)
    except codec.DECODE_ERRORS:
        return None, None
    return claim.problem, claim.seq
