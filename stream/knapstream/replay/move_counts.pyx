"""Counts deltas' moves: by reason for the metrics, and with their updates to tell how long they take to fold."""

from knapstream.wire import events

cimport cython

from knapstream.wire.slots cimport read

cdef object Batch = events.Batch, UPDATE = events.Delta.update, MOVES = events.Delta.moves, REASON = events.Move.reason


@cython.final
cdef class MoveCounts:
    """There are few reasons, so comparing is quicker than hashing."""

    def __init__(self, deltas=()):
        self.reasons = []
        for delta in deltas:
            self.add(delta)

    cdef int add(self, delta) except -1:
        cdef str reason
        cdef size_t at
        for move in <list?>read(MOVES, delta):
            reason, at = read(REASON, move), 0
            while at < self.counts.size() and <str>self.reasons[at] != reason:
                at += 1
            if at == self.counts.size():
                self.reasons.append(reason)
                self.counts.push_back(0)
            self.counts[at] += 1
        return 0

    def by_reason(self):
        return dict(zip(self.reasons, self.counts))


def count_steps(deltas):
    """Return how many updates and moves there are to fold."""
    cdef Py_ssize_t steps = 0
    for delta in deltas:
        update = read(UPDATE, delta)
        steps += len(read(MOVES, delta)) + (len(update.updates) if type(update) is Batch else 1)
    return steps
