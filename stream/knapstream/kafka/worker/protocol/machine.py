"""A worker's protocol: events go in and actions come out. No I/O and no clock, so a simulator can run it too.

A partition that the group assigns is taken over, which fences its last owner. It is then restored, and answers its
updates as partition.py says. After any failure its state in memory is dropped, and it is taken over again, in a new
epoch. In particular no commit is asked for twice: a late copy of the request would commit half of the next transaction.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, assert_never

from knapstream.errors import KnapstreamError, LogError
from knapstream.kafka.cluster import BrokerError, Cluster
from knapstream.kafka.unpacking.fetches import PackedFetch
from knapstream.kafka.worker.protocol import messages as p
from knapstream.kafka.worker.protocol.partition import PartitionMachine, WorkerState
from knapstream.kafka.worker.protocol.resuming import Resume, resume
from knapstream.kafka.worker.settings import WorkerSettings

logger = logging.getLogger(__name__)

SURVEY_SECONDS = 5
LEAVE_SECONDS = 20
_USE_AN_ENGINE = (p.Restore, p.RestoreProblem, p.Decide, p.CopyState)


@dataclass
class _Owned:
    """One try at a partition."""

    not_before: float
    has_doubted: bool = False
    requests: set[p.Request] = field(default_factory=set)  # Any other outcome is of an earlier try.
    start: Resume | None = None
    partition: PartitionMachine | None = None


class Machine:
    def __init__(self, cluster: Cluster, settings: WorkerSettings, process: str) -> None:
        self._cluster = cluster
        self._worker = WorkerState(process, settings)
        self._owned: dict[int, _Owned] = {}
        self._surveyed: dict[int, PartitionMachine] | None = None
        self._survey_at = -float("inf")
        self._stop_at = float("inf")

    def partitions(self) -> dict[int, PartitionMachine]:
        """Return those that are restored."""
        return {number: owned.partition for number, owned in self._owned.items() if owned.partition}

    def is_ready(self) -> bool:
        worker = self._worker
        return worker.is_settled and not worker.is_leaving and all(each.partition for each in self._owned.values())

    def step(self, event: p.Event, now: float) -> list[p.Action]:
        holder = self._worker.isolation.holder
        actions = self._tracked(self._apply(event, now))
        for number in self._concerned(event, holder):
            actions += self._tracked(self._advance(number, now))
        if self._worker.is_leaving:
            if now >= self._stop_at or all(each.has_left for each in self.partitions().values()):
                actions.append(p.Stop(None))
        elif self._surveyed is None and now >= self._survey_at:
            self._surveyed = self.partitions()
            answered = {number: each.position.updates for number, each in self._surveyed.items()}
            actions.append(p.Survey(-1, list(self._owned), answered))
        return actions

    def _concerned(self, event: p.Event, holder: int | None) -> list[int]:
        """Return the partitions that may have something new to do. One that has had the process to itself goes last."""
        if holder is not None:
            return sorted(self._owned, key=lambda number: (number <= holder, number))
        if not isinstance(event, PackedFetch | p.Done | p.Failed):
            return list(self._owned)
        number = event.partition if isinstance(event, PackedFetch) else event.request.partition
        return [number] if number in self._owned else []

    def _tracked(self, actions: Iterator[p.Action]) -> list[p.Action]:
        tracked = list(actions)
        for action in tracked:
            if isinstance(action, p.Request):
                self._owned[action.partition].requests.add(action)
            if isinstance(action, _USE_AN_ENGINE):
                self._worker.isolation.began(action)
        return tracked

    def _apply(self, event: p.Event, now: float) -> Iterator[p.Action]:
        match event:
            case PackedFetch():
                if (owned := self._owned.get(event.partition)) and owned.partition:
                    owned.partition.inbox.offer(event, now)
                else:
                    yield p.Steer(event.partition, None, True)
            case p.Done(p.Survey() as survey, spans):
                yield from self._on_survey(survey, spans, now)
            case p.Failed(p.Survey() as survey, error):
                yield from self._on_survey(survey, {}, now) if isinstance(error, BrokerError) else [p.Stop(error)]
            case p.Done(request, _) | p.Failed(request, _):
                self._worker.isolation.ended(request)
                if (owned := self._owned.get(request.partition)) and request in owned.requests:
                    owned.requests.remove(request)
                    if isinstance(event, p.Done):
                        yield from self._on_done(owned, request, event.result, now)
                    else:
                        yield from self._on_failure(owned, request, event.error, now)
            case p.Rebalancing():
                self._worker.is_settled = False
            case p.Assigned(partitions):
                # Those that stay keep their state. If another worker had one in between, its next commit is fenced.
                for number in sorted(self._owned.keys() - partitions):
                    yield self._drop(number, None)
                self._owned |= {number: _Owned(now) for number in sorted(partitions - self._owned.keys())}
                self._worker.is_settled = True
            case p.Imported(number):
                if number in self.partitions():
                    yield self._start_again(number, BrokerError("an import has written to it"), now, has_doubted=False)
            case p.Leave():
                self._worker.is_leaving, self._stop_at = True, min(self._stop_at, now + LEAVE_SECONDS)
            case p.Tick():
                pass
            case _:
                assert_never(event)

    def _advance(self, number: int, now: float) -> Iterator[p.Action]:
        owned, worker = self._owned[number], self._worker
        if owned.partition:
            yield from owned.partition.advance(now)
        elif worker.is_settled and not worker.is_leaving and not owned.requests and now >= owned.not_before:
            if owned.start is None:
                yield p.TakeOver(number)
            elif worker.isolation.is_open_to(number) and not worker.isolation.is_busy_with(number):
                yield p.Restore(number, owned.start.position.deltas)

    def _on_done(self, owned: _Owned, request: p.Request, result: Any, now: float) -> Iterator[p.Action]:
        if owned.partition:
            yield from owned.partition.done(request, result, now)
        elif owned.start:
            owned.partition = PartitionMachine(request.partition, self._worker, owned.start, result, now)
            owned.has_doubted = False
        else:
            try:
                owned.start = resume(result, self._cluster, request.partition)
            except LogError as error:
                yield from self._on_failure(owned, request, error, now)

    def _on_failure(self, owned: _Owned, request: p.Request, error: KnapstreamError, now: float) -> Iterator[p.Action]:
        if owned.partition and isinstance(request, p.SaveSnapshot):
            logger.warning("partition %d goes on without its latest snapshot: %s", request.partition, error)
            owned.partition.save_failed()
        elif isinstance(error, BrokerError):
            yield self._start_again(request.partition, error, now, owned.has_doubted)
        elif isinstance(error, LogError) and not (owned.has_doubted or isinstance(request, p.Decide)):
            # The log can look broken while another worker writes to it, so it takes two looks to stop.
            yield self._start_again(request.partition, error, now, has_doubted=True)
        else:
            yield p.Stop(error)

    def _on_survey(self, survey: p.Survey, spans: dict[int, range], now: float) -> Iterator[p.Action]:
        surveyed, restored = self._surveyed or {}, self.partitions()
        self._surveyed, self._survey_at = None, now + SURVEY_SECONDS
        for number in sorted(spans.keys() & surveyed.keys()):
            partition, span = surveyed[number], spans[number]
            is_astray = span.stop < survey.answered[number] or span.start > partition.inbox.wanted
            if is_astray and partition is restored.get(number):
                error = LogError(f"its updates no longer go on from offset {partition.inbox.wanted}")
                yield self._start_again(number, error, now, has_doubted=False)

    def _start_again(self, number: int, error: KnapstreamError, now: float, has_doubted: bool) -> p.Drop:
        drop = self._drop(number, error)
        # If it was fenced, the heartbeats must first tell whether it is still ours. Else we would fence back.
        self._owned[number] = _Owned(now + 3 * self._worker.settings.heartbeat_seconds, has_doubted)
        return drop

    def _drop(self, number: int, error: KnapstreamError | None) -> p.Drop:
        del self._owned[number]
        self._worker.isolation.abandon(number)
        return p.Drop(number, error)
