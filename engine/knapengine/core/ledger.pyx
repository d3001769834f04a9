# cython: cdivision=True
"""The facts of one problem: its items, its knapsacks, what is where, and the net moves since they were last taken.

The ledger decides nothing and checks nothing. An item is a *slot*, the index of its row, and a knapsack is a *shelf*,
the index of its totals. Of a row's flags the ledger keeps `pinned`; the others belong to the policy.
"""

from knapengine.records import Move

cimport cython
from cpython.list cimport PyList_GET_ITEM
from cpython.object cimport PyObject, PyTypeObject
from cpython.ref cimport Py_INCREF, Py_XDECREF, Py_XINCREF
from cpython.tuple cimport PyTuple_SET_ITEM
from cpython.unicode cimport PyUnicode_DATA, PyUnicode_KIND
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from knapengine.core.native cimport int128, prefetch
from knapengine.core.quantities cimport SCALE, decimal_places
from knapengine.core.rows cimport Row, advise_huge_pages, preload_bytes
from knapengine.core.turns cimport let_others_run

cdef extern from "Python.h":
    object PyType_GenericAlloc(PyTypeObject* kind, Py_ssize_t length)

cdef enum:
    SMALL_JOURNAL = 1024
    PRELOADED_ROWS = 24

cdef tuple REASONS = ("removed", "no_room", "preempted", "reoptimized")
cdef type MOVE = Move
cdef unsigned additions = 0


cdef uint32_t tie_break(str name) noexcept:
    """Hash a name alike in every process. Ties broken by it do not depend on the order of arrival."""
    cdef const unsigned char* text = <const unsigned char*>PyUnicode_DATA(name)
    cdef size_t length = len(name) * PyUnicode_KIND(name), start = 0, at
    cdef uint64_t state = length, word
    while start <= length:
        word = 0
        if start + 8 <= length:
            memcpy(&word, text + start, 8)
        else:
            for at in range(start, length):
                word = word << 8 | text[at]
        state = (state ^ word) * 0x9e3779b97f4a7c15ULL
        state ^= state >> 29
        start += 8
    return state * 0x9e3779b97f4a7c15ULL >> 32


cdef inline object new_move(object item, object source, object target, object reason):
    """Do what `Move(...)` does, without the Python-level call, which costs as much as the rest of an update."""
    move = PyType_GenericAlloc(<PyTypeObject*>MOVE, 4)
    set_field(move, 0, item)
    set_field(move, 1, source)
    set_field(move, 2, target)
    set_field(move, 3, reason)
    return move


cdef inline void set_field(object move, Py_ssize_t position, object field) noexcept:
    Py_INCREF(field)
    PyTuple_SET_ITEM(move, position, field)


# The id index is a table with linear probing. A dict would cost 60 more bytes an item.

cdef inline void index_insert(vector[IndexCell]& index, IndexCell cell) noexcept:
    cdef size_t mask = index.size() - 1, at = cell.hash & mask
    while index[at].slot_plus_one:
        at = (at + 1) & mask
    index[at] = cell


cdef int index_grow(vector[IndexCell]& index) except -1:
    cdef vector[IndexCell] grown
    cdef IndexCell cell
    grown.reserve(max(<size_t>8, 2 * index.size()))
    advise_huge_pages(grown.data(), grown.capacity() * sizeof(IndexCell))
    grown.resize(max(<size_t>8, 2 * index.size()))
    for cell in index:
        if cell.slot_plus_one:
            index_insert(grown, cell)
    index.swap(grown)
    return 0


cdef inline void index_remove(vector[IndexCell]& index, uint32_t hashed, size_t slot) noexcept:
    cdef size_t mask = index.size() - 1, hole = hashed & mask
    while index[hole].slot_plus_one != slot + 1:
        hole = (hole + 1) & mask
    cdef size_t at = (hole + 1) & mask
    while index[at].slot_plus_one:  # Close the hole, or it would cut later cells off from their homes.
        if (at - index[at].hash) & mask >= (at - hole) & mask:
            index[hole] = index[at]
            hole = at
        at = (at + 1) & mask
    index[hole].slot_plus_one = 0


cdef inline void count_in_place(Ledger ledger, Row* row, int sign) noexcept:
    if row.place == NOWHERE:
        return
    cdef Shelf* shelf = &ledger.shelves[row.place]
    shelf.used += sign * row.size
    shelf.count += sign
    ledger.value += sign * row.value
    ledger.packed_count += sign
    if row.pinned:
        shelf.pinned_size += sign * row.size
        ledger.pinned_value += sign * row.value
        ledger.pinned_count += sign


