"""Keeps the packing in an SQLite table, with a plain Kafka client and no code of knapstream's.

Usage: python examples/consumer.py 127.0.0.1:9092 knapstream.deltas packing.db [--follow]
Needs: pip install confluent-kafka msgspec
"""

import json
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from typing import Any

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

TABLES = """
CREATE TABLE IF NOT EXISTS packing (problem, item, knapsack, PRIMARY KEY (problem, item));
CREATE TABLE IF NOT EXISTS handled (problem PRIMARY KEY, seq);
CREATE TABLE IF NOT EXISTS offsets (part PRIMARY KEY, next);
"""


def decode(data: bytes) -> dict[str, Any]:
    record = json.loads(data, parse_float=Decimal) if data.startswith(b"{") else msgspec.msgpack.decode(data)
    if record["v"] > 1:
        raise SystemExit(f"this consumer does not know format version {record['v']}")
    return record


def deltas(broker: str, topic: str, offsets: dict[int, int], follow: bool) -> Iterator[tuple[dict[str, Any], int, int]]:
    """Yield each delta with all its moves, its partition, and the offset after it."""
    settings = {
        "bootstrap.servers": broker,
        "isolation.level": "read_committed",  # Else it would also see deltas that were rolled back.
        "group.id": "packing-table",
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "error",
    }
    with closing(Consumer(settings)) as consumer:
        topics = consumer.list_topics(timeout=30).topics
        if topic not in topics:
            raise SystemExit(f"there is no topic {topic}; start a worker, or check the prefix")
        unfinished = set(topics[topic].partitions)
        consumer.assign([TopicPartition(topic, part, offsets.get(part, OFFSET_BEGINNING)) for part in unfinished])
        earlier_moves: dict[str, list[Any]] = {}
        while unfinished or follow:
            if (message := consumer.poll(1)) is None:
                continue
            if error := message.error():
                if error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                unfinished.discard(message.partition())
                continue
            delta = decode(message.value())
            delta["moves"] = earlier_moves.pop(delta["problem"], []) + delta["moves"]
            if delta.get("more"):
                earlier_moves[delta["problem"]] = delta["moves"]
            else:
                yield delta, message.partition(), message.offset() + 1


def handle(database: sqlite3.Connection, delta: dict[str, Any]) -> None:
    problem, seq = delta["problem"], delta["seq"]
    (last,) = database.execute("SELECT seq FROM handled WHERE problem = ?", [problem]).fetchone() or (0,)
    if seq <= last:
        return
    if seq > last + 1:
        raise SystemExit(f"the deltas of {problem} between seq {last} and {seq} are missing")
    for move in delta["moves"]:
        print(f"{problem} {seq}: {move['item']} {move['reason']}")
        database.execute("DELETE FROM packing WHERE problem = ? AND item = ?", [problem, move["item"]])
        if move["to"] is not None:
            database.execute("INSERT INTO packing VALUES (?, ?, ?)", [problem, move["item"], move["to"]])
    database.execute("REPLACE INTO handled VALUES (?, ?)", [problem, seq])


def main(broker: str, topic: str, path: str, *flags: str) -> None:
    with closing(sqlite3.connect(path)) as database:
        database.executescript(TABLES)
        offsets = dict(database.execute("SELECT part, next FROM offsets"))
        for delta, partition, offset in deltas(broker, topic, offsets, "--follow" in flags):
            with database:  # One transaction, so that a crash neither loses a delta nor repeats it.
                handle(database, delta)
                database.execute("REPLACE INTO offsets VALUES (?, ?)", [partition, offset])
        for problem, item, knapsack in database.execute("SELECT * FROM packing ORDER BY 1, 2"):
            print(f"{problem}: {item} is in {knapsack}")


if __name__ == "__main__":
    if len(sys.argv) < 4:
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
