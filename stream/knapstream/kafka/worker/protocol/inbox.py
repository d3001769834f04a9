"""Holds the updates that wait for one partition, with none missing and none twice. No I/O.

Faust drops what is in its queues at a rebalance, and aiokafka then starts where it likes. So nothing is assumed of
the feed: a fetch is taken only if it covers the next offset, and an idle inbox asks for that offset again.
"""

from collections import deque
from dataclasses import dataclass
from typing import TypeAlias

from knapstream.kafka.unpacking.expanding import Record
from knapstream.kafka.unpacking.fetches import PackedFetch

FULL_BYTES = 8 << 20
ASK_AGAIN_SECONDS = 0.25


@dataclass
class DeletedOffsets:
    """Stands in for the records that Kafka no longer has, so that each can be rejected."""

    start: int
    end: int
    size = 0

    def skip_to(self, offset: int) -> None:
        self.start = offset

    def give_back(self, records: list[Record]) -> None:
        self.start = records[0].offset

    def unpack(self, most: int) -> list[Record]:
        offsets = range(self.start, self.end)[:most]
        self.start = offsets.stop
        return [Record(offset) for offset in offsets]


Waiting: TypeAlias = PackedFetch | DeletedOffsets


class Inbox:
    def __init__(self, next_offset: int) -> None:
        self._fetches: deque[Waiting] = deque()
        self._bytes = 0
        self._is_paused = False
        self._ask_at = -float("inf")
        self.wanted = next_offset  # The first offset that has not arrived.

    def __bool__(self) -> bool:
        return bool(self._fetches)

    @property
    def first(self) -> Waiting:
        return self._fetches[0]

    def offer(self, fetch: Waiting, now: float) -> None:
        if fetch.start <= self.wanted < fetch.end:
            if fetch.start < self.wanted:
                fetch.skip_to(self.wanted)
            self.wanted = fetch.end
            self._fetches.append(fetch)
            self._bytes += fetch.size
            self._ask_at = now + ASK_AGAIN_SECONDS

    def drop_answered(self) -> None:
        if self.first.start == self.first.end:
            self._bytes -= self._fetches.popleft().size

    def steering(self, now: float) -> tuple[int | None, bool] | None:
        """Return where the feed should seek to, if anywhere, and whether it should pause; or None to leave it."""
        if self._bytes >= FULL_BYTES and (not self._is_paused or now >= self._ask_at):
            # A rebalance resumes it, so this is repeated.
            self._is_paused, self._ask_at = True, now + ASK_AGAIN_SECONDS
            return None, True
        if self._is_paused and self._bytes < FULL_BYTES // 2:
            self._is_paused, self._ask_at = False, now + ASK_AGAIN_SECONDS
            return None, False
        if not self._fetches and now >= self._ask_at:
            self._ask_at = now + ASK_AGAIN_SECONDS
            return self.wanted, False
        return None
