"""Applies checked changes to a ledger and tells its policy. Quantities are in units."""

from knapengine.algorithms import PUBLISHED
from knapengine.core.quantities import UNITS
from knapengine.draft import DraftItem
from knapengine.errors import InputError
from knapengine.ids import to_id
from knapengine.records import State

cimport cython
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from knapengine.auto.policy cimport Auto
from knapengine.core.ledger cimport NOWHERE, REOPTIMIZED, Ledger
from knapengine.core.native cimport int128
from knapengine.core.policy cimport Policy, Published
from knapengine.core.quantities cimport as_number, parse, parse_unsigned
from knapengine.core.rows cimport Row


cdef inline int untrack(Store store, size_t slot) except -1:
    if store.ledger.rows[slot].tracked:
        store.policy.remove_item(slot)
        store.ledger.rows[slot].tracked = False
    return 0


cdef inline int track(Store store, size_t slot, bint put) except -1:
    """Hand an item to the policy, if it is one that the policy may pack."""
    cdef Row* row = &store.ledger.rows[slot]
    row.tracked = row.value > 0 and not row.pinned
    if row.tracked:
        store.policy.add_item(slot, put)
    elif not row.pinned:
        store.ledger.move(slot, NOWHERE, REOPTIMIZED)
    return 0


cdef inline Py_ssize_t write_item(Store store, Py_ssize_t slot, str id, int128 size, int128 value) except -1:
    if slot == NOWHERE:
        return store.ledger.add_item(id, size, value)
    untrack(store, slot)
    store.ledger.set_amounts(slot, size, value)
    return slot


cdef int set_pin(Store store, size_t slot, str knapsack, dict resized) except -1:
    """Pin an untracked item, or with None release it where it is. Note the knapsacks whose pins change."""
    cdef Ledger ledger = store.ledger
    cdef Row* row = &ledger.rows[slot]
    if row.pinned:
        resized[ledger.name_of(row.place)] = None
        del store.pins[ledger.name_of(row.place)][<str>row.id]
    ledger.set_pinned(slot, knapsack is not None)
    if knapsack is not None:
        resized[knapsack] = None
        store.pins.setdefault(knapsack, {})[<str>row.id] = None
        ledger.move(slot, ledger.shelf_by_name[knapsack], REOPTIMIZED)
    return 0


cdef int apply(Store store, object draft) except -1:
    """The policy hears of items that leave, then of knapsacks, then of items that arrive."""
    cdef Ledger ledger = store.ledger
    cdef dict resized = {}
    cdef list leaving = []
    cdef vector[pair[size_t, bint]] arriving
    cdef Py_ssize_t slot
    for name, loads in (<dict>draft.knapsacks).items():
        if loads is not None:
            ledger.put_knapsack(name, loads[0])
            resized[name] = None
        elif name in ledger.shelf_by_name:
            leaving.append(name)
    for id, item in (<dict>draft.items).items():
        slot = ledger.find(id)
        if item is not None:
            slot = write_item(store, slot, id, item[0], item[1])
            set_pin(store, slot, item[2], resized)
            arriving.push_back(pair[size_t, bint](slot, item[3]))
        elif slot != NOWHERE:
            untrack(store, slot)
            set_pin(store, slot, None, resized)
            ledger.remove_item(slot)
    for name in leaving:
        store.policy.remove_knapsack(ledger.shelf_by_name[name])
        ledger.remove_knapsack(ledger.shelf_by_name[name])
        store.pins.pop(name, None)
        resized.pop(name, None)
    for name in resized:
        store.policy.put_knapsack(ledger.shelf_by_name[name])
    for arrival in arriving:
        track(store, arrival.first, arrival.second)
    return 0


cdef int set_policy(Store store, Policy policy) except -1:
    store.earlier_deep_solves = store.deep_solves()
    store.policy = policy
    return 0


