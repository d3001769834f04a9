"""Published optima and awkward cases, loaded into a Problem as streams."""

import json
import random
from decimal import Decimal
from functools import lru_cache

import numpy as np
import pytest

from knapengine import Problem
from tests.support.shared import SHARED, needs_shared, shared_tool
from tests.support.streams import apply_update

pytestmark = needs_shared
EDGE_CASES = SHARED / "edge-cases.json"
CASES = json.loads(EDGE_CASES.read_text(), parse_float=Decimal) if EDGE_CASES.exists() else []


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_edge_case(case):
    def load():
        for number, capacity in enumerate(case["capacities"]):
            problem.put_knapsack(number, convert(capacity))
        for number, (size, value) in enumerate(case["items"]):
            problem.put_item(number, convert(size), convert(value))

    def convert(number):
        return np.int64(number) if "numpy" in case["name"] else float(number) if type(number) is Decimal else number

    problem = Problem()
    if case["refuse"]:
        with pytest.raises(ValueError, match="size is -4, but must be 0 or more"):
            load()
    else:
        load()
        assert problem.value <= case["optimum"] <= problem.bound
        assert problem.certified


def brackets_optima(optima, epsilon):
    for name, optimum in optima:
        problem = Problem(epsilon)
        for update in shared_tool("workload").instance(shared_tool("instances").load(name)):
            apply_update(problem, update)
        assert problem.value <= optimum <= problem.bound, name
        assert problem.certified, name


@pytest.mark.parametrize("family", ["pisinger", "jooken", "pabulib"])
@pytest.mark.parametrize("epsilon", [0.01, 0.001])
def test_a_sample_of_published_optima(family, epsilon):
    optima = list(shared_tool("instances").optima(family))
    brackets_optima(random.Random(epsilon).sample(optima, 12), epsilon)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["pisinger", "jooken", "pabulib"])
def test_every_published_optimum(family, monkeypatch):
    instances = shared_tool("instances")
    monkeypatch.setattr(instances, "_rows", lru_cache(1)(instances._rows))  # A file holds up to 100 instances.
    brackets_optima(instances.optima(family), 0.01)
