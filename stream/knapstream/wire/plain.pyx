"""Tells the usual `put_item` from one with rules. Every item passes here, so its fields are read with no look-up."""

from knapstream.wire.events import PutItem

from knapstream.wire.slots cimport read

cdef tuple RULES = (PutItem.where, PutItem.requires, PutItem.after, PutItem.groups, PutItem.priority)
cdef object SIZE = PutItem.size


cdef bint has_item_rules(put) except -1:
    """Tell whether it has more than an id, a single size, a value and `at`."""
    for rule in RULES:
        if read(rule, put) is not None:
            return True
    return type(read(SIZE, put)) is dict
