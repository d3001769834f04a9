"""What one transaction will write: the answer to each update of a stretch of one partition."""

from collections import defaultdict
from functools import cached_property

from knapstream import codec
from knapstream.events import MAX_RECORD_BYTES, Delta, Rejection, Source, Value
from knapstream.intake import problem_name
from knapstream.kafka.internals import Headers, Outgoing, Record
from knapstream.kafka.topics import FORWARDED_FROM, partition_of
from knapstream.processor import Processor

LONGEST_ERROR = 10_000
_NO_HEADERS: Headers = []


class Answers:
    """Gives each record exactly one delta, rejection or forward. No I/O."""

    def __init__(self, processor: Processor, partition: int, partitions: int, format: codec.Format) -> None:
        self._processor = processor
        self._partition = partition
        self._partitions = partitions
        self._format = format
        self._encode = codec.encoder(format)
        self._last: dict[str, Delta] = {}
        self.deltas: list[Outgoing] = []
        self.rejections: list[Outgoing] = []
        self.forwards: dict[int, list[Outgoing]] = defaultdict(list)
        self.rejection_codes: list[str] = []
        self.accepted = self.moves = self.delta_bytes = 0

    def __len__(self) -> int:
        return self.accepted + len(self.rejections) + sum(map(len, self.forwards.values()))

    def answer(self, records: list[Record]) -> None:
        """Decide in order. At an EngineFailure, the records before the one that it names have their answers."""
        process, encode, last, deltas = self._processor.process, self._encode, self._last, self.deltas
        here, partitions = self._partition, self._partitions
        for record in records:
            data, key = record.value, record.key
            name = problem_name(data, key)
            owner = here if name is None else partition_of(name, partitions)
            # The broker might refuse the forward of an oversized record for ever, so that is rejected where it is.
            if owner != here and name and data and len(data) <= MAX_RECORD_BYTES:
                origin = FORWARDED_FROM, b"%d:%d" % (here, record.offset)
                self.forwards[owner].append((name.encode(), data, [origin]))
                continue
            delta = process(data, key, record.timestamp, Source(here, record.offset))
            if isinstance(delta, Rejection):
                self.reject(delta)
                continue
            encoded = encode(delta)
            if (size := len(encoded)) <= MAX_RECORD_BYTES:
                deltas.append((delta.problem.encode(), encoded, _NO_HEADERS))
            else:
                deltas += [(delta.problem.encode(), part, []) for part in codec.split_delta(delta, self._format)]
            last[delta.problem] = delta
            self.accepted += 1
            self.moves += len(delta.moves)
            self.delta_bytes += size

    def reject(self, rejection: Rejection) -> None:
        rejection.error = rejection.error[:LONGEST_ERROR]  # Whatever it quotes, the broker must take it.
        self.rejections.append((rejection.problem.encode(), self._encode(rejection), _NO_HEADERS))
        self.rejection_codes.append(rejection.code)

    @cached_property
    def latest(self) -> dict[str, Value]:
        """Each problem's last value. Read it only after the last answer."""
        return {problem: Value.of(delta) for problem, delta in self._last.items()}

    def values(self) -> list[Outgoing]:
        return [(problem.encode(), self._encode(value), _NO_HEADERS) for problem, value in self.latest.items()]
