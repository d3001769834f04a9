"""What one transaction will write: the answer to each update of a stretch of one partition."""

from collections import defaultdict
from functools import cached_property
from itertools import repeat
from operator import attrgetter

from knapstream import codec
from knapstream.events import MAX_RECORD_BYTES, Delta, Rejection, Source, Value
from knapstream.intake import problem_name
from knapstream.kafka.internals import Headers, Outgoing, Record
from knapstream.kafka.topics import FORWARDED_FROM, partition_of
from knapstream.processor import Processor

LONGEST_ERROR = 10_000
_NO_HEADERS: Headers = []
_OFFSET, _TIME, _KEY, _VALUE = map(attrgetter, ("offset", "timestamp", "key", "value"))
_PROBLEM, _MOVES = map(attrgetter, ("problem", "moves"))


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
        """Decide in order. At an EngineFailure, the records before the one that it names have their answers.

        Each step goes over all the records before the next begins, which keeps the loops out of the interpreter.
        """
        strays = self._strays(records)
        ours = [record for record in records if record.offset not in strays] if strays else records
        sources = map(Source, repeat(self._partition), map(_OFFSET, ours))
        results: list[Delta | Rejection] = []
        try:
            results.extend(map(self._processor.process, map(_VALUE, ours), map(_KEY, ours), map(_TIME, ours), sources))
        finally:
            self._add(results)
            for offset, (name, data) in strays.items():
                if len(results) == len(ours) or offset < ours[len(results)].offset:
                    origin = FORWARDED_FROM, b"%d:%d" % (self._partition, offset)
                    self.forwards[partition_of(name, self._partitions)].append((name.encode(), data, [origin]))

    def _strays(self, records: list[Record]) -> dict[int, tuple[str, bytes]]:
        """Return, by offset, the problem and data of each record that belongs to another partition."""
        text = b"".join(filter(None, map(_VALUE, records)))
        only_keys_name = b"problem" not in text and b"\\u" not in text  # JSON may spell a field with escapes.
        if only_keys_name and not any(self._is_foreign(problem_name(b"{}", key)) for key in set(map(_KEY, records))):
            return {}
        strays = {}
        for record in records:
            name = problem_name(data := record.value, record.key)
            # The broker might refuse the forward of an oversized record for ever, so that is rejected where it is.
            if name and data and self._is_foreign(name) and len(data) <= MAX_RECORD_BYTES:
                strays[record.offset] = name, data
        return strays

    def _is_foreign(self, name: str | None) -> bool:
        return name is not None and partition_of(name, self._partitions) != self._partition

    def _add(self, results: list[Delta | Rejection]) -> None:
        deltas = [result for result in results if type(result) is Delta]
        if len(deltas) < len(results):
            for result in results:
                if isinstance(result, Rejection):
                    self.reject(result)
        names, encoded = list(map(_PROBLEM, deltas)), list(map(self._encode, deltas))
        if max(map(len, encoded), default=0) <= MAX_RECORD_BYTES:
            self.deltas += zip(map(str.encode, names), encoded, repeat(_NO_HEADERS), strict=False)
        else:
            for delta in deltas:
                self.deltas += [(delta.problem.encode(), part, []) for part in codec.split_delta(delta, self._format)]
        self._last.update(zip(names, deltas, strict=True))
        self.accepted += len(deltas)
        self.moves += sum(map(len, map(_MOVES, deltas)))
        self.delta_bytes += sum(map(len, encoded))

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
