"""The sos constraint: the accuracy of ``kkt:interior``, its speed, and the manual's picture.

    python benchmarks/sos.py [speed] [table] [accuracy] [large] [picture]

speed, the default: against Clarabel's best form, on one thread. table: the independent optima in
tests/wider-optima.csv. accuracy: against the reference, to degree 12 on the triangle and 6 on the
tetrahedron (minutes). large: beyond those. picture: writes docs/pictures/sos.png.
"""

import csv
import math
import tracemalloc
from functools import partial
from itertools import product
from pathlib import Path
from time import process_time
from timeit import repeat
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from parts import run_parts

import bernbench as bb
from bernbench.bases.indices import control_points
from bernbench.formulations.objectives import OBJECTIVES

ROOT = Path(__file__).resolve().parents[1]
POINTS = np.array([(0, 0), (0.25, 0.25), (0.5, 0.125), (0.125, 0.75), (0.875, 0.0625)]).T
"""Where the table gives each optimum's values."""

BUMP = "exp(-20*((x - 0.25)^2 + (y - 0.25)^2 + (z - 0.25)^2))"
BOTH = {"upper": 1, "preserve_mass": True}
CASES: list[tuple[str, int, dict[str, Any]]] = [
    *product(("g0", "g2", "max(0, x - y)"), (9, 12), [{}]),
    ("g0", 10, BOTH),
    ("g2", 12, BOTH),
    ("(x - y)^2", 12, {}),
    ("abs(x - y) - 0.2", 11, {}),
    ("x - y", 8, {}),
    ("1e9*sin(7*x*y + 3*x)", 10, {}),
    ("1e-9*sin(7*x*y + 3*x)", 8, {"elevation": 2}),
    (BUMP, 5, BOTH),
    (BUMP, 6, {}),
    ("sin(5*x - 3*y + z)", 6, {}),
]
LARGE = [("g2", 20, {}), ("g2", 20, BOTH), (BUMP, 8, {}), (BUMP, 8, BOTH), ("g2", 28, {})]
SOLVED = 1e-5
"""Clarabel's best form is its fastest within this relative distance: ten times "accurate"."""


class Trial(NamedTuple):
    missed: bool
    seconds: float
    distance: float
    form: tuple[str, ...]


def sos(target: str, degree: int, **more: Any) -> bb.Problem:
    return bb.Problem(target, degree, constraint="sos", **more)


def table() -> None:
    with (ROOT / "tests" / "wider-optima.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["constraint"] == "sos"]
    misses = []
    for row in rows:
        posed = {"elevation": int(row["elevation"]), "upper": float(row["upper"] or "inf")}
        problem = sos(
            row["target"], int(row["degree"]), **posed, preserve_mass=row["preserve_mass"] == "1"
        )
        values = [float(row[f"q{k}"]) for k in range(5)]
        found = bb.reference(problem), bb.solve(problem)
        misses.append([np.abs(each.polynomial(*POINTS) - values).max() for each in found])
    print(
        "{} rows, worst value: reference {:.0e}, kkt:interior {:.0e}".format(
            len(rows), *np.max(misses, 0)
        )
    )


def accuracy() -> None:
    print("Relative to the target's norm")
    for target, degree, more in CASES:
        problem = sos(target, degree, **more)
        answer, start = bb.solve(problem), process_time()
        bb.reference(problem)
        seconds, score = process_time() - start, bb.judge(answer)
        print(
            f"  {target[:22]:22} {degree:2} {', '.join(more):20} {answer.status}",
            f"in {answer.iterations:3} steps, distance {score.distance / problem.norm:.0e},",
            f"violation {score.violation / problem.norm:.0e}; reference {seconds:.0f} s",
            flush=True,
        )


def large() -> None:
    for target, degree, more in LARGE:
        problem = sos(target, degree, **more)
        bb.solve(problem, tolerance=1)
        tracemalloc.start()
        start, answer = process_time(), bb.solve(problem)
        seconds, peak = process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"  {target[:22]:22} {degree:2} {', '.join(more):20} {answer.status}",
            f"in {answer.iterations} steps, {seconds:.1f} s, {peak / 1e6:.0f} MB",
            flush=True,
        )


def ours(problem: bb.Problem, tolerance: float | None = None) -> float:
    """CPU seconds for a whole call, with the tables cached."""
    call = partial(bb.solve, problem, tolerance=tolerance)
    return min(repeat(call, timer=process_time, number=1, repeat=3 if problem.size < 100 else 1))


def clarabel(problem: bb.Problem, form: tuple[str, ...], exact: bb.Polynomial) -> Trial:
    """CPU seconds, with no charge for writing the Program."""
    written = bb.formulate(problem, *form[1:], formulation=form[0])
    start = process_time()
    raw = bb.solve_program(written.program, "direct:clarabel", options={"max_threads": 1})
    seconds, apart = process_time() - start, math.inf
    if raw.x is not None and raw.y is not None:
        found = written.decode(raw.x, raw.y).coefficients("legendre")
        apart = float(np.linalg.norm(found - exact.coefficients()) / problem.norm)
    return Trial(apart > SOLVED, seconds, apart, form)


def speed(degrees: tuple[int, ...] = (12, 14, 16)) -> None:
    """Every form is tried at the first degree, and the best two of the last degree after that."""
    print("Clarabel's time over kkt:interior's: both at their defaults, and at Clarabel's distance")
    for target in ("g0", "g2"):
        forms = [*product(("primal", "moment"), ("legendre", "bernstein", "monomial"), OBJECTIVES)]
        for degree in degrees:
            problem = sos(target, degree)
            exact = bb.solve(problem).polynomial
            trials = sorted(clarabel(problem, form, exact) for form in forms)
            best, forms, own = trials[0], [trial.form for trial in trials[:2]], ours(problem)
            print(
                f"  {target} {degree}: {own:.2f} s, ratios {best.seconds / own:4.1f} and",
                f"{best.seconds / ours(problem, best.distance):4.1f};",
                f"Clarabel is {best.distance:.0e} away on {' '.join(best.form)}",
                flush=True,
            )


def picture(target: str = "g0", degree: int = 10) -> None:
    panels = {
        "linear": bb.Problem(target, degree),
        "linear, elevation 10": bb.Problem(target, degree, elevation=10),
        "sos": sos(target, degree),
        "projection (no bound)": bb.Problem(target, degree, lower=None),
    }
    x, y = control_points(2, 200)
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    for axes, (name, problem) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        answer = bb.solve(problem)
        error = np.abs(answer.polynomial(x, y) - problem.evaluate(x, y)).clip(1e-8)
        shading = axes.tripcolor(x, y, error, norm=LogNorm(1e-8, 1e-1), cmap="viridis")
        axes.set_title(f"{name}\n‖f − q‖ = {answer.l2_error:.1e}", fontsize=10)
        axes.set_aspect("equal")
        axes.set_axis_off()
    figure.colorbar(shading, ax=figure.axes, label="|f − q|", shrink=0.9)
    figure.savefig(ROOT / "docs" / "pictures" / "sos.png", dpi=110)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, table, accuracy, large, picture)}
    run_parts(__doc__, parts, default=["speed"])
