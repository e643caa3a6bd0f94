"""Lowering a model of 10,000 variables and mapping back, beside the layer's own compilation.

    python benchmarks/models.py

cvxpy's own work is get_problem_data for SCS, and Pyomo's is writing an LP file. Each time is the
least of five, on a model that is built anew.
"""

import tempfile
from pathlib import Path
from time import process_time

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

from bernbench.programs.models import lower

RANDOM = np.random.default_rng(0)


def portfolio() -> cp.Problem:
    exposures, w = RANDOM.normal(size=(10_000, 20)), cp.Variable(10_000, name="w")
    risk = cp.sum_squares(exposures.T @ w) + cp.sum_squares(w)
    return cp.Problem(cp.Maximize(RANDOM.random(10_000) @ w - risk), [cp.sum(w) == 1, w >= 0])


def lasso() -> cp.Problem:
    x = cp.Variable(10_000, name="x")
    return cp.Problem(cp.Minimize(cp.sum_squares(x - RANDOM.random(10_000)) + cp.norm1(cp.diff(x))))


def control() -> cp.Problem:
    x, u = cp.Variable((8, 1001), name="x"), cp.Variable((2, 1000), name="u")
    A, B = RANDOM.normal(size=(8, 8)), RANDOM.normal(size=(8, 2))
    steps = [x[:, t + 1] == A @ x[:, t] + B @ u[:, t] for t in range(1000)]
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [*steps, cp.norm(u, axis=0) <= 1])


def transport() -> pyo.ConcreteModel:
    model, places = pyo.ConcreteModel(), range(100)
    model.x = pyo.Var(places, places, within=pyo.NonNegativeReals)
    model.supply = pyo.Constraint(places, rule=lambda m, i: sum(m.x[i, j] for j in places) <= 2)
    model.demand = pyo.Constraint(places, rule=lambda m, j: sum(m.x[i, j] for i in places) >= 1)
    model.cost = pyo.Objective(expr=sum(RANDOM.random() * v for v in model.x.values()))
    return model


def theirs(model: cp.Problem | pyo.ConcreteModel) -> None:
    if isinstance(model, cp.Problem):
        model.get_problem_data(cp.SCS)
        return
    with tempfile.TemporaryDirectory() as folder:
        model.write(str(Path(folder, "model.lp")))


def ours(model: cp.Problem | pyo.ConcreteModel) -> None:
    lowered = lower(model)
    lowered.solution(np.ones(lowered.program.c.size))


def main() -> None:
    for build in (portfolio, lasso, control, transport):
        seconds = {theirs: np.inf, ours: np.inf}
        for work in [theirs, ours] * 5:
            model, start = build(), process_time()
            work(model)
            seconds[work] = min(seconds[work], process_time() - start)
        ratio = seconds[ours] / seconds[theirs]
        print(f"{build.__name__:10} theirs {1e3 * seconds[theirs]:5.0f} ms, ours {ratio:.2f} times")


if __name__ == "__main__":
    main()
