"""Certifies a factor-model portfolio, written in four ways, and compares the time with Clarabel's.

    python benchmarks/portfolio.py [--assets 5000] [--factors 50]

For each it prints the optimum, the bound on its error, the reference's processor time as a multiple
of Clarabel's, and how far Clarabel's objective is from the optimum.
"""

import argparse
from time import process_time

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import bernbench as bb


def models(assets: int, factors: int) -> dict[str, cp.Problem]:
    """Long-only portfolios whose covariance is FFᵀ + diag(d)²."""
    random = np.random.default_rng(0)
    F, d = 0.05 * random.standard_normal((assets, factors)), random.uniform(0.1, 0.3, assets)
    w = cp.Variable(assets, nonneg=True)
    gain, budget = random.normal(0.05, 0.03, assets) @ w, cp.sum(w) == 1
    risks = cp.hstack([F.T @ w, cp.multiply(d, w)])
    impact = cp.sum(cp.power(w, 1.5, approx=False))
    written = {
        "a bound on the risk, in one large cone": (gain, cp.norm(risks) <= 0.05),
        "the risk as a cost, in one large cone": (gain - 2 * cp.norm(risks),),
        "the variance and a power cone an asset": (gain - 5 * cp.sum_squares(risks) - impact / 10,),
        "the variance and an exponential cone an asset": (
            gain - 5 * cp.sum_squares(risks) + cp.sum(cp.entr(w)) / 100,
        ),
    }
    return {
        name: cp.Problem(cp.Minimize(-utility), [budget, *limits])
        for name, (utility, *limits) in written.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--assets", type=int, default=5000)
    parser.add_argument("--factors", type=int, default=50)
    given = parser.parse_args()
    threadpool_limits(1)
    for name, model in models(given.assets, given.factors).items():
        program, start = bb.to_program(model), process_time()
        exact = bb.reference(program)
        own, start = process_time() - start, process_time()
        answer = bb.solve_program(program, "direct:clarabel")
        peer, optimum = process_time() - start, float(exact.objective)
        print(
            f"{name}: {optimum:.15g} ± {exact.error:.0e} in {own:.1f} s, {own / peer:.1f} times "
            f"Clarabel's, which ends {answer.status} {abs(answer.objective - optimum):.0e} away.",
            flush=True,
        )


if __name__ == "__main__":
    main()
