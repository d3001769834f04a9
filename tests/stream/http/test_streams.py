"""Server-sent events, and what slow clients and slow work do to everyone else."""

import asyncio
import json
import random
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, count, islice
from urllib.parse import urlsplit

import pytest

from knapstream.decide import sequencer
from knapstream.embedded.log import EmbeddedLog
from knapstream.embedded.store import LogWriter, StoreError
from knapstream.http import long_jobs
from knapstream.http.backends.embedded import EmbeddedBackend
from knapstream.http.backends.subscription import HELD_BYTES, Subscription
from knapstream.http.routes import questions as whatif
from knapstream.http.routes import sse
from tests.stream.http.support import DEADLINE_SECONDS, encoded, packing_after
from tests.support.records import item, knapsack
from tests.support.waiting import wait_for
from tests.support.workloads import churn

DELTAS = "/v1/problems/default/deltas"


def seqs(events, count):
    found = list(islice(events, count))
    assert all(id == f"{data['seq']}-{data['time']}" for _, id, data in found)
    return [data["seq"] for _, _, data in found]


@contextmanager
def stalled(client, request):
    """Send a request's start, and then neither write nor read."""
    address = urlsplit(client.url)
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.settimeout(DEADLINE_SECONDS)
        connection.connect((address.hostname, address.port))
        connection.sendall(request)
        yield connection


def bulky_updates(count):
    return [item(number % 50, 1, 1, ref="r" * 1000, meta="m" * 1000) for number in range(count)]


def test_events_are_the_deltas_from_the_log_and_then_live(client):
    updates = churn("uncorrelated", 20, 30).as_sent()
    earlier = client.accept(*updates[:10])
    with client.events(f"{DELTAS}?from=4") as events:
        later = client.accept(item("x", 1, 1, problem="other"), *updates[10:])[1:]
        assert [data for _, _, data in islice(events, 28)] == earlier[3:] + later
    assert client.history() == earlier + later
    assert client.history(first_seq=len(earlier + later) + 1) == client.history("absent") == []


def test_a_stream_waits_for_its_problem_and_resumes_by_last_event_id(client):
    with client.events(DELTAS) as events:
        client.accept(*bulky_updates(4))
        assert seqs(events, 2) == [1, 2]
    with client.events(f"{DELTAS}?from=1", {"Last-Event-ID": "2"}) as events:
        assert seqs(events, 2) == [3, 4]


def test_a_server_that_stops_does_not_finish_a_replay(tmp_path):
    async def main():
        backend = EmbeddedBackend(tmp_path)
        await backend.open()
        chunks = sse.events(backend, "default", 1, follow=False)
        try:
            _, first_page = await anext(chunks), await anext(chunks)
            backend.views.close()
            return first_page.count(b"\ndata: "), [chunk async for chunk in chunks]
        finally:
            await backend.close()

    with EmbeddedLog(tmp_path) as log:
        log.submit(encoded(*bulky_updates(2000)))
    sent, rest = asyncio.run(main())
    assert (0 < sent < 2000, rest) == (True, [])


def test_an_idle_stream_is_kept_alive(client, monkeypatch):
    monkeypatch.setattr(sse, "KEEP_ALIVE_SECONDS", 0.01)
    with closing(client.connect()) as connection:
        connection.request("GET", DELTAS)
        assert b": keep-alive\n" in islice(connection.getresponse(), 4)


def test_a_reader_who_falls_behind_misses_nothing_and_holds_nobody_up(client, monkeypatch):
    held, put = [], Subscription.put
    monkeypatch.setattr(
        Subscription,
        "put",
        lambda subscription, records: (put(subscription, records), held.append(subscription._bytes)),
    )
    client.validate = False
    with client.events(DELTAS) as unread:
        for _ in range(40):  # 17 MB, which is more than the sockets buffer.
            client.accept(*bulky_updates(200))
        assert client.ok("/v1/problems/default")["seq"] == 8000
        assert seqs(unread, 8000) == list(range(1, 8001))
    assert HELD_BYTES < max(held) < 2 * HELD_BYTES


