"""Frames and series go into `solve` and come out of it, with their index."""

import pickle
import subprocess
import sys

import pandas
import polars
import pytest

from knapengine import InputError, solve, value_curve

COLUMNS = {"cost": [5, 4, 3, 2], "staff": [1, 3, 1, 1], "value": [10, 7, 6, 1], "owner": ["ann", "bo", "cy", "di"]}
INDEX = ["roof", "shop", "app", "van"]


@pytest.fixture
def frame():
    return pandas.DataFrame(COLUMNS, index=pandas.Index(INDEX, name="project"))


def packed(solution):
    result = solution.to_frame()
    return list(result.index[result["packed"]])


def test_series_come_back_with_their_index(frame):
    result = solve(frame["cost"], frame["value"], 7).to_frame()
    expected = frame[["cost", "value"]].assign(
        packed=[False, True, True, False], knapsack=pandas.array([None, 0, 0, None], dtype="Int64")
    )
    pandas.testing.assert_frame_equal(result, expected)


def test_series_are_matched_by_their_labels_and_not_by_position(frame):
    values = frame["value"].sort_values()
    assert packed(solve(frame["cost"], values, 7)) == ["shop", "app"]
    assert packed(solve({"cost": frame["cost"], "staff": frame["staff"][::-1]}, values, {"cost": 8, "staff": 2})) == [
        "roof",
        "app",
    ]
    assert value_curve(frame["cost"], values).items_at(7) == [1, 2]


def test_a_column_without_labels_goes_by_position(frame):
    for values in COLUMNS["value"], pandas.Series(COLUMNS["value"]), polars.Series(COLUMNS["value"]):
        assert packed(solve(frame["cost"], values, 7)) == ["shop", "app"]


def test_a_whole_frame_keeps_its_columns_and_is_not_changed(frame):
    before = frame.copy()
    result = solve(frame, "value", {"cost": 8, "staff": 2}).to_frame()
    pandas.testing.assert_frame_equal(frame, before)
    pandas.testing.assert_frame_equal(result[list(COLUMNS)], before)
    assert list(result["packed"]) == list(result["why"].isna()) == [True, False, True, False]


@pytest.mark.parametrize(
    "index",
    [
        pandas.date_range("2027-01-01", periods=4),
        pandas.MultiIndex.from_product([["a", "b"], [1, 2]]),
        pandas.Index([7, 7, 3, 3]),
        pandas.Index([3, 2, 1, 0]),
    ],
)
def test_any_index_comes_back(index):
    frame = pandas.DataFrame(COLUMNS, index=index)
    result = solve(frame, "value", {"cost": 7}, must=frame["owner"] == "di").to_frame()
    assert (result.index.equals(index), list(result["packed"])) == (True, [True, False, False, True])


def test_rules_name_items_by_their_labels_or_are_columns(frame):
    limits = {"cost": 9}
    assert packed(solve(frame, "value", limits, must=["van"], excluded=frame.index[:1])) == ["shop", "app", "van"]
    requires = pandas.Series([["van"], None, ["roof"], None], index=INDEX)
    assert packed(solve(frame, "value", {"cost": 8}, requires=requires[::-1])) == ["roof", "van"]
    more = solve(frame, "value", limits, quantities=pandas.Series({"app": 3.0})).to_frame()
    assert dict(more["copies"]) == {"roof": 0, "shop": 0, "app": 3, "van": 0}
    numbered = frame.set_axis([3, 2, 1, 0])
    assert packed(solve(numbered, "value", {"cost": 2}, must=[0])) == [0]


def test_knapsacks_keep_their_index_too(frame):
    result = solve(frame["cost"], frame["value"], pandas.Series({"city": 5, "grant": 3})).to_frame()
    assert dict(result["knapsack"].dropna()) == {"roof": "city", "app": "grant"}
    funds = pandas.DataFrame({"cost": [5, 5], "staff": [3, 3], "zone": ["a", "b"]}, index=["city", "grant"])
    result = solve(frame, "value", funds, where={"roof": {"zone": "a"}}, pins={"shop": "city"}).to_frame()
    assert dict(result["knapsack"].dropna()) == {"shop": "city", "app": "grant", "van": "grant"}
    assert solve(frame[["cost", "staff"]], frame["value"], pandas.Series({"cost": 8, "staff": 2})).value == 16


def test_a_capacity_without_a_name_among_named_ones_is_taken_as_it_is_beside_lists(frame):
    capacities = [{"cost": 7}, 7]
    from_lists = solve({"cost": COLUMNS["cost"]}, COLUMNS["value"], capacities)
    assert solve(frame, "value", capacities).assignment == from_lists.assignment
    with pytest.raises(InputError, match="capacity"):
        solve(frame, "value", capacities[::-1])


def test_polars_comes_back_as_polars():
    frame = polars.DataFrame(COLUMNS | {"id": INDEX, "needs": [["van"], None, [], None]})
    result = solve(frame["cost"], frame["value"], 7).to_frame()
    assert result.rows() == [(5, 10, False, None), (4, 7, True, 0), (3, 6, True, 0), (2, 1, False, None)]
    rules = {"ids": frame["id"], "requires": frame["needs"], "excluded": frame["owner"] == "bo"}
    result = solve(frame, "value", {"cost": 8, "staff": 9}, **rules).to_frame()
    assert result.columns == [*frame.columns, "packed", "knapsack", "why"]
    assert result.filter("packed")["id"].to_list() == ["roof", "van"]


@pytest.mark.parametrize("library", [pandas, polars])
def test_an_empty_frame_and_a_pickled_answer(library):
    frame = library.DataFrame(COLUMNS)
    assert len(solve(frame.head(0), "value", {"cost": 7}).to_frame()) == 0
    assert sum(pickle.loads(pickle.dumps(solve(frame, "value", {"cost": 7}))).to_frame()["packed"]) == 2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: solve(f["cost"], f["value"].rename({"app": "ap"}), 7), "the index of values lacks 'app'"),
        (lambda f: solve(f["cost"], f["value"][:3], 7), "length"),
        (lambda f: solve(f, "worth", {"cost": 7}), "values names 'worth'"),
        (lambda f: solve(f, "value", {"costs": 7}), "capacity names 'costs'"),
        (lambda f: solve(f, "value", 7), "must name the columns"),
        (lambda f: solve(f[["cost", "staff"]], f["value"], {"cost": 7}), "'staff', but it has no capacity"),
        (lambda f: solve(f, "value", {"cost": 7}, must=["rof"]), "'rof'"),
        (lambda f: solve(f.reset_index(), "value", {"cost": 7}, must=pandas.Series([0, 0, 1, 0])), "booleans"),
        (lambda f: solve(f.assign(cost=[1, None, 1, 1]), "value", {"cost": 7}), r"\[1\]"),
        (lambda _: solve([1], [1], 1).to_frame(), "no frame"),
    ],
)
def test_what_does_not_match_is_refused(frame, call, words):
    with pytest.raises(InputError, match=words):
        call(frame)


def test_neither_library_is_loaded_without_a_frame():
    code = (
        "import sys, knapengine; knapengine.solve([1], [1], 1); sys.exit(bool({'pandas', 'polars'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
