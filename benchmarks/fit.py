"""What a fit to data costs, and how accurate it is.

    python benchmarks/fit.py [speed] [growth] [cvxpy] [accuracy] [reading]

Times are the least process CPU time of a few runs, from the arrays to the polynomial, with one
BLAS thread. Memory is the peak that NumPy allocates beyond the caller's arrays.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.polynomial import Legendre, chebyshev
from parts import run_parts
from scipy.special import comb

import bernbench as bb

DEGREE = 20


def points(count: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    x = np.append([0, 1], random.uniform(0, 1, count - 2))
    return x, np.tanh(20 * (x - 0.4)) + 0.1 * random.normal(size=count)


def timed(call: Callable[[], Any], runs: int = 3) -> tuple[float, Any]:
    times = []
    for _ in range(runs):
        start = time.process_time()
        result = call()
        times.append(time.process_time() - start)
    return min(times), result


def speed() -> None:
    x, y = points(1_000_000)
    numpy, _ = timed(partial(Legendre.fit, x, y, DEGREE))
    print(f"A million points at degree {DEGREE}. Legendre.fit takes {numpy:.2f} s.")
    for asked in ({}, {"shape": "increasing"}, {"shape": "increasing", "lower": -1, "upper": 1}):
        ours, answer = timed(partial(bb.fit, x, y, DEGREE, **asked))
        print(f"  {ours / numpy:.2f} times that, {answer.status}: {asked or 'no constraint'}")


def growth() -> None:
    print(f"An increasing fit of degree {DEGREE}, for each point:")
    for count in (10**5, 10**6, 10**7):
        fit = partial(bb.fit, *points(count), DEGREE, shape="increasing")
        seconds, _ = timed(fit, 2)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"  {count:>10,} points: {1e9 * seconds / count:.0f} ns, {peak / count:.0f} bytes")


def _residual(table: np.ndarray, y: np.ndarray, c: cp.Variable, reduced: bool) -> cp.Expression:
    """With ``reduced``, a QR factorisation first leaves cvxpy one row for each coefficient."""
    whole = np.column_stack([table, y]) / np.sqrt(len(y))
    whole = np.linalg.qr(whole, mode="r")[:-1] if reduced else whole
    return whole[:, :-1] @ c - whole[:, -1]


def linear_model(x: np.ndarray, y: np.ndarray, solver: str, reduced: bool) -> bb.Polynomial:
    """Bernstein coefficients that increase."""
    c = cp.Variable(DEGREE + 1)
    table = np.vander(x, DEGREE + 1, increasing=True) * np.vander(1 - x, DEGREE + 1)
    table *= comb(DEGREE, np.arange(DEGREE + 1))
    objective = cp.Minimize(cp.sum_squares(_residual(table, y, c, reduced)))
    cp.Problem(objective, [cp.diff(c) >= 0]).solve(solver)
    return bb.Polynomial(c.value, "bernstein")


def cone_model(x: np.ndarray, y: np.ndarray, solver: str, reduced: bool) -> bb.Polynomial:
    """q′ = (1 + t)s₀ + (1 − t)s₁ on [−1, 1], for sums of squares s, matched at Chebyshev points."""
    c, t = cp.Variable(DEGREE + 1), chebyshev.chebpts1(DEGREE)
    slope = chebyshev.chebvander(t, DEGREE - 1) @ chebyshev.chebder(np.eye(DEGREE + 1))
    v = chebyshev.chebvander(t, DEGREE // 2 - 1)
    grams = [cp.Variable((DEGREE // 2,) * 2, PSD=True) for _ in range(2)]
    s0, s1 = (cp.sum(cp.multiply(v @ gram, v), axis=1) for gram in grams)
    residual = _residual(chebyshev.chebvander(2 * x - 1, DEGREE), y, c, reduced)
    matched = slope @ c == cp.multiply(1 + t, s0) + cp.multiply(1 - t, s1)
    cp.Problem(cp.Minimize(cp.sum_squares(residual)), [matched]).solve(solver)
    return bb.Polynomial(c.value, "chebyshev")


def beside_cvxpy() -> None:
    x, y = points(10_000)
    print(f"An increasing fit of degree {DEGREE} to {len(x):,} points: time, and distance.")
    for constraint, model, solvers in (
        ("cone", cone_model, [("CLARABEL", False), ("CLARABEL", True), ("SCS", True)]),
        ("linear", linear_model, [*product(("CLARABEL", "OSQP"), (False, True))]),
    ):
        fit = partial(bb.fit, x, y, DEGREE, shape="increasing", constraint=constraint)
        ours, answer = timed(fit, 5)
        exact = bb.reference(answer.problem)
        apart = exact.distance(answer.polynomial) / exact.scale
        print(f"  {constraint:7}{'bb.fit':26}{1e3 * ours:6.1f} ms  {apart:.0e}")
        for solver, reduced in solvers:
            theirs, found = timed(partial(model, x, y, solver, reduced))
            name = f"cvxpy, {solver}{', after QR' * reduced}"
            apart = exact.distance(found) / exact.scale
            print(f"  {constraint:7}{name:26}{theirs / ours:6.1f} ×   {apart:.0e}")


def accuracy() -> None:
    random = np.random.default_rng(0)
    spreads = {
        "400 uniform": random.uniform(0, 1, 400),
        "400 normal": random.normal(size=400),
        "60 evenly spaced": np.linspace(0, 1, 60),
        "60 logarithmic": np.logspace(0, 3, 60),
    }
    asked = [{}, {"lower": 0, "upper": 1}, {"shape": "increasing"}, {"shape": "convex"}]
    print("Degrees 10 to 40, both constraints: statuses, and the largest distance of an optimal.")
    for name, x in spreads.items():
        y = (x > np.median(x)) + 0.05 * random.normal(size=len(x))
        statuses, worst = Counter[str](), 0.0
        for degree, constraint, fields in product((10, 20, 40), ("cone", "linear"), asked):
            answer = bb.fit(x, y, degree, constraint=constraint, **fields)
            statuses[str(answer.status)] += 1
            if answer.status == "optimal":
                score = bb.judge(answer)
                worst = max(worst, score.distance / score.scale)
        print(f"  {name:18}{worst:.0e}  {dict(statuses)}")


_READ_ONCE = """
import sys, time, pandas, bernbench
read = {"pandas": pandas.read_csv, "bernbench": bernbench.read_data}[sys.argv[1]]
def megabytes(field):
    return int(open("/proc/self/status").read().split(field)[1].split()[0]) / 1024
