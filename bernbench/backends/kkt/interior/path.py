"""A float64 interior-point method for the best w that makes polynomials sums of squares.

    min ½‖Fw − t‖²  subject to  (aₛ + Bₛw)ₚ = Σ uₚᵀXuₚ  at each point p, for each side s,

where the sum is over blocks X ⪰ 0, and uₚ are the values of a block's weighted basis. The
multipliers y have Fᵀ(Fw − t) = Σ Bₛᵀyₛ and S = Σ yₚuₚuₚᵀ ⪰ 0, and a feasible Fw is within
√(2⟨X, S⟩) of the optimum's. So ten digits need a gap ⟨X, S⟩ below 1e-20, which X and S themselves
cannot hold. Mehrotra's predictor–corrector gets there by three means:

- X = RVRᵀ and S = R⁻ᵀVR⁻¹ are kept as Nesterov and Todd's scaling R and a well-conditioned V.
- R's columns are graded, from long to short. Rounding in the scaled values Rᵀu then amounts to
  rounding in u, whereas in any other frame the long columns would swamp the short ones.
- Once the normal equations lose their digits, a QR factorisation takes over (``newton``).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bernbench.backends.kkt.interior.newton import ScaledNewton, moment_matrices, transposed
from bernbench.numerics.arithmetic import Floats, norm

_TO_BOUNDARY = 0.9, 0.99
"""The share of the way to the boundary that a short step and a full step go, as in SDPT3."""
_MOST_LOST = 1e-2
"""The normal equations serve while a step misses its residual by under this share of √gap.

Both of those move w by about their own size, so the miss is not what holds the answer back.
"""
DAMPING = 1e-5
"""The Newton system's δ for an X of trace 1. It keeps rounding from moving a y that is not unique.

It leaves δ·dy of the residual for the next step, so it changes the path and not its end.
Degenerate problems with two bounds stall at 1e-8, and elevated ones slow down at 1e-2.
"""
_MEASURABLE = 1e13
"""While its terms are below this many μ, Σ yₚuₚuₚᵀ is known to 1% of S's least eigenvalue.

Until then S is held to that sum. Else the rounding from when y was large would stay in S, and where
y tends to 0, as it does for a target that touches a bound, w would be off by its square root.
"""


class SquaresProblem(NamedTuple):
    """F = ``factor``, t = ``target``, and for each side a = ``offsets`` and B = ``maps``.

    ``tables`` holds the uₚ of each family, shape (sides or 1, blocks, points, order).
    """

    factor: Floats
    target: Floats
    offsets: Floats
    maps: Floats
    tables: list[Floats]


class Scaling(NamedTuple):
    """A family's X and S: R is ``matrix``, and V = QᵀΛQ for Q = ``frame`` and Λ = ``values``."""

    matrix: Floats
    frame: Floats
    values: Floats

    @property
    def point(self) -> Floats:
        """Λ as a matrix."""
        return self.values[..., None] * np.eye(self.values.shape[-1])

    @property
    def root(self) -> Floats:
        """L, with X = LLᵀ."""
        return self.matrix @ transposed(self.frame) * np.sqrt(self.values)[..., None, :]

    def graded(self, matrices: Floats) -> Floats:
        """From the frame in which V is Λ to that of R."""
        return transposed(self.frame) @ matrices @ self.frame

    def diagonal(self, matrices: Floats) -> Floats:
        """The inverse of ``graded``."""
        return self.frame @ matrices @ transposed(self.frame)

    def moved(self, x: Floats, s: Floats) -> "Scaling":
        """The scaling of a new X and S, which are given in the frame where the old ones are Λ."""
        # With X = LLᵀ and LᵀSL = UΛ²Uᵀ, the scaling is LUΛ^(−1/2).
        root = np.linalg.cholesky(x)
        squares, vectors = np.linalg.eigh(transposed(root) @ s @ root)
        change = transposed(self.frame) @ root @ vectors * squares[..., None, :] ** -0.25
        # A QR factorisation of its transpose, with pivoting, finds the rotation that grades it.
        frame = self.matrix @ change if x.shape[-1] > 1 else np.ones_like(x)
        for block in frame.reshape(-1, *frame.shape[-2:]) if x.shape[-1] > 1 else ():
            reflections, _, factors, *_ = lapack.dgeqp3(block.T)
            block[:] = lapack.dorgqr(reflections, factors)[0]
        return Scaling(self.matrix @ (change @ frame), frame, np.sqrt(squares))


class PathPoint(NamedTuple):
    """``roots`` are the L with X = LLᵀ, ``residual`` is a + Bw − Σ uᵀXu, and ``gap`` is ⟨X, S⟩.

    ``unsettled`` is how far Fw would move to meet Fᵀ(Fw − t) = Σ Bᵀy, and ``height`` is the
    largest entry of |a + Bw|.
    """

    w: Floats
    y: Floats
    roots: list[Floats]
    residual: Floats
    gap: float
    unsettled: float
    height: float


