"""The in-house solvers' speed beside outside solvers, as ratios within one run.

    python benchmarks/kkt_speed.py

Times are medians of whole ``bb.solve`` calls on one BLAS thread, with the projection and the
basis matrices already computed. Outside solvers run at their defaults.
"""

from statistics import median
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

import bernbench as bb

TARGETS = ("f0", "f2", "abs(x - 0.4) - 0.1", "sin(7*x)")


def seconds(problem: bb.Problem, repeats: int, backend: str = "auto", **route: str) -> float:
    times = []
    for _ in range(repeats + 1):
        start = perf_counter()
        bb.solve(problem, backend, **route)
        times.append(perf_counter() - start)
    return median(times[1:])


def fastest(problem: bb.Problem, repeats: int, backend: str, basis: str, *objectives: str) -> float:
    return min(seconds(problem, repeats, backend, basis=basis, objective=o) for o in objectives)


def main() -> None:
    print("Linear QP, degree 20; OSQP in its faster objective (goals: 10x cvxpy, 1x direct)")
    for target in TARGETS:
        for mass in (False, True):
            problem = bb.Problem(target, 20, preserve_mass=mass)
            ours = seconds(problem, 200)
            layered, direct = (
                fastest(problem, 20, backend, "bernstein", "quadratic", "least-squares") / ours
                for backend in ("cvxpy:osqp", "direct:osqp")
            )
            label = target + ", mass" * mass
            print(f"  {label:26}{ours * 1e3:6.2f} ms  cvxpy {layered:5.1f}x  direct {direct:5.1f}x")

    print("Cone, degree 60; direct:clarabel, Chebyshev form, faster objective (goal: 10x)")
    for target in TARGETS:
        problem = bb.Problem(target, 60, constraint="cone")
        ours = seconds(problem, 20)
        theirs = fastest(problem, 2, "direct:clarabel", "chebyshev", "quadratic", "norm")
        print(f"  {target:26}{ours * 1e3:6.2f} ms  {theirs / ours:5.1f}x")

    degrees = (20, 50, 100, 200)
    print(f"Cone, ms at degrees {degrees}, and the exponent from first to last (goal: 3)")
    for target in TARGETS:
        times = [seconds(bb.Problem(target, m, constraint="cone"), 5) for m in degrees]
        exponent = np.log(times[-1] / times[0]) / np.log(degrees[-1] / degrees[0])
        print(f"  {target:26}", *(f"{t * 1e3:6.1f}" for t in times), f"  {exponent:.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