before, start = megabytes("VmRSS:"), time.process_time()
read(sys.argv[2])
print(time.process_time() - start, megabytes("VmHWM:") - before)
"""


def _reading_cost(reader: str, path: str) -> np.ndarray:
    """Seconds, and the megabytes by which a fresh process grows: the least of three runs."""
    command = [sys.executable, "-c", _READ_ONCE, reader, path]
    runs = [subprocess.check_output(command).split() for _ in range(3)]
    return np.array(runs, dtype=float).min(axis=0)


def reading() -> None:
    x, y = points(1_000_000)
    table = pd.DataFrame({"x": x, "y": y})
    times = pd.date_range("2020-01-01", periods=len(x), freq="min")
    tables = {
        "17 digits": table,
        "6 digits": table.round(6),
        "with labels": table.round(6).assign(site="north"),
        "ISO times as x": table.round(6).assign(x=times),
    }
    print("Reading a million lines, over pandas.read_csv: time, and memory.")
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/points.csv"
        for name, content in tables.items():
            content.to_csv(path, index=False)
            ours, theirs = (_reading_cost(reader, path) for reader in ("bernbench", "pandas"))
            time_ratio, memory_ratio = ours / theirs
            own = f"{ours[0]:.2f} s, {ours[1]:.0f} MB"
            print(f"  {name:16}{time_ratio:5.1f}{memory_ratio:5.1f}   ({own})")


PARTS = {
    "speed": speed,
    "growth": growth,
    "cvxpy": beside_cvxpy,
    "accuracy": accuracy,
    "reading": reading,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="cvxpy")  # Its distance says how inaccurate it is.
    run_parts(__doc__, PARTS)
