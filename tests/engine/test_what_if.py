import random
from decimal import Decimal
from unittest.mock import Mock

import pytest

from knapengine import Problem, Quote
from tests.support.oracles import best_value
from tests.support.promises import KINDS, Model, random_update


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "huge"])
@pytest.mark.parametrize(("knapsacks", "items"), [(1, 12), (3, 12), (14, 40)])
def test_an_item_put_at_the_quoted_value_gets_in(kind, knapsacks, items):
    rng, model, quoted = random.Random(kind), Model(Problem(0.05)), 0
    for _ in range(200):
        random_update(model, rng, kind, knapsacks=knapsacks, items=items, pins=True)
        problem, size = model.problem, KINDS[kind](rng)[0]
        state = problem.state()
        quote = problem.quote(size)
        assert problem.state() == state
        assert Problem.from_state(state).quote(size) == quote
        if quote.value is None:
            assert all(room < size for room in model.rooms(model.pins).values())
            continue
        problem.take_moves()
        problem.put_item("newcomer", size, quote.value)
        assert problem.knapsack_of("newcomer") is not None
        assert {move.item for move in problem.take_moves() if move.reason == "preempted"} <= set(quote.displaced)
        problem.remove_item("newcomer")
        quoted += 1
    assert quoted > 20


def test_a_quote_holds_on_a_packing_that_was_left_uncertified(monkeypatch):
    problem = Problem(0.000001)
    problem.put_knapsack("k", 10)
    problem.put_item("small", 5, 60)
    with monkeypatch.context() as patch:
        patch.setattr("knapengine.auto.few_items.MOST_NODES", 0)
        patch.setattr("knapengine.auto.single.solve_one", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            problem.put_item("whole", 10, 100)
    for each in (Problem.from_state(problem.state()), problem):
        assert not each.certified
        each.put_item("newcomer", 1, each.quote(1).value)
        assert each.knapsack_of("newcomer") == "k"
        each.remove_item("newcomer")
        assert (each.packing(), each.certified) == ({"whole": "k"}, True)


@pytest.fixture
def problem():
    problem = Problem(0.5)
    problem.put_knapsack("k", 10)
    problem.put_item("pinned", 4, 1)
    problem.pin_item("pinned")
    problem.put_item("running", 5, 20.5)
    return problem


def test_a_quote_names_the_price_and_who_would_leave(problem):
    assert problem.quote(1) == Quote(Decimal("0.1"), "k", ())
    assert problem.quote(6) == Quote(Decimal("41.1"), "k", ("running",))
    assert problem.quote(7) == Quote(None, None, ())


def test_there_is_no_quote_past_the_limit_on_values(problem):
    problem.put_item("running", 5, 2**63)
    assert problem.quote(6).value is None


@pytest.mark.parametrize(
    ("size", "value", "reason", "words"),
    [
        (1, 0, "no_value", "gains nothing"),
        (11, 5, "too_large", "largest knapsack holds 10"),
        (7, 5, "pinned_out", "leave at most 6"),
        (5, 21, "outbid", "value of 41.1, it would get in"),
    ],
)
def test_a_waiting_item_is_explained(problem, size, value, reason, words):
    problem.put_item("waiting", size, value)
    answer = problem.why_waiting("waiting")
    assert answer.reason == reason
    assert words in answer.explanation
    assert problem.why_waiting("running") is None


def test_an_item_that_could_now_preempt_is_told_so(problem):
    problem.put_item("anchor", 0, 1_000)
    problem.put_item("waiting", 5, 21)
    problem.put_item("running", 5, 10)
    assert problem.why_waiting("waiting").reason == "not_chosen"
    problem.remove_knapsack("k")
    assert problem.why_waiting("waiting").reason == "no_knapsack"


def test_the_curve_is_of_the_items_present():
    rng, problem = random.Random(0), Problem()
    items = [KINDS["plain"](rng) for _ in range(9)]
    for number, item in enumerate(items):
        problem.put_item(number, *item)
    problem.remove_item(0)
    curve = problem.curve()
    for capacity in range(0, 600, 13):
        assert 0.99 * best_value(items[1:], [capacity]) <= curve(capacity) <= best_value(items[1:], [capacity])
