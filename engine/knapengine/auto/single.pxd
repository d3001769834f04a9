cimport cython

from knapengine.auto.packing cimport Packing
from knapengine.core.native cimport int128
from knapengine.core.order_tree cimport Key, Row


@cython.final
cdef class Single:
    cdef Packing packing
    cdef size_t pause
    cdef size_t next_pause

    cdef bint is_dominated(self, Row* row) noexcept
    cdef int improve(self, Key newcomer, int128 bound_without) except -1
