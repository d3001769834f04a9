"""What the routes read: the fold of the committed deltas, with a little recent history. It decides nothing.

All of it belongs to the event loop. Large jobs on one problem go to a thread, under that problem's lock.
"""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import asdict, replace
from sortedcontainers import SortedDict

from knapstream.http.answers import Activity, Summary
from knapstream.http.backends import gauges
from knapstream.http.backends.recent import RecentActivity, now
from knapstream.http.backends.subscription import Subscription
from knapstream.http.backends.summaries import summarize
from knapstream.http.long_jobs import is_long, run_steps
from knapstream.metrics import Metrics
from knapstream.replay.fold import ProblemState
from knapstream.replay.move_counts import MoveCounts, count_steps
from knapstream.wire.codec import encode_json
from knapstream.wire.events import VERSION, Delta, Rejection, Value

RECENT_REJECTIONS = 1_000

T = TypeVar("T")
A = TypeVar("A", Delta, Rejection)


def without_source(answer: A) -> A:
    """An offset counts the updates of all the problems in its partition, so a team is not told it."""
    return answer if answer.source is None else replace(answer, source=None)


class View:
    """One problem. Outside `read`, take nothing from `state` but a single figure, such as a count."""

    def __init__(self, state: ProblemState) -> None:
        self.state = state
        self.seq = state.seq
        self._lock = asyncio.Lock()
        self.recent = RecentActivity(state.seq)
        self.recalling: asyncio.Task[None] | None = None  # It reads the activity that came before the server's start.
        self._summary: Summary | None = None
        if state.seq:
            self.recent.mark(state.time, state.value, state.bound)

    async def read(self, question: Callable[[ProblemState], T], steps: int = 0) -> T:
        """Ask something of the state between two deltas."""
        if not is_long(steps):
            async with self._lock:
                return question(self.state)
        await self._lock.acquire()
        job = asyncio.create_task(asyncio.to_thread(question, self.state))
        answer = asyncio.shield(job)
        job.add_done_callback(lambda _: self._lock.release())  # A thread goes on even when its client has left.
        return await answer

    async def summary(self) -> Summary:
        if self._summary is None or self._summary.seq != self.seq:
            self._summary = await self.read(summarize, len(self.state.capacities))
        return self._summary

    async def activity(self) -> Activity:
        summary = await self.summary()
        moves = [move for move in self.recent.moves if move.seq <= summary.seq]
        return Activity(**asdict(summary), now=now(), trend=self.recent.trend(), moves=moves)

    async def fold(self, deltas: list[Delta]) -> list[Delta]:
        """Return those of the deltas that were new."""
        steps = count_steps(deltas)
        if not (is_long(steps) or self._lock.locked()):  # As `read` would, without the cost of its lock.
            fresh = self.state.apply_all(deltas)
        else:
            fresh = await self.read(lambda state: state.apply_all(deltas), steps)
        if fresh:
            self.seq = fresh[-1].seq
            self.recent.add(fresh)
        return fresh


