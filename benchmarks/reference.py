"""The reference against outside values, and what it costs.

    python benchmarks/reference.py [problems | floors]

problems: the 807 independent optima.
floors: the rounding floors of the cone in the study quick, and at degree 24.
"""

import sys
from itertools import product
from pathlib import Path
from time import perf_counter, process_time

from parts import run_parts

import bernbench as bb
from bernbench.caches import cached
from bernbench.judging.problems.reference import scaled

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from optima import ROWS


def problems() -> None:
    bb.solve(bb.Problem("x", 2), "cvxpy:clarabel")
    worst_error = worst_value = total = 0.0
    ratios = []
    for row in ROWS:
        problem = row.problem()
        timed = row.dimension == 1 and row.degree <= 16
        if timed:  # Each of these pays for its own integration.
            scaled._integrate = cached(1)(scaled._integrate.__wrapped__)
        start = perf_counter()
        exact = bb.reference(problem)
        seconds = perf_counter() - start
        total += seconds
        if row.l2_error > 1e-25:
            worst_error = max(worst_error, abs(exact.l2_error / row.l2_error - 1))
        worst_value = max(worst_value, row.value_error(exact.polynomial))
        if timed:
            bb.formulate(problem)
            ratios.append(seconds / bb.solve(problem, "cvxpy:clarabel").times.total)
    print(f"{len(ROWS)} rows in {total:.0f} s")
    print(f"l2_error, worst relative difference: {worst_error:.1e}")
    print(f"values, worst difference: {worst_value:.1e}")
    print(
        f"interval to degree 16, in cvxpy:clarabel solves: mean {sum(ratios) / len(ratios):.1f}, "
        f"most {max(ratios):.1f}"
    )
    sys.exit(int(worst_error > 1e-12 or worst_value > 1e-13))


def floors() -> None:
    forms = [(basis, "quadratic") for basis in ("monomial", "bernstein", "chebyshev")]
    forms.append(("chebyshev", "norm"))
    for degrees in (range(2, 17, 2), [24]):
        total = 0.0
        for target, form in product(("f0", "f2"), forms):
            cells = []
            for degree in degrees:
                problem = bb.Problem(target, degree, constraint="cone")
                bb.reference(problem)
                start = process_time()
                found = bb.conditioning(problem, *form)
                total += process_time() - start
                cells.append("nonconvex" if found.nonconvex else f"{found.rounding_floor:9.1e}")
            print(f"{target} {' '.join(form):20}", *cells)
        print(f"degrees {list(degrees)}: {8 * len(degrees)} floors in {total:.1f} s\n")


if __name__ == "__main__":
    parts = {"problems": problems, "floors": floors}
    run_parts(__doc__, parts, default=["problems"])
