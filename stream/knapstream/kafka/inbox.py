"""Holds the updates that wait for one partition, with none missing and none twice. No I/O.

Faust drops what is in its queues at a rebalance, and aiokafka then starts where it likes. So nothing is assumed of
the feed: a fetch is taken only if it covers the next offset, and an idle inbox asks for that offset again.
"""

from collections import deque
from collections.abc import Callable

from knapstream.kafka.internals import Fetch, Record

FULL_BYTES = 8 << 20
RECORD_OVERHEAD_BYTES = 100
RUN_LENGTH = 256


class Inbox:
    """`steer(offset, paused)` seeks the feed, unless `offset` is None, and pauses or resumes it."""

    def __init__(self, steer: Callable[[int | None, bool], None], next_offset: int) -> None:
        self._steer = steer
        self._runs: deque[tuple[list[Record], int]] = deque()
        self._bytes = 0
        self._paused = False
        self.wanted = next_offset  # The first offset that has not arrived.
        self.misled = False  # Whether the feed has missed the next offset since the last `ask_again`.

    def __bool__(self) -> bool:
        return bool(self._runs)

    @property
    def next_offset(self) -> int:
        """The first offset that has not been taken."""
        return self._runs[0][0][0].offset if self._runs else self.wanted

    def offer(self, fetch: Fetch) -> None:
        if not fetch.start <= self.wanted < fetch.end:
            self.misled = True
            return
        records = fetch.records
        if fetch.start < self.wanted:
            records = [record for record in records if record.offset >= self.wanted]
        self.wanted = fetch.end
        for start in range(0, len(records), RUN_LENGTH):
            run = records[start : start + RUN_LENGTH]
            size = RECORD_OVERHEAD_BYTES * len(run) + sum([len(record.value or b"") for record in run])
            self._runs.append((run, size))
            self._bytes += size
        if self._bytes >= FULL_BYTES:
            self._paused = True
            self._steer(None, True)

    def take(self) -> list[Record]:
        """Return the next few records."""
        run, size = self._runs.popleft()
        self._bytes -= size
        if self._paused and self._bytes < FULL_BYTES // 2:
            self._paused = False
            self._steer(None, False)
        return run

    def give_back(self, records: list[Record]) -> None:
        """Undo the taking of the last records that were taken."""
        if records:
            self._runs.appendleft((records, 0))

    def ask_again(self) -> None:
        self.misled = self._paused = False
        self._steer(self.wanted, False)