class Views:
    """Every problem's view. One task at a time may `apply` a problem's deltas; any number may read.

    A team's views, which `under` makes, are only ever told of the problems under its prefix.
    """

    def __init__(self, is_team: bool = False) -> None:
        self.problems: SortedDict = SortedDict()  # of name to View
        self.rejections: deque[Rejection] = deque(maxlen=RECENT_REJECTIONS)
        self.metrics = Metrics(self._latest_values, shows_process=not is_team)
        self.closing = asyncio.Event()
        self._subscriptions: dict[str, set[Subscription]] = {}
        self._is_team = is_team
        self._teams: dict[str, Views] = {}
        self._prefix_lengths: set[int] = set()

    def under(self, prefix: str) -> "Views":
        """Return a team's views. Call it before any problem is adopted."""
        self._prefix_lengths.add(len(prefix))
        return self._teams.setdefault(prefix, Views(is_team=True))

    def seq(self, name: str) -> int:
        view = self.problems.get(name)
        return view.seq if view else 0

    def adopt(self, states: Iterable[ProblemState]) -> None:
        """Take states that were restored or imported."""
        self.problems.update({state.name: View(state) for state in states if state.seq})
        for name, view in self.problems.items() if self._teams else ():
            for team in self._teams_of(name):
                team.problems[name] = view

    async def apply(self, deltas: list[Delta], rejections: list[Rejection]) -> None:
        """Fold what has been committed, and tell those who wait for it. Raises LogError at a gap."""
        by_problem: defaultdict[str, list[Delta]] = defaultdict(list)
        for delta in deltas:
            by_problem[delta.problem].append(delta)
        folded: list[Delta] = []
        for count, (name, its_deltas) in enumerate(by_problem.items(), 1):
            known = self.problems.get(name)
            view = known or View(ProblemState(name))
            if fresh := await view.fold(its_deltas):
                for views in (self, *self._teams_of(name)) if self._teams else (self,):
                    if known is None:
                        views.problems[name] = view
                    if name in views._subscriptions:
                        views._announce(name, fresh)
                folded += fresh
            if len(by_problem) > 1 and (count % 100 == 0 or len(its_deltas) > 100):
                await asyncio.sleep(0)
        self.record(folded, rejections)

    def record(self, deltas: list[Delta], rejections: list[Rejection]) -> None:
        """Count what has been folded, and keep the rejections."""
        self.remember(rejections)
        self.metrics.record(len(deltas), MoveCounts(deltas), [rejection.code for rejection in rejections])
        for team, own in self._by_team(deltas).items():
            team.metrics.record(len(own), MoveCounts(own), [])
        for team, rejected in self._by_team(rejections).items():
            team.metrics.record(0, MoveCounts(), [rejection.code for rejection in rejected])

    def remember(self, rejections: list[Rejection]) -> None:
        """Each team keeps its own, so that another's cannot push them out."""
        self.rejections.extend(rejections)
        for team, own in self._by_team(rejections).items():
            team.rejections.extend(map(without_source, own))

    async def scrape(self) -> bytes:
        """Return the metrics. Those of the problems' contents are worked out now, and so cost an update nothing."""
        states = [view.state for view in dict.values(self.problems)]
        largest = await run_steps(len(states), lambda: gauges.largest(states))
        summaries = [await self.problems[state.name].summary() for state in largest]
        return await asyncio.to_thread(
            lambda: self.metrics.render(*gauges.wait_gauges(states), *gauges.resource_gauges(summaries))
        )

    @contextmanager
    def watch(self, name: str, holds_deltas: bool = False) -> Iterator[Subscription]:
        """Follow a problem, which need not exist yet."""
        subscription = Subscription(holds_deltas)
        self._subscriptions.setdefault(name, set()).add(subscription)
        try:
            yield subscription
        finally:
            self._subscriptions[name].remove(subscription)
            if not self._subscriptions[name]:
                del self._subscriptions[name]

    async def reach(self, name: str, seq: int) -> None:
        """Wait until a problem is at `seq` or later, or the server stops."""
        with self.watch(name) as subscription:
            while self.seq(name) < seq and not self.closing.is_set():
                await subscription.changed.wait()
                subscription.take()

    def close(self) -> None:
        self.closing.set()
        for subscriptions in self._subscriptions.values():
            for subscription in subscriptions:
                subscription.changed.set()
        for team in self._teams.values():
            team.close()

    def _teams_of(self, name: str) -> "set[Views]":
        return {team for length in self._prefix_lengths if (team := self._teams.get(name[:length]))}

    def _by_team(self, answers: list[A]) -> "dict[Views, list[A]]":
        found: dict[Views, list[A]] = {}
        for name, run in groupby(answers if self._teams else (), attrgetter("problem")):
            own = list(run)
            for team in self._teams_of(name):
                found.setdefault(team, []).extend(own)
        return found

    def _announce(self, name: str, deltas: list[Delta]) -> None:
        subscriptions = self._subscriptions[name]
        wanted = any(subscription.holds_deltas for subscription in subscriptions)
        shown = map(without_source, deltas) if self._is_team else deltas
        records = [(delta.seq, encode_json(delta)) for delta in shown] if wanted else []
        for subscription in subscriptions:
            subscription.put(records)

    def _latest_values(self) -> list[Value]:
        states = (view.state for view in list(dict.values(self.problems)))  # A scrape may be on a thread.
        return [Value(VERSION, each.name, each.seq, each.value, each.bound, each.certified) for each in states]
