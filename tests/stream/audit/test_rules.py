"""The audit of problems with rules."""

import random
from decimal import Decimal

import pytest
from msgspec.structs import replace

from knapengine.model.prices import Prices
from knapengine.records import GroupRules, ItemRules
from knapstream.audit import deep
from knapstream.audit.auditor import audit
from knapstream.audit.logs.answers import AnswerCheck, Input, PartitionRecords
from knapstream.audit.report import Broken, Questions
from knapstream.audit.rules import CheckedState
from knapstream.decide.processor import Processor
from knapstream.wire.codec import encode_json, encode_msgpack
from knapstream.wire.events import Batch, Delta, Source
from tests.stream.audit.seeds import seeds
from tests.stream.audit.test_audit import Stored, first_fault, invoke, report
from tests.support.checker import Checker, feasibility
from tests.support.checker.state import units
from tests.support.forgeries import INFEASIBLE, MISORDERED, NEVER, TWO, A, G, K, forged
from tests.support.records import as_lines, batch, configure, deltas_of, from_lines, group, item, knapsack, step
from tests.support.tangle import tangle

SEEDS = seeds(2, 6)


def honest(updates):
    return from_lines(as_lines(deltas_of(updates)))


@pytest.mark.parametrize("simple", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_an_honest_log_passes_with_every_snapshot_and_answer(seed, simple):
    processor, inputs, answers, snapshots = Processor(), [], [], []
    for offset, update in enumerate(tangle(200, seed, plain=30, simple=simple)):
        data = (encode_json if offset % 2 else encode_msgpack)(update | {"ref": str(offset)})
        inputs.append(Input(offset, None, data, offset, None))
        answers.append(processor.process(data, None, offset, Source(0, offset)))
        snapshots.append(processor.export("default"))
    deltas, rejections = ([each for each in answers if isinstance(each, Delta) is kind] for kind in (True, False))
    found = audit(Stored(list(map(encode_msgpack, deltas)), snapshots), Questions(deep=20))
    assert (found.faults, found.snapshots, found.deep_solves) == ([], len(inputs), 20)
    log = PartitionRecords(0, range(len(inputs)), range(len(inputs)), inputs, deltas, rejections)
    assert list(AnswerCheck(lambda name: 0).faults_in([log])) == []


@pytest.mark.parametrize("name", INFEASIBLE | MISORDERED)
def test_a_forgery_of_each_rule_is_named_at_its_seq(name):
    updates, moves, words = (INFEASIBLE | MISORDERED)[name]
    seq, error = first_fault(forged(updates, moves))
    assert seq == len(updates)
    assert words in error


def followed(updates):
    """Yield the audit's state and the checker's after each update that is accepted."""
    processor, state, checker = Processor(), CheckedState("default"), Checker()
    for update in updates:
        for delta in deltas_of([update], processor):
            state.apply(delta)
            checker.check(update, *from_lines(as_lines([delta])))
            yield state, checker.problems["default"]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_recount_of_what_was_touched_finds_what_a_whole_recount_finds(seed):
    rng, verdicts = random.Random(seed), set()
    for state, world in followed(tangle(200, seed, disturb="never")):
        recount = state.recount
        for id in [id for id in world.items if id not in world.pins and rng.random() < 0.3]:
            source, target = world.places.get(id), rng.choice([None, *world.knapsacks])
            packing = {other: home for other, home in (world.places | {id: target}).items() if home}
            recount.move(id, target)
            verdicts.add(is_broken := feasibility.fault(world, packing) is not None)
            if is_broken:
                with pytest.raises(Broken):
                    recount.check_feasible()
            else:
                recount.check_feasible()
            recount.move(id, source)
    assert verdicts == {True, False}


@pytest.mark.parametrize("seed", SEEDS)
def test_solving_afresh_finds_the_optimum(seed):
    for state, world in followed(tangle(120, seed, items=7, disturb="never")):
        if state.seq % 3 == 0:
            found = units(deep.reachable_value(state))
            assert feasibility.packing_worth_more(world, found) is None
            assert feasibility.packing_worth_more(world, found - 1) is not None


def test_solving_afresh_finds_a_bound_that_leaves_out_a_child_and_its_parent():
    history = honest([NEVER, K, item("full", 10, 5), item("p", 5, -1), item("c", 5, 9, requires=["p"])])
    history[-1] |= {"bound": 7, "certified": False}
    assert report(history)["ok"]
    assert first_fault(history, "--deep", 1) == (5, "bound is 7, but a packing worth 8 exists")


def test_a_packing_that_fits_only_in_floats_raises_no_alarm():
    items = [item(id, {"x": 2**61 + extra}, 1) for id, extra in [("a", 0), ("b", 1)]]
    history = honest([knapsack("k", {"x": 2**62}), *items])
    history[-1] |= {"bound": 1, "certified": True}
    assert report(history, "--deep", 3)["ok"]


PLAIN, RULED = [K, item("a", 1, 1), item("b", 1, 1)], [K, G, A]
CONFIG = {"epsilon": Decimal("0.01"), "algorithm": "auto", "preempt_factor": 2}
# For each: the updates, and what is changed in the last delta.
TAMPERED = {
    "has priority, which a delta of v 1": (PLAIN, {"update": item("b", 1, 1, priority=1)}),
    "has a map as its size": (PLAIN, {"update": item("b", {"cpu": 0}, 1)}),
    "has satisfied": (PLAIN, {"update": step("remove_item", "a", satisfied=True)}),
    "has put_group": (PLAIN, {"update": G}),
    "has disturb": (PLAIN, {"update": NEVER}),
    "a setting that a delta of v 1": ([K], {"config": CONFIG | {"disturb": "never"}}),
    "cannot hold prices": (PLAIN, {"prices": {"seq": 1}}),
    "has used no rule": (PLAIN, {"v": 2, "update": item("b", {"size": 1}, 1, priority=0, groups=[])}),
    "has used a rule": ([*RULED, TWO], {"v": 1}),
    "whole record": (RULED, {"update": step("update_item", "a", value=1)}),
    "group 'h', which does not exist": (RULED, {"update": A | {"groups": ["h"]}}),
    "knapsack 'far', which does not exist": (RULED, {"update": A | {"at": "far"}}),
    "size is -1": (RULED, {"update": A | {"size": {"cpu": -1}}}),
    "nine decimal places": (RULED, {"update": A | {"size": {"cpu": "1e-999999999"}}}),
    "max_count is -1": (RULED, {"update": group("g", max_count=-1)}),
    "labels names id": (RULED, {"update": K | {"labels": {"id": "two"}}}),
    "config is not": ([*RULED, NEVER], {"config": CONFIG}),
    "what the updates have set": ([*RULED, TWO], {"config": CONFIG | {"max_evictions": 1}}),
    "order strict cannot hold": ([*RULED, NEVER], {"config": CONFIG | {"order": "strict"}}),
    "only the algorithm auto": ([G], {"config": CONFIG | {"algorithm": "candidates"}}),
    "worth 4": (RULED, {"value": "4.000000001"}),
}


@pytest.mark.parametrize("words", TAMPERED)
def test_a_delta_that_could_not_have_been_written_is_a_fault(words):
    updates, change = TAMPERED[words]
    history = honest(updates)
    history[-1] |= change
    seq, error = first_fault(history)
    assert seq == len(updates)
    assert words in error


def test_a_pinned_loss_is_certified_when_it_equals_the_bound():
    history = honest([G, K, item("a", 1, -5), step("pin_item", "a")])
    assert (report(history, "--deep", 4)["ok"], history[-1]["bound"]) == (True, -5)


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"since": [2, 3, 3]}, "order of arrival"),
        ({"item_ids": ["b", "a", "c"]}, "order of arrival"),
        ({"evictions": {"a": 1}}, "evictions"),
        ({"adopted": []}, "adopted"),
        ({"item_rules": {"c": ItemRules(priority=1)}}, "rules"),
        ({"knapsack_rules": {}}, "knapsacks"),
        ({"groups": {"g": GroupRules(min_count=1)}}, "groups"),
        ({"prices": Prices(99)}, "prices"),
    ],
)
def test_a_snapshot_must_hold_what_the_history_says(change, part):
    processor, late = Processor(), batch(K | {"closed": True}, item("c", 9, 1, at="k"))
    records = list(map(encode_json, deltas_of([K, batch(item("b", 2, 1), item("a", 2, 1)), G, late], processor)))
    true = processor.export("default")
    assert (true.item_ids, true.since, true.evictions) == (["a", "b", "c"], [3, 3, 4], {"a": 1, "b": 1})
    assert audit(Stored(records, [true]), Questions()).ok
    [fault] = audit(Stored(records, [replace(true, **change)]), Questions()).faults
    assert (fault.seq, part in fault.error) == (4, True)


