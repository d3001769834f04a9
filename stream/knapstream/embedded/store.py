"""The log's SQLite file. It stores records as bytes and knows nothing of what they mean."""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, Self

from knapstream.embedded.rows import RowMaker, StoredRun, expanded, numbered
from knapstream.errors import LogError

FILE_NAME = "log.sqlite"
LOCK_NAME = "writer.lock"
APPLICATION_ID = int.from_bytes(b"knap")
VERSION = 2  # A log has version 1 until it holds a run or a start, which release 1 would misread.
SNAPSHOTS_KEPT = 2

_SCHEMA = (
    "CREATE TABLE problems (name TEXT PRIMARY KEY) WITHOUT ROWID",
    # `record` is a run of one problem's deltas, as in `rows`. `position` and `seq` are those of its last.
    "CREATE TABLE deltas"
    " (position INTEGER PRIMARY KEY, problem TEXT NOT NULL, seq INTEGER NOT NULL, record BLOB NOT NULL)",
    "CREATE UNIQUE INDEX deltas_by_seq ON deltas (problem, seq)",
    "CREATE TABLE rejections (position INTEGER PRIMARY KEY, record BLOB NOT NULL)",
    "CREATE TABLE snapshots"
    " (problem TEXT NOT NULL, seq INTEGER NOT NULL, record BLOB NOT NULL, PRIMARY KEY (problem, seq))",
    f"PRAGMA application_id = {APPLICATION_ID}",
    "PRAGMA user_version = 1",
)
_STARTS_SCHEMA = (
    # `position` is that of the last delta that was pruned.
    "CREATE TABLE starts"
    " (problem TEXT PRIMARY KEY, seq INTEGER NOT NULL, position INTEGER NOT NULL, record BLOB NOT NULL)",
    "CREATE INDEX starts_by_position ON starts (position, seq, problem)",
    f"PRAGMA user_version = {VERSION}",
)
# sqlite3 gives up the interpreter lock at each statement, and a busy thread is slow to hand it back.
_ROWS_PER_INSERT = 250
_PAGE_ROWS = 2_000
_PAGE_BYTES = 1 << 20
_FREED_PAGES = 2_000  # In one transaction.
_LAST_SEQ = 2**63 - 1
_RECORD = "CAST(record AS BLOB)"  # An edit by hand leaves text, which the audit must still be able to read.


class StoreError(LogError):
    """The log's file could not be opened, read or written."""


