"""Questions that need an engine: a quote, why an item waits, the curve. They decide nothing."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from knapengine.problem import Problem
from knapengine.static.curve import value_curve
from knapengine.what_if import CURVE_EPSILON
from knapstream.events import Number
from knapstream.http import answers
from knapstream.http.backend import Backend
from knapstream.http.summaries import total
from knapstream.http.views import View
from knapstream.snapshot import Snapshot
from knapstream.state import ProblemState

# Up to this size a copy is made in milliseconds, so the question need not queue behind updates.
SMALL_ITEMS = 20_000
MOST_KEPT = 8
KEEP_SECONDS = 120

T = TypeVar("T")


class _Kept(NamedTuple):
    seq: int
    value: object
    expiry: asyncio.TimerHandle


class _Lane:
    """Builds things from copies of states, one at a time on a thread of its own, and keeps the latest few."""

    def __init__(self, name: str) -> None:
        self.thread = ThreadPoolExecutor(1, name)
        self._turn = asyncio.Lock()
        self._kept: dict[object, _Kept] = {}

    async def build(self, key: object, view: View, make: Callable[[Snapshot], T]) -> T:
        """Return `make` of a state at least as new as the present one. Callers who queue together share one."""
        wanted = view.seq
        if not self._has(key, wanted):
            await self._turn.acquire()
            # Shielded, so that a client who gives up neither wastes the work nor lets copies pile up.
            return await asyncio.shield(self._build_in_turn(key, wanted, view, make))
        return self._kept[key].value  # type: ignore[return-value]

    async def _build_in_turn(self, key: object, wanted: int, view: View, make: Callable[[Snapshot], T]) -> T:
        try:
            if not self._has(key, wanted):
                self._drop(key)
                copy = await view.read(ProblemState.snapshot, len(view.state.items))
                value = await self.run(lambda: make(copy))
                if len(self._kept) == MOST_KEPT:
                    self._drop(next(iter(self._kept)))
                expiry = asyncio.get_running_loop().call_later(KEEP_SECONDS, self._drop, key)
                self._kept[key] = _Kept(copy.seq, value, expiry)
            return self._kept[key].value  # type: ignore[return-value]
        finally:
            self._turn.release()

    async def run(self, job: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self.thread, job)

    def _has(self, key: object, seq: int) -> bool:
        return key in self._kept and self._kept[key].seq >= seq

    def _drop(self, key: object) -> None:
        if kept := self._kept.pop(key, None):
            kept.expiry.cancel()


class WhatIf:
    """Engines and curves each have a quick lane and a slow one, so that a slow answer delays no quick one."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._quick, self._slow = _Lane("quick"), _Lane("slow")
        self._quick_curves, self._slow_curves = _Lane("quick-curves"), _Lane("slow-curves")

    def close(self) -> None:
        for lane in (self._quick, self._slow, self._quick_curves, self._slow_curves):
            lane.thread.shutdown(wait=False, cancel_futures=True)

    async def quote(self, view: View, size: Number) -> answers.Quote:
        name = view.state.name
        return await self._ask(view, lambda engine, seq: answers.Quote(name, seq, size, *engine.quote(size)))

    async def explain(self, view: View, id: str) -> answers.Item:
        """Return an item and why it waits. Raises UnknownIdError."""
        name = view.state.name

        def question(engine: Problem, seq: int) -> answers.Item:
            item, why = engine.item(id), engine.why_waiting(id)
            offer = answers.Offer(*why.quote) if why and why.quote else None
            return answers.Item(name, seq, id, *item, why and answers.Waiting(why.reason, why.explanation, offer))

        return await self._ask(view, question)

    async def curve(self, view: View, epsilon: Number) -> answers.Curve:
        def draw(copy: Snapshot) -> answers.Curve:
            points = value_curve(copy.sizes, copy.values, epsilon).breakpoints
            return answers.Curve(copy.problem, copy.seq, epsilon, total(copy.capacities.values()), copy.value, points)

        is_slow = len(view.state.items) > SMALL_ITEMS or epsilon < CURVE_EPSILON
        lane = self._slow_curves if is_slow else self._quick_curves
        return await lane.build((view.state.name, epsilon), view, draw)

    async def _ask(self, view: View, question: Callable[[Problem, int], T]) -> T:
        name, lane = view.state.name, self._quick
        if len(view.state.items) > SMALL_ITEMS:
            lane = self._slow
            answer = await self._backend.consult(name, question)
            if answer is not None:
                return answer
        engine, seq = await lane.build(name, view, lambda copy: (Problem.from_state(copy.to_state()), copy.seq))
        return await lane.run(lambda: question(engine, seq))
