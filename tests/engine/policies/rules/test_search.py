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
