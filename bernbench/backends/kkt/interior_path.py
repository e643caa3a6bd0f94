"""A float64 interior-point method for the shortest w that makes polynomials sums of squares.

    min ½‖w‖²  subject to  aₛ + Bₛw = F(Xₛ),  Xₛ ⪰ 0,  for each side s,

where X is block diagonal and F(X)ᵢ = ⟨Fᵢ, X⟩. The multipliers y have w = Σ Bₛᵀyₛ and
Sₛ = Σ yₛᵢFᵢ ⪰ 0, and a feasible w is within √(2⟨X, S⟩) of the optimum. So ten digits in w need a
gap ⟨X, S⟩ below 1e-20, which X and S themselves cannot hold. Mehrotra's predictor–corrector gets
there by three means:

- X = RVRᵀ and S = R⁻ᵀVR⁻¹ are kept as Nesterov and Todd's scaling R and a well-conditioned V.
- R's columns are kept orthogonal. Rounding in the scaled data G = RᵀFR then amounts to rounding in
  F, whereas in any other frame the long columns would swamp the short ones.
- The Newton system is solved by a QR factorisation of [G; Bᵀ], never by its normal equations.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from bernbench.bases.arithmetic import Array, Floats
from bernbench.formulations.program import triangle

_TO_BOUNDARY = 0.9, 0.99
"""The share of the way to the boundary that a short step and a full step go, as in SDPT3."""
_MEASURABLE = 1e13
"""While |y| is below this many μ, the rounding of ΣyᵢFᵢ is under 1% of S's least eigenvalue.

Until then S is held to that sum. Else the rounding from when y was large would stay in S, and where
y tends to 0, as it does for a target that touches a bound, w would be off by its square root.
"""
_PANEL = 32
"""Columns in a panel of the blocked QR factorisation."""


class Family:
    """The blocks of one order, which are worked on together.

    ``products`` holds their Fᵢ, shape (blocks, coefficients, order, order). The other matrices of a
    family have the shape (sides, blocks, order, order).
    """

    def __init__(self, products: Floats) -> None:
        self.products = products
        self.count, _, self.order, _ = products.shape
        row, column, self.factor = triangle(self.order)
        self.lower = row * self.order + column
        self.rows = self.count * len(row)
        self._entry = np.empty((self.order, self.order), dtype=np.intp)
        self._entry[row, column] = self._entry[column, row] = np.arange(len(row))

    def pack(self, matrices: Floats) -> Floats:
        """(…, blocks, order, order) to (…, rows), keeping inner products."""
        flat = matrices.reshape(*matrices.shape[:-2], -1).take(self.lower, axis=-1)
        return (flat * self.factor).reshape(*matrices.shape[:-3], -1)

    def unpack(self, vectors: Floats) -> Floats:
        """The inverse of ``pack``."""
        return (vectors.reshape(len(vectors), self.count, -1) / self.factor)[..., self._entry]

    def expand(self, grams: Floats) -> Floats:
        """F(X), shape (sides, coefficients)."""
        flat = self.products.reshape(self.count, -1, self.order**2)
        return (flat @ grams.reshape(len(grams), self.count, -1, 1)).sum(axis=1)[..., 0]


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
    def gram(self) -> Floats:
        """X."""
        root = self.matrix @ _t(self.frame) * np.sqrt(self.values)[..., None, :]
        return root @ _t(root)

    def moved(self, x: Floats, s: Floats) -> "Scaling":
        """The scaling of a new X and S, which are given in the frame where the old ones are Λ."""
        # With X = LLᵀ and LᵀSL = UΛ²Uᵀ, the scaling is LUΛ^(−1/2).
        root = np.linalg.cholesky(x)
        squares, vectors = np.linalg.eigh(_t(root) @ s @ root)
        change = _t(self.frame) @ root @ vectors * squares[..., None, :] ** -0.25
        frame = _t(np.linalg.svd(self.matrix @ change)[2])
        return Scaling(self.matrix @ (change @ frame), frame, np.sqrt(squares))


class Iterate(NamedTuple):
    """``residual`` is aₛ + Bₛw − F(Xₛ), and ``gap`` is ⟨X, S⟩."""

    w: Floats
    y: Floats
    grams: list[Floats]
    residual: Floats
    gap: float


def _t(matrices: Array) -> Floats:
    return matrices.swapaxes(-1, -2)


class _QR:
    """Householder's factorisation of a tall matrix, with Q left as reflections."""

    def __init__(self, matrix: Floats) -> None:
        self._height, self._width = matrix.shape
        self._reflections, self._panels, _ = lapack.dgeqrt(min(_PANEL, self._width), matrix)
        self.triangle = np.triu(self._reflections[: self._width])

    def reduce(self, vector: Floats) -> Floats:
        """Qᵀ·vector, for the tall Q."""
        found = lapack.dgemqrt(self._reflections, self._panels, vector[:, None], trans="T")
        return found[0][: self._width, 0]

    def extend(self, vector: Floats) -> Floats:
        """Q·vector."""
        padded = np.zeros((self._height, 1))
        padded[: self._width, 0] = vector
        return lapack.dgemqrt(self._reflections, self._panels, padded)[0][:, 0]

    def solve(self, vector: Floats, transposed: bool = False) -> Floats:
        return lapack.dtrtrs(self.triangle, vector, trans=int(transposed))[0]


