cimport cython
from cpython.object cimport PyObject
from libc.stdint cimport int64_t, uint32_t
from libcpp.vector cimport vector

from knapengine.core.native cimport int128
from knapengine.core.rows cimport Rows

cdef enum:
    NOWHERE = -1  # The place of an item that is not packed, and the slot of an id that is not known.

# Why an item left its knapsack.
cdef enum Reason:
    REMOVED
    NO_ROOM
    PREEMPTED
    REOPTIMIZED

cdef struct Shelf:
    int128 capacity
    int128 used
    int128 pinned_size
    uint32_t count

cdef struct IndexCell:
    uint32_t hash
    uint32_t slot_plus_one

cdef struct JournalEntry:
    PyObject* source
    uint32_t slot
    Reason reason

cdef uint32_t tie_break(str name) noexcept


@cython.final
cdef class Ledger:
    cdef Rows rows
    cdef vector[uint32_t] free_slots
    cdef vector[IndexCell] index
    cdef size_t item_count
    cdef size_t packed_count
    cdef size_t pinned_count
    cdef size_t values_with_places[10]
    cdef int128 value
    cdef int128 pinned_value
    cdef vector[Shelf] shelves
    cdef vector[int] free_shelves
    cdef list names
    cdef dict shelf_by_name
    cdef vector[JournalEntry] journal
    cdef dict departed

    cdef void preload(self) noexcept
    cdef void preload_items(self, list ids) noexcept
    cdef Py_ssize_t find(self, str id) noexcept
    cdef Py_ssize_t add_item(self, str id, int128 size, int128 value) except -1
    cdef void set_amounts(self, size_t slot, int128 size, int128 value) noexcept
    cdef int remove_item(self, size_t slot) except -1
    cdef int move(self, size_t slot, int target, Reason reason) except -1
    cdef Reason reason_for(self, size_t slot) noexcept
    cdef void set_pinned(self, size_t slot, bint pinned) noexcept
    cdef int put_knapsack(self, str name, int128 capacity) except -1
    cdef int remove_knapsack(self, int shelf) except -1
    cdef int clear(self) except -1
    cdef str name_of(self, int shelf)
    cdef list slots_in(self, int shelf)
    cdef int64_t grain(self) noexcept
    cdef list take_moves(self)
    cdef void forget_moves(self) noexcept
