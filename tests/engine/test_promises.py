import pytest

from knapengine import Problem
from tests.support.promises import KINDS, hold_to_promises

pytestmark = pytest.mark.usefixtures("either_search")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("epsilon", [0.5, 0.1, 0.01, 0.001, 0.000001])
def test_one_knapsack_keeps_every_promise(kind, epsilon):
    hold_to_promises(Problem(epsilon), kind, epsilon, items=10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("knapsacks", [1, 3])
def test_pins_hold_and_the_bound_respects_them(kind, knapsacks):
    hold_to_promises(Problem(), kind, 0, items=7, knapsacks=knapsacks, pins=True, steps=300)