class _Newton:
    """The system  B·dw − Gᵀ·dX = −residual,  dw = Bᵀ·dy,  dS = G·dy + drift,  dX + dS = h.

    The drift is Gy − V, which rounding opens between y and S. It is 0 if ``y`` is None.
    """

    def __init__(
        self, families: Sequence[Family], scalings: list[Scaling], maps: Floats, y: Floats | None
    ) -> None:
        self._families, self._scalings = families, scalings
        sides, size, _ = maps.shape
        self._ends = np.cumsum([0, *(family.rows for family in families)])
        self._scaled = np.empty((sides, size, self._ends[-1]))
        for side, scaled in enumerate(self._scaled):
            for family, scaling, start in zip(families, scalings, self._ends, strict=False):
                length = len(family.lower)
                for products, matrix in zip(family.products, scaling.matrix[side], strict=True):
                    half = (products.reshape(-1, family.order) @ matrix).reshape(products.shape)
                    scaled[:, start : start + length] = family.pack((matrix.T @ half)[:, None])
                    start += length
        # The sides meet only in B, so each is reduced to a triangle by itself.
        self._sides = [_QR(scaled.T) for scaled in self._scaled]
        triangles = block_diag(*(side.triangle for side in self._sides))
        self._joint = _QR(np.vstack([triangles, maps.reshape(sides * size, -1).T]))
        self._free = np.zeros(maps.shape[2])
        self._drift: Floats | float = 0.0
        if y is not None:
            self._drift = self._times(y) - self._packed([at.point for at in scalings])

    def _times(self, y: Floats) -> Floats:
        return (y[:, None] @ self._scaled)[:, 0]

    def _packed(self, matrices: list[Floats]) -> Floats:
        """From the frame of Λ to the rows of G."""
        parts = zip(self._families, self._scalings, matrices, strict=True)
        return np.hstack(
            [family.pack(_t(at.frame) @ part @ at.frame) for family, at, part in parts]
        )

    def solve(self, residual: Floats, wanted: list[Floats]) -> tuple[Floats, list[Floats]]:
        """dy, and (dX, dS) of each family stacked. h = ``wanted``; all are in the frame of Λ."""
        h = self._packed(wanted) - self._drift
        reduced = np.concatenate([*map(_QR.reduce, self._sides, h), self._free])
        u = self._joint.reduce(reduced) - self._joint.solve(residual.ravel(), transposed=True)
        dy = self._joint.solve(u).reshape(residual.shape)
        # dX comes by way of Q and dS by way of G, so that each meets its own linear equation to
        # rounding. What they then miss of dX + dS = h only bends the path.
        back = self._joint.extend(u)[: dy.size].reshape(dy.shape)
        dx = h - np.array([*map(_QR.extend, self._sides, back)])
        both = np.vstack([dx, self._times(dy) + self._drift])
        steps = []
        for k, (family, at) in enumerate(zip(self._families, self._scalings, strict=True)):
            pair = family.unpack(both[:, self._ends[k] : self._ends[k + 1]])
            steps.append(at.frame @ pair.reshape(2, *at.frame.shape) @ _t(at.frame))
        return dy, steps


