from libc.stdint cimport uint32_t

from knapengine.core.id_index cimport IndexCell
from knapengine.core.native cimport prefetch
from knapengine.core.tree.rows cimport Row
from knapengine.model.ledger cimport Ledger


cdef inline void preload_items(Ledger ledger, list ids) noexcept:
    """Start loading what `find` will read for each id. A pass follows one pointer, so that the waits overlap."""
    cdef IndexCell* cell
    cdef Row* row
    cdef int depth
    for depth in range(3 if ledger.index.size() else 0):
        for id in ids:
            cell = &ledger.index[<uint32_t>hash(<str>id) & (ledger.index.size() - 1)]
            if depth == 0:
                prefetch(cell)
            elif cell.slot_plus_one:
                row = &ledger.rows[cell.slot_plus_one - 1]
                prefetch(<void*>row if depth == 1 else <void*>row.id)
