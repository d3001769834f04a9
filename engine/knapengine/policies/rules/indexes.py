"""All that the rules policy derives from a packing and its prices. None of it has to be saved."""

from knapengine.bounds.rules.priced import PricedBound
from knapengine.bounds.rules.shortfalls import Shortfalls
from knapengine.model.prices import Prices
from knapengine.model.rules.packing import Changed, Packing
from knapengine.model.settings import Settings
from knapengine.policies.rules.queue import Queue
from knapengine.policies.rules.rooms import Rooms
from knapengine.policies.rules.waiting import Waiting
from knapengine.policies.rules.weights import Weights


class Indexes:
    def __init__(self, packing: Packing, settings: Settings, prices: Prices, bound: PricedBound | None = None) -> None:
        self.packing, self.settings, self.prices = packing, settings, prices
        packing.changed = Changed()
        self.bound = bound or PricedBound(packing, prices)
        self.shortfalls = Shortfalls(packing.catalog, self.bound)
        self.rooms = Rooms(packing, Weights(packing.catalog.resources, prices.weights), self.bound)
        self.waiting = Waiting(packing, settings, self.bound, self.rooms)
        self._queue: Queue | None = None

    def refresh(self) -> None:
        changed = self.packing.changed
        if changed.has_any() or self.waiting.has_lines_to_file():
            self.waiting.refresh(changed, self.bound.refresh(changed))
            if self._queue is not None and not self._queue.note(changed.items | changed.places):
                self._queue = None
            changed.clear()

    def queue(self) -> Queue:
        """No decision needs it, so it exists only while somebody asks for it."""
        if self._queue is None:
            self._queue = Queue(self.packing.catalog, self.waiting)
        return self._queue
