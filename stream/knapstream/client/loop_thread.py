"""Runs async calls for code that is not async."""

import asyncio
import threading
from collections.abc import AsyncGenerator, Awaitable, Callable, Coroutine, Generator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar

from knapstream.client.errors import ClosedError

T = TypeVar("T")


class LoopThread:
    """An event loop that any number of other threads can hand work to."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="knapstream-client", daemon=True)
        self._calls: set[asyncio.Task[Any]] = set()
        self._sources: set[AsyncGenerator[Any, None]] = set()
        self._releases: set[asyncio.Task[Any]] = set()
        self._gate = threading.RLock()
        self._is_stopping = False
        self._thread.start()

    def run(self, call: Coroutine[Any, Any, T]) -> T:
        """Wait for a call's result. An interrupt cancels the call."""
        with self._gate:
            if self._is_stopping or not self._thread.is_alive():  # A forked child has no such thread.
                call.close()
                raise ClosedError
            future = asyncio.run_coroutine_threadsafe(self._tracked(call), self._loop)
        try:
            return future.result()
        except CancelledError:
            raise ClosedError from None
        finally:
            if not future.done():
                future.cancel()

    def iterate(self, source: AsyncGenerator[T, None]) -> Generator[T, None, None]:
        """Yield what `source` yields, or raise ClosedError once the loop is stopped."""

        async def step() -> list[T]:
            async for entry in source:
                return [entry]
            return []

        self._sources.add(source)
        try:
            while found := self.run(step()):
                yield found[0]
        finally:
            with self._gate:  # Not waited for: the collector may run this on any thread, even the loop's.
                if not self._is_stopping:
                    asyncio.run_coroutine_threadsafe(self._release(source), self._loop)

    def stop(self, last_call: Callable[[], Awaitable[None]]) -> None:
        """Cancel the calls in progress, make one more, and end the thread."""
        with self._gate:
            if self._is_stopping or not self._thread.is_alive():  # A forked child has no such thread.
                return
            self._is_stopping = True

        async def wind_up() -> None:
            for call in self._calls:
                call.cancel()
            await asyncio.gather(*self._calls, return_exceptions=True)
            # Closing the outermost generators closes those inside them, in order.
            await asyncio.gather(*(source.aclose() for source in list(self._sources)), return_exceptions=True)
            await asyncio.gather(*self._releases, return_exceptions=True)
            await last_call()

        try:
            asyncio.run_coroutine_threadsafe(wind_up(), self._loop).result()
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _release(self, source: AsyncGenerator[Any, None]) -> None:
        self._sources.discard(source)
        self._releases.add(task := _this_task())
        task.add_done_callback(self._releases.discard)
        with suppress(RuntimeError):  # An interrupted step is still unwinding, which closes it too.
            await source.aclose()

    async def _tracked(self, call: Coroutine[Any, Any, T]) -> T:
        self._calls.add(task := _this_task())
        task.add_done_callback(self._calls.discard)
        return await call


def _this_task() -> asyncio.Task[Any]:
    task = asyncio.current_task()
    assert task is not None
    return task
