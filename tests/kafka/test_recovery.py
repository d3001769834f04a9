"""Snapshots, and the states of the log from which a worker must refuse to go on."""

import signal

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import NewPartitions

from knapstream.errors import LogError
from knapstream.events import Source
from knapstream.kafka.cluster import KINDS
from tests.kafka import outside
from tests.support.waiting import PATIENCE_SECONDS, wait_for

slow = pytest.mark.slow


def work_and_stop(scene, rounds=40):
    """Answer some updates with a worker that writes one snapshot, as it stops."""
    worker = scene.deployment.start_worker("--snapshot-interval=3600")
    scene.load.send(rounds)
    scene.load.flush()
    scene.deployment.wait_until_answered()
    worker.stop()
    return worker


def refusal(scene, *flags):
    return last_words(scene.deployment.start_worker(*flags))


def last_words(worker):
    assert worker.status() == 2, worker.output
    assert "Traceback" not in worker.output
    return worker.output.splitlines()[-1]


def move_group(scene, offsets):
    cluster = scene.deployment.cluster
    places = [TopicPartition(cluster.topic("updates"), *place) for place in enumerate(offsets)]
    request = ConsumerGroupTopicPartitions(cluster.prefix, places)
    moved = scene.admin.alter_consumer_group_offsets([request])[cluster.prefix].result(PATIENCE_SECONDS)
    assert not any(place.error for place in moved.topic_partitions)


def test_idle_problems_need_no_old_deltas_and_old_snapshots_go(scene):
    deployment = scene.deployment
    deployment.publish([{"op": "put_item", "problem": "idle", "id": "a", "size": 1, "value": 7}])
    worker = deployment.start_worker("--snapshot-interval=0")
    seen = set()
    with scene.load:
        wait_for(lambda: seen.update(each.offset for each in scene.snapshots()[0]) or len(seen) > 4, "snapshots")
    deployment.wait_until_answered()
    worker.stop()
    assert [len(stored) for stored in scene.snapshots().values()] == [2, 2]
    assert len([record for _, record in deployment.records("snapshots") if record.value]) == 4

    scene.delete_records("deltas", [span.stop for span in scene.spans("deltas")])
    deployment.start_worker()
    deployment.publish([{"op": "put_knapsack", "problem": "idle", "id": "k", "capacity": 1}])
    deployment.wait_until_answered()
    assert [(delta.seq, delta.value) for delta in deployment.deltas()] == [(2, 7)]
    with pytest.raises(LogError, match="before seq 2 have expired"):
        deployment.deltas("idle", 1)


@slow
def test_a_damaged_snapshot_gives_way_to_an_older_one_and_then_to_the_log(scene):
    work_and_stop(scene)
    work_and_stop(scene)
    newer, older = scene.snapshots()[0]
    producer = outside.producer(scene.deployment)
    for damaged, fallback in [(newer, older.offset), (older, 0)]:
        [(key, chunk)] = damaged.chunks.items()
        producer.produce(scene.deployment.cluster.topic("snapshots"), chunk[:-1] + bytes([chunk[-1] ^ 1]), key, 0)
        producer.flush()
        worker = scene.deployment.start_worker("--snapshot-interval=3600", "--session-timeout=6")
        worker.wait_to_say(f"partition 0 restored .* from the snapshot at offset {fallback} ")
        assert "checksum does not match" in worker.output
        scene.load.send(10)
        scene.load.flush()
        scene.deployment.wait_until_answered()
        worker.kill()
    assert outside.check_exactly_once(scene.deployment, scene.load.sent)


@slow
def test_a_rewound_group_repeats_nothing(scene):
    work_and_stop(scene)
    move_group(scene, [0, 0])
    work_and_stop(scene)
    scene.check()


@slow
def test_a_group_that_was_moved_forward_skips_those_updates_with_a_warning(scene):
    work_and_stop(scene)
    answered = scene.spans("updates")[0].stop
    scene.load.send(20)
    scene.load.flush()
    assert scene.spans("updates")[0].stop > answered + 3
    move_group(scene, [answered + 3])
    worker = work_and_stop(scene, rounds=1)
    assert f"partition 0: the group was moved forward, so offsets {answered} to {answered + 2} get no" in worker.output
    answers = scene.deployment.deltas() + scene.deployment.rejections()
    assert len(answers) == sum(map(len, scene.load.sent.values())) - 3
    assert not {Source(0, answered + skipped) for skipped in range(3)} & {answer.source for answer in answers}


@slow
@pytest.mark.parametrize("running", [False, True], ids=["at its start", "while it runs"])
def test_an_updates_topic_that_has_shrunk_stops_the_worker(scene, running):
    work_and_stop(scene)
    worker = running and scene.deployment.start_worker().wait_until_ready()
    if running:
        worker.signal(signal.SIGSTOP)
    topic = scene.deployment.cluster.topic("updates")
    scene.admin.delete_topics([topic])[topic].result(PATIENCE_SECONDS)
    wait_for(lambda: topic not in scene.admin.list_topics().topics, "the topic to go")
    scene.deployment.create_topics()
    if running:
        worker.signal(signal.SIGCONT)
    said = last_words(worker) if running else refusal(scene)
    assert "but now ends before that. Bring it back from a backup" in said


def test_a_log_cut_off_past_the_snapshot_stops_the_worker(scene):
    work_and_stop(scene)
    scene.delete_records("snapshots", [span.stop for span in scene.spans("snapshots")])
    scene.delete_records("deltas", [5])
    assert "it has no sound snapshot, but its deltas now start at offset 5. Bring back" in refusal(scene)


@slow
def test_lost_updates_stop_the_worker_until_the_operator_skips_them(scene):
    scene.load.send(10)
    scene.load.flush()
    scene.delete_records("updates", [3])
    assert "offsets 0 to 2 of" in refusal(scene)
    move_group(scene, [3])
    work_and_stop(scene)
    answers = scene.deployment.deltas() + scene.deployment.rejections()
    assert len(answers) == sum(map(len, scene.load.sent.values())) - 3


@slow
def test_a_deleted_deltas_topic_stops_the_worker(scene):
    work_and_stop(scene)
    topic = scene.deployment.cluster.topic("deltas")
    scene.admin.delete_topics([topic])[topic].result(PATIENCE_SECONDS)
    wait_for(lambda: topic not in scene.admin.list_topics().topics, "the topic to go")
    assert "its deltas once reached offset" in refusal(scene)


def test_a_changed_partition_count_stops_the_worker(scene):
    def grow(kinds):
        topics = [NewPartitions(scene.deployment.cluster.topic(kind), 3) for kind in kinds]
        for done in scene.admin.create_partitions(topics).values():
            done.result(PATIENCE_SECONDS)
        known = lambda topic: scene.admin.list_topics(topic.topic).topics[topic.topic].partitions  # noqa: E731
        wait_for(lambda: all(len(known(topic)) == 3 for topic in topics), "new partitions")

    assert "--partitions is 5, but the topics have 2" in refusal(scene, "--partitions=5")
    worker = scene.deployment.start_worker()
    scene.load.send(5)
    scene.load.flush()
    scene.deployment.wait_until_answered()
    grow(KINDS[:1])
    assert worker.status() == 2
    assert "partition counts differ" in worker.output
    grow(KINDS[1:])
    assert "changed from 2 to 3. Problems are placed by" in refusal(scene, "--partitions=3")