def test_streams_are_limited_and_a_closed_or_stalled_one_gives_its_place_up(serve):
    client = serve(max_streams=1, client_timeout_seconds=2)
    client.validate = False

    def has_room():
        return client.get("/v1/problems/absent/deltas?follow=false").status == 200

    with client.events(DELTAS):
        refused = client.get(DELTAS)
        assert (*refused.refusal, refused.headers["Retry-After"]) == (503, "busy", "1")
    wait_for(has_room)
    for _ in range(40):
        client.accept(*bulky_updates(200))
    with stalled(client, f"GET {DELTAS} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()) as connection:
        assert connection.recv(12) == b"HTTP/1.1 200"
        wait_for(has_room)


def test_a_body_that_never_ends_is_refused(serve):
    client = serve(client_timeout_seconds=0.2)
    with stalled(client, b"POST /v1/updates HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{") as connection:
        assert client.get("/healthz").status == 200
        assert connection.recv(12) == b"HTTP/1.1 408"


class Gate:
    """Stands in for a long solve: it lasts until the test opens it."""

    def __init__(self):
        self.reached, self.opened = threading.Event(), threading.Event()

    def wait(self):
        self.reached.set()
        assert self.opened.wait(DEADLINE_SECONDS)


@pytest.fixture
def long_update(monkeypatch):
    gate = Gate()

    class Slow(sequencer.Sequencer):
        def decide(self, update, *more):
            if getattr(update, "id", None) == "long":
                gate.wait()
            return super().decide(update, *more)

    monkeypatch.setattr(sequencer, "Sequencer", Slow)
    return gate


def test_a_long_update_stalls_no_query_and_those_behind_it_share_a_commit(client, long_update):
    client.accept(knapsack("k", 10), item("a", 4, 4), item("b", 40, 4))
    with ThreadPoolExecutor(6) as threads:
        long = threads.submit(client.accept, item("long", 1, 1))
        assert long_update.reached.wait(DEADLINE_SECONDS)
        behind = [threads.submit(client.accept, item(number, 1, 1)) for number in range(5)]
        try:
            wait_for(lambda: client.metric("knapstream_lag_records") == 6)
            for path in ["", "/items/b", "/packing", "/curve", "/activity"]:
                assert client.ok(f"/v1/problems/default{path}")["seq"] == 3
            assert len(client.history()) == 3
        finally:
            long_update.opened.set()
        assert long.result()[0]["seq"] == 4
        assert [each.result()[0]["update"]["id"] for each in behind] == list("01234")
    assert client.metric("knapstream_commit_seconds_count") == 3


def test_a_long_update_stalls_no_other_problem_and_nothing_overtakes(client, long_update, monkeypatch):
    monkeypatch.setattr(whatif, "SMALL_ITEMS", 0)  # Ask the live engines.
    client.accept(knapsack("k", 10), knapsack("k", 10, problem="free"), knapsack("k", 10, problem="tied"))
    with ThreadPoolExecutor(3) as threads:
        long = threads.submit(client.accept, item("long", 1, 1))
        try:
            assert long_update.reached.wait(DEADLINE_SECONDS)
            both = threads.submit(client.accept, item("a", 1, 1), item("a", 1, 1, problem="tied"))
            wait_for(lambda: client.metric("knapstream_lag_records") == 3)
            later = threads.submit(client.accept, item("b", 1, 1, problem="tied"))
            wait_for(lambda: client.metric("knapstream_lag_records") == 4)
            assert [delta["seq"] for delta in client.accept(item("a", 4, 4, problem="free"))] == [2]
            assert client.ok("/v1/problems/free/quote?size=9")["displaced"] == ["a"]
            assert client.accept(knapsack("k", 1, problem="new"))[0]["seq"] == 1
            assert client.ok("/v1/problems/tied")["seq"] == 1
        finally:
            long_update.opened.set()
        assert [[delta["seq"] for delta in each.result()] for each in (long, both, later)] == [[2], [3, 2], [3]]


def test_requests_that_share_a_commit_get_their_own_answers(tmp_path):
    good, bad = item("a", 1, 1), item("a", -1, 1)
    requests = [[good, bad, good], [bad], [good] * 150, [bad, good]]

    async def main():
        backend = EmbeddedBackend(tmp_path)
        await backend.open()
        answers = asyncio.gather(*(backend.publish(encoded(*updates)) for updates in requests))
        running = asyncio.create_task(backend.run())
        await answers
        running.cancel()
        await backend.close()
        assert b"knapstream_commit_seconds_count 1.0" in await backend.views.scrape()
        return [
            ([json.loads(bytes(each))["seq"] for each in deltas], [*refused]) for deltas, refused in answers.result()
        ]

    assert asyncio.run(main()) == [([1, 2], [1]), ([], [0]), (list(range(3, 153)), []), ([153], [0])]


def test_problems_decided_side_by_side_lose_nothing_when_commits_fail(client, monkeypatch):
    calls, append = count(), LogWriter.append

    def every_third_fails(*arguments):
        if next(calls) % 3 == 0:
            raise StoreError("the disk is full")
        append(*arguments)

    def publish(number):
        chosen = random.Random(number).sample("abcdef", 1 + number % 2)
        updates = [item(number, 1 + number % 7, 1 + number % 11, problem=name) for name in chosen]
        return wait_for(lambda: client.post(*updates).body.get("deltas"))

    client.validate = False
    deltas = client.accept(*(knapsack("k", 30, problem=name) for name in "abcdef"))
    monkeypatch.setattr(LogWriter, "append", every_third_fails)
    with ThreadPoolExecutor(12) as threads:
        deltas += chain.from_iterable(threads.map(publish, range(120)))
    for name in "abcdef":
        answered = sorted((delta for delta in deltas if delta["problem"] == name), key=lambda delta: delta["seq"])
        assert client.history(name) == answered
        assert client.ok(f"/v1/problems/{name}/packing")["packing"] == packing_after(answered)


def test_too_much_waiting_input_is_refused_and_a_client_may_leave(serve, long_update):
    client = serve(max_body_bytes=1000)
    body = json.dumps(item("long", 1, 1, ref="r" * 900))
    with ExitStack() as connections:
        try:
            for _ in range(8):
                connections.enter_context(closing(client.connect())).request("POST", "/v1/updates", body)
            wait_for(lambda: client.metric("knapstream_lag_records") == 8)
            connections.close()
            assert client.get("/healthz").status == 200
            assert client.request("POST", "/v1/updates", body).refusal == (503, "busy")
        finally:
            long_update.opened.set()
    assert client.ok("/v1/problems/default?min_seq=8")["seq"] == 8
    assert wait_for(lambda: client.request("POST", "/v1/updates", body).body.get("deltas"))[0]["seq"] == 9


def test_every_answer_under_load_is_from_exactly_its_seq(client, monkeypatch):
    monkeypatch.setattr(long_jobs, "INLINE_STEPS", 5)  # Fold on a thread, as for large deltas.
    client.validate = False
    updates = churn("uncorrelated", 200, 3000, knapsacks=2).as_sent()
    deltas, answers = client.accept(updates[0]), []
    with ThreadPoolExecutor(1) as thread:
        writing = thread.submit(
            lambda: [deltas.extend(client.accept(*updates[at : at + 50])) for at in range(1, 3001, 50)]
        )
        while not (answers and writing.done()):
            answers.append(client.ok("/v1/problems/default/packing"))
        writing.result()
    for answer in {answer["seq"]: answer for answer in answers}.values():
        assert answer["packing"] == packing_after(deltas[: answer["seq"]])
        assert answer["value"] == deltas[answer["seq"] - 1]["value"]
