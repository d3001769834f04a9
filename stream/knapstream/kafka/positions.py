"""How far each partition has got. Every transaction records this in the `positions` topic.

The group's offset is committed too, for lag monitors, but is not enough: the broker forgets it after a week without
a worker, and anyone can rewind it. Either would apply updates twice.
"""

import msgspec

from knapstream.errors import LogError
from knapstream.kafka.log import Log
from knapstream.kafka.topics import require_count

VERSION = 1
KEY = b"position"


class Position(msgspec.Struct, frozen=True):
    """The field names are the stored format, as JSON."""

    v: int
    partitions: int
    updates: int  # The offset of the first update that has no answer.
    deltas: int  # The deltas topic ends at this offset or later.

    def encode(self) -> bytes:
        return msgspec.json.encode(self)

    @staticmethod
    def decode(data: bytes | None) -> "Position":
        try:
            position = msgspec.json.decode(data or b"", type=Position)
        except msgspec.DecodeError as error:
            raise LogError(
                f"a record in the positions topic is not a position ({error}); only workers may write there"
            ) from None
        if position.v > VERSION:
            raise LogError(f"a position has format version {position.v}; upgrade knapstream")
        return position


async def read_position(log: Log, partition: int) -> Position | None:
    """Return the last that was committed. Raise TopicError if it was under another partition count."""
    record = await log.search_back(log.place("positions", partition), lambda record: record.key == KEY)
    if record is None:
        return None
    position = Position.decode(record.value)
    require_count(position.partitions, log.partitions)
    return position


async def next_update(log: Log, partition: int, position: Position | None) -> int | None:
    """Return the offset at which a worker goes on. An operator may move the group's offset forward, but not back."""
    committed = await log.committed(partition)
    return committed if position is None else max(position.updates, committed or 0)
