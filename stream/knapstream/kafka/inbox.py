"""Holds the updates that wait for one partition, with none missing and none twice. No I/O.

Faust drops what is in its queues at a rebalance, and aiokafka then starts where it likes. So nothing is assumed of
the feed: a fetch is taken only if it covers the next offset, and an idle inbox asks for that offset again.
"""

from collections import deque
from collections.abc import Callable

from knapstream.kafka.internals import PackedFetch, Record

FULL_BYTES = 8 << 20
RUN_LENGTH = 256


class Inbox:
    """`steer(offset, paused)` seeks the feed, unless `offset` is None, and pauses or resumes it.

    Records are unpacked as they are taken, so that they take little memory and are in the CPU's cache when used.
    """

    def __init__(self, steer: Callable[[int | None, bool], None], next_offset: int) -> None:
        self._steer = steer
        self._unpacked: list[Record] = []  # Empty only if no record waits.
        self._fetches: deque[PackedFetch] = deque()
        self._bytes = 0
        self._paused = False
        self.wanted = next_offset  # The first offset that has not arrived.
        self.misled = False  # Whether the feed has missed the next offset since the last `ask_again`.

    def __bool__(self) -> bool:
        return bool(self._unpacked)

    @property
    def next_offset(self) -> int:
        """The first offset that has not been taken."""
        return self._unpacked[0].offset if self._unpacked else self.wanted

    def offer(self, fetch: PackedFetch) -> None:
        if not fetch.start <= self.wanted < fetch.end:
            self.misled = True
            return
        fetch.skip_to(self.wanted)
        self.wanted = fetch.end
        self._fetches.append(fetch)
        self._bytes += fetch.size
        self._unpack(1)
        if self._bytes >= FULL_BYTES:
            self._paused = True
            self._steer(None, True)

    def take(self) -> list[Record]:
        """Return the next few records."""
        self._unpack(RUN_LENGTH + 1)
        run, self._unpacked = self._unpacked[:RUN_LENGTH], self._unpacked[RUN_LENGTH:]
        if self._paused and self._bytes < FULL_BYTES // 2:
            self._paused = False
            self._steer(None, False)
        return run

    def give_back(self, records: list[Record]) -> None:
        """Undo the taking of the last records that were taken."""
        self._unpacked[:0] = records

    def ask_again(self) -> None:
        self.misled = self._paused = False
        self._steer(self.wanted, False)

    def _unpack(self, count: int) -> None:
        """Have `count` records unpacked, or all that there are."""
        while self._fetches and len(self._unpacked) < count:
            self._unpacked += self._fetches[0].unpack(count - len(self._unpacked))
            if len(self._unpacked) < count:
                self._bytes -= self._fetches.popleft().size