cdef int start_policy(Store store, dict drafted=None) except -1:
    """Start the settings' algorithm on the ledger as it is. It still has to settle; `drafted` items may preempt."""
    cdef Ledger ledger = store.ledger
    cdef size_t slot
    settings = store.settings
    if settings.algorithm == "auto":
        set_policy(store, Auto(ledger, settings.epsilon, settings.preempt_factor))
    else:
        set_policy(store, Published(ledger, PUBLISHED[settings.algorithm].load()(settings.epsilon)))
    for shelf in ledger.shelf_by_name.values():
        store.policy.put_knapsack(shelf)
    for slot in range(ledger.rows.size()):
        if ledger.rows[slot].id != NULL:
            ledger.rows[slot].benched = False
            item = drafted.get(<str>ledger.rows[slot].id) if drafted else None
            track(store, slot, item is not None and item.put)
    return 0


cdef inline bint is_dormant(Store store) noexcept:
    return type(store.policy) is Policy


cdef inline int require_whole(Store store) except -1:
    if store.torn:
        raise RuntimeError("an update of this problem ran out of memory halfway; go on from a saved state")
    return 0


cdef object damaged(str fault):
    return InputError(f"this state cannot be restored: {fault}", "invalid_state")


@cython.final
cdef class Store:
    def __init__(self, settings):
        self.ledger = Ledger()
        self.settings, self.epsilon = settings, settings.epsilon
        self.pins = {}  # By knapsack, the ids pinned to it.
        start_policy(self)

    cdef bint put_at_once(self, str id, int128 size, int128 value) except -1:
        """Put an item if that needs no draft, which is the usual case. Tell whether it was done."""
        cdef Py_ssize_t slot = self.ledger.find(id)
        if self.torn or is_dormant(self) or (slot != NOWHERE and self.ledger.rows[slot].pinned):
            return False
        if slot == NOWHERE and type(self.policy) is Published:
            self.settings.check_item_count(self.ledger.item_count + 1, "id")
        try:
            track(self, write_item(self, slot, id, size, value), True)
            self.policy.settle()
        except MemoryError:
            self.torn = True
            raise
        return True

    cdef bint remove_at_once(self, str id) except -1:
        cdef Py_ssize_t slot = self.ledger.find(id)
        if self.torn or is_dormant(self) or slot == NOWHERE or self.ledger.rows[slot].pinned:
            return False
        try:
            untrack(self, slot)
            self.ledger.remove_item(slot)
            self.policy.settle()
        except MemoryError:
            self.torn = True
            raise
        return True

    cdef bint resize_at_once(self, str id, int128 capacity) except -1:
        cdef int shelf = self.ledger.shelf_by_name.get(id, NOWHERE)
        if self.torn or is_dormant(self) or shelf == NOWHERE or capacity < self.ledger.shelves[shelf].pinned_size:
            return False
        try:
            self.policy.put_knapsack(self.ledger.put_knapsack(id, capacity))
            self.policy.settle()
        except MemoryError:
            self.torn = True
            raise
        return True

    cdef int commit(self, object draft) except -1:
        require_whole(self)
        try:
            return self.carry_out(draft)
        except MemoryError:
            self.torn = True
            raise

    cdef int carry_out(self, object draft) except -1:
        old, new = self.settings, draft.settings
        cdef bint restart = draft.cleared or is_dormant(self) or new.algorithm != old.algorithm
        restart |= new.algorithm != "auto" and new.epsilon != old.epsilon
        if restart:
            self.policy.write_back()
            set_policy(self, Policy(self.ledger))
        if draft.cleared:
            self.ledger.clear()
            self.pins = {}
        self.settings, self.epsilon = new, new.epsilon
        apply(self, draft)
        if restart:
            start_policy(self, draft.items)
        elif new is not old and type(self.policy) is Auto:
            (<Auto>self.policy).configure(new.epsilon, new.preempt_factor)
        return self.policy.settle()

    cdef list ids(self, object slots):
        return [<str>self.ledger.rows[<size_t>slot].id for slot in slots]

    cdef size_t deep_solves(self) noexcept:
        return self.earlier_deep_solves + ((<Auto>self.policy).deep_solves if type(self.policy) is Auto else 0)

    cdef object state(self):
        cdef Ledger ledger = self.ledger
        cdef list ids = [], sizes = [], values = [], places = []
        cdef Row* row
        cdef size_t slot
        require_whole(self)  # Or a periodic save would replace a good state.
        self.policy.write_back()
        for slot in range(ledger.rows.size()):
            row = &ledger.rows[slot]
            if row.id != NULL:
                ids.append(<str>row.id)
                sizes.append(as_number(row.size))
                values.append(as_number(row.value))
                places.append(ledger.name_of(row.place))
        return State(
            as_number(self.epsilon),
            self.settings.algorithm,
            as_number(self.settings.preempt_factor),
            as_number(self.policy.bound()),
            {name: as_number(ledger.shelves[shelf].capacity) for name, shelf in ledger.shelf_by_name.items()},
            ids,
            sizes,
            values,
            places,
            [id for pinned in self.pins.values() for id in pinned],
        )

    cdef int load(self, object state) except -1:
        """Fill an empty store. A published algorithm cannot adopt a packing, so it starts only at the next update."""
        cdef Ledger ledger = self.ledger
        cdef int128 capacity, bound = unbounded_units(state.bound)
        self.settings = self.settings.changed(state.epsilon, state.algorithm, state.preempt_factor)
        self.settings.check_knapsack_count(len(state.capacities), "algorithm")
        self.epsilon = self.settings.epsilon
        set_policy(self, Policy(ledger, bound))
        for name, number in state.capacities.items():
            parse_unsigned(number, "capacity", &capacity)
            ledger.put_knapsack(to_id(name), capacity)
        load_items(self, state)
        for name, shelf in ledger.shelf_by_name.items():
            if ledger.shelves[shelf].used > ledger.shelves[shelf].capacity:
                raise damaged(f"knapsack {name!r} is over capacity")
        if bound < ledger.value:
            raise damaged("its bound is below its value")
        if self.settings.algorithm == "auto":
            start_policy(self)
            (<Auto>self.policy).adopt(bound)
        ledger.forget_moves()
        return 0

    # For drafts and what-if answers.

    def drafted_item(self, str id):
        cdef Py_ssize_t slot = self.ledger.find(id)
        if slot == NOWHERE:
            return None
        cdef Row* row = &self.ledger.rows[slot]
        return DraftItem(row.size, row.value, self.ledger.name_of(row.place) if row.pinned else None, False)

    def place(self, str id):
        cdef Py_ssize_t slot = self.ledger.find(id)
        return None if slot == NOWHERE else self.ledger.name_of(self.policy.place_of(slot))

    def loads(self, str knapsack):
        cdef int shelf = self.ledger.shelf_by_name.get(knapsack, NOWHERE)
        if shelf == NOWHERE:
            return None
        return self.ledger.shelves[shelf].capacity, self.ledger.shelves[shelf].pinned_size

    def knapsack_names(self):
        return list(self.ledger.shelf_by_name)

    def pinned_in(self, str knapsack):
        return list(self.pins.get(knapsack, ()))

    def grain(self):
        return self.ledger.grain()

    def displacement(self, int128 size):
        """Return the knapsack that a new item would enter, the value it must outbid, and who would leave; or None."""
        found = (<Auto>self.policy).displacement(size) if type(self.policy) is Auto else None
        return found and (self.ledger.name_of(found[0]), found[1], self.ids(found[2]))


