"""The solvers that are compared. Each runs in a process of its own, which is ended when its time is up."""

import multiprocessing
from collections.abc import Callable
from multiprocessing.connection import Connection
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

EPSILON = 0.001
START_LIMIT = 120

# Each function prepares the input in its solver's own form, untimed, and returns the timed call, which gives the value.
Call = Callable[[], int]


def auto(sizes: Any, values: Any, capacity: int) -> Call:
    import knapengine

    return lambda: int(knapengine.solve(sizes, values, capacity, EPSILON).value)


def greedy(sizes: Any, values: Any, capacity: int) -> Call:
    def call() -> int:
        order = np.argsort(-values / sizes)
        return int(values[order[: np.searchsorted(np.cumsum(sizes[order]), capacity, "right")]].sum())

    return call


def or_tools(sizes: Any, values: Any, capacity: int) -> Call:
    from ortools.algorithms.python.knapsack_solver import KnapsackSolver, SolverType

    problem = values.tolist(), [sizes.tolist()], [capacity]

    def call() -> int:
        solver = KnapsackSolver(SolverType.KNAPSACK_MULTIDIMENSION_BRANCH_AND_BOUND_SOLVER, "knapsack")
        solver.init(*problem)
        return int(solver.solve())

    return call


def highs(sizes: Any, values: Any, capacity: int) -> Call:
    import highspy

    count, columns = len(sizes), np.arange(len(sizes), dtype=np.int32)
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", EPSILON)
    model.addVars(count, np.zeros(count), np.ones(count))
    model.changeColsCost(count, columns, -values.astype(float))
    model.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
    model.addRow(-highspy.kHighsInf, capacity, count, columns, sizes.astype(float))

    def call() -> int:
        model.run()
        return round(-model.getObjectiveValue())

    return call


class Timing(NamedTuple):
    seconds: float
    value: int | None  # None after a time-out.


def _serve(prepare: Callable[..., Call], pipe: Connection) -> None:
    prepare(np.array([2, 3, 4]), np.array([3, 4, 6]), 6)()
    while problem := pipe.recv():
        call = prepare(*problem)
        pipe.send("started")
        start = perf_counter()
        value = call()
        pipe.send(Timing(perf_counter() - start, value))


class Worker:
    def __init__(self, prepare: Callable[..., Call]) -> None:
        self.prepare = prepare
        self.process: multiprocessing.process.BaseProcess | None = None

    def time(self, sizes: Any, values: Any, capacity: int, limit: float) -> Timing:
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.pipe, theirs = context.Pipe()
            self.process = context.Process(target=_serve, args=(self.prepare, theirs), daemon=True)
            self.process.start()
            theirs.close()
        self.pipe.send((np.asarray(sizes), np.asarray(values), capacity))
        if not self.pipe.poll(START_LIMIT):
            raise SystemExit(f"{self.prepare.__name__} did not start within {START_LIMIT} seconds")
        self.pipe.recv()
        if self.pipe.poll(limit):
            timing: Timing = self.pipe.recv()
            return timing
        self.close()
        return Timing(limit, None)

    def close(self) -> None:
        if self.process:
            self.process.kill()
            self.process.join()
            self.process = None
