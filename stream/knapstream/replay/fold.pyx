"""The fold: problems' states, rebuilt from their deltas with no solver. It trusts the log; `audit` does not."""

from collections.abc import Mapping

from knapengine.errors import InputError
from knapengine.records import Item, Knapsack
from knapstream.errors import LogError
from knapstream.replay.producers import remember
from knapstream.replay.rules import RuleBook
from knapstream.replay.snapshot import Snapshot, SnapshotError
from knapstream.wire import events

from knapengine.core.turns cimport let_others_run
from knapstream.replay.item_table cimport ItemTable
from knapstream.wire.plain cimport has_item_rules
from knapstream.wire.slots cimport read

# As C variables these cost no look-up.
cdef object PutItem = events.PutItem, RemoveItem = events.RemoveItem
cdef object Batch = events.Batch, PutKnapsack = events.PutKnapsack, RemoveKnapsack = events.RemoveKnapsack
cdef object PinItem = events.PinItem, UnpinItem = events.UnpinItem, DropProblem = events.DropProblem
cdef object VERSION = events.VERSION, Delta = events.Delta, ITEM = events.Move.item, TARGET = events.Move.target
cdef object V = Delta.v, PROBLEM = Delta.problem, SEQ = Delta.seq, UPDATE = Delta.update, MOVES = Delta.moves
cdef object VALUE = Delta.value, BOUND = Delta.bound, CERTIFIED = Delta.certified
cdef object CONFIG = Delta.config, TIME = Delta.time, WITNESS = Delta.witness, PRODUCER = Batch.producer

cdef unsigned steps_done = 0

cdef enum:
    AHEAD = 8  # The items of the delta that is so far ahead are loaded from memory while this one is folded.


cdef class ProblemState:
    """One problem after delta `seq`. Read the attributes freely, and change them only through `apply`.

    Once a delta has been folded only in part, all but `name` and `seq` raises RuntimeError.
    """

    cdef readonly object name, seq
    cdef object _time, _value, _bound, _certified, _config, _witness
    cdef dict _producers, _capacities, _pins
    cdef ItemTable table
    cdef bint cut_short
    # The rest is set from the first delta with rules on.
    cdef object book, _prices
    cdef dict _item_rules  # The book's.
    cdef dict _evictions
    cdef dict _adopted  # The knapsack of each item whose `at` held in the last update.

    def __cinit__(self):
        self.table = ItemTable()

    def __init__(self, name):
        self.name, self.seq, self._time, self._config = name, 0, None, events.DEFAULT_CONFIG
        self._value, self._bound, self._certified = 0, 0, True
        self._producers, self._capacities, self._pins = {}, {}, {}

    cdef inline ProblemState whole(self):
        if self.cut_short:
            raise RuntimeError(
                f"this copy of problem {self.name!r} cannot be used, since seq {self.seq + 1} was applied only in "
                "part: it was interrupted, ran out of memory or is damaged; get a new copy"
            )
        return self

    @property
    def time(self):
        return self.whole()._time

    @property
    def value(self):
        return self.whole()._value

    @property
    def bound(self):
        return self.whole()._bound

    @property
    def certified(self):
        return self.whole()._certified

    @property
    def config(self):
        return self.whole()._config

    @property
    def producers(self):
        return self.whole()._producers

    @property
    def capacities(self):
        return self.whole()._capacities

    @property
    def pins(self):
        return self.whole()._pins

    @property
    def items(self):
        return _Items(self.whole())

    @property
    def places(self):
        return _Places(self.whole())

    @property
    def has_rules(self):
        return self.whole().book is not None

    @property
    def item_rules(self):
        return self.book.items if self.has_rules else {}

    @property
    def knapsack_rules(self):
        return self.book.knapsacks if self.has_rules else {}

    @property
    def groups(self):
        return self.book.groups if self.has_rules else {}

    @property
    def evictions(self):
        return self.whole()._evictions or {}

    @property
    def adopted(self):
        return list(self.whole()._adopted or ())

    @property
    def prices(self):
        return self.whole()._prices

    cpdef bint apply(self, delta) except -1:
        """Fold a whole delta in O(its size). Return False for one already folded; raise LogError at a gap."""
        seq = read(SEQ, delta)
        if seq != self.whole().seq + 1:
            if seq <= self.seq:
                return False
            raise LogError(f"problem {self.name!r} jumps from seq {self.seq} to {seq}: deltas are missing")
        try:
            self.fold(delta)
            self.seq = seq
        except BaseException as error:
            self.cut_short = True
            if isinstance(error, InputError):
                raise LogError(f"seq {seq} of problem {self.name!r} is damaged: {error}") from None
            raise
        return True

    cdef int fold(self, delta) except -1:
        update = read(UPDATE, delta)
        self._time = read(TIME, delta)
        self.table.set_time(self._time)
        if self.book is not None:
            self.table.now = read(SEQ, delta)
            self._adopted.clear()
        elif read(V, delta) > VERSION:
            self.start_rules(read(SEQ, delta))
        self._edit(update)
        cdef list moves = read(MOVES, delta)
        for move in moves:
            self.table.move(read(ITEM, move), read(TARGET, move))
            let_others_run(&steps_done)
        if self.book is not None:
            self.fold_rules(delta, moves)
        self.table.sweep()
        if read(PRODUCER, update) is not None and update.producer_seq is not None:
            remember(self._producers, update.producer, update.producer_seq)
        if read(CONFIG, delta) is not None:
            self._config = read(CONFIG, delta)
        if read(WITNESS, delta) is not None:
            self._witness = read(WITNESS, delta)
        self._value, self._bound, self._certified = read(VALUE, delta), read(BOUND, delta), read(CERTIFIED, delta)
        return 0

    cdef int start_rules(self, seq) except -1:
        self.table.start_arrivals(seq)
        self.clear_rules()
        return 0

    cdef int clear_rules(self) except -1:
        self.book, self._evictions, self._adopted = RuleBook(), {}, {}
        self._item_rules = self.book.items
        return 0

    cdef int fold_rules(self, delta, list moves) except -1:
        """Count the evictions and what is used, once the items have moved."""
        cdef set named = None
        for move in moves:
            id = move.item
            if id in self._item_rules:
                self.book.stale.add(id)
            if move.source is not None:
                named = items_named(delta.update) if named is None else named
                is_disturbed = id not in named and self.table.since(id) is not None
                if is_disturbed and (move.target is not None or not self.table.is_negative(id)):
                    self._evictions[id] = self._evictions.get(id, 0) + 1
        if self.book.stale:
            self.book.recount(self.item)
        if delta.prices is not None:
            self._prices = delta.prices
        return 0

    def apply_all(self, list deltas):
        """Fold deltas in turn, and return those that were new."""
        return apply_in_turn(self, deltas)

    cdef tuple amounts(self, id):
        amounts = self.table.amounts(id)
        return (self.book.size_of(id, amounts[0]), amounts[1]) if amounts and self._item_rules else amounts

    def item(self, id):
        amounts = self.whole().amounts(id)
        return None if amounts is None else Item(*amounts, self.table.place(id), id in self._pins)

    def knapsack(self, id):
        capacity = self.whole()._capacities.get(id)
        if capacity is None:
            return None
        used = self.table.used(id)
        return Knapsack(capacity, used) if self.book is None else self.book.knapsack(id, capacity, used)

    def group(self, id):
        return self.book.group(id) if self.has_rules else None

    def members(self, group):
        """Return a group's items, in order of arrival."""
        return self.table.in_order_of_arrival(self.book.members(group)) if self.has_rules else []

    def since(self, id):
        """Return the `seq` at which an item arrived. It is known only in a problem with rules."""
        return self.whole().table.since(id)

    def waiting_since(self):
        """Return the second at which the longest wait began, in O(items). A snapshot's waits begin at its time."""
        return self.whole().table.waiting_since()

    def items_in(self, knapsack):
        return self.whole().table.ids_in(knapsack)

    def count_in(self, knapsack):
        return self.whole().table.count_in(knapsack)

    def packing(self):
        return dict(zip(*self.whole().table.packed_columns()))

    def packed_columns(self):
        """Return `packing` as a list of ids and a list of knapsacks, which is quicker."""
        return self.whole().table.packed_columns()

    def snapshot(self):
        """Return a copy that later deltas leave alone."""
        item_ids, sizes, values, places, since = self.whole().table.columns()
        return Snapshot(
            problem=self.name,
            seq=self.seq,
            time=self._time,
            value=self._value,
            bound=self._bound,
            certified=self._certified,
            config=self._config,
            producers=self._producers.copy(),
            capacities={id: 0 if type(size) is dict else size for id, size in self._capacities.items()},
            item_ids=item_ids,
            sizes=sizes,
            values=values,
            places=places,
            pinned=list(self._pins) if since is None else self.table.in_order_of_arrival(self._pins),
            since=since,
            evictions=self.evictions.copy(),
            adopted=self.adopted,
            item_rules=self.item_rules.copy(),
            knapsack_rules=self.knapsack_rules.copy(),
            groups=self.groups.copy(),
            prices=self._prices,
            witness=self._witness,
        )

    @staticmethod
    def from_snapshot(snapshot):
        """Raise SnapshotError if it contradicts itself."""
        cdef ProblemState state = ProblemState(snapshot.problem)
        state.seq, state._time, state._config = snapshot.seq, snapshot.time, snapshot.config
        state._value, state._bound, state._certified = snapshot.value, snapshot.bound, snapshot.certified
        state._witness = snapshot.witness
        state._producers, state._capacities = snapshot.producers.copy(), snapshot.capacities.copy()
        state.table.set_time(snapshot.time)
        try:
            state._adopt_items(snapshot)
            if snapshot.since is not None:
                state._adopt_rules(snapshot)
            elif snapshot.uses() or snapshot.item_rules or snapshot.knapsack_rules or snapshot.groups:
                raise ValueError("it has rules, but no order of arrival")
        except ValueError as error:
            raise SnapshotError(f"a snapshot of {state.name!r} is damaged: {error}") from None
        return state

    def __sizeof__(self):
        return object.__sizeof__(self) + self.table.bytes_held()

    def __reduce__(self):
        return ProblemState.from_snapshot, (self.snapshot(),)

    cdef int _adopt_items(self, snapshot) except -1:
        columns = snapshot.item_ids, snapshot.sizes, snapshot.values, snapshot.places
        cdef list since = snapshot.since
        if len(set(map(len, columns if since is None else [*columns, since]))) > 1:
            raise ValueError("its columns differ in length")
        if since and not 0 < min(since) <= max(since) <= self.seq:
            raise ValueError("an item arrived at a seq that it does not have")
        cdef Py_ssize_t at
        for at, (id, size, value, place) in enumerate(zip(*columns)):
            if since is not None:
                self.table.now = since[at]
            self.table.put(id, size, value)
            if place is not None:
                if place not in self._capacities:
                    raise ValueError(f"{id!r} is in {place!r}, which does not exist")
                self.table.move(id, place)
            let_others_run(&steps_done)
        for id in snapshot.pinned:
            place = self._pins[id] = self.table.place(id)
            if place is None:
                raise ValueError(f"{id!r} is pinned, but not packed")
        return 0

    cdef int _adopt_rules(self, snapshot) except -1:
        self.table.now = max(self.seq, 1)
        self.clear_rules()
        self._evictions, self._adopted = snapshot.evictions.copy(), dict.fromkeys(snapshot.adopted)
        self._prices = snapshot.prices
        self.book.adopt(snapshot, self.item)
        self._capacities |= {id: rules.capacity for id, rules in snapshot.knapsack_rules.items() if rules.capacity}
        return 0

    cpdef _edit(self, update):
        """Apply an update. Items keep their places, since a batch may remove something and put it back."""
        kind = type(update)
        if kind is PutItem:
            self.table.put(update.id, update.size if self.book is None else self.note_rules(update), update.value)
        elif kind is RemoveItem:
            if self._item_rules and update.satisfied:
                self.book.satisfy(update.id)
            self.remove_item(update.id)
        elif kind is Batch:
            for step in update.updates:
                self._edit(step)
        elif kind is PutKnapsack and (self.book is not None or type(update.capacity) is not dict):
            self._capacities[update.id] = update.capacity if self.book is None else self.book.put_knapsack(update)
        elif kind is RemoveKnapsack:
            self._capacities.pop(update.id, None)
            self._pins = {item: place for item, place in self._pins.items() if place != update.id}
            if self.book is not None:
                self.book.knapsacks.pop(update.id, None)
                self._adopted = {item: place for item, place in self._adopted.items() if place != update.id}
        elif kind is PinItem:
            if update.knapsack is not None:
                self._pins[update.id] = update.knapsack
        elif kind is UnpinItem:
            self._pins.pop(update.id, None)
        elif kind is DropProblem:
            self._capacities, self._pins = {}, {}
            self.table.remove_all()
            if self.book is not None:
                self.clear_rules()
        elif kind is events.PutGroup and self.book is not None:
            self.book.put_group(update)
        elif kind is events.RemoveGroup and self.book is not None:
            for member in self.book.members(update.id) if update.members else ():
                self.remove_item(member)
            self.book.remove_group(update.id)
        elif kind is not events.Configure:  # The delta's `config` has the outcome.
            raise InputError(f"a delta of its version cannot hold this {update.op}")
        let_others_run(&steps_done)

    cdef object note_rules(self, put):
        """Return the item's single size."""
        if put.at is not None:
            self._adopted[put.id] = put.at
        return self.book.put_item(put) if has_item_rules(put) or put.id in self._item_rules else put.size

    cdef int remove_item(self, str id) except -1:
        self.table.remove(id)
        if self._pins:
            self._pins.pop(id, None)
        if self.book is not None:
            self._evictions.pop(id, None)
            self._adopted.pop(id, None)
            if id in self._item_rules:
                self.book.set_item(id, None)
        return 0

    cdef int _expect(self, delta) except -1:
        update = read(UPDATE, delta)
        if type(update) is PutItem or type(update) is RemoveItem:
            self.table.expect(update.id)
        cdef list moves = read(MOVES, delta)
        for at in range(min(len(moves), AHEAD)):
            self.table.expect(read(ITEM, moves[at]))
        return 0


