"""The limiter's speed and memory, as ratios within one run.

    python benchmarks/limiter.py [--cells N] [--largest N] [--repeats R] [SECTION]...

Sections: rivals, sparse, scaling, shapes, points. Each time is the best of the repeats, by the wall
clock, so run it on an idle machine. It needs the extra ``fast`` and DAQP.
"""

import argparse
import platform
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import daqp
import numpy as np
from threadpoolctl import threadpool_limits

import bernbench as bb
from bernbench.bases import matrices
from bernbench.bases.evaluation import vandermonde
from bernbench.bases.indices import control_points, space_size
from bernbench.bases.space import Space
from bernbench.limiter.points import gauss_lobatto
from bernbench.numerics.arithmetic import Floats

# The mean and the standard deviation of the coefficients.
CELLS = {"mild": (0.5, 0.4), "rough": (0.5, 1.0)}
DAQP_CELLS, CVXPY_CELLS = 5000, 100
DAQP_EQUALITY, DAQP_INFINITY = 5, 1e30


def infeasible_cells(count: int, size: int = 10, kind: str = "mild") -> Floats:
    """Normal coefficients, kept where one is negative and the mean is positive."""
    rng = np.random.default_rng(0)
    cells, filled = np.empty((count, size)), 0
    while filled < count:
        drawn = rng.normal(*CELLS[kind], (min(4 * count, 100_000), size))
        drawn = drawn[(drawn.min(axis=1) < 0) & (drawn.mean(axis=1) > 0)][: count - filled]
        cells[filled : filled + len(drawn)] = drawn
        filled += len(drawn)
    return cells


def best_times(repeats: int, *actions: Callable[[], object]) -> Floats:
    """Seconds for each action's fastest run. They take turns, so a slow spell falls on all."""
    times = np.empty((repeats + 1, len(actions)))
    for row in times:
        for k, action in enumerate(actions):
            start = time.perf_counter()
            action()
            row[k] = time.perf_counter() - start
    return times[1:].min(axis=0)  # The first round compiles and warms the caches.


def best_time(repeats: int, action: Callable[[], object]) -> float:
    return float(best_times(repeats, action)[0])


def daqp_loop(
    cells: Floats, dimension: int, degree: int, reuse: bool = False
) -> tuple[Floats, float, float]:
    """``daqp_solve`` for Bernstein coefficients on a simplex."""
    mass = matrices.mass_matrix(dimension, degree)
    return daqp_solve(cells, mass, np.ones(cells.shape[1]), reuse=reuse)


def daqp_solve(
    cells: Floats, mass: Floats, mean: Floats, rows: Floats | None = None, reuse: bool = False
) -> tuple[Floats, float, float]:
    """The answers, and DAQP's own setup and solve times. Only its call is inside the loop.

    ``rows @ cell`` is kept nonnegative. Without rows DAQP gets simple bounds, which are quicker.
    With ``reuse`` one workspace serves all cells, and keeps the factorisation of ``mass``.
    """
    count = cells.shape[1] if rows is None else len(rows)
    mass = mass / mass.max()
    total = np.vstack([mean] if rows is None else [rows, mean])
    senses = np.array([0] * count + [DAQP_EQUALITY], dtype=np.intc)
    lower = np.zeros((len(cells), count + 1))
    upper = np.full_like(lower, DAQP_INFINITY)
    lower[:, -1] = upper[:, -1] = cells @ mean
    answers, setup, solve = np.empty_like(cells), 0.0, 0.0
    costs = -cells @ mass
    if reuse:
        model = daqp.Model()
        model.setup(mass, costs[0], total, upper[0], lower[0], senses)
        for k, cost in enumerate(costs):
            # Passing the senses drops the last cell's active set, which is no guide to this one's.
            model.update(f=cost, bupper=upper[k], blower=lower[k], sense=senses)
            answers[k] = model.solve()[0]
        return answers, np.nan, np.nan
    for k, cost in enumerate(costs):
        answers[k], _, _, info = daqp.solve(mass, cost, total, upper[k], lower[k], senses)
        setup += info["setup_time"]
        solve += info["solve_time"]
    return answers, setup, solve


def cvxpy_loop(dimension: int, degree: int) -> Callable[[Floats], Floats]:
    """A function that solves one parametrised problem, compiled once, for each cell."""
    size = space_size(dimension, degree)
    q, p = cp.Variable(size), cp.Parameter(size)
    distance = cp.sum_squares(matrices.mass_factor(dimension, degree) @ (q - p))
    problem = cp.Problem(cp.Minimize(distance), [q >= 0, cp.sum(q) == cp.sum(p)])

    def solve(cell: Floats) -> Floats:
        p.value = cell
        problem.solve(solver=cp.CLARABEL)
        return np.asarray(q.value)

    return lambda cells: np.array([solve(cell) for cell in cells])


def zhang_shu(cells: Floats) -> Floats:
    """Scale each cell toward its mean until its least coefficient is zero."""
    mean, least = cells.mean(axis=1, keepdims=True), cells.min(axis=1, keepdims=True)
    return mean + mean / (mean - np.minimum(least, 0)) * (cells - mean)


