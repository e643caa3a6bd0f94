"""Proves that a Program is infeasible or unbounded.

Either proof is a ray: a point v of a homogeneous Program, whose rows put −Av in its cones, with
cᵀv < 0. A ray that only nearly meets its rows proves nothing. The feasible chain x₀ ≥ 1,
xᵢ₊₁ ≥ 2xᵢ has one that misses by 2⁻ⁿ. So a ray is made exact in rational arithmetic.
"""

from dataclasses import replace

import numpy as np
from flint import arb, fmpq, fmpq_mat
from scipy import linalg, sparse

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.algebra import largest
from bernbench.judging.programs.reference.conic.cones import ProductCone
from bernbench.judging.programs.reference.elimination import RowElimination
from bernbench.judging.programs.reference.optimum import Guess
from bernbench.judging.programs.reference.sparse.cones import Product
from bernbench.numerics.arithmetic import Array, Floats, precision, to_arb
from bernbench.programs.program import Cones, Program

_NEGLIGIBLE = 1e-8, 1e-20, 1e-40, 0.0
"""Tried in turn, as the share of the ray's largest entry below which an entry stands for 0."""
_ACTIVE = 1e-9
"""A row whose slack is less than this share of its terms is made to hold as an equation."""
_IN_CONE = 1e-50
"""How far a ray may be outside a second-order or PSD cone, whose boundary is not rational."""
_FILLED = 12
"""Once rows and columns have this many entries, flint's dense solver is the quicker."""
_LONE_PIVOT = 1e6
"""A column with one entry is a pivot even if this much smaller, since it changes no other row."""
_EXACT_OPERATIONS = 2e8
"""The most rows × columns × pivots that it gets through in a second."""
_DEPENDENT = 1e-11
"""A pivot of QR below this share of the first is taken for 0. The ray is checked afterwards."""

_Row = dict[int, fmpq]


def homogeneous(program: Program, status: str) -> Program:
    """The Program whose points with cᵀv < 0 are the certificates of ``status``.

    For "infeasible" its exponential and power cones stand for their duals.
    """
    cones, count = program.cones, program.c.size
    if status == "infeasible":
        in_cone = -sparse.eye(cones.rows, format="csr")[cones.zero :]
        rows, cost, equalities = sparse.vstack([program.A.T, in_cone]), program.b, count
    else:
        curved = sparse.csr_matrix((0, count)) if program.P is None else program.P
        rows, cost = sparse.vstack([curved, program.A]), program.c
        equalities = curved.shape[0] + cones.zero
    own = replace(cones, zero=equalities)
    return Program(None, cost, rows, np.zeros(own.rows), own)


def exact_ray(program: Program, near_ray: Guess, clock: Clock) -> Floats | None:
    """An exact ray near the guess, scaled to cᵀv = −1 and then rounded. None if none is found."""
    status, guess, units, unrounded = near_ray
    if not np.isfinite(guess).all():
        return None
    digits = to_arb(guess) if unrounded is None else unrounded
    rays, is_dual = homogeneous(program, status), status == "infeasible"
    matrix, zero = rays.A.tocsr(), rays.cones.zero
    linear, supports = zero + rays.cones.nonneg, set()
    sizes = np.abs(guess / units)
    for share in _NEGLIGIBLE:
        near = np.where(sizes > share * sizes.max(), guess, 0.0)
        if (count := np.count_nonzero(near)) in supports:
            continue
        supports.add(count)
        rows = _rational_rows(matrix, near)
        excess, room = matrix @ near, _ACTIVE * (abs(matrix) @ np.abs(near))
        is_active = np.abs(excess) <= room
        is_active[:linear] |= excess[:linear] > 0
        is_active[:zero] = True
        ray = {j: _rational(digits[j]) for j in np.flatnonzero(near).tolist()}
        _move_onto_null_space([dict(rows[i]) for i in np.flatnonzero(is_active)], ray, near, clock)
        slacks = [-_dot(row, ray) for row in rows]
        (cost,) = _rational_rows(sparse.csr_matrix(rays.c), near)
        fall = -_dot(cost, ray)
        holds = not any(slacks[:zero]) and all(slack >= 0 for slack in slacks[zero:linear])
        if fall > 0 and holds and _in_other_cones(slacks[linear:], rays.cones, is_dual, clock):
            return np.array([float(ray.get(j, fmpq(0)) / fall) for j in range(guess.size)])
    return None


