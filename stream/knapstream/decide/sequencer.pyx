"""One problem's updates become its deltas here. It is compiled because every update passes through it."""

from functools import lru_cache
from typing import assert_never

from knapengine.errors import InputError, UnknownIdError
from knapengine.model.algorithms import PUBLISHED
from knapengine.model.settings import SETTING_NAMES, Settings, read_epsilon
from knapengine.records import GroupRules
from knapstream.decide import echo, inspection
from knapstream.decide.inspection import Refusal
from knapstream.replay.producers import is_client_name, remember
from knapstream.replay.snapshot import Snapshot
from knapstream.wire import codec, events

from knapengine.core.quantities cimport as_number
from knapengine.problem cimport Problem
from knapengine.updating cimport Figures
from knapstream.decide.intake cimport round_numbers
from knapstream.wire.plain cimport has_item_rules
from knapstream.wire.slots cimport read

# As C variables these cost no look-up.
cdef object VERSION = events.VERSION, Delta = events.Delta, Move = events.Move, Batch = events.Batch
cdef object PutItem = events.PutItem, RemoveItem = events.RemoveItem
cdef object PutKnapsack = events.PutKnapsack, Configure = events.Configure, RULES_VERSION = events.RULES_VERSION
cdef object PRODUCER = Batch.producer, PRODUCER_SEQ = Batch.producer_seq, IF_SEQ = Batch.if_seq, META = Batch.meta
cdef object ID = PutItem.id, SIZE = PutItem.size, VALUE = PutItem.value, AT = PutItem.at
cdef Py_ssize_t BLAMING_STEPS = 25_000  # May be tried again to find a rejection's index. Enough for a batch of 2,000.
cdef object shared_config = lru_cache(events.Config)  # Most problems have the same settings.


def config_of(engine):
    return shared_config(*[getattr(engine, name) for name in SETTING_NAMES])


@lru_cache
def items_within(megabytes, algorithm, epsilon):
    listing = PUBLISHED.get(algorithm)
    return listing.items_within(megabytes, epsilon) if listing else None


cdef size_t most_items_under(limits, config) except? 0:
    most = items_within(limits.solver_megabytes, config.algorithm, config.epsilon)
    return limits.items if most is None else min(most, limits.items)


