"""The usual assignment model in CP-SAT and in HiGHS, on one thread, each stopping at the same gap as `solve`.

Each runs in a process of its own, as OR-Tools brings a copy of HiGHS that clashes with highspy's.
"""

import math
import time
from typing import NamedTuple

import knapengine

EPSILON = 0.01


class Case(NamedTuple):
    sizes: list[int]
    values: list[int]
    capacities: list[int]
    optimum: int | None


class Answer(NamedTuple):
    value: float
    bound: float
    seconds: float


def knapengine_solve(case: Case) -> Answer:
    """Its budget is in steps, so it needs no limit in seconds."""
    start = time.process_time()
    solution = knapengine.solve(case.sizes, case.values, case.capacities, EPSILON)
    return Answer(solution.value, solution.bound, time.process_time() - start)


def cp_sat(case: Case, seconds: float) -> Answer:
    from ortools.sat.python import cp_model

    model, weighted = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    chosen = [[model.new_bool_var("") for _ in case.sizes] for _ in case.capacities]
    for places in zip(*chosen, strict=True):
        model.add_at_most_one(places)
    for row, capacity in zip(chosen, case.capacities, strict=True):
        model.add(weighted(row, case.sizes) <= capacity)
    model.maximize(sum(weighted(row, case.values) for row in chosen))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.relative_gap_limit = EPSILON / (1 - EPSILON)
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    value, bound = (solver.objective_value, solver.best_objective_bound) if found else (0, math.inf)
    return Answer(value, bound, solver.wall_time)


def highs(case: Case, seconds: float) -> Answer:
    import highspy

    model = highspy.Highs()
    model.silent()
    for name, setting in (("threads", 1), ("time_limit", float(seconds)), ("mip_rel_gap", EPSILON / (1 - EPSILON))):
        model.setOptionValue(name, setting)
    count, columns = len(case.sizes), len(case.sizes) * len(case.capacities)
    model.addVars(columns, [0] * columns, [1] * columns)
    model.changeColsCost(columns, range(columns), [-value for value in case.values] * len(case.capacities))
    model.changeColsIntegrality(columns, range(columns), [highspy.HighsVarType.kInteger] * columns)
    for item in range(count):
        model.addRow(0, 1, len(case.capacities), range(item, columns, count), [1] * len(case.capacities))
    for knapsack, capacity in enumerate(case.capacities):
        model.addRow(0, capacity, count, range(knapsack * count, (knapsack + 1) * count), case.sizes)
    start = time.perf_counter()
    model.run()
    info = model.getInfo()
    return Answer(max(0, -info.objective_function_value), -info.mip_dual_bound, time.perf_counter() - start)
