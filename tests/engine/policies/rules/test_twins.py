"""A problem with rules decides as its twin does, whatever else has been asked of it."""

import pickle
import random
from contextlib import suppress

import pytest

from knapengine.errors import InputError, UnknownIdError
from tests.support import rule_workloads
from tests.support.streams import Library, apply_update
from tests.support.tangle import tangle


class Abandoned(Exception):
    pass


def attempt(problem, updates):
    for update in updates:
        with suppress(InputError, UnknownIdError):
            apply_update(problem, update)


def restored(library, update, _):
    library.problem = pickle.loads(pickle.dumps(library.problem))
    return library.answer(update)


def after_trials(library, update, others):
    with library.problem.trial():
        attempt(library.problem, others[:2])
        with library.problem.trial():
            attempt(library.problem, [others[2], update])
        attempt(library.problem, others[3:])
    return library.answer(update)


def after_an_abandoned_batch(library, update, others):
    with suppress(Abandoned), library.problem.batch():
        attempt(library.problem, others)
        raise Abandoned
    return library.answer(update)


def after_a_rejection(library, update, others):
    steps = [step for other in others for step in other.get("updates", [other])]
    impossible = [
        {"op": "put_knapsack", "id": "tiny", "capacity": 1},
        {"op": "put_item", "id": "huge", "size": 2, "value": 1, "at": "tiny"},
    ]
    assert isinstance(library.answer({"op": "batch", "updates": steps + impossible}), Exception)
    return library.answer(update)


def with_nested_batches(library, update, others):
    """Each step of a batch is a batch of its own, and follows one that is abandoned and some questions."""
    if update["op"] != "batch":
        return library.answer(update)

    def steps():
        for step in update["updates"]:
            with suppress(Abandoned), library.problem.batch():
                attempt(library.problem, others[:2])
                raise Abandoned
            library.problem.contents()
            yield {"op": "batch", "updates": [step]}

    return library.answer({"op": "batch", "updates": steps()})


def after_questions(library, update, _):
    problem = library.problem
    for id in problem.contents().item_ids[:20]:
        problem.why_waiting(id, remedies=False)
    return library.answer(update)


STREAMS = {
    "tangle": lambda seed: tangle(120, seed),
    "tangle by value": lambda seed: tangle(120, seed + 10, disturb="as_needed", max_evictions=2),
    "cluster": lambda seed: rule_workloads.cluster(6, 40, teams=True, priorities=seed % 2, seed=seed).as_sent(),
    "mempool": lambda seed: rule_workloads.mempool(80, 40, seed=seed).as_sent(),
}
DETOURS = restored, after_trials, after_an_abandoned_batch, after_a_rejection, with_nested_batches, after_questions


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
@pytest.mark.parametrize("stream", STREAMS)
@pytest.mark.parametrize("detour", DETOURS)
def test_a_detour_changes_no_decision(detour, stream, seed):
    rng, (load, *updates), twin, library = random.Random(seed), STREAMS[stream](seed), Library(), Library()
    assert library.answer(load) == twin.answer(load)
    for update in updates:
        due = twin.answer(update)
        found = detour(library, update, rng.sample(updates, 4)) if rng.random() < 0.4 else library.answer(update)
        assert found == due if isinstance(due, dict) else repr(found) == repr(due)
    assert library.problem.state() == twin.problem.state()


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
def test_a_trial_that_replaces_the_indexes_gives_the_old_ones_back(seed):
    """A new order replaces them as new prices do, after they have seen the trial's first updates."""
    rng, (load, *updates), twin, library = random.Random(seed), tangle(100, seed, disturb="never"), Library(), Library()
    assert library.answer(load) == twin.answer(load)
    for update in updates:
        problem, policy = library.problem, library.problem._store.policy
        queue = problem._store.settings.has_all_rules and policy.indexes_at_rest().queue()
        with problem.trial():
            attempt(problem, rng.sample(updates, 3))
            problem.configure(disturb="never", order="arrival" if problem.order == "value" else "value")
            attempt(problem, rng.sample(updates, 6))
        assert not queue or policy.indexes_at_rest().queue() is queue
        assert repr(library.answer(update)) == repr(twin.answer(update))
        assert problem.queue(None) == twin.problem.queue(None)


def test_a_bar_that_a_trial_set_and_lifted_is_gone():
    problem = Library().problem
    problem.configure(disturb="never")
    problem.put_knapsack("node", {"gpu": 1})
    problem.put_item("running", {"gpu": 1}, 1)
    problem.put_item("next", {"gpu": 1}, 1, after=["setup"])
    with problem.trial():
        problem.put_item("setup", {"cpu": 1}, 1)
        problem.configure(order="arrival")
        problem.remove_item("setup")
    problem.remove_item("running")
    assert problem.packing() == {"next": "node"}


def test_a_resource_that_takes_over_anothers_place_is_weighed_as_itself():
    problem = Library().problem
    problem.configure(disturb="preempt_only")
    with problem.batch():
        problem.put_knapsack("A", {"cpu": 10, "x": 10})
        problem.put_knapsack("B", {"cpu": 10, "y": 10})
        problem.put_knapsack("C", {"x": 90, "z": 1})
    problem.put_item("a", {"cpu": 10}, 5, at="A")
    problem.put_item("b", {"cpu": 10}, 5, at="B")
    problem.put_item("c", {"cpu": 1}, 0)
    with problem.trial():
        problem.put_item("urgent", {"cpu": 10}, 5, priority=1)
    problem.remove_knapsack("C")
    problem.put_knapsack("A", {"cpu": 10})
    problem.put_knapsack("A", {"cpu": 10, "z": 10})
    twin = pickle.loads(pickle.dumps(problem))
    for each in problem, twin:
        each.put_item("urgent", {"cpu": 10}, 5, priority=1)
    assert problem.packing() == twin.packing()