cdef class Sequencer:
    """A problem's engine, and what the stream adds to it: `seq`, safe retries, limits and the echo."""

    def __init__(self, snapshot, limits, bint takes_over=True):
        self.engine = snapshot.to_problem(takes_over)
        self.engine.read_figures(&self.figures)
        self.value, self.bound = as_number(self.figures.value), as_number(self.figures.bound)
        self.name, self.seq, self.time = snapshot.problem, snapshot.seq, snapshot.time
        self.config, self.has_rules = config_of(self.engine), self.engine.has_rules
        self.prices, self.witness = self.engine.store.policy.prices(), snapshot.witness
        self.producers = snapshot.producers.copy()
        self.lasting_producers = len(self.producers) - sum(map(is_client_name, self.producers))
        self.limits, self.most_items = limits, most_items_under(limits, self.config)

    def stand_in(self):
        """Return one that goes on from here with the same engine. Use it only inside a trial of that engine."""
        cdef Sequencer twin = Sequencer.__new__(Sequencer)
        twin.engine, twin.figures, twin.value, twin.bound = self.engine, self.figures, self.value, self.bound
        twin.name, twin.seq, twin.time = self.name, self.seq, self.time
        twin.config, twin.has_rules, twin.prices = self.config, self.has_rules, self.prices
        twin.producers, twin.lasting_producers = self.producers.copy(), self.lasting_producers
        twin.witness, twin.is_attested = self.witness, self.is_attested
        twin.limits, twin.most_items = self.limits, self.most_items
        return twin

    def export(self):
        """Return a copy of the problem, in O(items)."""
        figures = self.value, self.bound, self.figures.certified
        columns = self.engine.contents().columns() | {"witness": self.witness}
        return Snapshot(self.name, self.seq, self.time, *figures, self.config, self.producers.copy(), **columns)

    cpdef object decide(self, update, time, source):
        """Apply an update and return its delta, or raise Refusal and change nothing."""
        producer, number = read(PRODUCER, update), read(PRODUCER_SEQ, update)
        if producer is not None or number is not None or read(IF_SEQ, update) is not None:
            self.check_conditions(update)
        if read(META, update) is not None:
            update.meta = inspection.understood_meta(update.meta, depth=1)
        self.is_configuring, self.is_plain = False, True
        try:
            update = self.apply(update)
        except (InputError, UnknownIdError) as error:
            raise refusal_of(error, update, None) from None
        if producer is not None:
            self.lasting_producers += producer not in self.producers and not is_client_name(producer)
            remember(self.producers, producer, number)
        return self.next_delta(update, time, source)

    cdef int check_conditions(self, update) except -1:
        """Refuse a retry before a conflict: the first try of a conditional update has itself moved `seq` on."""
        producer, number = update.producer, update.producer_seq
        if producer is not None and producer not in self.producers:
            inspection.check_name(producer, "producer")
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
        return 0

    cdef int check_new_producer(self, producer) except -1:
        if self.lasting_producers >= self.limits.producers and not is_client_name(producer):
            reached = f"the problem has reached the limit of {self.limits.producers:,} producers"
            raise Refusal("too_many_producers", f"{reached}; reuse a name, or raise --max-producers", "producer")
        return 0

    cdef object next_delta(self, update, time, source):
        cdef Problem engine = self.engine
        cdef list moves = engine.moves()
        cdef Py_ssize_t at
        for at in range(len(moves)):
            moves[at] = as_record(moves[at])
        cdef Figures before = self.figures
        engine.read_figures(&self.figures)
        if self.figures.value != before.value:
            self.value = as_number(self.figures.value)
        cdef tuple attested = engine.store.policy.attest()
        if attested is not None:
            self.bound = attested[0]
        elif self.figures.bound != before.bound or self.is_attested:
            self.bound = as_number(self.figures.bound)
        self.is_attested = attested is not None
        change, certified, config = as_number(self.figures.value - before.value), self.figures.certified, None
        self.time = time
        self.seq += 1
        engine.store.seq = self.seq  # Without rules, the engine does not count an update that changes nothing.
        if self.is_configuring or self.seq == 1:
            now = config_of(engine)
            if now != self.config or self.seq == 1:
                config = self.config = now
                self.most_items = most_items_under(self.limits, now)
        if not self.is_plain and not self.has_rules:
            self.has_rules = engine.has_rules
            update = update if self.has_rules else echo.without_rules(update)
        self.is_empty = not self.figures.value and not engine.knapsack_count and not engine.item_count
        delta = Delta(
            VERSION, self.name, self.seq, update, self.value, change, self.bound, certified, moves, config, time, source
        )
        if attested is not None and attested[1] is not None and attested[1] is not self.witness:
            delta.witness = self.witness = attested[1]
        if self.has_rules:
            delta.v = RULES_VERSION
            self.add_prices(delta)
            self.is_empty = self.is_empty and not any(engine.counts())
        return delta

    cdef int add_prices(self, delta) except -1:
        prices = self.engine.store.policy.prices()
        if prices is not self.prices:
            delta.prices = self.prices = prices
        return 0

    cdef object apply(self, update):
        """Return the echo."""
        kind = type(update)
        if kind is Batch:
            return self.apply_batch(update)
        if kind is PutItem:
            if self.engine.ledger.item_count >= self.most_items:
                self.check_room(update)
                self.check_work([], self.engine.item_count + (not self.engine.has_item(update.id)))
        elif kind is Configure:
            self.check_work([update], self.engine.item_count)
        elif kind is PutKnapsack and self.engine.knapsack_count >= self.limits.knapsacks:
            self.check_room(update)
        if not self.has_rules or kind is PutItem or kind is RemoveItem or not getattr(update, "if_exists", False):
            return self.edit(update) or echo.empty_batch(update)
        with self.engine.batch():  # With rules, even an update that is skipped frees the items last adopted.
            return self.edit(update) or echo.empty_batch(update)

    cdef object apply_batch(self, batch):
        cdef list steps = batch.updates, echoes = []
        cdef bint is_tight = (
            self.engine.item_count + len(steps) > self.most_items
            or self.engine.knapsack_count + len(steps) > self.limits.knapsacks
            or Configure in map(type, steps)
        )
        cdef Py_ssize_t index, echoed_bytes = 0
        try:
            with self.engine.batch():
                for index, step in enumerate(steps):
                    try:
                        inspection.check_step(step, self.name)
                        if step.meta is not None:
                            step.meta = inspection.understood_meta(step.meta, depth=3)
                        if is_tight:
                            self.check_room(step)
                        echoes.append(self.edit(step))
                        if echoes[index] is not step:
                            echoed_bytes += len(codec.encode_json(echoes[index]))
                            echo.check_batch_length(echoed_bytes)
                    except (InputError, UnknownIdError, Refusal) as error:
                        raise Refusal.of(error, index) from None
                if is_tight:
                    self.check_work(steps, self.engine.counts()[0])
        except InputError as error:
            raise self.blamed(error, echoes) from None
        batch.updates = [step for step in echoes if step is not None]
        return batch

    cdef object blamed(self, error, list echoes):
        """Return the refusal for what was found at a batch's end, with the index of the step that brings it about."""
        cdef Py_ssize_t sound = 0, faulty = len(echoes)  # So many steps do not give the error, and so many do.
        cdef Py_ssize_t tried = faulty - 1, steps_left = BLAMING_STEPS
        while sound < tried <= steps_left:
            steps_left -= tried
            sound, faulty = (sound, tried) if self.gives(error, echoes[:tried]) else (tried, faulty)
            tried = (sound + faulty) // 2
        return refusal_of(error, echoes[sound], sound) if faulty - sound == 1 else Refusal.of(error)

    cdef bint gives(self, error, list echoes) except -1:
        """Tell whether a batch of these steps ends in that very error. Nothing of it applies."""
        try:
            with self.engine.batch():
                for step in echoes:
                    if step is not None:
                        self.edit(step)
                self.engine.draft.close()
                raise InputError("the steps hold")
        except InputError as found:
            return found.args == error.args

    cdef object edit(self, update):
        """Apply an update that is no batch. Return it as understood, or None if it leaves no echo."""
        cdef Problem engine = self.engine
        kind = type(update)
        if kind is PutItem and read(AT, update) is None and not has_item_rules(update):
            size, value = read(SIZE, update), read(VALUE, update)
            engine.put(read(ID, update), size, value)
            if type(size) is not int or type(value) is not int:
                round_numbers(update)
        elif kind is RemoveItem and update.satisfied is None:
            if not update.if_exists or engine.has_item(update.id):
                engine.remove(update.id)
            elif self.has_rules:
                engine.remove_item(update.id, if_exists=True)
        else:
            self.is_plain = False
            return self.edit_other(update)
        return update

    cdef object edit_other(self, update):
        cdef Problem engine = self.engine
        kind = type(update)
        if kind is PutItem:
            if has_item_rules(update):
                echo.tidy_rules(update)
                echo.check_length(update)
            engine.put_item(
                update.id, update.size, update.value, where=update.where, requires=update.requires, after=update.after,
                groups=update.groups, priority=update.priority, at=update.at,
            )
        elif kind is RemoveItem:
            engine.remove_item(update.id, satisfied=update.satisfied, if_exists=update.if_exists)
        elif kind is PutKnapsack:
            if type(update.capacity) is dict or update.labels is not None or update.closed is not None:
                echo.tidy_rules(update)
            engine.put_knapsack(update.id, update.capacity, labels=update.labels, closed=update.closed)
        elif kind is events.UpdateItem or kind is events.UpdateKnapsack:
            put = echo.as_put(update, engine)
            return put and self.edit(put)
        elif kind is events.RemoveKnapsack:
            if not update.if_exists or engine.has_knapsack(update.id):
                engine.remove_knapsack(update.id)
        elif kind is events.PutGroup:
            echo.tidy_rules(update)
            self.check_room(update)
            engine.put_group(update.id, **{name: getattr(update, name) for name in GroupRules.__struct_fields__})
        elif kind is events.RemoveGroup:
            if not update.if_exists or engine.has_group(update.id):
                engine.remove_group(update.id, members=update.members)
        elif kind is events.PinItem:
            update.knapsack = engine.pin_item(update.id, update.knapsack, if_packed=update.if_packed)
        elif kind is events.UnpinItem:
            engine.unpin_item(update.id)
        elif kind is Configure:
            check_epsilon(update.epsilon, self.limits.least_epsilon)
            engine.configure(**{name: getattr(update, name) for name in SETTING_NAMES})
            self.is_configuring = True
        elif kind is events.DropProblem:
            engine.clear()
        else:
            assert_never(update)
        round_numbers(update)
        return update

    cdef int check_work(self, list steps, count) except -1:
        """Refuse steps that leave `count` items and take the algorithm past its memory. Never from what is free."""
        settings = before = Settings().changed(self.config.epsilon, self.config.algorithm)
        for step in steps:
            if type(step) is Configure:
                settings = settings.changed(step.epsilon, step.algorithm)
        megabytes, epsilon = self.limits.solver_megabytes, as_number(settings.epsilon)
        most = items_within(megabytes, settings.algorithm, epsilon)
        is_no_worse = settings.algorithm == before.algorithm and settings.epsilon >= before.epsilon
        if most is None or count <= most or (is_no_worse and count <= self.engine.item_count):
            return 0
        raise Refusal(
            "too_much_work",
            f"{settings.algorithm} at epsilon {epsilon} holds about {most:,} items in {megabytes:,} MB, not {count:,}; "
            "use the algorithm auto or a larger epsilon, or raise --max-solver-megabytes",
        )

    cdef int check_room(self, update) except -1:
        """Refuse an update that would add one thing too many."""
        cdef Problem engine = self.engine
        kind = type(update)
        if kind is PutItem and not engine.has_item(update.id):
            check_below(engine.counts()[0], "items", self.limits.items)
        elif kind is PutKnapsack and not engine.has_knapsack(update.id):
            check_below(engine.counts()[1], "knapsacks", self.limits.knapsacks)
        elif kind is events.PutGroup and not engine.has_group(update.id):
            check_below(engine.counts()[2], "groups", self.limits.groups)
        return 0


cdef inline object as_record(move):
    return Move((<tuple>move)[0], (<tuple>move)[1], (<tuple>move)[2], (<tuple>move)[3])


cdef int check_below(count, str things, limit) except -1:
    if count >= limit:
        complaint = f"the problem has reached the limit of {limit:,} {things}; remove some, or raise --max-{things}"
        raise Refusal(f"too_many_{things}", complaint, "id")
    return 0


cdef int check_epsilon(given, least) except -1:
    if given is not None and (epsilon := as_number(read_epsilon(given))) < least:
        complaint = f"epsilon is {epsilon:f}, but this server takes none under {least:f}"
        raise Refusal("epsilon_too_small", f"{complaint}; use a larger one, or lower --min-epsilon", "epsilon")
    return 0


cdef object refusal_of(error, step, index):
    """The engine names no field for a conflict among several items."""
    is_adoption = error.code == "pin_conflict" and getattr(step, "at", None) is not None
    return Refusal(error.code, str(error), error.field or ("at" if is_adoption else None), index)
