"""Finds a Program's optimum, or that of a neighbour within rounding, or a proof that it has none.

The sparse method takes QPs and LPs of any size, but its steps are no better than float64 allows.
The dense one takes every cone and any conditioning, and reaches 1e-50, but only small Programs.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse as matrices

from bernbench.errors import Uncertified
from bernbench.judging.programs.reference import conic, sparse
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.algebra import product
from bernbench.judging.programs.reference.conic.cones import ProductCone
from bernbench.judging.programs.reference.optimum import ROUNDING, Optimum
from bernbench.judging.programs.reference.rays import exact_ray, homogeneous
from bernbench.judging.programs.reference.sizes import row_sizes
from bernbench.judging.programs.reference.sparse.convexity import ROUNDED, convexity_defect
from bernbench.judging.programs.reference.sparse.scaling import Balanced, balance
from bernbench.judging.refusals import Nonconvex, NoOptimum
from bernbench.numerics.arithmetic import Array, Floats, midpoints, precision, to_arb
from bernbench.programs.program import Cones, Program

_TINY, _SMALL = 20_000, 3_000_000
"""Multiply-adds in a round of the dense method, which then takes 0.1 s, or a few seconds."""
_BEYOND_ROUNDING = ROUNDING / 10
"""A ray proves something only if it survives a change of the data by this share."""
_RAY_TOLERANCE = 1e-14
"""A ray is solved for only so far as to tell which entries are 0. It is made exact afterwards."""


def _is_polyhedral(program: Program) -> bool:
    return not (program.cones.soc or program.cones.psd)


def find_optimum(program: Program, clock: Clock) -> Optimum:
    """Raises Uncertified, as NoOptimum or Nonconvex where that is the reason, or TimeoutError."""
    if not _is_polyhedral(program):
        return _dense(program, clock)

    def by_dense(data: Balanced) -> Optimum:
        return conic.solve(_written_out(program, data), clock)

    try:
        return _by_either(program, by_dense, partial(sparse.solve, program, clock))
    except sparse.NotReached as failure:
        _refute(program, clock)
        try:
            conic.Size.of(program).smaller().require_affordable()
        except Uncertified:
            raise Uncertified(str(failure)) from None
    return _dense(program, clock)


def recheck(program: Program, x: Array, y: Array, clock: Clock) -> Optimum:
    """What ``find_optimum`` gave with this pair, checked anew. Raises Uncertified if it fails."""
    if not _is_polyhedral(program):
        return conic.certify(conic.DenseProgram.of(program), x, y, clock)

    def by_dense(data: Balanced) -> Optimum:
        with precision(sparse.BITS):
            pair = x / data.units[data.x], y / data.units[data.y]
        return conic.certify(_written_out(program, data), *pair, clock)

    return _by_either(program, by_dense, partial(sparse.certify, program, x, y, clock))


def _by_either(
    program: Program, by_dense: Callable[[Balanced], Optimum], by_sparse: Callable[[], Optimum]
) -> Optimum:
    """The dense method goes first on a tiny QP, and second on a small one that got a neighbour."""
    size = conic.Size.of(program)
    work = size.smaller().work + size.cones.zero**3
    found = by_sparse() if work > _TINY else None
    if found is None or (found.backward_error and work <= _SMALL):
        with suppress(Uncertified, TimeoutError):
            data = balance(program)
            return _in_given_units(by_dense(data), data)
    return found or by_sparse()


def _written_out(program: Program, data: Balanced) -> conic.DenseProgram:
    """In balanced units, so that the result does not depend on the units that it was given in."""
    matrix, constant = data.matrix[:, data.x].toarray(), data.constant
    parts = matrix[data.x], constant[data.x], matrix[data.y], -constant[data.y]
    return conic.DenseProgram(*parts, program.cones)


def _in_given_units(found: Optimum, data: Balanced) -> Optimum:
    with precision(found.bits):
        x, y = midpoints(found.x * data.units[data.x]), midpoints(found.y * data.units[data.y])
        objective = found.objective / data.weight
    return found._replace(x=x, y=y, objective=objective, error=found.error / data.weight)


def _refute(program: Program, clock: Clock) -> None:
    """Raise NoOptimum if a QP or LP is proved to have none."""
    data = balance(program)
    for status, part in (("infeasible", data.y), ("unbounded", data.x)):
        if not data.constant[part].any():
            continue
        rays, units = homogeneous(program, status), data.units[part]
        # The steepest ray in a box. For "infeasible", its multipliers give a nearly feasible x.
        box = matrices.eye(units.size)
        rows, sides = matrices.vstack([rays.A, box, -box]), np.concatenate([rays.b, units, units])
        cones = Cones(rays.cones.zero, rays.cones.nonneg + 2 * units.size)
        try:
            steepest = Program(None, rays.c, rows, sides, cones)
            guess, multipliers = sparse.approximate(steepest, _RAY_TOLERANCE, clock)
        except sparse.NotReached:
            continue
        x = -multipliers[: program.c.size] if status == "infeasible" else None
        if (ray := _proof(program, status, guess, clock, x)) is not None:
            if status == "unbounded":  # A ray proves that only if something is feasible.
                _feasible_point(program, clock)
            raise NoOptimum(status, ray)


def _feasible_point(program: Program, clock: Clock) -> Optimum:
    """The x of least norm that meets the equalities and inequalities, to within rounding."""
    count, cones = program.c.size, Cones(program.cones.zero, program.cones.nonneg)
    rows = program.A.tocsr()[: cones.rows], program.b[: cones.rows]
    return sparse.solve(Program(matrices.eye(count), np.zeros(count), *rows, cones), clock)


def _proof(
    program: Program, status: str, guess: Floats, clock: Clock, x: Floats | None = None
) -> Floats | None:
    """An exact ray near ``guess`` that no rounding of the data could have made.

    ``x`` is a nearly feasible point, at which the rows' terms have their sizes.
    """
    at = np.zeros(program.c.size) if x is None else x
    terms = row_sizes(program, at) if status == "infeasible" else np.abs(program.c)
    rays = homogeneous(program, status)

    def is_beyond_rounding(ray: Floats) -> bool:
        return bool(-rays.c @ ray > _BEYOND_ROUNDING * (np.abs(ray) @ terms))

    ray = exact_ray(rays, guess, clock) if is_beyond_rounding(guess) else None
    return ray if ray is not None and is_beyond_rounding(ray) else None


def _dense(program: Program, clock: Clock) -> Optimum:
    """By the dense method, on a neighbour where rounding has left the Program with no optimum."""
    data, change = conic.DenseProgram.of(program), 0.0
    try:
        return conic.solve(data, clock)
    except Nonconvex:
        if (defect := convexity_defect(program.P, clock)) > ROUNDED:
            raise
        change = 2 * max(defect, ROUNDING / 10)
        data = replace(data, P=data.P + change * np.diag(np.diag(data.P)))
    except NoOptimum as claim:
        x = _nearly_feasible(program, claim, clock)
        data, change = _widened(program, data, x), ROUNDING
    try:
        found = conic.solve(data, clock)
    except NoOptimum as claim:
        _nearly_feasible(program, claim, clock)
        raise Uncertified(_NO_PROOF.format(claim.status)) from None
    x, y = (np.abs(part.astype(float)) for part in (found.x, found.y))
    P, c, A, b = data.magnitudes
    moved = change * float((P @ x + c) @ x + (A @ x + b) @ y)
    return found._replace(backward_error=change, error=found.error + moved)


_NO_PROOF = (
    "This Program looks {}, but the reference found no exact proof that holds beyond the rounding "
    "of its data. It may have an optimum very far out."
)


def _nearly_feasible(program: Program, claim: NoOptimum, clock: Clock) -> Optimum:
    """Raise ``claim`` if it is proved. Otherwise return a point that meets the linear rows."""
    try:
        point = _feasible_point(program, clock)
    except sparse.NotReached:
        point = None
    x = point and point.x.astype(float)
    if (ray := _proof(program, claim.status, claim.certificate, clock, x)) is not None:
        raise NoOptimum(claim.status, ray)
    if point is None or claim.status != "infeasible":
        raise Uncertified(_NO_PROOF.format(claim.status))
    return point


def _widened(program: Program, data: conic.DenseProgram, point: Optimum) -> conic.DenseProgram:
    """With the equalities moved onto ``point``, and every cone widened by a rounding."""
    zero = program.cones.zero
    sizes = data.by_cone(row_sizes(program, point.x.astype(float)))
    with precision(sparse.BITS):
        b = to_arb(data.b)
        b[:zero] = product(data.A[:zero], point.x)
        b[zero:] += ROUNDING * sizes[zero:] * ProductCone(program.cones).identity
        return conic.DenseProgram(
            to_arb(data.P), to_arb(data.c), to_arb(data.A), midpoints(b), data.cones
        )