def compare_on(kind: str, count: int, repeats: int) -> None:
    cells = infeasible_cells(count, kind=kind)
    one, two = (bb.Limiter(2, 3, threads=threads) for threads in (1, 2))
    optimal = one(cells)
    print(f"\n{count:,} {kind} cubic triangles, all infeasible,", end=" ")
    print(f"with {(optimal == 0).sum() / count:.1f} active bounds on average")
    print(f"{'method':<28}{'µs/cell':>10}{'÷ limiter':>11}{'L2 change':>11}{'off optimum':>13}")
    factor = matrices.mass_factor(2, 3)
    times = {}
    for name, method, number in (
        ("limiter, 1 thread", one, count),
        ("limiter, 2 threads", two, count),
        ("Zhang–Shu scaling, NumPy", zhang_shu, count),
        ("cvxpy with Clarabel", cvxpy_loop(2, 3), CVXPY_CELLS),
        ("DAQP loop", lambda part: daqp_loop(part, 2, 3)[0], DAQP_CELLS),
        ("DAQP, one workspace", lambda part: daqp_loop(part, 2, 3, reuse=True)[0], DAQP_CELLS),
    ):
        part, best = cells[:number], optimal[:number]
        times[name] = best_time(repeats, partial(method, part)) / len(part)
        found = method(part)
        change = np.linalg.norm((found - part) @ factor.T) / np.linalg.norm(
            (best - part) @ factor.T
        )
        print(
            f"{name:<28}{times[name] * 1e6:>10.3f}{times[name] / times['limiter, 1 thread']:>11.2f}"
            f"{change:>11.3f}{np.abs(found - best).max():>13.0e}"
        )
    part = cells[:DAQP_CELLS]
    own = np.min([daqp_loop(part, 2, 3)[1:] for _ in range(repeats)], axis=0) / len(part)
    for name, seconds in zip(("  DAQP's own setup", "  DAQP's own solve"), own, strict=True):
        print(f"{name:<28}{seconds * 1e6:>10.3f}{seconds / times['limiter, 1 thread']:>11.2f}")
    print(f"two threads over one: {times['limiter, 1 thread'] / times['limiter, 2 threads']:.2f}×")


def rivals(options: argparse.Namespace) -> None:
    for kind in CELLS:
        compare_on(kind, options.cells, options.repeats)