class LogReader:
    """Reads a log, also while another process writes it. No read holds the writer up."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self._locks = ExitStack()
        with self._explained("open"):
            self._db = self._connect()
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()
        self._locks.close()

    def problems(self) -> list[str]:
        with self._explained("read"):
            return [name for (name,) in self._db.execute("SELECT name FROM problems ORDER BY name")]

    def end(self) -> int:
        """Return the position of the newest delta, or 0."""
        with self._explained("read"):
            return self._number("SELECT coalesce(max(position), 0) FROM deltas")

    def records(self, after: int = 0, end: int | None = None) -> Iterator[list[bytes]]:
        """Yield pages of all problems' deltas as they were written, from position `after` + 1 to `end` or to now."""
        end = self.end() if end is None else end
        while page := self.by_position(after, end, 1):
            after = page[-1][0]
            yield [record for _, record in page]

    def deltas(self, problem: str, first_seq: int, last_seq: int = _LAST_SEQ) -> Iterator[list[tuple[int, bytes]]]:
        """Yield pages of one problem's deltas, each with its seq."""
        while page := self.by_seq(problem, first_seq, last_seq):
            first_seq = page[-1][0] + 1
            yield page

    def by_position(self, after: int, end: int, first_seq: int) -> list[tuple[int, bytes]]:
        """Return a page of all problems' deltas up to position `end`, each with its position."""
        last_row = "coalesce((SELECT min(position) FROM deltas WHERE position >= ?2), ?2)"
        where = f"position > ?1 AND position <= {last_row} AND seq >= ?3"
        rows = self._page(
            f"SELECT position, {_RECORD}, seq FROM deltas WHERE {where} ORDER BY 1", after, end, first_seq
        )
        return [
            delta
            for position, run, seq in rows
            for delta in numbered(run, position, max(after + 1, position - seq + first_seq), end)
        ]

    def by_seq(self, problem: str, first: int, last: int = _LAST_SEQ, end: int = _LAST_SEQ) -> list[tuple[int, bytes]]:
        """Return a page of one problem's deltas up to position `end`, each with its seq."""
        last_row = "coalesce((SELECT min(seq) FROM deltas WHERE problem = ?1 AND seq >= ?3), ?3)"
        where = f"problem = ?1 AND seq >= ?2 AND seq <= {last_row}"
        query = f"SELECT seq, {_RECORD}, position FROM deltas WHERE {where} ORDER BY 1"
        rows = self._page(query, problem, min(first, _LAST_SEQ), last)
        return [
            delta for seq, run, position in rows for delta in numbered(run, seq, first, min(last, seq - position + end))
        ]

    def snapshots(self, problem: str) -> Iterator[tuple[int, bytes]]:
        """Yield a problem's snapshots with their seqs, newest first."""
        query = f"SELECT seq, {_RECORD} FROM snapshots WHERE problem = ? AND seq <= ? ORDER BY seq DESC LIMIT 1"
        seq = _LAST_SEQ
        while page := self._page(query, problem, seq):
            seq = page[0][0] - 1
            yield page[0]

    def start_seq(self, problem: str) -> int:
        """Return the seq of the snapshot that a problem's history starts from, or 0 if it has its first delta."""
        return int(next(iter(self._starts("SELECT seq FROM starts WHERE problem = ?", problem)), (0,))[0])

    def start(self, problem: str) -> bytes | None:
        rows = self._starts(f"SELECT {_RECORD} FROM starts WHERE problem = ?", problem)
        return bytes(rows[0][0]) if rows else None

    def start_seqs(self, after: int = -1, end: int = _LAST_SEQ) -> dict[str, int]:
        """Return those of the problems whose last pruned delta lay after position `after`, and up to `end`."""
        return dict(self._starts("SELECT problem, seq FROM starts WHERE position > ? AND position <= ?", after, end))

    @contextmanager
    def at_one_moment(self) -> Iterator[None]:
        """In this block, reads see no later write. Keep it short: the write-ahead log grows meanwhile."""
        with self._explained("read"):
            self._db.execute("SAVEPOINT moment")
        try:
            yield
        finally:
            with suppress(sqlite3.Error):
                self._db.execute("RELEASE moment")

    def hold_off_pruning(self) -> None:
        """Wait until no prune runs, and let none begin until this is closed."""
        self._lock_directory(fcntl.LOCK_SH)

    def last_rejections(self, count: int) -> list[bytes]:
        """Return the newest rejections, oldest first."""
        with self._explained("read"):
            rows = self._db.execute("SELECT record FROM rejections ORDER BY position DESC LIMIT ?", (count,))
            return [record for (record,) in rows][::-1]

    def rejections_from(self, position: int) -> list[tuple[int, bytes]]:
        """Return a page of rejections, each with its position."""
        return self._page(f"SELECT position, {_RECORD} FROM rejections WHERE position >= ? ORDER BY 1", position)

    def _starts(self, query: str, *arguments: object) -> list[Any]:
        with self._explained("read"):
            return self._db.execute(query, arguments).fetchall() if self._has_starts() else []

    def _has_starts(self) -> bool:
        return self._number("PRAGMA user_version") > 1

    def _lock_directory(self, kind: int) -> None:
        """The directory itself is locked, since it may be on read-only media."""
        with self._explained("read"):
            descriptor = os.open(self.path.parent, os.O_RDONLY)
            self._locks.callback(os.close, descriptor)
            fcntl.flock(descriptor, kind)

    def _page(self, query: str, *arguments: object) -> list[Any]:
        """Read a little and let go: an open cursor would keep the write-ahead log from being recycled."""
        page, size = [], 0
        with self._explained("read"):
            cursor = self._db.execute(query, arguments)
            for row in cursor:
                record = expanded(row[1])
                page.append(row if record is row[1] else (row[0], record, *row[2:]))
                size += len(record)
                if size >= _PAGE_BYTES or len(page) == _PAGE_ROWS:
                    break
            cursor.close()
        return page

    def _connect(self) -> sqlite3.Connection:
        if not self.path.is_file():
            raise self._no_log()
        # SQLite cannot open a WAL database on read-only media, unless told that nobody writes to it.
        frozen = not os.access(self.path.parent, os.W_OK) and not Path(f"{self.path}-wal").exists()
        return _open(self.path, "immutable=1" if frozen else "mode=ro")

    def _prepare(self) -> None:
        application, version = (self._number(f"PRAGMA {name}") for name in ("application_id", "user_version"))
        if application == 0 and self._is_blank():
            raise self._no_log()
        if application != APPLICATION_ID:
            raise StoreError(f"{self.path} is not a knapstream log: choose another directory")
        if version > VERSION:
            later = f"{self.path} has format {version}, and this release reads {VERSION}"
            raise StoreError(f"{later}: upgrade knapstream")

    def _is_blank(self) -> bool:
        return not self._number("SELECT count(*) FROM sqlite_master")

    def _no_log(self) -> StoreError:
        return StoreError(f"{self.path.parent} holds no log: name the directory that `serve` or `run` got as --data")

    def _number(self, query: str) -> int:
        return int(self._db.execute(query).fetchone()[0])

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"cannot {action} {self.path}: {error.strerror}: choose another directory") from error
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                fix = "the disk is full or failing. All that was acknowledged is safe: free some space and try again"
            elif code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CONSTRAINT):
                fix = "it is damaged or not a log. Restore it from a backup, or choose another directory"
            else:
                fix = "check the directory's permissions and that no other program has the file open"
            raise StoreError(f"cannot {action} {self.path} ({error}): {fix}") from error


