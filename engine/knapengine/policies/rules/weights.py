"""Makes one number of an amount of several resources, by the weights that come with the prices."""

from math import inf
from typing import final

from knapengine.bounds.rules.tariffs import roughly
from knapengine.model.rules.parts import Item, Knapsack, Shape
from knapengine.model.rules.vectors import Resources, Vector
from knapengine.records import Amounts


@final
class Weights:
    def __init__(self, resources: Resources, weights: Amounts) -> None:
        self._resources = resources
        self.by_name = {name: float(weight) for name, weight in weights.items()}

    def of(self, shape: Shape) -> float:
        if shape.weighed_by is not self:
            shape.weight, shape.weighed_by = roughly(shape.amounts(), self.by_name), self
        return shape.weight

    def of_room(self, knapsack: Knapsack, room: Vector) -> float:
        total = 0.0
        for name, _ in knapsack.record.amounts:
            total += float(self._resources.amount(room, name)) * self.by_name.get(name, 0.0)
        return total

    def least_dense(self, item: Item) -> tuple[int, float, int]:
        """Order packed items. A list that is kept in this order lasts as long as the prices do."""
        weight = self.of(item.shape)
        return item.rank, item.value / weight if weight else inf, -item.arrival