def _rational_rows(matrix: sparse.csr_matrix, support: Floats) -> list[_Row]:
    """The rows' entries in the columns where ``support`` is not 0."""
    rows: list[_Row] = [{} for _ in range(matrix.shape[0])]
    entries = matrix.tocoo()
    for k in np.flatnonzero((support[entries.col] != 0) & (entries.data != 0)):
        rows[entries.row[k]][int(entries.col[k])] = fmpq(*entries.data[k].as_integer_ratio())
    return rows


def _dot(row: _Row, vector: _Row) -> fmpq:
    return sum((value * vector[j] for j, value in row.items()), fmpq(0))


def _rational(number: arb) -> fmpq:
    mantissa, exponent = number.man_exp()
    return mantissa * fmpq(2) ** int(exponent)


def _move_onto_null_space(rows: list[_Row], ray: _Row, near: Floats, clock: Clock) -> None:
    """Change the pivots' entries of ``ray``, which is ``near``, so that every row vanishes on it.

    A pivot is among its row's largest terms, so that its correction is a small share of it.
    """
    counts = np.bincount([j for row in rows for j in row], minlength=near.size)
    sizes = np.abs(near) * np.where(counts == 1, _LONE_PIVOT, 1.0)
    found = RowElimination(rows, sizes, clock, filled=_FILLED)
    if core := [row for row in found.rest if row]:
        _solve_dense(core, ray, near, clock)
    for pivot in reversed(found.pivots):
        clock.check()
        ray[pivot.column] = _dot(pivot.others, ray)


def _solve_dense(rows: list[_Row], ray: _Row, near: Floats, clock: Clock) -> None:
    """Change ``ray`` so that the rows that have filled in vanish on it. QR chooses the pivots."""
    columns = sorted({j for row in rows for j in row})
    clock.check(len(rows) * len(columns) * min(len(rows), len(columns)) / _EXACT_OPERATIONS)
    terms = np.array([[float(row.get(j, 0)) for j in columns] for row in rows]) * near[columns]
    terms /= np.abs(terms).max(axis=1, keepdims=True)
    triangle, order = linalg.qr(terms, mode="r", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    chosen = order[: np.count_nonzero(diagonal > _DEPENDENT * diagonal[0])]
    independent = linalg.qr(terms[:, chosen].T, mode="r", pivoting=True)[1][: len(chosen)]
    square = fmpq_mat([[rows[i].get(columns[k], 0) for k in chosen] for i in independent])
    corrections = square.solve(fmpq_mat([[_dot(rows[i], ray)] for i in independent]))
    for k, correction in zip(chosen, corrections.entries(), strict=True):
        ray[columns[k]] -= correction


def _in_other_cones(slacks: list[fmpq], cones: Cones, is_dual: bool, clock: Clock) -> bool:
    """An exponential or power cone gets no room: (−200, 1, 0) is within e⁻²⁰⁰ of the first."""
    symmetric = Cones(soc=cones.soc, psd=cones.psd)
    with precision(512), np.errstate(all="ignore"):
        whole = np.array([arb(slack).mid() for slack in slacks])
        vector: Array = whole[: symmetric.rows]
        rest = whole[symmetric.rows :]
        if not Product(Cones(exp=cones.exp, power=cones.power)).contains(rest, is_dual):
            return False
        if not any(slacks[: symmetric.rows]):
            return True
        cone = ProductCone(symmetric)
        return cone.contains(vector + cone.identity * (_IN_CONE * largest(vector)).mid(), clock)
