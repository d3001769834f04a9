"""Damage to an embedded log."""

import sqlite3
from contextlib import closing

from knapstream.embedded.rows import expanded
from knapstream.embedded.store import FILE_NAME


def edit_log(directory, *statements, in_runs=False):
    """Unless they are to stay `in_runs`, each delta first gets a row of its own, so that a statement can name it."""
    with closing(sqlite3.connect(directory / FILE_NAME)) as database, database:
        rows = [] if in_runs else database.execute("SELECT position, problem, seq, CAST(record AS BLOB) FROM deltas")
        for position, problem, seq, run in list(rows):
            for back, record in enumerate(reversed(expanded(run).split(b"\n"))):
                database.execute(
                    "REPLACE INTO deltas VALUES (?, ?, ?, ?)", (position - back, problem, seq - back, record)
                )
        for statement in statements:
            database.execute(statement)