cdef object unbounded_units(object total):
    """A sum may be past the limit on single numbers."""
    numerator, denominator = total.as_integer_ratio()
    return -(-numerator * UNITS // denominator)


cdef int load_items(Store store, object state) except -1:
    cdef Ledger ledger = store.ledger
    cdef int128 size_units, value_units
    cdef Py_ssize_t slot
    if not len(state.item_ids) == len(state.sizes) == len(state.values) == len(state.places):
        raise damaged("its columns differ in length")
    for id, size, value, place in zip(state.item_ids, state.sizes, state.values, state.places):
        parse_unsigned(size, "size", &size_units)
        parse(value, "value", &value_units)
        if type(id) is not str or ledger.find(id) != NOWHERE:
            raise damaged(f"the item id {id!r} is repeated or not a string")
        slot = ledger.add_item(id, size_units, value_units)
        if place is not None:
            if place not in ledger.shelf_by_name or value_units < 0:
                raise damaged(f"item {id!r} cannot be in knapsack {place!r}")
            ledger.move(slot, ledger.shelf_by_name[place], REOPTIMIZED)
    for id in state.pinned:
        if store.place(id) is None:
            raise damaged(f"item {id!r} is pinned but not packed")
        set_pin(store, ledger.find(id), store.place(id), {})
    return 0
