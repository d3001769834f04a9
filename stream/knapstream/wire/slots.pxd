from cpython.object cimport Py_TYPE


cdef inline object read(field, record):
    """`read(Delta.seq, delta)` is `delta.seq`. With the field kept in a C variable, it needs no look-up by name."""
    return Py_TYPE(field).tp_descr_get(field, record, None)