cdef inline int open_entry(Ledger ledger, size_t slot, object source, Reason reason) except -1:
    ledger.journal.push_back(JournalEntry(<PyObject*>source, slot, reason))
    Py_INCREF(source)
    prefetch(ledger.rows[slot].id)  # Its move will name it.
    ledger.rows[slot].journal_entry = ledger.journal.size()
    return 0


cdef int record_departure(Ledger ledger, Row* row) except -1:
    """The slot will be reused, so what the journal knows of a removed item goes under its id."""
    cdef JournalEntry* entry
    if row.journal_entry:
        entry = &ledger.journal[row.journal_entry - 1]
        source = <object>entry.source
        Py_XDECREF(entry.source)
        entry[0] = ledger.journal.back()
        ledger.rows[entry.slot].journal_entry = row.journal_entry
        ledger.journal.pop_back()
        row.journal_entry = 0
    else:
        source = ledger.name_of(row.place)
    if source is not None:
        ledger.departed[<object>row.id] = source
    return 0


cdef void release_rows(Ledger ledger) noexcept:
    cdef size_t slot
    for slot in range(ledger.rows.size()):
        Py_XDECREF(ledger.rows[slot].id)
    ledger.rows.clear()


@cython.final
cdef class Ledger:
    def __cinit__(self):
        self.names = []
        self.shelf_by_name = {}
        self.departed = {}

    def __dealloc__(self):
        cdef JournalEntry entry
        release_rows(self)
        for entry in self.journal:
            Py_XDECREF(entry.source)

    cdef void preload(self) noexcept:
        """Start loading the ledger into the CPU's cache, if it is small."""
        if 0 < self.rows.size() <= PRELOADED_ROWS:
            preload_bytes(&self.rows[0], self.rows.size() * sizeof(Row))
            preload_bytes(self.index.data(), self.index.size() * sizeof(IndexCell))
        prefetch(self.shelves.data())
        prefetch(self.journal.data())
        prefetch(self.free_slots.data())
        prefetch(<PyObject*>self.departed)
        if len(self.names):
            prefetch(PyList_GET_ITEM(self.names, 0))

    cdef void preload_items(self, list ids) noexcept:
        """Start loading what `find` will read for each. A pass follows one pointer, so that the waits overlap."""
        cdef size_t mask = self.index.size() - 1
        cdef IndexCell* cell
        cdef Row* row
        cdef int depth
        for depth in range(3 if self.item_count else 0):
            for id in ids:
                cell = &self.index[<uint32_t>hash(<str>id) & mask]
                if depth == 0:
                    prefetch(cell)
                elif cell.slot_plus_one:
                    row = &self.rows[cell.slot_plus_one - 1]
                    prefetch(<void*>row if depth == 1 else <void*>row.id)

    cdef Py_ssize_t find(self, str id) noexcept:
        if not self.item_count:
            return NOWHERE
        cdef uint32_t hashed = <uint32_t>hash(id)
        cdef size_t mask = self.index.size() - 1, at = hashed & mask
        while self.index[at].slot_plus_one:
            if self.index[at].hash == hashed and <str>self.rows[self.index[at].slot_plus_one - 1].id == id:
                return self.index[at].slot_plus_one - 1
            at = (at + 1) & mask
        return NOWHERE

    cdef Py_ssize_t add_item(self, str id, int128 size, int128 value) except -1:
        cdef size_t slot = self.rows.size()
        let_others_run(&additions)
        if 8 * (self.item_count + 1) > 5 * self.index.size():
            index_grow(self.index)
        if self.free_slots.size():
            slot = self.free_slots.back()
            self.free_slots.pop_back()
        elif not self.rows.extend_to(slot + 1):
            raise MemoryError(f"no room for more than {slot:,} items")
        cdef Row* row = &self.rows[slot]
        row.size, row.value, row.id, row.place = size, value, <PyObject*>id, NOWHERE
        row.pinned = row.tracked = row.benched = False
        row.tie = tie_break(id)
        Py_XINCREF(row.id)
        index_insert(self.index, IndexCell(<uint32_t>hash(id), slot + 1))
        self.item_count += 1
        self.values_with_places[decimal_places(value)] += 1
        if self.departed and id in self.departed:
            open_entry(self, slot, self.departed.pop(id), REMOVED)
        return slot

    cdef void set_amounts(self, size_t slot, int128 size, int128 value) noexcept:
        """The item stays where it is, even if that overfills its knapsack."""
        cdef Row* row = &self.rows[slot]
        count_in_place(self, row, -1)
        self.values_with_places[decimal_places(row.value)] -= 1
        self.values_with_places[decimal_places(value)] += 1
        row.size, row.value = size, value
        count_in_place(self, row, 1)

    cdef int remove_item(self, size_t slot) except -1:
        cdef Row* row = &self.rows[slot]
        record_departure(self, row)
        count_in_place(self, row, -1)
        self.values_with_places[decimal_places(row.value)] -= 1
        index_remove(self.index, <uint32_t>hash(<object>row.id), slot)
        Py_XDECREF(row.id)
        row.id = NULL
        row.place = NOWHERE
        self.free_slots.push_back(slot)
        self.item_count -= 1
        return 0

    cdef int move(self, size_t slot, int target, Reason reason) except -1:
        """Of several moves of one item, the one that took it from where it was last reported gives the reason."""
        cdef Row* row = &self.rows[slot]
        if row.place == target:
            return 0
        if not row.journal_entry:
            open_entry(self, slot, self.name_of(row.place), reason)
        elif row.place != NOWHERE and self.journal[row.journal_entry - 1].source == <PyObject*>self.names[row.place]:
            self.journal[row.journal_entry - 1].reason = reason
        count_in_place(self, row, -1)
        row.place = target
        count_in_place(self, row, 1)
        return 0

    cdef Reason reason_for(self, size_t slot) noexcept:
        """Return the reason that the item's move has so far. It means nothing if the item has not moved."""
        cdef size_t entry = self.rows[slot].journal_entry
        return self.journal[entry - 1].reason if entry else REOPTIMIZED

    cdef void set_pinned(self, size_t slot, bint pinned) noexcept:
        count_in_place(self, &self.rows[slot], -1)
        self.rows[slot].pinned = pinned
        count_in_place(self, &self.rows[slot], 1)

    cdef int put_knapsack(self, str name, int128 capacity) except -1:
        cdef int shelf = self.shelf_by_name.get(name, NOWHERE)
        if shelf == NOWHERE:
            if self.free_shelves.empty():
                self.free_shelves.push_back(self.shelves.size())
                self.shelves.push_back(Shelf(0, 0, 0, 0))
                self.names.append(None)
            shelf = self.free_shelves.back()
            self.free_shelves.pop_back()
            self.names[shelf] = name
            self.shelf_by_name[name] = shelf
        self.shelves[shelf].capacity = capacity
        return shelf

    cdef int remove_knapsack(self, int shelf) except -1:
        for slot in self.slots_in(shelf):
            self.move(slot, NOWHERE, NO_ROOM)
        del self.shelf_by_name[self.names[shelf]]
        self.names[shelf] = None
        self.free_shelves.push_back(shelf)
        return 0

    cdef int clear(self) except -1:
        cdef size_t slot
        for slot in range(self.rows.size()):
            if self.rows[slot].id != NULL:
                self.remove_item(slot)
        release_rows(self)
        self.free_slots.clear()
        self.free_slots.shrink_to_fit()
        self.index.clear()
        self.index.shrink_to_fit()
        self.journal.shrink_to_fit()
        self.shelves.clear()
        self.free_shelves.clear()
        self.names, self.shelf_by_name = [], {}
        return 0

    cdef str name_of(self, int shelf):
        return None if shelf == NOWHERE else <str>self.names[shelf]

    cdef list slots_in(self, int shelf):
        """This scans the items, unless the knapsack is empty."""
        cdef size_t slot
        if not self.shelves[shelf].count:
            return []
        return [slot for slot in range(self.rows.size()) if self.rows[slot].place == shelf]

    cdef int64_t grain(self) noexcept:
        """Return the greatest power of ten, up to one whole, that divides every value and so every packing's."""
        cdef int64_t grain = 1
        cdef int places
        for places in range(9, 0, -1):
            if self.values_with_places[places]:
                return grain
            grain *= 10
        return SCALE

    cdef list take_moves(self):
        cdef list moves = []
        cdef JournalEntry entry
        cdef Row* row
        cdef int phase
        if self.departed:
            for item, source in self.departed.items():
                moves.append(new_move(item, source, None, "removed"))
            self.departed.clear()
        if self.journal.empty():
            return moves
        for phase in range(3):  # Evictions, relocations, admissions.
            for entry in self.journal:
                row = &self.rows[entry.slot]
                if phase != (0 if row.place == NOWHERE else 2 if entry.source == <PyObject*>None else 1):
                    continue
                target = self.name_of(row.place)
                if target != <str>entry.source:
                    reason = "pinned" if row.pinned else "admitted" if phase == 2 else REASONS[<int>entry.reason]
                    moves.append(new_move(<object>row.id, <object>entry.source, target, reason))
        self.forget_moves()
        return moves

    cdef void forget_moves(self) noexcept:
        cdef JournalEntry entry
        for entry in self.journal:
            self.rows[entry.slot].journal_entry = 0
            Py_XDECREF(entry.source)
        self.journal.clear()
        if self.journal.capacity() > SMALL_JOURNAL:
            self.journal.shrink_to_fit()
