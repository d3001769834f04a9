cimport cython


@cython.final
cdef class Batches:
    cdef readonly Py_ssize_t count  # of records
    cdef readonly Py_ssize_t value_bytes
    cdef bint transactional
    cdef list full
    cdef object last, append, opened_at
    cdef Py_ssize_t in_last

    cpdef int add(self, key, value, list headers=*) except -1
    cdef int close_last(self) except -1