RAISE = step("update_item", "a", value=7, if_exists=True)
FALSE_ECHOES = {
    "a field that was not named": ([*RULED, RAISE], lambda put: replace(put, size=1)),
    "a rule that was not named": ([*RULED, RAISE], lambda put: replace(put, groups=None)),
    "the field that was named": ([*RULED, RAISE], lambda put: replace(put, value=4)),
    "an earlier at": ([K, item("a", 1, 1, at="k"), RAISE], lambda put: replace(put, at="k")),
    "a skip of an item that exists": ([*RULED, RAISE], lambda _: Batch([])),
    "a skip within a batch": ([K, batch(item("a", 1, 1), RAISE)], lambda whole: Batch(whole.updates[:1])),
    "a knapsack's label": (
        [K | {"labels": {"z": "x"}}, step("update_knapsack", "k", closed=True)],
        lambda put: replace(put, labels=None),
    ),
    "satisfied": ([*RULED, step("remove_item", "a", satisfied=True)], lambda it: replace(it, satisfied=None)),
}


def answer_faults(updates, forge=lambda delta: delta):
    processor, offsets = Processor(), range(len(updates))
    inputs = [Input(offset, None, encode_json(update), 0, None) for offset, update in enumerate(updates)]
    *earlier, last = [processor.process(each.value, None, 0, Source(0, each.offset)) for each in inputs]
    log = PartitionRecords(0, offsets, offsets, inputs, [*earlier, forge(last)], [])
    return [(fault.seq, fault.error) for fault in AnswerCheck(lambda name: 0).faults_in([log])]