def sparse(options: argparse.Namespace) -> None:
    count, rng = options.cells, np.random.default_rng(1)
    cells = rng.uniform(0, 1, (count, 10))
    chosen = rng.choice(count, max(count // 100, 1), replace=False)
    troubled = cells[chosen] = infeasible_cells(len(chosen))
    work, floor = cells.copy(), np.zeros(count)
    points = control_points(2, 3)
    modal = cells @ matrices.mass_factor(2, 3).T
    nodal = cells @ vandermonde("bernstein", 3, points).T
    make = partial(bb.Limiter, 2, 3, threads=1)
    limiter = make()

    def in_place() -> None:
        work[chosen] = troubled
        limiter(work, out=work)

    copy = best_time(options.repeats, cells.copy)
    print(f"\n{count:,} cubic triangles, 1% infeasible, 1 thread")
    print(f"{'call':<28}{'ns/cell':>10}{'÷ copy':>11}")
    print(f"{'array.copy()':<28}{copy / count * 1e9:>10.1f}{1:>11.2f}")
    for name, action in (
        ("new array", partial(limiter, cells)),
        ("in place", in_place),
        ("per-cell bounds", partial(limiter, cells, lower=floor)),
        ("elevation 2", partial(make(elevation=2), cells)),
        ("Legendre coefficients", partial(make(basis="legendre"), modal)),
        ("nodal values", partial(make(points=points.T), nodal)),
    ):
        seconds = best_time(options.repeats, action)
        print(f"{name:<28}{seconds / count * 1e9:>10.1f}{seconds / copy:>11.2f}")


def scaling(options: argparse.Namespace) -> None:
    limiter = bb.Limiter(2, 3, threads=1)
    print("\nmild cubic triangles, all infeasible, 1 thread")
    print(f"{'cells':>12}{'ns/cell':>10}{'bytes/cell beyond the output':>31}")
    for count in (options.largest // 100, options.largest // 10, options.largest):
        cells = infeasible_cells(count)
        seconds = best_time(options.repeats, partial(limiter, cells))
        tracemalloc.start()
        limiter(cells)
        extra = tracemalloc.get_traced_memory()[1] - cells.nbytes
        tracemalloc.stop()
        print(f"{count:>12,}{seconds / count * 1e9:>10.1f}{extra / count:>31.2f}")


def against_daqp(limiter: bb.Limiter, rival: partial, cells: Floats, repeats: int) -> str:
    """Columns: µs a cell, and DAQP's time over that, called afresh and with one workspace."""
    part = cells[: min(DAQP_CELLS, len(cells) // 20 + 1)]  # So that the runs are about as long.
    rivals = (partial(rival, part, reuse=reuse) for reuse in (False, True))
    times = best_times(repeats, partial(limiter, cells), *rivals)
    own, fresh, reused = times / [len(cells), len(part), len(part)]
    return f"{own * 1e6:>10.3f}{fresh / own:>13.1f}{reused / own:>13.1f}"


def shapes(options: argparse.Namespace) -> None:
    print("\nmild cells, all infeasible, 1 thread")
    print(f"{'dimension':>9}{'degree':>8}{'elevation':>11}{'µs/cell':>10}", end="")
    print(f"{'DAQP loop ÷':>13}{'workspace ÷':>13}")
    for dimension, degree, elevation in (
        *((1, 3, 0), (1, 6, 0), (1, 10, 0), (2, 3, 0), (2, 3, 2)),
        *((2, 4, 0), (2, 6, 0), (3, 2, 0), (3, 4, 0)),
    ):
        cells = infeasible_cells(max(options.cells // 20, 1), space_size(dimension, degree))
        limiter = bb.Limiter(dimension, degree, elevation=elevation, threads=1)
        if elevation:
            seconds = best_time(options.repeats, partial(limiter, cells)) / len(cells)
            columns = f"{seconds * 1e6:>10.3f}"
        else:
            rival = partial(daqp_loop, dimension=dimension, degree=degree)
            columns = against_daqp(limiter, rival, cells, options.repeats)
        print(f"{dimension:>9}{degree:>8}{elevation:>11}{columns}")


def box_case(
    dimension: int, degree: int, basis: str, check_points: str | None, count: int
) -> tuple[bb.Limiter, Floats, partial]:
    """A limiter on a box, cells that are all infeasible, and DAQP on the same problem.

    The cells are mild in their Gauss–Lobatto values, or without check points in their coefficients.
    """
    space = Space(dimension, degree, cell="box")
    nodes = gauss_lobatto(space)
    options: dict = {"points": nodes} if basis == "nodal" else {"basis": basis}
    limiter = bb.Limiter(
        dimension, degree, cell="box", check_points=check_points, threads=1, **options
    )
    values = space.modes_at(nodes)
    store = {"nodal": values, "legendre": np.eye(len(nodes)), "bernstein": space.u_matrix()}[basis]
    factor = np.linalg.inv(store)
    cells = infeasible_cells(2 * count, limiter.size)
    if basis == "legendre":
        cells = cells @ np.linalg.inv(values).T
    cells = cells[cells @ factor[0] > 0]
    cells = cells[limiter.apply(cells).limited][:count]
    simple = limiter.check_points is None or check_points == "nodes"
    rows = None if simple else space.modes_at(np.asarray(limiter.check_points)) @ factor
    return limiter, cells, partial(daqp_solve, mass=factor.T @ factor, mean=factor[0], rows=rows)


def points(options: argparse.Namespace) -> None:
    print("\nmild boxes, all infeasible, 1 thread")
    print(f"{'dimension':>9}{'degree':>8}{'basis':>11}{'check points':>15}{'µs/cell':>10}", end="")
    print(f"{'DAQP loop ÷':>13}{'workspace ÷':>13}{'off DAQP':>10}{'curved, µs':>12}")
    for dimension, degree, basis, check_points in (
        (2, 3, "nodal", "nodes"),
        (2, 3, "legendre", "gauss-lobatto"),
        (2, 3, "legendre", "zhang-shu"),
        (2, 3, "bernstein", None),
        (2, 5, "nodal", "nodes"),
        (3, 3, "nodal", "nodes"),
    ):
        count = max(options.cells // 20, 10)
        limiter, cells, rival = box_case(dimension, degree, basis, check_points, count)
        part = cells[:DAQP_CELLS]
        columns = against_daqp(limiter, rival, cells, options.repeats)
        # The same QP, by the path that curved cells take.
        weights = np.tile(rival.keywords["mean"], (len(cells), 1))
        curved = best_time(options.repeats, partial(limiter, cells, mean_weights=weights))
        print(
            f"{dimension:>9}{degree:>8}{basis:>11}{check_points or 'none':>15}"
            f"{columns}"
            f"{np.abs(rival(part)[0] - limiter(part)).max():>10.0e}"
            f"{curved / len(cells) * 1e6:>12.3f}"
        )


SECTIONS = {section.__name__: section for section in (rivals, sparse, scaling, shapes, points)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--cells", type=int, default=1_000_000)
    parser.add_argument("--largest", type=int, default=10_000_000, help="cells, for scaling")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    if min(options.cells, options.largest // 100, options.repeats) < 1:
        parser.error("--cells and --repeats must be 1 or more, and --largest 100 or more")
    print(f"{platform.machine()}, Python {platform.python_version()},", end=" ")
    print(f"{bb.Limiter(2, 3).method} kernel")
    with threadpool_limits(1):
        for name in options.sections or SECTIONS:
            SECTIONS[name](options)


if __name__ == "__main__":
    main()