def follow(
    problem: SquaresProblem, gram: Floats, y: Floats, s: Floats, damping: float
) -> Iterator[PathPoint]:
    """The iterates, without end. Raises LinAlgError or FloatingPointError once rounding prevails.

    The start has w = 0, Xₛ = gram[s]·I, and a y with Sₛ = s[s]·I.
    """
    factor, target, offsets, maps, tables = problem
    scalings = []
    for _, count, _, order in map(np.shape, tables):
        frame = np.tile(np.eye(order), (len(y), count, 1, 1))
        values = np.sqrt(gram * s)[:, None, None] * np.ones(frame.shape[:-1])
        scalings.append(Scaling(frame * ((gram / s) ** 0.25)[:, None, None, None], frame, values))
    count = sum(scaling.values.size for scaling in scalings)
    lengths = sum((table**2).sum(axis=(1, 3)) for table in tables)
    delta = damping * gram.min() * count / len(y)
    w, expected, exact, newton = np.zeros(len(target)), None, False, None
    while True:
        roots, residual = [at.root for at in scalings], offsets + maps @ w
        height = float(np.abs(residual).max())
        for values in map(np.matmul, tables, roots):
            residual -= np.einsum("sbpk,sbpk->sp", values, values)
        dual = (factor @ w - target) @ factor - y.ravel() @ maps.reshape(y.size, -1)
        gap = float(sum(np.vdot(at.values, at.values) for at in scalings))
        unsettled = norm(newton.unsettled(dual)) if newton else math.inf
        yield PathPoint(w, y, roots, residual, gap, unsettled, height)

        scaled = [table @ at.matrix for table, at in zip(tables, scalings, strict=True)]
        if expected is not None and np.abs(residual - expected).max() > _MOST_LOST * gap**0.5:
            exact = True
        newton = ScaledNewton(scaled, maps, factor, delta, exact)
        drift = [np.zeros(1)] * len(tables)
        if np.abs(y * lengths).max() < _MEASURABLE * gap / count:
            pairs = zip(scaled, scalings, strict=True)
            drift = [at.diagonal(moment_matrices(table, y)) - at.point for table, at in pairs]
        length, dw, dy, scalings = _step(newton, scalings, residual, dual, drift, gap / count)
        w, y, expected = w + length * dw, y + length * dy, (1 - length) * residual


def _step(
    newton: ScaledNewton,
    scalings: list[Scaling],
    residual: Floats,
    dual: Floats,
    drift: list[Floats],
    mu: float,
) -> tuple[float, Floats, Floats, list[Scaling]]:
    """The step's length, dw, dy and the next scalings. ``drift`` is Σ yₚuₚuₚᵀ − S."""
    points = [at.point for at in scalings]
    weights = [(at.values[..., None] * at.values[..., None, :]) ** -0.5 for at in scalings]

    # The predictor aims at μ = 0, so dX + dS = −Λ, and one spectrum shows how far both can go.
    h = [-at.graded(point + off) for at, point, off in zip(scalings, points, drift, strict=True)]
    moves = zip(scalings, newton.solve(residual, dual, h, predicting=True)[2], drift, strict=True)
    ds = [at.diagonal(s) + off for at, s, off in moves]
    spectra = np.concatenate([np.linalg.eigvalsh(s).ravel() for s in map(np.multiply, ds, weights)])
    length = 1 / max(1.0, -spectra.min(), 1 + spectra.max())
    # The corrector aims at σμ, where σ is the cube of the share of the gap that the predictor would
    # leave, and allows for the product dX ∘ dS that it neglected.
    products = [-(point + s) @ s for point, s in zip(points, ds, strict=True)]
    second = sum(np.einsum("sbkk->", product) for product in products) / len(spectra) / mu
    aim = mu * min(max(1 - length + length**2 * second, 0.0), 1.0) ** 3
    h = []
    for at, point, product, off in zip(scalings, points, products, drift, strict=True):
        both = (product + transposed(product)) / (at.values[..., None] + at.values[..., None, :])
        h.append(at.graded(aim / at.values[..., None] ** 2 * point - point - both - off))
    dw, dy, ds, dx = newton.solve(residual, dual, h)
    steps, least = [], -0.5
    for at, x, s, off, weight in zip(scalings, dx, ds, drift, weights, strict=True):
        steps.append(at.diagonal(np.array([x, s])))
        steps[-1][1] += off
        least = min(least, np.linalg.eigvalsh(steps[-1] * weight).min())
    length = min(1.0, float(np.interp(-1 / least, (0, 1), _TO_BOUNDARY)) / -least)
    parts = zip(scalings, points, steps, strict=True)
    return length, dw, dy, [at.moved(*(point + length * step)) for at, point, step in parts]
