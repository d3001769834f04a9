"""What one transaction will write: the answer to each update of a stretch of one partition."""

from knapstream import codec, events
from knapstream.intake import problem_name
from knapstream.kafka.topics import FORWARDED_FROM, partition_of

cimport cython

from knapstream.kafka.batches cimport Batches
from knapstream.processor cimport Processor

LONGEST_ERROR = 10_000

# So many are decided before any is encoded. That keeps the code of each step, and the deltas, in the CPU's cache.
cdef Py_ssize_t IN_STEP = 32
cdef Py_ssize_t MAX_RECORD_BYTES = events.MAX_RECORD_BYTES
cdef object Delta = events.Delta, Source = events.Source, value_of = events.Value.of


@cython.final
cdef class Answers:
    """Gives each record exactly one delta, rejection or forward. No I/O."""

    cdef readonly Batches deltas, rejections
    cdef readonly dict forwards  # Batches, by partition.
    cdef readonly list rejection_codes
    cdef readonly Py_ssize_t accepted, moves
    cdef Processor processor
    cdef object partition, partitions, format, encode_into
    cdef bytearray encoded
    cdef dict values_by_name  # Without the last delta's, so that a run of one problem makes one value.
    cdef object last_delta, last_name
    cdef bytes last_key

    def __init__(self, Processor processor not None, partition, partitions, format):
        self.processor, self.partition, self.partitions, self.format = processor, partition, partitions, format
        self.encode_into, self.encoded = codec.encoder_into(format), bytearray()
        self.deltas, self.rejections = Batches(transactional=True), Batches(transactional=True)
        self.forwards, self.rejection_codes, self.values_by_name = {}, [], {}

    def __bool__(self):
        return bool(self.accepted or self.rejection_codes or self.forwards)

    def answer(self, list records):
        """Decide in order. At an EngineFailure, the records before the one that it names have their answers."""
        cdef Py_ssize_t start
        for start in range(0, len(records), IN_STEP):
            self.answer_in_step(records[start : start + IN_STEP])

    def reject(self, rejection):
        rejection.error = rejection.error[:LONGEST_ERROR]  # Whatever it quotes, the broker must take it.
        self.rejections.add(rejection.problem.encode(), codec.encoder(self.format)(rejection))
        self.rejection_codes.append(rejection.code)

    def latest(self):
        """Return each problem's last value."""
        self.note_value()
        return self.values_by_name

    def values(self):
        cdef Batches values = Batches(transactional=True)
        encode = codec.encoder(self.format)
        for name, value in (<dict>self.latest()).items():
            values.add((<str>name).encode(), encode(value))
        return values

    def _owns(self, name):
        return partition_of(name, self.partitions) == self.partition

    cdef int answer_in_step(self, list records) except -1:
        cdef list outcomes = []
        cdef Py_ssize_t at
        cdef list keys = [record.key for record in records], values = [record.value for record in records]
        cdef list updates = self.processor.read_ahead(values, keys)
        owns = self._owns
        try:
            for at, record in enumerate(records):
                time, source = record.timestamp, Source(self.partition, record.offset)
                outcomes.append(self.processor.answer(values[at], keys[at], time, source, owns, updates[at]))
        finally:
            for at, outcome in enumerate(outcomes):
                if type(outcome) is Delta:
                    self.accept(outcome)
                elif not self.forward(records[at]):
                    self.reject(outcome)
        return 0

    cdef int accept(self, delta) except -1:
        name = delta.problem
        if name is not self.last_name:
            self.note_value()
            self.last_name, self.last_key = name, (<str>name).encode()
        if self.encode_whole(delta):
            self.deltas.add(self.last_key, self.encoded)
        else:
            for part in codec.split_delta(delta, self.format):
                self.deltas.add(self.last_key, part)
        self.last_delta = delta
        self.accepted += 1
        self.moves += len(<list>delta.moves)
        return 0

    cdef bint encode_whole(self, delta) except -1:
        """Tell whether the delta is one record as it stands."""
        try:
            self.encode_into(delta, self.encoded)
        except OverflowError:
            return False
        return len(self.encoded) <= MAX_RECORD_BYTES

    cdef int note_value(self) except -1:
        if self.last_delta is not None:
            self.values_by_name[self.last_name] = value_of(self.last_delta)
        return 0

    cdef bint forward(self, record) except -1:
        """Pass a record on, even a faulty one, if it belongs to another partition. Tell whether it does."""
        data = record.value
        name = problem_name(data, record.key)
        # The broker might refuse the forward of an oversized record for ever, so that is rejected where it is.
        if name is None or self._owns(name) or len(data) > MAX_RECORD_BYTES:
            return False
        owner = partition_of(name, self.partitions)
        if owner not in self.forwards:
            self.forwards[owner] = Batches(transactional=True)
        origin = FORWARDED_FROM, b"%d:%d" % (self.partition, record.offset)
        (<Batches>self.forwards[owner]).add(name.encode(), data, [origin])
        return True
