"""What `auto` does when repair leaves several knapsacks uncertified."""

cimport cython

from knapengine.auto.packing cimport Packing
from knapengine.core.ledger cimport NOWHERE, REOPTIMIZED
from knapengine.core.native cimport int128
from knapengine.core.order_tree cimport NO_KEY, UNLIMITED, Key

cdef enum:
    FAILED_EXCHANGES = 16


@cython.final
cdef class Several:
    """Exists while the problem has two knapsacks or more, and hears of every change meanwhile."""

    def __init__(self, Packing packing):
        self.packing = packing

    cdef int item_added(self, Key key) except -1:
        pass

    cdef int item_removed(self, Key key) except -1:
        pass

    cdef int capacity_changed(self, int shelf, int128 old, int128 new) except -1:
        """A capacity of -1 stands for an absent knapsack."""

    cdef int128 bound(self) except -1:
        """Return a bound on the unpinned items' value that has been carried along, or UNLIMITED."""
        return UNLIMITED

    cdef int improve(self, Key newcomer) except -1:
        """Raise the value or lower `packing.bound`, and leave no idle room. `newcomer`, if any, must stay packed."""
        cdef Packing packing = self.packing
        cdef Key key = packing.by_density.first_marked(0, packing.largest_capacity)
        cdef int128 before, cost
        cdef int failures = 0, shelf
        cdef size_t trial
        cdef bint better
        while key != NO_KEY and failures < FAILED_EXCHANGES and not packing.certified():
            before, trial = packing.ledger.value, packing.begin_trial()
            shelf = packing.cheapest(packing.row(key).size, &cost)
            packing.shed(shelf, packing.row(key).size, REOPTIMIZED)
            packing.move(key, shelf, REOPTIMIZED)
            packing.fill()
            better = packing.ledger.value > before and (newcomer == NO_KEY or packing.row(newcomer).place != NOWHERE)
            failures += not packing.end_trial(trial, better)
            key = packing.by_density.first_marked(key + 1, packing.largest_capacity)
