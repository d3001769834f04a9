"""How a run of deltas lies in one row of the log: a record to a line, and compressed if there are many."""

from contextlib import suppress
from typing import TypeAlias

import zstandard

RUN_BYTES = 256 << 10  # The most that several deltas may have, since a reader of one reads them all.
_WORTH_COMPRESSING = 4096  # It then costs less time than the pages that it saves.

# Deltas of one problem that follow each other: the problem, the last seq, their count, and their records as lines.
# A problem's first delta is a run of its own, so that the index refuses a second start of that problem.
StoredRun: TypeAlias = tuple[str, int, int, bytes | bytearray]


class RowMaker:
    """For one thread at a time."""

    def __init__(self) -> None:
        self._compress = zstandard.ZstdCompressor(level=-1, write_checksum=True).compress

    def record(self, count: int, lines: bytes | bytearray) -> bytes | bytearray:
        """A lone delta stays as release 1 stored it."""
        return self._compress(lines) if count > 1 and len(lines) >= _WORTH_COMPRESSING else lines


def expanded(record: bytes) -> bytes:
    """A damaged one stays as it is, for whoever decodes it to say which delta is at fault."""
    if record.startswith(zstandard.FRAME_HEADER):
        with suppress(zstandard.ZstdError):
            if 0 < zstandard.frame_content_size(record) <= RUN_BYTES:
                return zstandard.ZstdDecompressor().decompress(record, allow_extra_data=False)
    return record


def numbered(lines: bytes, its_last: int, first: int, last: int) -> list[tuple[int, bytes]]:
    """Number a run's records so that they end at `its_last`, and return those from `first` to `last`."""
    records = lines.split(b"\n")
    return [each for each in enumerate(records, its_last - len(records) + 1) if first <= each[0] <= last]
