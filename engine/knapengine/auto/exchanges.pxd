from libc.stdint cimport uint64_t

from knapengine.auto.packing cimport Packing
from knapengine.core.order_tree cimport Key

cdef bint exchange(Packing packing, Key newcomer, uint64_t seed) except -1
