cimport cython

from knapengine.auto.packing cimport Packing
from knapengine.core.native cimport int128
from knapengine.core.order_tree cimport Key


@cython.final
cdef class Several:
    cdef Packing packing
    cdef size_t deep_solves

    cdef int item_added(self, Key key) except -1
    cdef int item_removed(self, Key key) except -1
    cdef int capacity_changed(self, int shelf, int128 old, int128 new) except -1
    cdef int128 bound(self) except -1
    cdef int improve(self, Key newcomer) except -1
