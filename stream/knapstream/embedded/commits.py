"""Lets the threads that write at the same time share one commit."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import NamedTuple

from knapstream.embedded.rows import StoredRun
from knapstream.embedded.store import LogWriter


class _Entry(NamedTuple):
    runs: Sequence[StoredRun]
    rejections: Sequence[bytes]
    stored: Future[None]


class SharedCommits:
    """Whoever finds no commit under way commits for all who wait."""

    def __init__(self, store: LogWriter) -> None:
        self._store = store
        self._changed = threading.Condition()
        self._waiting: list[_Entry] = []
        self._under_way = False

    def append(self, runs: Sequence[StoredRun], rejections: Sequence[bytes]) -> None:
        """As `LogWriter.append`."""
        entry, group = _Entry(runs, rejections, Future()), []
        with self._changed:
            self._waiting.append(entry)
            self._changed.wait_for(lambda: entry.stored.done() or not self._under_way)
            if not entry.stored.done():
                group, self._waiting, self._under_way = self._waiting, [], True
        if group:
            self._commit(group)
        entry.stored.result()

    def _commit(self, group: list[_Entry]) -> None:
        try:
            self._store.append(
                [run for entry in group for run in entry.runs],
                [rejection for entry in group for rejection in entry.rejections],
            )
        except BaseException as error:
            for entry in group:
                entry.stored.set_exception(error)
        else:
            for entry in group:
                entry.stored.set_result(None)
        finally:
            with self._changed:
                self._under_way = False
                self._changed.notify_all()
