"""Reaches the broker, or says in one line why that failed."""

import asyncio
import logging
import os
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from aiokafka import AIOKafkaProducer, errors
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from knapstream.kafka.cluster import BrokerError, Cluster
from knapstream.kafka.internals import abandon

CONNECT_SECONDS = 6
REQUEST_SECONDS = 30
CLOSE_SECONDS = 3

# Without a handler, Python would print each of aiokafka's retries beside our one line.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())


async def reach(cluster: Cluster) -> None:
    """Sign in to any one of the servers. aiokafka's own clients do not say why they could not."""
    attempts = [asyncio.create_task(_fault_of(cluster, host, port)) for host, port in cluster.servers()]
    try:
        for attempt in asyncio.as_completed(attempts):
            if (fault := await attempt) is None:
                return
    finally:
        for task in attempts:
            task.cancel()
    raise BrokerError(f"cannot reach Kafka at {cluster.broker}: {fault}")


async def _fault_of(cluster: Cluster, host: str, port: int) -> str | None:
    security = cluster.security()
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            link = await create_conn(host, port, client_id="knapstream", **security)
            try:
                await link.send(MetadataRequest([]))
            finally:
                link.close()
    except TimeoutError:
        return f"no answer in {CONNECT_SECONDS} s; check --broker, and whether it needs --tls"
    except ssl.SSLCertVerificationError as error:
        return f"its certificate is not trusted ({error.verify_message}); check the host's name and --tls-ca"
    except errors.UnsupportedSaslMechanismError:
        return f"it does not offer {cluster.sasl_mechanism}; choose another --sasl-mechanism"
    except errors.BrokerResponseError as error:
        if isinstance(error, errors.IllegalSaslStateError):
            return "this port takes no SASL; leave out --sasl-username"
        return f"it refused the sign-in ({type(error).__name__}); check --sasl-username, the password and the mechanism"
    except socket.gaierror:
        return f"there is no host {host!r}; check --broker"
    except Exception as error:  # Whatever else answers on that port can break the protocol's parser in any way.
        if isinstance(error, OSError) and error.errno and not isinstance(error, ssl.SSLError | ConnectionResetError):
            return f"{os.strerror(error.errno).lower()}; check --broker, or start one (in a checkout: make kafka)"
        return "it closed the connection; check that this is Kafka's port, and whether it needs --tls or SASL"
    return None


async def start_producer(cluster: Cluster, **settings: object) -> AIOKafkaProducer:
    """Return an idempotent producer: its own retries neither repeat nor reorder records."""
    arguments = cluster.client_arguments()
    producer = AIOKafkaProducer(**arguments, **settings, enable_idempotence=True)
    try:
        await producer.start()
    except BaseException:
        await abandon(producer)
        raise
    return producer


@asynccontextmanager
async def attempting(action: str, seconds: float | None = REQUEST_SECONDS) -> AsyncIterator[None]:
    """Put a deadline on requests, which aiokafka may retry for ever, and turn their failures into BrokerError."""
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        raise BrokerError(f"cannot {action}: Kafka did not answer in time; check that the brokers run") from None
    except (errors.KafkaError, OSError) as error:
        denied = "Authorization" in type(error).__name__
        mend = "grant this user the rights that docs/operations.md lists" if denied else "check the brokers"
        raise BrokerError(f"cannot {action}: {str(error) or type(error).__name__}; {mend}") from error


@asynccontextmanager
async def quietly() -> AsyncIterator[None]:
    """Close a client in this block: that may not hang, nor hide the error that led to it."""
    with suppress(Exception):
        async with asyncio.timeout(CLOSE_SECONDS):
            try:
                yield
            except asyncio.CancelledError:  # aiokafka lets out the cancellation of its own tasks.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise
