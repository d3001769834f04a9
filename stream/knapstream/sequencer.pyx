"""One problem's updates become its deltas here. It is compiled because every update passes through it."""

from knapengine.errors import InputError, UnknownIdError
from knapengine.problem import Problem
from knapstream import events, intake
from knapstream.exact import difference, exact
from knapstream.intake import Refusal
from knapstream.snapshot import Snapshot

# As C variables these cost no look-up.
cdef object VERSION = events.VERSION, Delta = events.Delta, Move = events.Move, Batch = events.Batch
cdef object PutItem = events.PutItem, RemoveItem = events.RemoveItem
cdef object PutKnapsack = events.PutKnapsack, RemoveKnapsack = events.RemoveKnapsack


def config_of(engine):
    return events.Config(engine.epsilon, engine.algorithm, engine.preempt_factor)


cdef class Sequencer:
    """A problem's engine, and what the stream adds to it: `seq`, safe retries, limits and the echo."""

    cdef readonly object engine
    cdef readonly unsigned long long seq
    cdef readonly bint is_empty  # The last delta left the problem with no item and no knapsack.
    cdef object name, limits, config, time, value
    cdef dict producers
    cdef bint is_configuring  # The update in hand may change the settings.
    # How many more the problem may get. The engine's own counts stand still during a batch.
    cdef long long item_room, knapsack_room
    cdef long long most_items
    cdef object put_item, remove_item, take_moves

    def __init__(self, snapshot, limits):
        self.engine = Problem.from_state(snapshot.to_state())
        self.put_item, self.remove_item = self.engine.put_item, self.engine.remove_item
        self.take_moves = self.engine.take_moves
        self.name, self.seq, self.time = snapshot.problem, snapshot.seq, snapshot.time
        self.config, self.value = config_of(self.engine), self.engine.value
        self.producers = snapshot.producers.copy()
        self.limits, self.most_items = limits, limits.items

    def export(self):
        """Return a copy of the problem, in O(items)."""
        state = self.engine.state()
        return Snapshot(
            problem=self.name,
            seq=self.seq,
            time=self.time,
            value=self.value,
            bound=state.bound,
            certified=self.engine.certified,
            config=self.config,
            producers=self.producers.copy(),
            capacities=state.capacities,
            item_ids=state.item_ids,
            sizes=state.sizes,
            values=state.values,
            places=state.places,
            pinned=state.pinned,
        )

    def decide(self, update, time, source):
        """Apply an update and return its delta, or raise Refusal and change nothing."""
        producer, number = update.producer, update.producer_seq
        if producer is not None or number is not None or update.if_seq is not None:
            self.check_conditions(update)
        if update.meta is not None:
            update.meta = intake.understood_meta(update.meta, depth=1)
        self.is_configuring = False
        try:
            self.apply(update)
        except (InputError, UnknownIdError) as error:
            raise Refusal(error.code, str(error), error.field) from None
        if producer is not None:
            self.producers[producer] = number
        return self.next_delta(update, time, source)

    def check_conditions(self, update):
        """Refuse a retry before a conflict: the first try of a conditional update has itself moved `seq` on."""
        producer, number = update.producer, update.producer_seq
        if producer is not None and number is not None:
            last = self.producers.get(producer, -1)
            if number <= last:
                complaint = f"producer {producer!r} is already at producer_seq {last}; a new update needs a higher one"
                raise Refusal("duplicate", complaint, "producer_seq")
            if last < 0:
                self.check_new_producer(producer)
        elif producer is not None or number is not None:
            missing = "producer" if producer is None else "producer_seq"
            complaint = f"{missing} is missing; safe retries need producer and producer_seq"
            raise Refusal("missing_field", complaint, missing)
        if update.if_seq is not None and update.if_seq != self.seq:
            complaint = f"the problem is at seq {self.seq}, not {update.if_seq}; read it again, then decide"
            raise Refusal("conflict", complaint, "if_seq")

    cdef int check_new_producer(self, producer) except -1:
        intake.check_name(producer, "producer")
        if len(self.producers) >= self.limits.producers:
            reached = f"the problem has reached the limit of {self.limits.producers:,} producers"
            raise Refusal("too_many_producers", f"{reached}; reuse a name, or raise --max-producers", "producer")
        return 0

    cdef object next_delta(self, update, time, source):
        engine = self.engine
        cdef list moves = [as_record(move) for move in <list>self.take_moves()]
        value, before, config = engine.value, self.value, None
        change = value - before if type(value) is int and type(before) is int else difference(value, before)
        self.value, self.time = value, time
        self.seq += 1
        if self.is_configuring or self.seq == 1:
            now = config_of(engine)
            if now != self.config or self.seq == 1:
                config = self.config = now
        self.is_empty = not value and not engine.knapsack_count and not engine.item_count
        bound, certified = engine.bound, engine.certified
        return Delta(VERSION, self.name, self.seq, update, value, change, bound, certified, moves, config, time, source)

    cdef int apply(self, update) except -1:
        kind = type(update)
        if kind is Batch:
            return self.apply_batch(update.updates)
        if kind is PutKnapsack or (kind is PutItem and <long long>self.engine.item_count >= self.most_items):
            self.measure_room()
            self.take_room(update)
        return self.edit(update)

    cdef int apply_batch(self, list steps) except -1:
        self.measure_room()
        cdef bint is_tight = min(self.item_room, self.knapsack_room) < len(steps)
        cdef Py_ssize_t index
        with self.engine.batch():
            for index, step in enumerate(steps):
                try:
                    intake.check_step(step, self.name)
                    if step.meta is not None:
                        step.meta = intake.understood_meta(step.meta, depth=3)
                    if is_tight:
                        self.take_room(step)
                    self.edit(step)
                except (InputError, UnknownIdError, Refusal) as error:
                    raise Refusal(error.code, str(error), error.field, index) from None
        return 0

    cdef int edit(self, update) except -1:
        """Apply an update that is no batch, and leave it as understood."""
        kind, engine = type(update), self.engine
        if kind is PutItem:
            size, value = update.size, update.value
            self.put_item(update.id, size, value)
            if type(size) is not int:
                update.size = exact(size)
            if type(value) is not int:
                update.value = exact(value)
        elif kind is RemoveItem:
            if not update.if_exists or engine.has_item(update.id):
                self.remove_item(update.id)
        elif kind is PutKnapsack:
            engine.put_knapsack(update.id, update.capacity)
            update.capacity = exact(update.capacity)
        elif kind is RemoveKnapsack:
            if not update.if_exists or engine.has_knapsack(update.id):
                engine.remove_knapsack(update.id)
        elif kind is events.PinItem:
            update.knapsack = engine.pin_item(update.id, update.knapsack)
        elif kind is events.UnpinItem:
            engine.unpin_item(update.id)
        elif kind is events.Configure:
            epsilon, factor = update.epsilon, update.preempt_factor
            engine.configure(epsilon=epsilon, algorithm=update.algorithm, preempt_factor=factor)
            update.epsilon = None if epsilon is None else exact(epsilon)
            update.preempt_factor = None if factor is None else exact(factor)
            self.is_configuring = True
        elif kind is events.DropProblem:
            engine.clear()
        else:
            raise NotImplementedError(update.op)
        return 0

    cdef int measure_room(self) except -1:
        self.item_room = self.limits.items - self.engine.item_count
        self.knapsack_room = self.limits.knapsacks - self.engine.knapsack_count
        return 0

    cdef int take_room(self, update) except -1:
        """Count an update that is about to be applied, or refuse it."""
        kind = type(update)
        if kind is PutItem and not self.engine.has_item(update.id):
            self.item_room = one_less(self.item_room, "items", self.limits.items)
        elif kind is PutKnapsack and not self.engine.has_knapsack(update.id):
            self.knapsack_room = one_less(self.knapsack_room, "knapsacks", self.limits.knapsacks)
        elif kind is RemoveItem:
            self.item_room += self.engine.has_item(update.id)
        elif kind is RemoveKnapsack:
            self.knapsack_room += self.engine.has_knapsack(update.id)
        elif kind is events.DropProblem:
            self.item_room, self.knapsack_room = self.limits.items, self.limits.knapsacks
        return 0


cdef inline object as_record(move):
    return Move((<tuple>move)[0], (<tuple>move)[1], (<tuple>move)[2], (<tuple>move)[3])


cdef long long one_less(long long room, str things, limit) except -1:
    if room <= 0:
        complaint = f"the problem has reached the limit of {limit:,} {things}; remove some, or raise --max-{things}"
        raise Refusal(f"too_many_{things}", complaint, "id")
    return room - 1
