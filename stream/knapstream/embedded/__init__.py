"""The embedded log: durable deltas and snapshots in one SQLite file, behind the same processor as Kafka."""
