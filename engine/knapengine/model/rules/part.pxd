cimport cython
from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from knapengine.core.native cimport int128

cdef extern from "knapengine/model/rules/part.h" namespace "knap::rules":
    cdef cppclass Shape:
        vector[int128] size
        vector[double] rough_size
        double weight
        int priority
        vector[int] groups

    cdef cppclass Item:
        int shape
        int128 value
        double rough_value
        uint64_t allowed
        int place, source
        double disturbance
        int rank
        bint must_stay
        vector[int] requirements, dependants

    cdef cppclass Group:
        vector[int128] room
        int min_count, count
        vector[int] spare, members

    cdef cppclass Columns "knap::rules::Part":
        vector[double] weights
        vector[vector[int128]] rooms
        vector[Shape] shapes
        vector[Item] items
        vector[Group] groups
        int128 empty()


@cython.final
cdef class Part:
    cdef Columns columns
    cdef vector[size_t] places
    cdef object vector_bytes

    cdef int read(self, object packed, vector[int128]& amounts) except -1
