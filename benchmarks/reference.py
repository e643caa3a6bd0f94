"""The reference against all 807 independent optima, and its cost in fresh Clarabel solves.

python benchmarks/reference.py
"""

import sys
from pathlib import Path
from time import perf_counter

import bernbench as bb
from bernbench.judging.reference import scaled

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from optima import ROWS


def main() -> None:
    bb.solve(bb.Problem("x", 2), "cvxpy:clarabel")
    worst_error = worst_value = total = 0.0
    ratios = []
    for row in ROWS:
        problem = row.problem()
        timed = row.dimension == 1 and row.degree <= 16
        if timed:  # Each of these pays for its own integration.
            scaled._integrate.cache_clear()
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
    print(f"l2_error, worst relative difference: {worst_error:.1e} (goal 1e-12)")
    print(f"values, worst difference: {worst_value:.1e} (goal 1e-13)")
    print(
        f"interval to degree 16, in cvxpy:clarabel solves: mean {sum(ratios) / len(ratios):.1f}, "
        f"most {max(ratios):.1f} (goal: a mean of 20)"
    )
    sys.exit(int(worst_error > 1e-12 or worst_value > 1e-13))


if __name__ == "__main__":
    main()
