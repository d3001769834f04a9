cimport cython
from libc.stdint cimport int64_t

from knapengine.core.ledger cimport Ledger
from knapengine.core.native cimport int128
from knapengine.core.policy cimport Policy


@cython.final
cdef class Store:
    cdef Ledger ledger
    cdef Policy policy
    cdef readonly object settings
    cdef int64_t epsilon
    cdef dict pins
    cdef size_t earlier_deep_solves
    cdef bint torn  # An update stopped halfway, so the rows' links cannot be trusted.

    cdef bint put_at_once(self, str id, int128 size, int128 value) except -1
    cdef bint remove_at_once(self, str id) except -1
    cdef bint resize_at_once(self, str id, int128 capacity) except -1
    cdef int commit(self, object draft) except -1
    cdef int carry_out(self, object draft) except -1
    cdef list ids(self, object slots)
    cdef size_t deep_solves(self) noexcept
    cdef object state(self)
    cdef int load(self, object state) except -1