cdef set items_named(update):
    steps = update.updates if type(update) is Batch else [update]
    return {step.id for step in steps if type(step) in (PutItem, RemoveItem, PinItem, UnpinItem)}


cdef class _TableView:
    """What `Mapping` needs, given a `get`."""

    cdef ProblemState state
    cdef ItemTable table

    def __cinit__(self, ProblemState state not None):
        self.state, self.table = state, state.table

    def __getitem__(self, id):
        found = self.get(id)
        if found is None:
            raise KeyError(id)
        return found

    def __contains__(self, id):
        return self.get(id) is not None


class _Items(_TableView, Mapping):
    """Each item's size and value."""

    __slots__ = ()

    def get(_TableView self, id, default=None):
        return self.state.amounts(id) or default

    def __iter__(_TableView self):
        return iter(self.table.ids())

    def __len__(_TableView self):
        return self.table.item_count


class _Places(_TableView, Mapping):
    """Each packed item's knapsack."""

    __slots__ = ()

    def get(_TableView self, id, default=None):
        place = self.table.place(id)
        return default if place is None else place

    def __iter__(_TableView self):
        return iter(self.table.packed_columns()[0])

    def __len__(_TableView self):
        return self.table.packed_count


cdef class Fold:
    """The states of any number of problems."""

    cdef readonly dict problems

    def __init__(self, snapshots=()):
        self.problems = {snapshot.problem: ProblemState.from_snapshot(snapshot) for snapshot in snapshots}

    cpdef bint apply(self, delta) except -1:
        """Fold a whole delta. Return False for one already folded; raise LogError at a gap."""
        cdef ProblemState state = self.problems.get(read(PROBLEM, delta))
        if state is not None:
            return state.apply(delta)
        state = ProblemState(delta.problem)
        applied = state.apply(delta)
        self.problems[delta.problem] = state
        return applied

    def apply_all(self, list deltas):
        """Fold deltas in turn, and return those that were new."""
        return apply_in_turn(self, deltas)

    cdef int _expect(self, delta) except -1:
        cdef ProblemState state = self.problems.get(read(PROBLEM, delta))
        return 0 if state is None else state._expect(delta)


ctypedef fused Folder:
    ProblemState
    Fold


cdef list apply_in_turn(Folder folder, list deltas):
    cdef list fresh = []
    for at in range(len(deltas)):
        if at + AHEAD < len(deltas):
            folder._expect(deltas[at + AHEAD])
        if folder.apply(deltas[at]):
            fresh.append(deltas[at])
    return fresh