def follow(
    families: Sequence[Family], offsets: Floats, maps: Floats, gram: Floats, y: Floats, s: Floats
) -> Iterator[Iterate]:
    """The iterates, without end. a = ``offsets`` and B = ``maps`` have one entry for each side.

    The start is Xₛ = gram[s]·I and the given y, which must have Sₛ = s[s]·I. Raises LinAlgError or
    FloatingPointError once rounding has taken over.
    """
    scalings = []
    for family in families:
        frame = np.tile(np.eye(family.order), (len(y), family.count, 1, 1))
        values = np.sqrt(gram * s)[:, None, None] * np.ones(frame.shape[:-1])
        scalings.append(Scaling(frame * ((gram / s) ** 0.25)[:, None, None, None], frame, values))
    count = sum(scaling.values.size for scaling in scalings)
    while True:
        w = np.einsum("sij,si->j", maps, y)
        grams = [scaling.gram for scaling in scalings]
        residual = offsets + maps @ w - sum(map(Family.expand, families, grams))
        gap = float(sum(np.vdot(scaling.values, scaling.values) for scaling in scalings))
        yield Iterate(w, y, grams, residual, gap)
        measurable = np.abs(y).max() < _MEASURABLE * gap / count
        newton = _Newton(families, scalings, maps, y if measurable else None)
        dy, scalings = _step(newton, scalings, residual, gap)
        y = y + dy


def _step(
    newton: _Newton, scalings: list[Scaling], residual: Floats, gap: float
) -> tuple[Floats, list[Scaling]]:
    points = [at.point for at in scalings]
    # The predictor aims at μ = 0. The corrector aims at σμ, where σ is the cube of the share of the
    # gap that the predictor would leave, and allows for the product dX ∘ dS that it neglected.
    _, steps = newton.solve(residual, [-point for point in points])
    length = min(1.0, _reach(scalings, steps))
    left = sum(np.vdot(*(point + length * step)) for point, step in zip(points, steps, strict=True))
    aim = min(1.0, max(left, 0.0) / gap) ** 3 * gap / sum(at.values.size for at in scalings)
    wanted = []
    for at, point, (dx, ds) in zip(scalings, points, steps, strict=True):
        product = dx @ ds
        sums = at.values[..., None] + at.values[..., None, :]
        wanted.append((2 * aim * np.eye(point.shape[-1]) - product - _t(product)) / sums - point)
    dy, steps = newton.solve(residual, wanted)
    reach = _reach(scalings, steps)
    length = min(1.0, reach * float(np.interp(reach, (0, 1), _TO_BOUNDARY)))
    parts = zip(scalings, points, steps, strict=True)
    return length * dy, [at.moved(*(point + length * step)) for at, point, step in parts]


def _reach(scalings: list[Scaling], steps: list[Floats]) -> float:
    """The step length at which X or S meets the boundary of the cone, or 2 if that is further."""
    least = -0.5
    for at, step in zip(scalings, steps, strict=True):
        roots = np.sqrt(at.values)
        least = min(least, np.linalg.eigvalsh(step / roots[..., None] / roots[..., None, :]).min())
    return -1 / least
