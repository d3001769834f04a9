"""TLS, SASL, and the one line that each way of failing to connect gives."""

import json
import socket

import pytest
from click.testing import CliRunner
from confluent_kafka.admin import AdminClient, NewTopic

from knapstream.cli import main
from knapstream.errors import KnapstreamError
from knapstream.kafka import connection
from knapstream.kafka.cluster import Cluster
from tests.kafka.conftest import USERS
from tests.support.kafka.deployment import Deployment
from tests.support.ports import closed_port
from tests.support.waiting import PATIENCE_SECONDS

[(USER, PASSWORD)] = USERS.items()


def complaint(*arguments, **environment):
    result = CliRunner().invoke(main, arguments, input="", env=environment)
    assert (result.exit_code, result.stdout) == (2, "")
    [line] = result.stderr.splitlines()
    return line


@pytest.mark.parametrize("command", ["worker", "send", "tail"])
def test_an_unreachable_broker_gives_one_line(command, tmp_path):
    with closed_port() as port:
        result = Deployment(f"127.0.0.1:{port}", "p", tmp_path).command(command, input="")
    assert (result.returncode, result.stdout) == (2, "")
    [line] = result.stderr.splitlines()
    assert "connection refused; check --broker" in line


def test_a_server_that_never_answers_gives_one_line(monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "no answer" in complaint("tail", f"--broker=127.0.0.1:{silent.getsockname()[1]}")


def test_one_live_broker_among_dead_ones_is_enough(deployment):
    with closed_port() as port:
        brokers = f"--broker=127.0.0.1:{port},{deployment.cluster.broker}"
        assert CliRunner().invoke(main, ["tail", "--no-follow", *deployment.flags, brokers]).exit_code == 0


def test_missing_topics_give_one_line(broker, prefix):
    line = complaint("send", f"--broker={broker}", f"--prefix={prefix}")
    assert f"no topic {prefix}.updates" in line
    assert "knapstream worker" in line


def test_a_compacted_deltas_topic_is_refused(broker, prefix, tmp_path):
    admin, topic = AdminClient({"bootstrap.servers": broker}), f"{prefix}.deltas"
    admin.create_topics([NewTopic(topic, 2, 1, config={"cleanup.policy": "compact"})])[topic].result(PATIENCE_SECONDS)
    result = Deployment(broker, prefix, tmp_path).command("worker")
    assert result.returncode == 2
    assert "set cleanup.policy=delete" in result.stderr


@pytest.mark.parametrize(
    ("settings", "mend"),
    [
        ({"broker": "localhost:99999"}, "HOST:PORT"),
        ({"broker": "kafka://user:secret@localhost"}, "HOST:PORT"),
        ({"prefix": "a b"}, "use letters"),
        ({"sasl_username": "me"}, "KNAPSTREAM_SASL_PASSWORD"),
        ({"sasl_password": "secret"}, "--sasl-username"),
        ({"tls_key": "key.pem"}, "--tls-cert"),
        ({"tls_ca": "no-such.pem"}, "cannot load no-such.pem"),
    ],
)
def test_bad_settings_name_their_mend(settings, mend):
    with pytest.raises(KnapstreamError, match=mend) as raised:
        Cluster(**{"broker": "localhost"} | settings).security()
    assert "secret" not in str(raised.value)


def test_addresses_and_secrets():
    cluster = Cluster("a, kafka://b:1,[::1]:2", sasl_username="me", sasl_password="secret")
    assert cluster.addresses() == ["a:9092", "b:1", "[::1]:2"]
    assert "secret" not in repr(cluster)


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", ["SCRAM-SHA-512", "PLAIN"])
def test_everything_works_over_sasl_ssl(own_scene, own_broker, tmp_path, mechanism):
    deployment, secret = own_scene.deployment, tmp_path / "password"
    secret.write_text(f"{PASSWORD}\r\n")
    deployment.flags += [f"--broker={own_broker.secure_address}", f"--tls-ca={own_broker.certificate}"]
    deployment.flags += [f"--sasl-username={USER}", f"--sasl-password-file={secret}", f"--sasl-mechanism={mechanism}"]
    worker = deployment.start_worker("--verbose", "--snapshot-interval=0")
    own_scene.load.send(20)
    own_scene.check()
    own_scene.wait_for_snapshots()
    assert deployment.command("send", input='{"op": "put_knapsack", "id": "k", "capacity": 1}').returncode == 0
    deployment.wait_until_answered()
    assert json.loads(deployment.command("tail", "--no-follow", "--problem=default").stdout)["seq"] == 1
    worker.stop()
    assert PASSWORD not in worker.output


@pytest.mark.slow
def test_each_way_of_signing_in_wrongly_is_named(own_broker):
    secure, trust = f"--broker={own_broker.secure_address}", f"--tls-ca={own_broker.certificate}"
    user, right = f"--sasl-username={USER}", {"KNAPSTREAM_SASL_PASSWORD": PASSWORD}
    assert "--tls" in complaint("tail", secure)
    assert "not trusted" in complaint("tail", secure, "--tls", user, **right)
    assert "SASL" in complaint("tail", secure, trust)
    assert "--sasl-mechanism" in complaint("tail", secure, trust, user, "--sasl-mechanism=SCRAM-SHA-256", **right)
    for mechanism in ("PLAIN", "SCRAM-SHA-512"):
        line = complaint("tail", secure, trust, user, f"--sasl-mechanism={mechanism}", KNAPSTREAM_SASL_PASSWORD="wrong")
        assert "refused the sign-in" in line
    assert "takes no SASL" in complaint("tail", f"--broker={own_broker.address}", user, **right)
    assert "--tls" in complaint("tail", f"--broker={own_broker.address}", trust)
