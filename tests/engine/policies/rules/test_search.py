from knapengine import Problem


def test_many_small_items_displace_a_large_one_that_none_of_them_could():
    problem = Problem()
    problem.put_group("all")
    problem.put_knapsack("block", 4000)
    problem.put_item("large", 2000, 1000, groups=["all"])
    for number in range(200):
        problem.put_item(f"rich{number}", 10, 100)
    for number in range(200):
        problem.put_item(f"small{number}", 10, 20)
    assert problem.value == 200 * 100 + 200 * 20
    assert problem.knapsack_of("large") is None


def test_an_item_that_grows_takes_its_closed_knapsack_back_however_many_others_wait():
    problem = Problem()
    problem.put_knapsack("node", {"cpu": 8})
    problem.put_item("web", {"cpu": 4}, 20)
    problem.put_item("job", {"cpu": 1}, 5)
    problem.put_knapsack("node", {"cpu": 8}, closed=True)
    for number in range(100):
        problem.put_item(f"other{number}", {"cpu": 9 + number}, 1)
    problem.put_item("job", {"cpu": 5}, 500)
    assert problem.packing() == {"job": "node"}
