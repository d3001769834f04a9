"""What the worker is measured against. Each copies PREFIX.updates to PREFIX.deltas, until it is killed.

python -m benchmarks.kafka.baselines copy BROKER PREFIX OUTPUT_BYTES
python -m benchmarks.kafka.baselines echo BROKER PREFIX FOLDER
"""

import asyncio
import sys
import time

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition


async def copy(broker: str, prefix: str, output_bytes: str) -> None:
    """The least that exactly once can cost with aiokafka: a transaction for each fetch, and no work."""
    source, output, topic = TopicPartition(f"{prefix}.updates", 0), bytes(int(output_bytes)), f"{prefix}.deltas"
    consumer = AIOKafkaConsumer(bootstrap_servers=broker, isolation_level="read_committed")
    producer = AIOKafkaProducer(bootstrap_servers=broker, transactional_id=prefix, max_batch_size=900_000)
    async with consumer, producer:
        consumer.assign([source])
        consumer.seek(source, 0)
        while True:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                async with producer.transaction():
                    receipts, batch, now = [], producer.create_batch(), time.time_ns() // 1_000_000
                    for record in records:
                        if batch.append(key=record.key, value=output, timestamp=now) is None:
                            receipts.append(await producer.send_batch(batch, topic, partition=0))
                            batch = producer.create_batch()
                            batch.append(key=record.key, value=output, timestamp=now)
                    receipts.append(await producer.send_batch(batch, topic, partition=0))
                    offsets = {source: records[-1].offset + 1}
                    await asyncio.gather(producer.send_offsets_to_transaction(offsets, prefix), *receipts)


async def echo(broker: str, prefix: str, folder: str) -> None:
    """A Faust agent as its tutorial writes one: an event at a time, at least once."""
    import faust

    app = faust.App(
        prefix,
        broker=f"kafka://{broker}",
        datadir=folder,
        key_serializer="raw",
        value_serializer="raw",
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )
    deltas = app.topic(f"{prefix}.deltas")

    @app.agent(app.topic(f"{prefix}.updates"), name="echo")
    async def agent(stream):
        async for key, value in stream.items():
            await deltas.send(key=key, value=value)

    await app.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run({"copy": copy, "echo": echo}[sys.argv[1]](*sys.argv[2:]))
