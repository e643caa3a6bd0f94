"""The in-house solvers' speed beside outside solvers, as ratios within one run.

    python benchmarks/kkt_speed.py [first] [daqp] [programs] [growth] [conditions]

Ours is a whole ``bb.solve`` call on one BLAS thread, with the projection and the basis matrices
already computed. No outside solver is charged for writing its problem. Each time is the least of
several calls. ``first`` alone computes the matrices on the clock.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from statistics import median
from time import perf_counter, process_time
from timeit import repeat

import daqp
import numpy as np
from parts import run_parts

import bernbench as bb
from bernbench.bases import matrices
from bernbench.caches import cold_caches

TARGETS = {1: ("f0", "f2", "abs(x - 0.4) - 0.1", "sin(7*x)"), 2: ("g0", "g2", "abs(x - y) - 0.2")}
# Dimension, degree and the elevation of the elevated paths.
SIZES = ((1, 10, 10), (1, 20, 10), (1, 30, 10), (1, 40, 10), (1, 60, 10), (2, 10, 4), (2, 14, 4))
UPPER = 0.5
# DAQP counts as right within this of the in-house answer, whose own bound is 1e-10 or better.
RIGHT = 1e-9
DAQP_EQUALITY = 5
# From its default down. It is given the loosest at which it is right.
DAQP_TOLERANCES = (1e-6, 1e-9, 1e-12, 1e-15)
CONDITIONS = {
    "a value": "q(0.4) = 0.3",
    "a flat zero at an end": "q(0) = 0; q'(0) = 0",
    "a zero inside": "q(0.5) = 0",
    "a moment": "integral(x*q) = 0.3",
    "a bound on a part": "q <= 0.25 on [0.5, 0.875]",
}


def seconds(call: Callable[[], object], budget: float = 0.05) -> float:
    times: list[float] = []
    while len(times) < 3 or sum(times[1:]) < budget:
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return min(times)


def daqp_seconds(problem: bb.Problem) -> float | None:
    """On ready matrices: Legendre coordinates, and rows of length 1. None if it is not right."""
    rows = matrices.u_matrix(problem.dimension, problem.degree, problem.elevation)
    lengths = np.linalg.norm(rows, axis=1)
    rows, z = rows / lengths[:, None], problem.projection.legendre
    low, high = (np.clip(bound / lengths, -1e30, 1e30) for bound in problem.bounds)
    sense = np.zeros(len(rows), dtype=np.intc)
    if problem.preserve_mass:  # A leading bound beyond the rows is on the first unknown itself.
        low, high = np.append(z[0], low), np.append(z[0], high)
        sense = np.append(np.intc(DAQP_EQUALITY), sense)
    exact = bb.solve(problem).polynomial.coefficients("legendre")
    for tolerance in DAQP_TOLERANCES:
        call = partial(daqp.solve, np.eye(len(z)), -z, rows, high, low, sense, primal_tol=tolerance)
        x, _, flag, _ = call()
        if flag > 0 and np.linalg.norm(x - exact) <= RIGHT * problem.projection.norm:
            return seconds(call, 0.02)
    return None


def span(values: list[float], form: str = ".2f") -> str:
    return f"{min(values):{form}}-{max(values):{form}}" if values else "-"


def first_and_later(target: str, degree: int) -> tuple[float, float]:
    """The CPU seconds of a new Problem's solve from cold caches, and of a later one."""
    firsts, laters = [], []
    for _ in range(5):
        problem = bb.Problem(target, degree)
        _ = problem.projection
        with cold_caches():
            call = partial(bb.solve, problem, "kkt:active-set")
            first, *later = repeat(call, timer=process_time, number=1, repeat=5)
        firsts.append(first)
        laters += later
    return min(firsts), min(laters)


def first_solves() -> None:
    print("kkt:active-set: a first solve's ms, a later one's, and their ratio. f1 is within bounds")
    for degree, target in product((33, 190), (*TARGETS[1], "f3", "f1")):
        first, later = first_and_later(target, degree)
        print(f"  degree {degree:3} {target:20}{first * 1e3:6.2f} {later * 1e3:6.2f}", end="")
        print(f"{first / later:6.1f}")


