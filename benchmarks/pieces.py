"""Splines and meshes beside their fastest peers, as ratios within one run.

python benchmarks/pieces.py [fit] [peers] [growth] [step] [transfer]
"""

import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from time import perf_counter, process_time

import numpy as np
import skfem
from parts import run_parts
from scipy.interpolate import make_lsq_spline

import bernbench as bb

TARGET = "sin(9*x - 5*y)"
NEAR = 1e-8
PEERS = "direct:osqp", "direct:piqp", "qpsolvers:qpalm"
ELEMENTS = {
    "linear triangles": (skfem.ElementTriP1(), 316),
    "cubic triangles": (skfem.ElementTriP3(), 105),
    "discontinuous linear triangles": (skfem.ElementDG(skfem.ElementTriP1()), 129),
    "quadratic tetrahedra": (skfem.ElementTetP2(), 23),
}
"""Each with the cuts of the unit square or cube that give about 100,000 unknowns."""


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time that it takes."""
    times = []
    for _ in range(repeats):
        start = process_time()
        call()
        times.append(process_time() - start)
    return min(times)


def fit() -> None:
    rng = np.random.default_rng(0)
    x = np.sort(rng.random(1_000_000))
    y = np.tanh(20 * (x - 0.5)) + 0.1 * rng.normal(size=len(x))
    knots = np.r_[[x[0]] * 4, np.quantile(x, np.arange(1, 50) / 50), [x[-1]] * 4]
    theirs = seconds(partial(make_lsq_spline, x, y, knots))
    print(f"A million points, 50 cubic pieces. make_lsq_spline takes {theirs:.2f} s, and bb.fit:")
    for fields in ({}, {"shape": "increasing"}, {"shape": "increasing", "lower": -1, "upper": 1}):
        ratio = seconds(partial(bb.fit, x, y, 3, pieces=50, **fields)) / theirs
        print(f"  {ratio:.1f} times that with {fields or 'no constraint'}")


def peers() -> None:
    problem = bb.Problem(TARGET, 3, pieces=100)
    exact, ours = bb.reference(problem), seconds(partial(bb.solve, problem))
    print(f"{problem.size:,} unknowns: kkt:gradient takes {ours:.3f} s. At the loosest tolerance")
    print(f"that comes within {NEAR:g}, and without writing the Program, the others take")
    written = bb.formulate(problem, objective="quadratic")
    plain, cells = written.program, 100**2
    # Absolute tolerances suit the mass matrix better once its entries are near 1.
    scaled = bb.Program(plain.P * cells, plain.c * cells, plain.A, plain.b, plain.cones)
    for backend, (name, program) in product(PEERS, (("as written", plain), ("scaled", scaled))):
        for tolerance in 10.0 ** -np.arange(7, 16):
            raw = bb.solve_program(program, backend, tolerance=tolerance, time_limit=10)
            apart = np.inf if raw.x is None else exact.distance(written.decode(raw.x)) / exact.scale
            if apart <= NEAR or raw.status == "time-limit":
                break
        ratio = raw.times.total / ours
        print(f"  {backend:16} {name:10} {ratio:4.0f} times as long at {tolerance:.0e}:", end=" ")
        print(f"{raw.status}, {apart:.0e} away")


def growth() -> None:
    print("For each unknown: µs to integrate, to solve and to evaluate a point, and peak bytes")
    for cuts in (47, 149, 471):
        tracemalloc.start()
        start = perf_counter()
        problem = bb.Problem(TARGET, 3, pieces=cuts)
        _ = problem.projection
        integrating, answer = perf_counter() - start, bb.solve(problem)
        points = np.random.default_rng(0).dirichlet([1, 1, 1], problem.size).T[1:]
        evaluating = seconds(partial(answer.polynomial, *points), 1)
        each = np.array([integrating, answer.times.total, evaluating]) * 1e6 / problem.size
        peak = tracemalloc.get_traced_memory()[1] / problem.size
        tracemalloc.stop()
        print(f"  {problem.size:9,}", *(f"{t:5.1f}" for t in each), f"{peak:5.0f}")


def shaken_cube(dimension: int, cuts: int) -> bb.Mesh:
    """The unit square or cube, with its points moved off the grid but not off its faces."""
    kind = skfem.MeshTri if dimension == 2 else skfem.MeshTet
    grid = kind.init_tensor(*[np.linspace(0, 1, cuts + 1)] * dimension)
    moves = np.random.default_rng(cuts).uniform(-0.15, 0.15, grid.p.shape) / cuts
    return bb.Mesh((grid.p + moves * ((grid.p > 0) & (grid.p < 1))).T, grid.t.T)


def front(mesh: bb.Mesh, nodes: np.ndarray, height: float = 1.02) -> np.ndarray:
    """Nodal values that rise by ``height`` about ½, across a curved front."""
    corners = mesh.points[mesh.given_cells]
    points = corners[:, :1] + nodes @ (corners[:, 1:] - corners[:, :1])
    return 0.5 + height / 2 * np.tanh(40 * (points[..., 0] - points[..., 1] ** 2))


def bounding(mesh: bb.Mesh, element: skfem.Element, values: np.ndarray) -> bb.Problem:
    field = bb.Piecewise.from_nodes(mesh, element.doflocs, values)
    continuity = -1 if isinstance(element, skfem.ElementDG) else 0
    bounds = {"lower": 0, "upper": 1, "preserve_mass": True}
    return bb.Problem(field, field.degree, mesh=mesh, continuity=continuity, **bounds)


def whole_step(mesh: bb.Mesh, element: skfem.Element, values: np.ndarray) -> np.ndarray:
    return bb.solve(bounding(mesh, element, values)).polynomial.at_nodes(element.doflocs)


def step() -> None:
    print("From nodal values to bounded nodal values, over the solve alone")
    for name, (element, cuts) in ELEMENTS.items():
        mesh = shaken_cube(element.doflocs.shape[1], cuts)
        for case, height, repeats in (("overshooting", 1.02, 2), ("within bounds", 0.5, 9)):
            values = front(mesh, element.doflocs, height)
            problem = bounding(mesh, element, values)
            alone = seconds(partial(bb.solve, problem), repeats)
            ratio = seconds(partial(whole_step, mesh, element, values), repeats) / alone
            print(f"  {name:31} {problem.size:7,} unknowns, {case:13}", end=" ")
            print(f"{ratio:.2f} times {1000 * alone:.0f} ms")


def transfer() -> None:
    print("A quadratic field to an unrelated mesh: µs for each new cell to project it, and the")
    print("relative error in the mass of that projection, and of the bounded field")
    sizes = (skfem.ElementTriP2(), (22, 70, 223)), (skfem.ElementTetP2(), (4, 8, 16))
    for element, all_cuts in sizes:
        nodes = element.doflocs
        for cuts in all_cuts:
            old, new = (shaken_cube(nodes.shape[1], n) for n in (cuts + 1, cuts))
            field = bb.Piecewise.from_nodes(old, nodes, front(old, nodes))
            start = process_time()
            mean = bb.Problem(field, 2, mesh=new).mean
            each = (process_time() - start) / len(new.cells)
            moved = bb.solve(bb.Problem(field, 2, mesh=new, upper=1, preserve_mass=True))
            masses = np.array([mean * new.volume, moved.polynomial.integral()])
            errors = np.abs(masses / field.integral() - 1)
            print(f"  {len(new.cells):7,} cells in dimension {new.dimension}", end=" ")
            print(f"{1e6 * each:6.0f}", *(f"{error:8.0e}" for error in errors))


if __name__ == "__main__":
    parts = {"fit": fit, "peers": peers, "growth": growth, "step": step, "transfer": transfer}
    run_parts(__doc__, parts)
