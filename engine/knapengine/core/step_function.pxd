cimport cython
from libcpp.vector cimport vector

from knapengine.core.native cimport int128

cdef extern from "knapengine/core/corner.h" namespace "knap":
    cdef struct Corner:
        int128 x
        int128 y
        int left
        int right

ctypedef int (*Poll)(void* context) except -1 nogil

# These work on bare corners and check nothing: keep x and y below 2^126 in magnitude, and y >= 0 where delta > 0.

# As StepFunction.convolve. `out` may be `a` or `b`. Long work calls `poll(context)`, which may raise to end it.
cdef int convolve(
    const vector[Corner]& a, const vector[Corner]& b, vector[Corner]& out,
    bint falling, double delta, int128 limit, bint shared_grid, Poll poll=*, void* context=*,
) except -1 nogil
# Sort by x and drop dominated corners. Of equal ones the first stays. `left` and `right` are the caller's.
cdef int sweep(vector[Corner]& corners, bint falling) except -1 nogil
# As StepFunction.thinned, in place.
cdef int thin(vector[Corner]& corners, bint falling, double delta) except -1 nogil
# Make a function of swept corners, and leave `corners` empty.
cdef StepFunction wrap(vector[Corner]& corners, bint falling)


@cython.final
cdef class StepFunction:
    cdef vector[Corner] corners
    cdef readonly bint falling

    cdef Py_ssize_t find(self, int128 x) noexcept nogil
