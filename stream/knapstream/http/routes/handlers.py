"""What each route does. `table` lists them; `front` guards them and sends what they return."""

import asyncio
from bisect import bisect_right
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from aiohttp import web
from msgspec import UNSET
from msgspec.structs import asdict

from knapengine.questions.curve import CURVE_EPSILON
from knapstream import metrics
from knapstream.http import answers
from knapstream.http.backends.backend import Backend
from knapstream.http.backends.summaries import AllItems, group_of, item_of, load_of, loads_of
from knapstream.http.backends.views import View
from knapstream.http.errors import HttpError
from knapstream.http.guards import ACCESS
from knapstream.http.long_jobs import run_steps
from knapstream.http.routes import collecting, query, sse
from knapstream.http.routes.bodies import split_body
from knapstream.http.routes.history import item_history, recall_activity
from knapstream.http.routes.listings import CHUNK_ROWS, Listing, Pages
from knapstream.http.routes.questions import WhatIf
from knapstream.http.routes.searching import Words
from knapstream.http.settings import HttpSettings
from knapstream.replay.fold import ProblemState
from knapstream.replay.snapshot import as_one_chunk
from knapstream.wire.bookmarks import Bookmark
from knapstream.wire.codec import encode_json
from knapstream.wire.events import Answer, Delta, Rejection

BODIES_IN_FLIGHT = 8  # Requests that wait for a commit may hold this many times the largest body.
PROBLEMS_PER_PAGE = 1_000
MOST_WITH_REMEDIES = 100


class Stream(NamedTuple):
    """A long response, produced as fast as its client takes it."""

    content_type: str
    chunks: AsyncGenerator[bytes, None]


