"""Discontinuous Galerkin advection of a square wave and a smooth bump, limited to [0, 1].

    python examples/dg_advection.py [--cells 40] [--degree 3] [--elevation 0] [--plot FILE]

u_t + u_x = 0 on the periodic unit interval, for one period, with upwind fluxes and the three-stage
SSP Runge–Kutta method. After every stage, one of these is applied:

    scaled      toward the cell's mean, until the Bernstein coefficients are within bounds
    optimal     the nearest polynomial whose Bernstein coefficients are within bounds
    Zhang–Shu   scaled until the values at a few Gauss–Lobatto points are within bounds: enough
                to keep the means bounded, though not the polynomial between the points
    at points   optimal again: the nearest polynomial that is within bounds at those same points

The order is that of the L2 error, against a run on half as many cells.

The time step shrinks like Δx^((degree + 1)/2). At a peak an Euler stage passes the bound by O(Δt²),
so at a fixed Δt = Δx/8 both limiters at points have order 2.4 to 2.5.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial import legendre

import bernbench as bb
from bernbench.bases.matrices import u_matrix
from bernbench.numerics.arithmetic import Floats

Step = Callable[[Floats], Floats]

PROFILES: dict[str, Step] = {
    "square wave": lambda x: (np.abs(x - 0.5) < 0.25).astype(float),
    "smooth bump": lambda x: np.cos(np.pi * np.clip((x - 0.5) / 0.6, -0.5, 0.5)) ** 6,
}
# A flux that is negative by rounding can leave an empty cell with a mean just below zero.
MEAN_TOLERANCE = 1e-14
# The mesh beyond which steps are shorter than stability asks, and by how much at most.
COARSE_CELLS, MOST_SHORTENING = 5, 32


def scale(checked: np.ndarray, u: Floats) -> Floats:
    """Shrink each cell toward its mean until ``checked @ cell`` is within [0, 1]."""
    mean, swing = u[:, :1], u[:, 1:] @ checked[:, 1:].T
    room = np.where(swing > 0, 1 - mean, mean).clip(0)
    ratios = np.divide(room, abs(swing), out=np.ones_like(swing), where=abs(swing) > room)
    return np.hstack([mean, u[:, 1:] * ratios.min(axis=1, keepdims=True)])


def limiters(degree: int, elevation: int) -> dict[str, Step]:
    """Functions of the coefficients of P₀, …, P_degree in each cell: shape (cells, degree + 1)."""
    to_bernstein = u_matrix(1, degree, elevation) / np.sqrt(2 * np.arange(degree + 1) + 1)
    make = partial(
        bb.Limiter, 1, degree, upper=1.0, basis="classical-legendre", mean_tolerance=MEAN_TOLERANCE
    )
    at_points = make(check_points="zhang-shu", domain=(-1, 1))
    return {
        "unlimited": lambda u: u,
        "scaled": partial(scale, to_bernstein),
        "optimal": make(elevation=elevation),
        "Zhang–Shu": partial(scale, legendre.legvander(np.ravel(at_points.check_points), degree)),
        "at points": at_points,
    }


def time_steps(cells: int, degree: int, elevation: int) -> int:
    """Enough steps in a period for the error to be that of the mesh."""
    # Means stay bounded while Δx/Δt is at least the number of Bernstein coefficients. Stability,
    # and the Gauss–Lobatto points, ask for about half the square of the degree.
    stable = max(degree + elevation + 1, (degree + 1) ** 2 // 2, 2 * degree + 2)
    # At a peak an Euler stage passes the bound by O(Δt²), and any limiter then cuts that off. It
    # is no more than the spatial error if Δt shrinks like Δx^((degree + 1)/2).
    shorter = (cells / COARSE_CELLS) ** (max(degree - 1, 0) / 2)
    return cells * stable * round(min(max(shorter, 1), MOST_SHORTENING))


def advect(u: Floats, limit: Step, steps: int) -> Floats:
    """One period."""
    cells, size = u.shape
    k = np.arange(size)
    stiffness = 2.0 * ((k[:, None] < k) & ((k[:, None] + k) % 2 == 1))  # ∫ P_j P_k′ on [−1, 1]

    def euler(u: Floats) -> Floats:
        outflow = u.sum(axis=1, keepdims=True)
        change = u @ stiffness - outflow + np.roll(outflow, 1) * (-1.0) ** k
        return u + cells / steps * (2 * k + 1) * change

    u = limit(u)
    for _ in range(steps):
        stage = limit(euler(u))
        stage = limit(0.75 * u + 0.25 * euler(stage))
        u = limit((u + 2 * euler(stage)) / 3)
    return u


def compare(cells: int, degree: int, elevation: int) -> tuple[list[dict], Figure]:
    """A row of measurements for each profile and limiter, and their plot."""
    nodes, weights = legendre.leggauss(degree + 12)
    x = (np.arange(cells)[:, None] + (nodes + 1) / 2) / cells
    basis = legendre.legvander(nodes, degree)
    dense = legendre.legvander(np.linspace(-1, 1, 101), degree)
    steps = time_steps(cells, degree, elevation)
    figure = Figure(figsize=(9, 5), layout="constrained")
    rows = []
    for (profile, f), (top, bottom) in zip(PROFILES.items(), figure.subplots(2, 2).T, strict=True):
        start = (f(x) * weights) @ basis * (np.arange(degree + 1) + 0.5)
        top.plot(x.ravel(), f(x).ravel(), color="0.7", linewidth=1, label="exact")
        for name, limit in limiters(degree, elevation).items():
            u = advect(start, limit, steps)
            error, values = u @ basis.T - f(x), u @ dense.T
            rows.append(
                {
                    "profile": profile,
                    "limiter": name,
                    "L1 error": (abs(error) @ weights).mean() / 2,
                    "L2 error": np.sqrt((error**2 @ weights).mean() / 2),
                    "min": values.min(),
                    "max - 1": values.max() - 1,
                    "mass change": (u - start)[:, 0].mean(),
                }
            )
            (line,) = top.plot(x.ravel(), (u @ basis.T).ravel(), linewidth=1.2, label=name)
            bottom.semilogy(x.mean(axis=1), abs(error).max(axis=1), ".-", color=line.get_color())
        top.set(title=profile, ylabel="u after one period")
        bottom.set(xlabel="x", ylabel="largest error in the cell", ylim=(1e-9, 2))
    figure.axes[0].legend(loc="center", frameon=False)
    return rows, figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=40)
    parser.add_argument("--degree", type=int, default=3)
    parser.add_argument("--elevation", type=int, default=0)
    parser.add_argument("--plot", default="dg_advection.png")
    options = parser.parse_args()
    if options.cells < 1 or options.degree < 0 or options.elevation < 0:
        parser.error("--cells must be 1 or more, and --degree and --elevation 0 or more")
    rows, figure = compare(options.cells, options.degree, options.elevation)
    if options.cells > 1:
        half = options.cells // 2
        coarse, _ = compare(half, options.degree, options.elevation)
        for row, other in zip(rows, coarse, strict=True):
            order = np.log(other["L2 error"] / row["L2 error"]) / np.log(options.cells / half)
            row["order"] = f"{order:.1f}"
    print("".join(f"{heading:>13}" for heading in rows[0]))
    for row in rows:
        print("".join(f"{v:>13}" if isinstance(v, str) else f"{v:>13.2e}" for v in row.values()))
    figure.savefig(options.plot, dpi=90)
    print(f"Wrote {options.plot}")


if __name__ == "__main__":
    main()