class _Editor(LogReader):
    """Any thread may write. One that reads while others write must hold `in_use`."""

    def __init__(self, directory: Path) -> None:
        self.in_use = threading.RLock()
        super().__init__(directory)

    def put_start(self, problem: str, seq: int, record: bytes) -> None:
        """Have a problem's history start after delta `seq`. The deltas up to there are then of no use."""
        with self.transaction():
            self._upgrade()
            its_run = "FROM deltas WHERE problem = ?1 AND seq >= ?2 ORDER BY seq LIMIT 1"
            position = f"coalesce((SELECT position - seq + ?2 {its_run}), 0)"
            self._db.execute(f"INSERT OR REPLACE INTO starts VALUES (?1, ?2, {position}, ?3)", (problem, seq, record))
            self._db.execute("INSERT OR IGNORE INTO problems VALUES (?)", (problem,))
            self._db.execute("DELETE FROM snapshots WHERE problem = ? AND seq <= ?", (problem, seq))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Store all that the block writes or, if it raises, nothing. One inside another is a part of that."""
        with self.in_use:
            if self._db.in_transaction:
                with self._explained("write to"):
                    yield
                return
            with self._explained("write to"):
                self._db.execute("BEGIN IMMEDIATE")
                try:
                    yield
                    self._db.execute("COMMIT")
                except BaseException:
                    with suppress(sqlite3.Error):  # SQLite has often rolled back by itself.
                        self._db.execute("ROLLBACK")
                    raise

    def _upgrade(self) -> None:
        for statement in () if self._has_starts() else _STARTS_SCHEMA:
            self._db.execute(statement)

    def _prepare(self) -> None:
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute("PRAGMA fullfsync = ON")  # On macOS, fsync alone does not reach the disk.
        self._db.execute(f"PRAGMA journal_size_limit = {64 << 20}")
        self._create_if_blank()
        super()._prepare()

    def _create_if_blank(self) -> None:
        """Only the writer does."""


class LogPruner(_Editor):
    """Deletes old records, also beside a writer. It waits for audits, exports and other prunes to end."""

    def __init__(self, directory: Path) -> None:
        super().__init__(directory)
        self._lock_directory(fcntl.LOCK_EX)

    def delete_deltas(self, problem: str, last_seq: int, most: int) -> int:
        """Delete the oldest `most` of a problem's deltas up to `last_seq`, and return how many there were."""
        with self.transaction():
            end, oldest = self.end(), self._oldest_run(problem)
            if not oldest or (first_seq := oldest[0][0]) > last_seq:
                return 0
            last_seq = min(last_seq, first_seq + most - 1)
            self._db.execute("DELETE FROM deltas WHERE problem = ? AND seq <= ?", (problem, last_seq))
            if (cut := self._oldest_run(problem)) and cut[0][0] <= last_seq:
                rest = b"\n".join(record for seq, record in cut if seq > last_seq)
                self._db.execute(
                    "UPDATE deltas SET record = ? WHERE problem = ? AND seq = ?", (rest, problem, cut[-1][0])
                )
            if self.end() < end:  # SQLite would use the position again, and followers would pass over that delta.
                self._db.execute("INSERT OR REPLACE INTO deltas VALUES (?, '', 0, x'')", (end,))
            return last_seq - first_seq + 1

    def delete_rejections(self, last_position: int) -> None:
        with self.transaction():
            self._db.execute("DELETE FROM rejections WHERE position <= ?", (last_position,))

    def shrink(self) -> bool:
        """Give some free space back to the disk, and tell if there was any. A log from release 1 only reuses it."""
        with self.in_use, self._explained("write to"):
            free = self._number("PRAGMA freelist_count")
            self._db.executescript(f"PRAGMA incremental_vacuum({_FREED_PAGES}); PRAGMA wal_checkpoint(PASSIVE)")
            return self._number("PRAGMA freelist_count") < free

    def _oldest_run(self, problem: str) -> list[tuple[int, bytes]]:
        rows = self._page(f"SELECT seq, {_RECORD} FROM deltas WHERE problem = ? ORDER BY 1 LIMIT 1", problem)
        return [delta for seq, run in rows for delta in numbered(run, seq, 1, seq)]

    def _connect(self) -> sqlite3.Connection:
        if not self.path.is_file():
            raise self._no_log()
        return _open(self.path, "mode=rw")