class Api:
    """Each public method handles a route, and returns an answer, a Stream or a finished response."""

    def __init__(self, backend: Backend, settings: HttpSettings) -> None:
        self._backend = backend
        self._is_embedded = backend.role == "serve"
        self._views = backend.views
        self._settings = settings
        self._pages = Pages()
        self._what_if = WhatIf(backend)
        self._bytes_in_flight = 0

    def close(self) -> None:
        self._what_if.close()

    async def updates(self, request: web.Request) -> answers.Committed | answers.Published:
        body, is_dry = bytearray(), bool(query.DRY_RUN.of(request))
        try:
            await self._receive(request, body)
        except BaseException:
            self._bytes_in_flight -= len(body)
            raise
        # A client that leaves now neither cuts the publishing short nor frees room that its updates still take up.
        return await asyncio.shield(self._publish(body, is_dry))

    async def collect(self, request: web.Request) -> web.Response:
        body = bytearray()
        try:
            await self._receive(request, body)
            asked = collecting.read_asked(body)
        finally:
            self._bytes_in_flight -= len(body)
        for name in asked:
            self._backend.require_held(name)
        await self._restored()
        return web.Response(body=await collecting.collect(self._backend, asked), content_type="application/json")

    async def problems(self, request: web.Request) -> answers.Problems:
        await self._restored()
        after, part = query.AFTER.of(request) or "", query.CONTAINS.of(request)
        limit = query.LIMIT.of(request) or PROBLEMS_PER_PAGE
        names = self._views.problems.keys()
        if part:
            names = [name for name in self._views.problems if part in name]
        if typed := query.SEARCH.of(request):
            words, every = Words(typed), list(names)
            names = await run_steps(len(every), lambda: words.best_first(every))
            start = bisect_right(names, words.rank(after), key=words.rank) if after else 0
        else:
            start = bisect_right(names, after)
        page, total = names[start : start + limit], len(names)
        summaries = []
        for name in page:
            summaries.append(await self._views.problems[name].summary())
            if len(summaries) % 200 == 0:
                await asyncio.sleep(0)
        last, others = page[-1] if start + limit < total else None, self._backend.other_replicas()
        return answers.Problems(summaries, total, last, UNSET if others is None else others)

    async def problem(self, request: web.Request) -> answers.Summary:
        return await (await self._view(request)).summary()

    async def activity(self, request: web.Request) -> answers.Activity:
        view = await self._view(request)
        await recall_activity(self._backend, view)
        return await view.activity()

    async def history(self, request: web.Request) -> answers.History:
        id, before, limit = _named(request, query.ID), query.BEFORE.of(request), query.LIMIT.of(request)
        return await item_history(self._backend, await self._view(request), id, before, limit)

    async def item(self, request: web.Request) -> answers.Item:
        id, explain = _named(request, query.ID), query.EXPLAIN.of(request)
        view = await self._view(request)

        def look_up(state: ProblemState) -> answers.Item:
            if (item := item_of(state, id)) is None:
                raise _unknown("item", id, state)
            return answers.Item(state.name, state.seq, **asdict(item))

        answer = await view.read(look_up)
        return await self._what_if.explain(view, id) if explain and answer.knapsack is None else answer

    async def items(self, request: web.Request) -> object:
        group = query.GROUP.of(request)

        def copy(state: ProblemState) -> Listing:
            if group is not None and group not in state.groups:
                raise _unknown("group", group, state)
            rows = AllItems(state.snapshot()) if group is None else [item_of(state, id) for id in state.members(group)]
            return Listing(answers.Items(state.name, state.seq, len(rows), []), "items", rows)

        return await self._list(request, ("items", group), copy, lambda state: len(state.items))

    async def waiting(self, request: web.Request) -> answers.Queue:
        remedies, cursor = bool(query.REMEDIES.of(request)), query.QUEUE_CURSOR.of(request)
        limit = query.QUEUE_LIMIT.of(request) or (10 if remedies else 100)
        if remedies and limit > MOST_WITH_REMEDIES:
            error = f"each remedy takes dry runs, so a page with remedies has a limit of at most {MOST_WITH_REMEDIES}"
            raise HttpError(400, "invalid_parameter", error)
        return await self._what_if.queue(await self._view(request), limit, cursor, query.GROUP.of(request), remedies)

    async def prices(self, request: web.Request) -> answers.Worth:
        return await self._what_if.prices(await self._view(request))

    async def knapsacks(self, request: web.Request) -> object:
        def copy(state: ProblemState) -> Listing:
            return Listing(answers.Knapsacks(state.name, state.seq, []), "knapsacks", loads_of(state))

        return await self._list(request, "knapsacks", copy, lambda state: len(state.capacities))

    async def knapsack(self, request: web.Request) -> object:
        id = _named(request, query.ID)

        def copy(state: ProblemState) -> Listing:
            load = load_of(state, id)
            if load is None:
                raise _unknown("knapsack", id, state)
            head = answers.Knapsack(state.name, state.seq, **asdict(load), items=[])
            return Listing(head, "items", state.items_in(id))

        return await self._list(request, ("knapsack", id), copy, lambda state: state.count_in(id))

    async def groups(self, request: web.Request) -> object:
        only_quotas = bool(query.QUOTAS.of(request))

        def copy(state: ProblemState) -> Listing:
            limited = (id for id, rules in state.groups.items() if rules.max_size or rules.max_count is not None)
            rows = [group_of(state, id) for id in sorted(limited if only_quotas else state.groups)]
            return Listing(answers.Groups(state.name, state.seq, len(rows), []), "groups", rows)

        return await self._list(request, ("groups", only_quotas), copy, lambda state: len(state.groups))

    async def group(self, request: web.Request) -> answers.Group:
        id = _named(request, query.ID)

        def look_up(state: ProblemState) -> answers.Group:
            if (group := group_of(state, id)) is None:
                raise _unknown("group", id, state)
            return answers.Group(state.name, state.seq, **asdict(group))

        return await (await self._view(request)).read(look_up)

    async def packing(self, request: web.Request) -> object:
        def copy(state: ProblemState) -> Listing:
            head = answers.Packing(state.name, state.seq, state.value, state.bound, state.certified, {})
            return Listing(head, "packing", *state.packed_columns())

        return await self._list(request, "packing", copy, lambda state: len(state.items))

    async def snapshot(self, request: web.Request) -> Stream:
        view = await self._view(request)

        async def chunks() -> AsyncGenerator[bytes, None]:
            steps = len(view.state.items)
            copy = await view.read(ProblemState.snapshot, steps)
            yield await run_steps(steps, lambda: as_one_chunk(copy))

        return Stream("application/msgpack", chunks())

    async def deltas(self, request: web.Request) -> Stream:
        name, first_seq = _named(request, query.PROBLEM), query.FROM.of(request)
        first_seq = 1 if first_seq is None else first_seq
        after, follow = query.AFTER_EVENT.of(request), query.FOLLOW.of(request) is not False
        if last_seen := request.headers.get(query.LAST_EVENT_ID.name):
            after = query.LAST_EVENT_ID.read(last_seen)
        # On Kafka, a start beyond the end may be for updates that still wait for a worker.
        if after is None and first_seq and self._is_embedded:
            after = Bookmark(first_seq - 1)
        await self._wait(request, name)
        if after is not None:
            await sse.check_resumption(self._backend, name, after)
            first_seq = after.seq + 1
        return Stream("text/event-stream", sse.events(self._backend, name, first_seq, follow))

    async def quote(self, request: web.Request) -> answers.Quote:
        size = query.SIZE.of(request)
        if size is None:
            raise HttpError(400, "invalid_parameter", "a quote needs the new item's size: add ?size=S")
        rules = {parameter.name: parameter.of(request) for parameter in query.QUOTED}
        return await self._what_if.quote(await self._view(request), size, rules)

    async def curve(self, request: web.Request) -> answers.Curve:
        epsilon = query.EPSILON.of(request) or CURVE_EPSILON
        return await self._what_if.curve(await self._view(request), epsilon, query.KNAPSACK.of(request))

    async def rejections(self, request: web.Request) -> answers.Rejections:
        name, ref, limit = query.OF_PROBLEM.of(request), query.REF.of(request), query.LIMIT.of(request)
        if name:
            self._backend.require_held(name)
        found = [each for each in self._views.rejections if name in (None, each.problem) and ref in (None, each.ref)]
        if typed := query.SEARCH.of(request):
            found = list(filter(Words(typed).match, found))
        return answers.Rejections(found[-limit:] if limit else found)

    async def access(self, request: web.Request) -> answers.Access:
        return request[ACCESS]

    async def healthz(self, request: web.Request) -> web.Response:
        role = {"Knapstream-Role": self._backend.role}
        return web.Response(body=encode_json(answers.Status("ok")), content_type="application/json", headers=role)

    async def readyz(self, request: web.Request) -> answers.Status:
        if trouble := self._backend.trouble():
            raise HttpError(503, "not_ready", trouble)
        return answers.Status("ready")

    async def metrics(self, request: web.Request) -> web.Response:
        return web.Response(body=await self._views.scrape(), headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _receive(self, request: web.Request, body: bytearray) -> None:
        """Read into `body`, counting every byte of it as in flight."""
        most, patience = self._settings.max_body_bytes, self._settings.client_timeout_seconds
        fix = "send several requests, or raise --max-body-bytes"
        too_large = HttpError(413, "body_too_large", f"the body is over {most:,} bytes: {fix}")
        if (request.content_length or 0) > most:
            raise too_large
        try:
            async with asyncio.timeout(patience):
                while chunk := await request.content.readany():
                    body += chunk
                    self._bytes_in_flight += len(chunk)
                    if len(body) > most:
                        raise too_large
                    if self._bytes_in_flight > BODIES_IN_FLIGHT * most:
                        raise HttpError(503, "busy", "too many updates are waiting, so these were not taken: try again")
        except TimeoutError:
            raise HttpError(408, "body_timeout", f"the body took over {patience:g} s: send smaller ones") from None
        except web.RequestPayloadError:
            raise HttpError(400, "unreadable", "the body does not match its Content-Encoding or length") from None

    async def _publish(self, body: bytearray, is_dry: bool) -> answers.Committed | answers.Published:
        most = self._settings.max_request_updates
        try:
            records = await run_steps(len(body) // 50, lambda: split_body(bytes(body), most))
            if is_dry:
                await self._restored()
                foreseen, exact = await self._what_if.dry_run(records)
                return await run_steps(len(foreseen), lambda: _dry_run(foreseen, exact))
            outcomes = await self._backend.publish(records)
        finally:
            self._bytes_in_flight -= len(body)
        if outcomes is None:
            return answers.Published(len(records))
        deltas: list[Any] = outcomes.deltas
        refused = outcomes.rejections.items()
        return answers.Committed(deltas, await run_steps(len(refused), lambda: _placed(refused)))

    async def _list(
        self,
        request: web.Request,
        what: object,
        copy: Callable[[ProblemState], Listing],
        steps: Callable[[ProblemState], int],
    ) -> object:
        subject = (_named(request, query.PROBLEM), what)
        cursor, limit = query.CURSOR.of(request), query.LIMIT.of(request)
        if cursor is not None:
            return self._pages.later(subject, cursor, limit)
        view = await self._view(request)
        listing = await view.read(copy, steps(view.state))
        if limit is not None or len(listing.rows) <= CHUNK_ROWS:
            return self._pages.first(subject, listing, limit or CHUNK_ROWS)

        async def chunks() -> AsyncGenerator[bytes, None]:
            for chunk in listing.chunks():
                yield chunk

        return Stream("application/json", chunks())

    async def _view(self, request: web.Request) -> View:
        name = _named(request, query.PROBLEM)
        await self._wait(request, name)
        view: View | None = self._views.problems.get(name)
        if view is None:
            raise HttpError(404, "unknown_problem", f"no problem is named {name[:300]!r}: /v1/problems lists them")
        return view

    async def _wait(self, request: web.Request, name: str) -> None:
        wanted = query.MIN_SEQ.of(request) or 0
        self._backend.require_held(name)
        await self._restored()
        if self._views.seq(name) >= wanted:
            return
        with suppress(TimeoutError):
            async with asyncio.timeout(self._settings.max_wait_seconds):
                await self._views.reach(name, wanted)
        if (seq := self._views.seq(name)) < wanted:
            raise HttpError(504, "min_seq_timeout", f"the problem is still at seq {seq}, not {wanted}: ask again")

    async def _restored(self) -> None:
        try:
            async with asyncio.timeout(self._settings.max_wait_seconds):
                await self._backend.restored()
        except TimeoutError:
            raise HttpError(503, "not_ready", "this server is still reading the log: try again") from None


def _named(request: web.Request, parameter: query.Parameter[str]) -> str:
    return parameter.of(request) or request.match_info[parameter.name]


def _unknown(kind: str, id: str, state: ProblemState) -> HttpError:
    return HttpError(404, f"unknown_{kind}", f"problem {state.name!r} has no {kind} {id[:300]!r} at seq {state.seq}")


def _dry_run(foreseen: list[Answer], exact: bool) -> answers.DryRun:
    refused = ((position, each) for position, each in enumerate(foreseen) if isinstance(each, Rejection))
    return answers.DryRun([each for each in foreseen if isinstance(each, Delta)], _placed(refused), exact)


def _placed(rejections: Iterable[tuple[int, Rejection]]) -> list[answers.PlacedRejection]:
    return [answers.PlacedRejection(**asdict(each), position=position) for position, each in rejections]