@pytest.mark.parametrize("name", FALSE_ECHOES)
def test_a_false_echo_is_a_fault(name):
    updates, forge = FALSE_ECHOES[name]
    assert answer_faults(updates) == []
    [(seq, error)] = answer_faults(updates, lambda delta: replace(delta, update=forge(delta.update)))
    assert (seq, "not that of the input" in error) == (len(updates), True)


def test_an_echo_of_version_1_leaves_out_only_what_had_no_effect():
    harmless = batch(
        item("a", {"size": 1}, 1, priority=0, groups=[]),
        step("remove_group", "g", if_exists=True),
        step("pin_item", "a"),
        step("remove_item", "a", satisfied=True),
        configure(disturb="as_needed"),
    )
    assert answer_faults([K, harmless]) == []
    assert answer_faults([K, NEVER], lambda delta: replace(delta, v=1, update=replace(delta.update, disturb=None)))


def test_at_and_item_show_sizes_that_name_resources():
    updates = [knapsack("k", {"cpu": 4}), G, item("a", {"cpu": 1.5}, 2, groups=["g"])]
    history = honest([*updates, step("remove_group", "g", members=True)])
    found = report(history, "--at", 3, "--item", "a")
    assert found["packing"] == {"a": "k"}
    assert [(event["seq"], event["size"]) for event in found["history"]] == [(3, {"cpu": 1.5}), (4, None)]
    assert "now in k (size {cpu: 1.5}, value 2, groups [g])" in invoke(history, "--item", "a").stdout


def test_a_long_cycle_is_audited_without_recursion():
    ring = [item(number, 1, 1, requires=[(number + 1) % 1500]) for number in range(1500)]
    history = honest([batch(knapsack("k", 1500), *ring), knapsack("k", 1)])
    assert ([len(delta["moves"]) for delta in history], report(history)["ok"]) == ([1500, 1500], True)
