cimport cython
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from knapengine.core.native cimport int128

cdef enum:
    SCALE = 1000000000  # Units in 1.

cdef int parse(object number, str field, int128* units) except -1
cdef int parse_unsigned(object number, str field, int128* units) except -1
cdef object as_number(int128 units)
cdef int decimal_places(int128 units) noexcept nogil
cdef bint within(int128 value, int128 bound, int64_t epsilon) noexcept nogil


@cython.final
cdef class Quantities:
    cdef vector[int128] units