def against_daqp() -> None:
    print("Linear QP, with and without mass. Our time over DAQP's, where DAQP is right")
    for (dimension, degree, raised), elevated, upper in product(SIZES, (0, 1), (None, UPPER)):
        ours, ratios = [], []
        for target, mass in product(TARGETS[dimension], (False, True)):
            posed = {"elevation": raised * elevated, "upper": upper, "preserve_mass": mass}
            if mass and upper and bb.Problem(target, 0).mean > 0.99 * upper:
                continue
            problem = bb.Problem(target, degree, **posed)
            ours.append(1e3 * seconds(partial(bb.solve, problem)))
            if theirs := daqp_seconds(problem):
                ratios.append(ours[-1] / (1e3 * theirs))
        print(
            f"  dimension {dimension}, degree {degree}, elevation {raised * elevated:2},",
            f"{'two bounds' if upper else 'one bound '}  {span(ours):>10} ms",
            f"  DAQP right in {len(ratios)} of {len(ours)}  {span(ratios, '.1f'):>10}",
            f"  median {median(ratios):.1f}" if ratios else "",
        )


def against_programs() -> None:
    print("At their defaults, in the faster objective. Their time over ours")
    for degree, constraint, backend, basis, objectives, repeats in (
        (20, "linear", "direct:osqp", "bernstein", ("quadratic", "least-squares"), 20),
        (20, "linear", "cvxpy:osqp", "bernstein", ("quadratic", "least-squares"), 20),
        (60, "cone", "direct:clarabel", "chebyshev", ("quadratic", "norm"), 1),
    ):
        ours, calls, clocks = [], [], []
        for target in TARGETS[1]:
            problem = bb.Problem(target, degree, constraint=constraint)
            ours.append(1e3 * seconds(partial(bb.solve, problem)))
            answers = [
                bb.solve(problem, backend, basis=basis, objective=objective)
                for objective in objectives * repeats
            ]
            calls.append(1e3 * min(a.times.total - a.times.formulate for a in answers) / ours[-1])
            clocks.append(1e3 * min(a.times.solve for a in answers) / ours[-1])
        print(
            f"  {constraint}, degree {degree}: {span(ours)} ms. {backend}:",
            f"from a ready Program {span(calls, '.1f')}, on its own clock {span(clocks, '.1f')}",
        )


def growth() -> None:
    degrees = (20, 50, 100, 200, 500, 1000)
    print(f"Cone, ms at degrees {degrees}, and the exponent from first to last")
    for target in TARGETS[1]:
        problems = (bb.Problem(target, degree, constraint="cone") for degree in degrees)
        times = [seconds(partial(bb.solve, problem)) for problem in problems]
        exponent = math.log(times[-1] / times[0]) / math.log(degrees[-1] / degrees[0])
        print(f"  {target:20}", *(f"{t * 1e3:7.1f}" for t in times), f"  {exponent:.1f}")


def with_conditions() -> None:
    print("Time with conditions over time without, at degrees 10 to 40, and the worst distance")
    for constraint, (name, text) in product(("linear", "cone"), CONDITIONS.items()):
        ratios, distances = [], []
        for target, degree in product(TARGETS[1], (10, 20, 40)):
            plain = bb.Problem(target, degree, constraint=constraint)
            posed = bb.Problem(target, degree, constraint=constraint, conditions=text)
            ratios.append(seconds(partial(bb.solve, posed)) / seconds(partial(bb.solve, plain)))
            score = bb.judge(bb.solve(posed))
            distances.append(score.distance / score.scale)
        print(
            f"  {constraint:6} {name:22} median {median(ratios):.1f}, all {span(ratios, '.1f')},",
            f"distance {max(distances):.0e}",
        )


PARTS = {
    "first": first_solves,
    "daqp": against_daqp,
    "programs": against_programs,
    "growth": growth,
    "conditions": with_conditions,
}

if __name__ == "__main__":
    run_parts(__doc__, PARTS)
