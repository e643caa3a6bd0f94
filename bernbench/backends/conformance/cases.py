"""Small programs and problems whose answers are known in closed form."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from bernbench.backends.contract import Status
from bernbench.programs.program import Cones, Program, svec


@dataclass(frozen=True)
class Case:
    """A Program, its unique answer, and the likeliest cause of a different one."""

    name: str
    program: Program
    hint: str
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    status: Status = Status.OPTIMAL


@dataclass(frozen=True)
class ProblemCase:
    """The arguments of a Problem on [0, 1], and its optimal polynomial."""

    name: str
    arguments: Mapping[str, Any]
    optimum: Callable[[np.ndarray], np.ndarray]


_COUPLED = np.array([[4.0, 1.0, -1.0], [1.0, 3.0, 1.0], [-1.0, 1.0, 2.0]])
_PSD_HINT = "A PSD block is the lower triangle by columns, with off-diagonals times √2."


def _planted(
    name: str,
    hint: str,
    P: np.ndarray | None,
    A: ArrayLike,
    cones: Cones,
    x: ArrayLike,
    s: ArrayLike = (),
    y: ArrayLike = (),
    offset: float = 0.0,
) -> Case:
    """The Program whose optimality conditions hold at x, s and y, given sᵀy = 0 in the cones."""
    point, slack, dual = (np.array(vector, dtype=float) for vector in (x, s, y))
    matrix = np.array(A, dtype=float).reshape(dual.size, point.size)
    c = -matrix.T @ dual - (0 if P is None else P @ point)
    return Case(
        name, Program(P, c, matrix, matrix @ point + slack, cones, offset), hint, point, dual
    )


def _projection(name: str, hint: str, cones: Cones, s: ArrayLike, y: ArrayLike) -> Case:
    """The point of the cone nearest to s − y is s, when y is in the dual cone and sᵀy = 0."""
    identity = np.eye(cones.rows)
    return _planted(name, hint, identity, -identity, cones, s, s, y)


def _complementary(order: int) -> tuple[np.ndarray, np.ndarray]:
    """PSD blocks S and Y with SY = 0 and no symmetry to hide a permuted entry."""
    v = np.arange(1.0, order + 1)
    reflection = np.eye(order) - 2 * np.outer(v, v) / (v @ v)
    kept = np.arange(order) % 2 == 0
    S, Y = (reflection * np.where(mask, v, 0.0) @ reflection for mask in (kept, ~kept))
    return svec(S), svec(Y)


def _on_exponential_cone(x: float, y: float) -> np.ndarray:
    """A point s on the boundary, and below it the dual vector, the gradient of z − y·exp(x/y)."""
    growth = np.exp(x / y)
    return np.array([[x, y, y * growth], [-growth, (x / y - 1) * growth, 1.0]])


def _on_power_cone(x: float, y: float, alpha: float, sign: float) -> np.ndarray:
    """The same for x^α · y^(1−α) − |z|, where z has this sign."""
    mean = x**alpha * y ** (1 - alpha)
    return np.array([[x, y, sign * mean], [alpha * mean / x, (1 - alpha) * mean / y, -sign]])


def _mixture(name: str, hint: str, cones: Cones, s: ArrayLike, y: ArrayLike) -> Case:
    """A Program whose P and A couple the rows of neighbouring cones."""
    P = block_diag(_COUPLED, np.eye(cones.rows - 3))
    A = np.eye(cones.rows) + np.eye(cones.rows, k=1) / 2
    return _planted(name, hint, P, A, cones, np.linspace(-1, 2, cones.rows), s, y, -3.0)


def program_cases() -> Iterator[Case]:
    """Each case isolates one convention, except the two that mix cones of many kinds."""
    x = [1.0, -2.0, 3.0]
    hint = "P is full and symmetric, and the objective is ½xᵀPx. Many solvers want one triangle."
    yield _planted("triangle", hint, _COUPLED, [], Cones(), x)
    hint = "The objective includes program.offset."
    yield _planted("offset", hint, np.eye(3), [], Cones(), x, offset=7.5)

    hint = "The first cones.zero rows are Ax = b, and variables are free."
    rows = [[1, 1, 1], [1, -1, 2]]
    yield _planted("equalities", hint, _COUPLED, rows, Cones(zero=2), x, [0, 0], [2, -1])
    hint = "The cones.nonneg rows are Ax ≤ b, and variables are free."
    yield _planted("inequalities", hint, _COUPLED, rows, Cones(nonneg=2), x, [0, 1], [2, 0])
    hint = "The cones.zero rows come before the cones.nonneg rows."
    rows = [[1, 1, 1], [1, -1, 2], [0, 2, -1]]
    yield _planted("row order", hint, _COUPLED, rows, Cones(1, 2), x, [0, 2, 0], [-1, 0, 3])
    hint = "P is None in a linear program."
    rows = [[1, 2], [3, -1], [-1, 0]]
    yield _planted("linear cost", hint, None, rows, Cones(nonneg=3), [2, -1], [0, 0, 4], [1, 2, 0])

    hint = "A second-order cone is s₀ ≥ ‖(s₁, s₂, …)‖, with s = b − Ax."
    yield _projection("second-order cone", hint, Cones(soc=(3,)), [5, 3, 4], [2.5, -1.5, -2])
    yield _projection("psd 1x1", _PSD_HINT, Cones(psd=(1, 1)), [2, 0], [0, 3])
    for order in (2, 3, 4):
        cones = Cones(psd=(order,))
        yield _projection(f"psd {order}x{order}", _PSD_HINT, cones, *_complementary(order))

    S, Y = _complementary(3)
    cones = Cones(zero=1, nonneg=2, soc=(3,), psd=(3, 1))
    s, y = np.r_[0, 1, 0, 5, 3, 4, S, 0], np.r_[-2, 0, 1, 2.5, -1.5, -2, Y, 1]
    yield _mixture("all cones", "Rows run zero, nonneg, soc, psd.", cones, s, y)

    # Two cones of each kind show entries that are grouped by letter, and a shared exponent.
    on_exp = np.hstack([_on_exponential_cone(1, 2), _on_exponential_cone(-1.5, 1)])
    hint = "Each exponential cone has three rows (x, y, z) of s = b − Ax, with y·exp(x/y) ≤ z."
    yield _projection("exponential cone", hint, Cones(exp=2), *on_exp)
    exponents = 0.3, 0.8
    on_power = np.hstack([_on_power_cone(1, 3, 0.3, 1), _on_power_cone(2, 0.5, 0.8, -1)])
    hint = "Each power cone has three rows (x, y, z) of s = b − Ax, with x^α · y^(1−α) ≥ |z|."
    yield _projection("power cone", hint, Cones(power=exponents), *on_power)
    hint = "Rows run zero, nonneg, soc, psd, exp, power."
    cones = replace(cones, exp=2, power=exponents)
    yield _mixture("all six cones", hint, cones, *np.hstack([[s, y], on_exp, on_power]))

    program = Program(np.eye(2), [1, 0], [[1, 1], [-1, -1]], [1, -2], Cones(nonneg=2))
    hint = "No x has x₀ + x₁ ≤ 1 and x₀ + x₁ ≥ 2."
    yield Case("infeasible", program, hint, status=Status.INFEASIBLE)
    program = Program(None, [-1, -1], [[-1, 0], [1, -1]], [0, 1], Cones(nonneg=2))
    hint = "−x₀ − x₁ falls without limit; solvers also call this dual infeasible."
    yield Case("unbounded", program, hint, status=Status.UNBOUNDED)


def problem_cases(constraint: str) -> Iterator[ProblemCase]:
    """At degree 1 every constraint bounds the two end values, and one of them is active."""
    line = {"degree": 1, "constraint": constraint}
    yield ProblemCase("inactive bound", {**line, "target": "1 + x"}, lambda x: 1 + x)
    yield ProblemCase("lower bound", {**line, "target": "x - 0.5"}, lambda x: x / 4)
    capped = {**line, "target": "x + 0.5", "lower": None, "upper": 1.0}
    yield ProblemCase("upper bound", capped, lambda x: (3 + x) / 4)
    conserved = {**line, "target": "x - 0.25", "preserve_mass": True}
    yield ProblemCase("mass", conserved, lambda x: x / 2)
    # (2x − 1)² is nonnegative, but its Bernstein coefficients are 1, −1, 1.
    square = {"target": "(2*x - 1)^2", "degree": 2, "constraint": constraint}
    if constraint != "linear":
        yield ProblemCase("interior root", square, lambda x: (2 * x - 1) ** 2)
    else:
        yield ProblemCase("interior root", square, lambda x: 4 / 7 * (x**2 + (1 - x) ** 2))


def mesh_cases() -> Iterator[ProblemCase]:
    """On the triangle. Each optimum is given along the edge y = 0."""
    flat = {"degree": 1, "dimension": 2, "pieces": 2}
    yield ProblemCase("inactive bound", {**flat, "target": "1 + x"}, lambda x: 1 + x)
    yield ProblemCase("lower bound", {**flat, "target": "-1 - x*y"}, lambda x: 0 * x)
    # On one cell, a multiple of x is nearest x − ¼ at ∫x(x − ¼)/∫x² = ½, and has its mass at ¼.
    one = flat | {"pieces": 1, "target": "x - 0.25"}
    yield ProblemCase("one cell", one, lambda x: x / 2)
    yield ProblemCase("mass", one | {"preserve_mass": True}, lambda x: x / 4)
