"""`make kafka`: runs a throw-away broker in the foreground, on 127.0.0.1 and port KAFKA_PORT (9092)."""

import os
import signal
import socket
import sys
import tempfile

from tests.support.kafka.jars import JarBroker, Unavailable


def main():
    port = os.environ.get("KAFKA_PORT") or "9092"
    try:
        socket.create_server(("127.0.0.1", int(port))).close()
    except (OSError, ValueError, OverflowError) as error:
        return f"cannot listen on port {port} ({error}): choose another, as in `make kafka KAFKA_PORT=19092`"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Apache Kafka; the first time, Maven fetches its jars.", file=sys.stderr)
    try:
        with tempfile.TemporaryDirectory(prefix="knapstream-kafka-") as folder, JarBroker(folder, int(port)) as broker:
            print(f"Kafka is ready on {broker.address}. Ctrl-C stops it and deletes its data.", file=sys.stderr)
            return f"Kafka stopped by itself, with status {broker.wait()}"
    except (Unavailable, RuntimeError) as error:
        return f"cannot run Kafka: {error}"
    except KeyboardInterrupt:
        return 0


sys.exit(main())