class LogWriter(_Editor):
    """The one writer of a log, which it creates if need be. What `append` returns from is on disk."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self._rows = RowMaker()
        with ExitStack() as undo:
            with self._explained("create"):
                directory.mkdir(parents=True, exist_ok=True)
                lock = undo.enter_context(open(directory / LOCK_NAME, "ab"))
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # Released however the process ends.
                except BlockingIOError:
                    raise StoreError(
                        f"another process is writing to {directory}: stop it, send the updates to it,"
                        " or choose another directory"
                    ) from None
            super().__init__(directory)
            self._locks.push(undo.pop_all())

    def append(self, runs: Sequence[StoredRun], rejections: Sequence[bytes]) -> None:
        """Store all of these or, raising StoreError, none."""
        with self.transaction():
            end = position = self.end()
            record = self._rows.record
            rows = [(position := position + count, name, seq, record(count, lines)) for name, seq, count, lines in runs]
            if position - end > len(runs):
                self._upgrade()
            self._insert("problems (name)", [(problem,) for problem, seq, _, _ in runs if seq == 1])
            self._insert("deltas", rows)
            self._insert("rejections (record)", [(record,) for record in rejections])

    def put_snapshots(self, snapshots: Sequence[tuple[str, int, bytes]]) -> None:
        """Store (problem, seq, record) for each, and delete all but the newest few of those problems."""
        with self.transaction():
            for problem, seq, record in snapshots:
                self._db.execute("INSERT OR REPLACE INTO snapshots VALUES (?, ?, ?)", (problem, seq, record))
                self._db.execute(
                    "DELETE FROM snapshots WHERE problem = ?1 AND seq NOT IN"
                    " (SELECT seq FROM snapshots WHERE problem = ?1 ORDER BY seq DESC LIMIT ?2)",
                    (problem, SNAPSHOTS_KEPT),
                )

    def _insert(self, table: str, rows: Sequence[tuple[object, ...]]) -> None:
        for start in range(0, len(rows), _ROWS_PER_INSERT):
            chunk = rows[start : start + _ROWS_PER_INSERT]
            blanks = ",".join(["(" + ",".join("?" * len(chunk[0])) + ")"] * len(chunk))
            self._db.execute(f"INSERT INTO {table} VALUES {blanks}", list(chain.from_iterable(chunk)))

    def _connect(self) -> sqlite3.Connection:
        return _open(self.path, "mode=rwc")

    def _create_if_blank(self) -> None:
        if self._is_blank():
            self._db.execute("PRAGMA auto_vacuum = INCREMENTAL")
            self._db.execute("PRAGMA journal_mode = WAL")
            with self.transaction():
                for statement in _SCHEMA:
                    self._db.execute(statement)
            sync_directory(self.path.absolute().parent.parent)  # SQLite syncs only the directory that it is in.


def _open(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=30)


def sync_directory(path: Path) -> None:
    with suppress(OSError):  # Not every directory can be opened or synced.
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
