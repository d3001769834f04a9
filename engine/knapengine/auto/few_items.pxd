from knapengine.auto.packing cimport Packing
from knapengine.core.order_tree cimport Key

cdef enum:
    FEW_ITEMS = 32

cdef bint settle_few_items(Packing packing, Key newcomer, bint hold_newcomer) except -1
