"""Damage to an embedded log."""

import sqlite3
from contextlib import closing

from knapstream.embedded.store import FILE_NAME


def edit_log(directory, *statements):
    with closing(sqlite3.connect(directory / FILE_NAME)) as database, database:
        for statement in statements:
            database.execute(statement)
