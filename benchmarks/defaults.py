"""Which basis and objective serve each outside solver best.

    python benchmarks/defaults.py [--layer cvxpy]

Prints, for each kind of problem, the geometric mean over targets and degrees of the larger of
distance and violation, relative to the problem's scale, at the layer's default settings. An
attempt with no answer counts as 1. A star marks what ``bb.solve`` chooses when left to itself.
"""

import argparse
from itertools import product

import numpy as np

import bernbench as bb
from bernbench.backends.solve import resolve

TARGETS = ("f0", "f2", "abs(x - 0.4) - 0.1")
DEGREES = (5, 10, 20, 40)
KINDS = {
    "linear": [bb.Problem(t, m, preserve_mass=t == "f2") for t, m in product(TARGETS, DEGREES)],
    "elevated": [bb.Problem(t, m, elevation=10) for t, m in product(TARGETS, DEGREES)],
    "triangle": [bb.Problem(t, m) for t, m in product(("g0", "g2", "x*y - 0.1"), (3, 6, 10))],
    "cone": [bb.Problem(t, m, constraint="cone") for t, m in product(TARGETS, DEGREES)],
}
BASES = ("bernstein", "legendre", "chebyshev", "monomial")
OBJECTIVES = ("quadratic", "least-squares", "norm")


def miss(problem: bb.Problem, backend: str, basis: str, objective: str) -> float:
    limit = 3.0 if problem.constraint == "cone" else 0.5
    score = bb.judge(bb.solve(problem, backend, basis=basis, objective=objective, time_limit=limit))
    worst = max(score.distance, score.violation) / score.scale
    return max(worst, 1e-16) if worst < 1 else 1.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--layer", default="cvxpy")
    parser.add_argument("--solver", action="append")
    arguments = parser.parse_args()
    for solver, (kind, problems) in product(
        arguments.solver or ("clarabel", "scs", "osqp", "highs"), KINDS.items()
    ):
        backend = f"{arguments.layer}:{solver}"
        default = resolve(problems[0], backend)[1:3]
        for basis in BASES:
            cells = []
            for objective in OBJECTIVES:
                try:
                    misses = [miss(problem, backend, basis, objective) for problem in problems]
                except (bb.Unsupported, bb.InvalidProblem):
                    continue
                star = "*" if (basis, objective) == default else " "
                cells.append(f"{objective} {np.exp(np.log(misses).mean()):.0e}{star}")
            if cells:
                print(f"{backend:16}{kind:10}{basis:11}", *cells, flush=True)


if __name__ == "__main__":
    main()
