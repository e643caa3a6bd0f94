"""The in-house solvers against the reference, on a seeded sample of awkward problems.

    python benchmarks/kkt_accuracy.py [--count N] [--seed S] [--only WORD]
    python benchmarks/kkt_accuracy.py --high DEGREE

Every fourth problem is at the highest degree of its range. ``--high`` takes a few fixed targets on
the cone, and times them too. Nearly all of the time goes into the references.
"""

import argparse
import random
import sys
from time import process_time

from threadpoolctl import threadpool_limits

import bernbench as bb

TARGETS = {
    1: (
        *("f0", "f1", "f2", "f3", "sin(7*x)", "cos(40*x)", "sqrt(x)", "x^30", "x - 0.95"),
        *("sign(x - 0.3)", "sign(sin(20*x))", "abs(x - 0.5) - 0.25", "max(0, x - 0.5)^3"),
        *("(x - 0.5)^3", "(x - 0.3)^2*(x - 0.7)^2", "exp(-300*(x - 0.4)^2)", "100 + abs(x - 0.5)"),
    ),
    2: ("g0", "g2", "abs(x - y) - 0.2", "sign(x + y - 0.6)", "sin(6*x)*cos(4*y)", "(x - y)^2"),
    3: ("x*y*z", "sin(4*x + y - 2*z)", "x + y - z - 0.3", "abs(x - z) - 0.1"),
}
BOUNDS = ((0, None), (0, None), (0, 1), (0, 0.4), (None, 0.3), (-0.2, 0.2))
SHAPES = (
    *("increasing", "decreasing", "convex", "concave"),
    *("increasing convex", "increasing concave", "decreasing convex", "decreasing concave"),
)
HIGH = ("f2", "abs(x - 0.4) - 0.1", "sign(x - 0.3)", "sin(7*x)")
# Name: constraint, dimension, highest degree, elevations.
RANGES = {
    "linear, interval to 100": ("linear", 1, 100, (0,)),
    "linear, triangle to 16": ("linear", 2, 16, (0,)),
    "linear, tetrahedron to 8": ("linear", 3, 8, (0,)),
    "elevated to 50, interval to 60": ("linear", 1, 60, (1, 2, 10, 25, 50)),
    "elevated to 4, triangle to 16": ("linear", 2, 16, (1, 2, 4)),
    "elevated to 4, tetrahedron to 8": ("linear", 3, 8, (1, 2, 4)),
    "cone to 200": ("cone", 1, 200, (0,)),
    "shape, linear to 60": ("linear", 1, 60, (0, 0, 1, 5, 20)),
    "shape, cone to 60": ("cone", 1, 60, (0,)),
}


def draw(rng: random.Random, name: str, highest: bool) -> bb.Problem:
    constraint, dimension, most, elevations = RANGES[name]
    while True:
        lower, upper = rng.choice(BOUNDS)
        try:
            return bb.Problem(
                rng.choice(TARGETS[dimension]),
                most if highest else rng.randint(0, most),
                constraint=constraint,
                elevation=rng.choice(elevations),
                lower=lower,
                upper=upper,
                preserve_mass=rng.random() < 0.4,
                shape=rng.choice(SHAPES) if name.startswith("shape") else None,
            )
        except bb.InvalidProblem:  # The mean is outside the bounds.
            continue


def high_degree(degree: int) -> None:
    for target in HIGH:
        problem = bb.Problem(target, degree, constraint="cone")
        answer = bb.solve(problem)
        start = process_time()
        exact = bb.reference(problem)
        print(
            f"{target:20}{answer.status}, {len(answer.certificate.points):3} touching points,",
            f"{answer.times.solve:.1f} s, distance",
            f"{exact.distance(answer.polynomial) / exact.scale:.0e},",
            f"reference {process_time() - start:.0f} s",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--count", type=int, default=24, help="problems in each range")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the ranges whose names hold this")
    parser.add_argument("--high", type=int, metavar="DEGREE", help="the cone at this degree")
    arguments = parser.parse_args()
    if arguments.high:
        return high_degree(arguments.high)
    missed = False
    for name in (name for name in RANGES if arguments.only in name):
        rng = random.Random(f"{arguments.seed} {name}")
        distance = violation = 0.0
        for k in range(arguments.count):
            answer = bb.solve(draw(rng, name, highest=k % 4 == 0))
            score = bb.judge(answer)
            distance = max(distance, score.distance / score.scale)
            violation = max(violation, score.violation / score.scale)
            if answer.status != "optimal" or score.distance > answer.raw.tolerance * score.scale:
                missed = True
                print(f"  missed: {answer.problem}, {answer.status}. {score.reason}")
        print(f"{name:33}distance {distance:.0e}  violation {violation:.0e}", flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
