"""Splines and meshes beside their fastest peers, as ratios within one run.

python benchmarks/pieces.py [fit] [peers] [growth]
"""

import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from time import perf_counter

import numpy as np
from parts import run_parts
from scipy.interpolate import make_lsq_spline

import bernbench as bb

TARGET = "sin(9*x - 5*y)"
NEAR = 1e-8
PEERS = "direct:osqp", "direct:piqp", "qpsolvers:qpalm"


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return min(times)


def fit() -> None:
    rng = np.random.default_rng(0)
    x = np.sort(rng.random(1_000_000))
    y = np.tanh(20 * (x - 0.5)) + 0.1 * rng.normal(size=len(x))
    knots = np.r_[[x[0]] * 4, np.quantile(x, np.arange(1, 50) / 50), [x[-1]] * 4]
    theirs = seconds(partial(make_lsq_spline, x, y, knots))
    print(f"A million points, 50 cubic pieces. make_lsq_spline takes {theirs:.2f} s, and bb.fit:")
    for fields in ({}, {"shape": "increasing"}, {"shape": "increasing", "lower": -1, "upper": 1}):
        ratio = seconds(partial(bb.fit, x, y, 3, pieces=50, **fields)) / theirs
        print(f"  {ratio:.1f} times that with {fields or 'no constraint'}")


def peers() -> None:
    problem = bb.Problem(TARGET, 3, pieces=100)
    exact, ours = bb.reference(problem), seconds(partial(bb.solve, problem))
    print(f"{problem.size:,} unknowns: kkt:gradient takes {ours:.3f} s. At the loosest tolerance")
    print(f"that comes within {NEAR:g}, and without writing the Program, the others take")
    written = bb.formulate(problem, objective="quadratic")
    plain, cells = written.program, 100**2
    # Absolute tolerances suit the mass matrix better once its entries are near 1.
    scaled = bb.Program(plain.P * cells, plain.c * cells, plain.A, plain.b, plain.cones)
    for backend, (name, program) in product(PEERS, (("as written", plain), ("scaled", scaled))):
        for tolerance in 10.0 ** -np.arange(7, 16):
            raw = bb.solve_program(program, backend, tolerance=tolerance, time_limit=10)
            apart = np.inf if raw.x is None else exact.distance(written.decode(raw.x)) / exact.scale
            if apart <= NEAR or raw.status == "time-limit":
                break
        ratio = raw.times.total / ours
        print(f"  {backend:16} {name:10} {ratio:4.0f} times as long at {tolerance:.0e}:", end=" ")
        print(f"{raw.status}, {apart:.0e} away")


def growth() -> None:
    print("For each unknown: µs to integrate, to solve and to evaluate a point, and peak bytes")
    for cuts in (47, 149, 471):
        tracemalloc.start()
        start = perf_counter()
        problem = bb.Problem(TARGET, 3, pieces=cuts)
        _ = problem.projection
        integrating, answer = perf_counter() - start, bb.solve(problem)
        points = np.random.default_rng(0).dirichlet([1, 1, 1], problem.size).T[1:]
        evaluating = seconds(partial(answer.polynomial, *points), 1)
        each = np.array([integrating, answer.times.total, evaluating]) * 1e6 / problem.size
        peak = tracemalloc.get_traced_memory()[1] / problem.size
        tracemalloc.stop()
        print(f"  {problem.size:9,}", *(f"{t:5.1f}" for t in each), f"{peak:5.0f}")


if __name__ == "__main__":
    run_parts(__doc__, {"fit": fit, "peers": peers, "growth": growth})
