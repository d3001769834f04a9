from hypothesis import given
from hypothesis import strategies as st

from knapstream.kafka.inbox import FULL_BYTES, Inbox
from tests.kafka import wire

HOLES = {*range(0, 600, 7), *range(300, 340)}  # Markers and aborts.
OFFSETS = [offset for offset in range(600) if offset not in HOLES]


def fetch(start, end, value=b""):
    values = {offset: value for offset in OFFSETS if start <= offset < end}
    ending = [] if end - 1 in values else [wire.marker(end - 1, 1, commits=True)]
    return wire.fetch(start, *([wire.batch(values)] if values else []), *ending)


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
