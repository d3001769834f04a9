cimport cython
from libc.stdint cimport int32_t, uint8_t
from libcpp.vector cimport vector

from knapengine.core.native cimport int128


@cython.final
cdef class PriceTable:
    cdef vector[int128] sizes
    cdef vector[int128] surpluses
    cdef readonly vector[int128] levels
    cdef readonly vector[int] copies
    cdef double fluid
    cdef int cells, coarseness
    cdef int128 step, least_step
    cdef vector[int] ticks  # Each item's price, in steps.
    cdef vector[int] rows  # The items in the table, in the order in which they were merged.
    cdef vector[int32_t] least  # For each total price in steps, the least coarse size that reaches it or more.
    cdef vector[int32_t] spare
    cdef vector[uint8_t] taken

    cdef int32_t coarse(self, int128 size) noexcept nogil
    cdef int reach(self, int32_t room) noexcept nogil
    cdef int128 surplus(self, int128 size, int128 value) noexcept nogil
    cdef double fractional(self, vector[double]& prices, vector[int]& order) noexcept nogil
    cdef int tabulate(self, vector[double]& prices) except -1 nogil
    cdef int recover(self, int total, vector[int]& column) except -1 nogil
    cdef int128 largest(self) noexcept nogil
    cpdef int128 item_term(self, int item) except -1
    cpdef int128 knapsack_term(self, int128 capacity) except -1
    cpdef int128 admit(self, int128 size, int128 value) except -1
    cpdef int expect(self, int128 capacity) except -1
