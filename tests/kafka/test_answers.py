from types import SimpleNamespace

import pytest

from knapstream import processor
from knapstream.codec import decode_delta
from knapstream.kafka.answers import Answers
from knapstream.kafka.topics import partition_of
from tests.support.records import FailsOnRequest

HERE, THERE = (next(name for name in "abcdefgh" if partition_of(name, 2) == side) for side in (0, 1))


def record(offset, key, text=""):
    value = f'{{{text}"op": "put_item", "id": "i", "size": 1, "value": 1}}'.encode()
    return SimpleNamespace(offset=offset, timestamp=0, key=key and key.encode(), value=value)


def places(answers):
    """Return the offsets that got a delta, and those that were forwarded."""
    forwarded = [int(headers[0][1].partition(b":")[2]) for _, _, headers in answers.forwards[1]]
    return [decode_delta(value).source.offset for _, value, _ in answers.deltas], forwarded


@pytest.mark.parametrize(
    ("key", "text", "stays"),
    [
        (HERE, "", True),
        (THERE, "", False),
        (THERE, f'"problem": "{HERE}", ', True),
        (HERE, f'"problem": "{THERE}", ', False),
        (HERE, f'"\\u0070roblem": "{THERE}", ', False),
        (None, "", partition_of("default", 2) == 0),
    ],
)
def test_the_field_names_the_problem_and_else_the_key(key, text, stays):
    answers = Answers(processor.Processor(), 0, 2, "json")
    answers.answer([record(0, HERE), record(1, key, text)])
    assert places(answers) == (([0, 1], []) if stays else ([0], [1]))


def test_nothing_after_an_engine_failure_is_answered(monkeypatch):
    monkeypatch.setattr(processor, "Sequencer", FailsOnRequest)
    answers = Answers(processor.Processor(), 0, 2, "json")
    with pytest.raises(processor.EngineFailure):
        answers.answer(
            [record(0, HERE), record(1, THERE), record(2, HERE, '"ref": "fault", '), record(3, THERE), record(4, HERE)]
        )
    assert places(answers) == ([0], [1])
