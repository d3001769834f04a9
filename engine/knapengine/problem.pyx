"""A knapsack problem that changes: the library's front door."""

from contextlib import contextmanager

from knapengine import what_if
from knapengine.draft import Draft, unknown_item, unknown_knapsack
from knapengine.ids import MAX_ID_BYTES, to_id
from knapengine.records import Item, Knapsack
from knapengine.settings import Settings

from knapengine.core.ledger cimport NOWHERE
from knapengine.core.native cimport int128
from knapengine.core.quantities cimport Quantities, as_number, parse, parse_unsigned, within
from knapengine.core.rows cimport Row
from knapengine.store cimport Store

cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)

cdef Py_ssize_t LONGEST_ID = MAX_ID_BYTES
cdef object DEFAULTS = Settings()


cdef inline str read_id(object name, str field="id"):
    if type(name) is str and PyUnicode_IS_ASCII(name) and 0 < len(<str>name) <= LONGEST_ID:
        return <str>name
    return to_id(name, field)


cdef class Problem:
    """Items and knapsacks that come and go, with a packing that is kept within `epsilon` of a proved bound.

    >>> problem = Problem()
    >>> problem.put_knapsack("node-1", 64)
    >>> problem.put_item("job-7", size=8, value=120)
    >>> problem.value, problem.bound, problem.certified
    (120, 120, True)
    >>> problem.take_moves()
    [Move(item='job-7', source=None, target='node-1', reason='admitted')]

    Bad input raises InputError, a ValueError, and an unknown id UnknownIdError, a KeyError. Either changes nothing.
    One thread at a time may use a problem.
    """

    def __cinit__(self):
        self.store = Store(DEFAULTS)
        self.ledger = self.store.ledger

    def __init__(self, epsilon=0.01, algorithm="auto", preempt_factor=2):
        self.configure(epsilon=epsilon, algorithm=algorithm, preempt_factor=preempt_factor)

    def __repr__(self):
        return (
            f"<Problem: {self.packed_count} of {self.item_count} items in {self.knapsack_count} knapsacks, "
            f"value {self.value}, bound {self.bound}>"
        )

    def __reduce__(self):
        return Problem.from_state, (self.state(),)

    cdef object drafting(self):
        if self.draft is not None:
            return self.draft
        return Draft(self.store, self.store.settings, len(self.ledger.shelf_by_name), self.ledger.item_count)

    cdef int finish(self, object draft) except -1:
        return self.store.commit(draft) if self.draft is None else 0

    cdef Py_ssize_t slot_of(self, object id) except -1:
        cdef str name = read_id(id)
        cdef Py_ssize_t slot = self.ledger.find(name)
        if slot == NOWHERE:
            raise unknown_item(name)
        return slot

    cdef int shelf_of(self, object id) except -1:
        cdef str name = read_id(id)
        if name not in self.ledger.shelf_by_name:
            raise unknown_knapsack(name)
        return self.ledger.shelf_by_name[name]

    cdef void preload(self) noexcept:
        self.store.policy.preload()

    cdef int put(self, object id, object size, object value) except -1:
        cdef str name = read_id(id)
        cdef int128 size_units, value_units
        parse_unsigned(size, "size", &size_units)
        parse(value, "value", &value_units)
        if self.draft is not None or not self.store.put_at_once(name, size_units, value_units):
            draft = self.drafting()
            draft.put_item(name, size_units, value_units)
            self.finish(draft)
        return 0

    cdef int remove(self, object id) except -1:
        cdef str name = read_id(id)
        if self.draft is not None or not self.store.remove_at_once(name):
            draft = self.drafting()
            draft.remove_item(name)
            self.finish(draft)
        return 0

    cdef list moves(self):
        self.store.policy.write_back()
        return self.ledger.take_moves()

    cdef int read_figures(self, Figures* figures) except -1:
        figures.value, figures.bound = self.store.policy.value(), self.store.policy.bound()
        figures.certified = within(figures.value, figures.bound, self.store.epsilon)
        return 0

    def put_item(self, id, size, value):
        """Insert an item, or replace the one of that id. A pin stays."""
        self.put(id, size, value)

    def remove_item(self, id):
        self.remove(id)

    def put_knapsack(self, id, capacity):
        """Add a knapsack, or resize the one of that id."""
        cdef str name = read_id(id)
        cdef int128 units
        parse_unsigned(capacity, "capacity", &units)
        if self.draft is not None or not self.store.resize_at_once(name, units):
            draft = self.drafting()
            draft.put_knapsack(name, units)
            self.finish(draft)

    def remove_knapsack(self, id):
        """Remove a knapsack, and release the pins to it."""
        draft = self.drafting()
        draft.remove_knapsack(read_id(id))
        self.finish(draft)

    def pin_item(self, id, knapsack=None):
        """Keep an item in the named knapsack, else where it is, else in the best fit beside the pins. Return which."""
        draft = self.drafting()
        chosen = draft.pin_item(read_id(id), None if knapsack is None else read_id(knapsack, "knapsack"))
        self.finish(draft)
        return chosen

    def unpin_item(self, id):
        """Let an item move again. It need not be pinned."""
        draft = self.drafting()
        draft.unpin_item(read_id(id))
        self.finish(draft)

    def configure(self, *, epsilon=None, algorithm=None, preempt_factor=None):
        """Change the settings that are given."""
        draft = self.drafting()
        draft.configure(epsilon, algorithm, preempt_factor)
        self.finish(draft)

    def clear(self):
        """Remove every item and knapsack, and free their memory. The settings stay."""
        draft = self.drafting()
        draft.clear()
        self.finish(draft)

    def batch(self):
        """Return a context in which updates are checked at once, and applied together when it ends without an error.

        Inside, `has_item` and `has_knapsack` see the batch's updates; every other query sees the problem as it was.
        """
        return batch_of(self)

    def take_moves(self):
        """Return the net moves since the last call: evictions, then relocations, then admissions."""
        return self.moves()

    @property
    def value(self):
        """The sum of the packed items' values."""
        return as_number(self.store.policy.value())

    @property
    def bound(self):
        """No packing that respects the pins is worth more."""
        return as_number(self.store.policy.bound())

    @property
    def certified(self):
        """Whether value >= (1 - epsilon) * bound."""
        cdef Figures figures
        self.read_figures(&figures)
        return figures.certified

    @property
    def epsilon(self):
        return as_number(self.store.epsilon)

    @property
    def algorithm(self):
        return self.store.settings.algorithm

    @property
    def preempt_factor(self):
        return as_number(self.store.settings.preempt_factor)

    @property
    def item_count(self):
        return self.ledger.item_count

    @property
    def packed_count(self):
        self.store.policy.write_back()
        return self.ledger.packed_count

    @property
    def knapsack_count(self):
        return len(self.ledger.shelf_by_name)

    @property
    def deep_solves(self):
        """How often `auto` has had to solve or search, beyond repairing."""
        return self.store.deep_solves()

    def has_item(self, id):
        cdef str name = read_id(id)
        return self.ledger.find(name) != NOWHERE if self.draft is None else self.draft.item(name) is not None

    def has_knapsack(self, id):
        cdef str name = read_id(id)
        return name in self.ledger.shelf_by_name if self.draft is None else self.draft.loads(name) is not None

    def item(self, id):
        cdef Row* row = &self.ledger.rows[self.slot_of(id)]
        return Item(as_number(row.size), as_number(row.value), self.knapsack_of(id), row.pinned)

    def knapsack(self, id):
        cdef int shelf = self.shelf_of(id)
        self.store.policy.write_back()
        return Knapsack(as_number(self.ledger.shelves[shelf].capacity), as_number(self.ledger.shelves[shelf].used))

    def knapsack_of(self, id):
        """Return the id of the knapsack that holds an item, or None while the item waits."""
        return self.ledger.name_of(self.store.policy.place_of(self.slot_of(id)))

    def items_in(self, id):
        """Return the ids of a knapsack's items: the pinned ones, then the rest."""
        cdef int shelf = self.shelf_of(id)
        return [*self.store.pinned_in(self.ledger.name_of(shelf)), *self.store.ids(self.store.policy.slots_in(shelf))]

    def packing(self):
        """Return the id of each packed item's knapsack, by the item's id."""
        return {item: knapsack for knapsack in self.ledger.shelf_by_name for item in self.items_in(knapsack)}

    def quote(self, size):
        """Return a value at which a new item of that size is sure to get in now, and whom it would displace."""
        cdef int128 units
        parse_unsigned(size, "size", &units)
        return what_if.quote(self.store, units)

    def why_waiting(self, id):
        """Explain why an item is not packed. Return None if it is."""
        return None if self.knapsack_of(id) is not None else what_if.why_waiting(self.store, read_id(id))

    def curve(self, epsilon=None):
        """Return the best value against capacity, for all the items in one knapsack. Pins play no part."""
        cdef Quantities sizes = Quantities(), values = Quantities()
        cdef size_t slot
        for slot in range(self.ledger.rows.size()):
            if self.ledger.rows[slot].id != NULL:
                sizes.units.push_back(self.ledger.rows[slot].size)
                values.units.push_back(self.ledger.rows[slot].value)
        return what_if.curve(sizes, values, max(self.epsilon, what_if.CURVE_EPSILON) if epsilon is None else epsilon)

    def state(self):
        """Return a copy of all that `from_state` needs."""
        return self.store.state()

    @staticmethod
    def from_state(state):
        """Go on from a state, with its packing as it is. Its bound is taken on trust."""
        cdef Problem problem = Problem.__new__(Problem)
        problem.store.load(state)
        return problem


@contextmanager
def batch_of(Problem problem):
    outer = problem.draft
    problem.draft = problem.drafting() if outer is None else outer.copy()
    try:
        yield
    except BaseException:
        problem.draft = outer
        raise
    if outer is None:
        draft, problem.draft = problem.draft, None
        problem.store.commit(draft)
