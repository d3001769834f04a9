from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from knapstream.kafka.inbox import FULL_BYTES, Inbox
from knapstream.kafka.internals import Fetch

OFFSETS = [
    offset for offset in range(600) if offset % 7 and not 300 < offset < 340
]  # The holes are markers and aborts.


def fetch(start, end, value=b""):
    return Fetch("t", 0, start, end, [SimpleNamespace(offset=at, value=value) for at in OFFSETS if start <= at < end])


@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(1, 300), st.booleans())))
def test_a_feed_that_jumps_about_loses_and_repeats_nothing(steps):
    asked, taken = [], []
    inbox = Inbox(lambda offset, _: asked.append(offset), 0)
    for jump, length, takes in steps:
        start = max(0, inbox.wanted + jump)
        inbox.offer(fetch(start, start + length))
        if takes and inbox:
            run = inbox.take()
            inbox.give_back(run[length:])
            taken += [record.offset for record in run[:length]]
        assert taken == [offset for offset in OFFSETS if offset < inbox.next_offset]
    inbox.ask_again()
    inbox.offer(fetch(asked[-1], 10**6))
    while inbox:
        taken += [record.offset for record in inbox.take()]
    assert taken == OFFSETS


def test_a_full_inbox_pauses_its_feed_until_it_drains():
    paused = []
    inbox = Inbox(lambda _, pause: paused.append(pause), 0)
    inbox.offer(fetch(0, 600, bytes(FULL_BYTES // 300)))
    assert paused == [True]
    while inbox:
        inbox.take()
    assert paused == [True, False]
