"""Finds a Program's optimum, or that of a neighbour within rounding, or a proof that it has none.

The sparse method takes Programs of any size with no semidefinite cone, but its steps are no better
than float64 allows. The dense one takes any conditioning and reaches 1e-50, but only small ones.
"""

import math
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
from bernbench.judging.programs.reference.conic.data import by_cone
from bernbench.judging.programs.reference.optimum import ROUNDING, Guess, Optimum
from bernbench.judging.programs.reference.rays import exact_ray, homogeneous
from bernbench.judging.programs.reference.sizes import geometric_units, own_sizes
from bernbench.judging.programs.reference.sparse.convexity import ROUNDED, convexity_defect
from bernbench.judging.programs.reference.sparse.scaling import Balanced, balance
from bernbench.judging.refusals import IllPosed, Nonconvex, NoOptimum
from bernbench.numerics.arithmetic import Array, Floats, midpoints, precision, to_arb
from bernbench.programs.program import SYMMETRIC_KINDS, Cones, Program

_TINY, _SMALL = 20_000, 3_000_000
"""Multiply-adds in a round of the dense method, which then takes 0.1 s, or a few seconds."""
_BEYOND_ROUNDING = ROUNDING / 10
"""A ray proves something only if it survives a change of the data by this share."""
_RAY_TOLERANCE = 1e-14
"""A ray is solved for only so far as to tell which entries are 0. It is made exact afterwards."""


def _is_polyhedral(program: Program) -> bool:
    return program.cones.kinds <= {"zero", "nonneg"}


def _dense_work(program: Program) -> float:
    """Multiply-adds in a round of the dense method; infinite if it does not take these cones."""
    if not program.cones.kinds <= set(SYMMETRIC_KINDS):
        return math.inf
    size = conic.Size.of(program)
    return size.smaller().work + size.cones.zero**3


def _dense_takes(program: Program) -> bool:
    return _dense_work(program) < math.inf and conic.Size.of(program).smaller().is_affordable


def find_optimum(program: Program, clock: Clock) -> Optimum:
    """Raises TimeoutError, or Uncertified: as NoOptimum, Nonconvex or IllPosed, if that is why."""
    if program.cones.psd:
        return _dense(program, clock)
    if not _is_polyhedral(program):
        return _with_curved_cones(program, clock)

    def by_dense(data: Balanced) -> Optimum:
        return conic.solve(_written_out(program, data), clock)

    try:
        found = _by_either(program, by_dense, partial(sparse.solve, program, clock))
    except sparse.NotReached as failure:
        _refute(program, clock)
        return _dense_after(failure, program, clock)
    if found.backward_error > ROUNDING:
        with suppress(TimeoutError):
            _refute_by_residuals(program, found, clock)
    return found


def _dense_after(failure: sparse.NotReached, program: Program, clock: Clock) -> Optimum:
    """By the dense method if it can take the Program. Otherwise the sparse one's failure stands."""
    if not _dense_takes(program):
        raise Uncertified(str(failure)) from None
    return _dense(program, clock)


def _with_curved_cones(program: Program, clock: Clock) -> Optimum:
    """The dense method goes first on a small Program, and second where few digits were found."""
    is_small = _dense_work(program) <= conic.SMALL
    if is_small:
        try:
            return _dense(program, clock)
        except (NoOptimum, Nonconvex, IllPosed):
            raise
        except Uncertified:
            pass
    try:
        found = _embedded(program, clock)
    except sparse.NotReached as failure:
        if is_small:
            raise Uncertified(str(failure)) from None
        return _dense_after(failure, program, clock)
    if found.tolerance > sparse.AMPLE and not is_small and _dense_takes(program):
        with suppress(Uncertified, TimeoutError):
            return _dense(program, clock)
    return found


def _embedded(program: Program, clock: Clock) -> Optimum:
    """By the sparse method, whose run on curved cones nears an optimum or else a ray."""
    ending = sparse.follow(program, clock)
    x = ending.best[0].astype(float)
    for guess in ending.rays:
        if (ray := _proof(program, guess, clock, x)) is not None:
            if guess.status == "unbounded":  # A ray proves that only if something is feasible.
                _embedded(_least_norm(program), clock)
            raise NoOptimum(guess.status, ray)
    if ending.runs_away:
        raise IllPosed(
            "This Program seems to attain no optimum: its optimality conditions are met ever more "
            f"closely only as x grows past {np.abs(x).max():.0e}, where the objective is "
            f"{program.objective(x):.9g}."
        )
    try:
        return sparse.certify(program, *ending.best, clock)
    except sparse.NotReached:
        if ending.rays:
            raise sparse.NotReached(_NO_PROOF.format(ending.rays[0].status)) from None
        raise


def _least_norm(program: Program) -> Program:
    """The Program whose optimum is the feasible x of least norm."""
    count = program.c.size
    return Program(matrices.eye(count), np.zeros(count), program.A, program.b, program.cones)


def recheck(program: Program, x: Array, y: Array, clock: Clock) -> Optimum:
    """What ``find_optimum`` gave with this pair, checked anew. Raises Uncertified if it fails."""
    if program.cones.psd:
        return conic.certify(program, x, y, clock)
    if not _is_polyhedral(program):
        if _dense_takes(program):
            with suppress(Uncertified):
                return conic.certify(program, x, y, clock)
        return sparse.certify(program, x, y, clock)

    def by_dense(data: Balanced) -> Optimum:
        with precision(sparse.BITS):
            pair = x / data.units[data.x], y / data.units[data.y]
        return conic.certify(_written_out(program, data), *pair, clock)

    return _by_either(program, by_dense, partial(sparse.certify, program, x, y, clock))


def _by_either(
    program: Program, by_dense: Callable[[Balanced], Optimum], by_sparse: Callable[[], Optimum]
) -> Optimum:
    """The dense method goes first on a tiny QP, and second on a small one that got a neighbour."""
    work = _dense_work(program)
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


def _refute(given: Program, clock: Clock) -> None:
    """Raise NoOptimum if a QP or LP is proved to have none, whatever units it is written in."""
    columns = geometric_units(matrices.hstack([given.A, given.b[:, None]]))
    columns = columns[:-1] / columns[-1]
    scaling = matrices.diags(columns)
    P = None if given.P is None else scaling @ given.P @ scaling
    program = Program(P, given.c * columns, given.A @ scaling, given.b, given.cones)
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
        if (ray := _proof(program, Guess(status, guess, units), clock, x)) is not None:
            if status == "unbounded":  # A ray proves that only if something is feasible.
                _feasible_point(program, clock)
            raise NoOptimum(status, ray * columns if status == "unbounded" else ray)


def _refute_by_residuals(program: Program, found: Optimum, clock: Clock) -> None:
    """Raise NoOptimum if the residuals at a neighbour's optimum give a proof.

    The method leaves the least residuals in its balanced units, and those lie along a ray.
    """
    data, x = balance(program), found.x.astype(float)
    guess = sparse.residuals(program, found.x, found.y) * data.units**2
    for status, part in (("infeasible", data.y), ("unbounded", data.x)):
        if (
            ray := _proof(program, Guess(status, guess[part], data.units[part]), clock, x)
        ) is not None:
            raise NoOptimum(status, ray)


def _feasible_point(program: Program, clock: Clock) -> Optimum:
    """The x of least norm that meets the equalities and inequalities, to within rounding."""
    cones = Cones(program.cones.zero, program.cones.nonneg)
    rows = program.A.tocsr()[: cones.rows], program.b[: cones.rows]
    return sparse.solve(_least_norm(Program(None, program.c, *rows, cones)), clock)


def _proof(program: Program, guess: Guess, clock: Clock, x: Floats | None = None) -> Floats | None:
    """An exact ray near ``guess`` that no rounding of the data could have made.

    ``x`` is a nearly feasible point, at which the rows' terms have their sizes.
    """
    status = guess.status
    at = np.zeros(program.c.size) if x is None else x
    terms = own_sizes(program.A, program.b, at) if status == "infeasible" else np.abs(program.c)
    # For an exact ray bᵀy = (b − Ax)ᵀy, and a guess's errors count for less in the second.
    cost = program.b - program.A @ at if status == "infeasible" else program.c

    def is_beyond_rounding(ray: Floats) -> bool:
        return bool(-cost @ ray > _BEYOND_ROUNDING * (np.abs(ray) @ terms))

    ray = exact_ray(program, guess, clock) if is_beyond_rounding(guess.ray) else None
    return ray if ray is not None and is_beyond_rounding(ray) else None


def _dense(program: Program, clock: Clock) -> Optimum:
    """By the dense method, on a neighbour where rounding has left the Program with no optimum."""
    try:
        return conic.solve(program, clock)
    except Nonconvex:
        if (defect := convexity_defect(program.P, clock)) > ROUNDED:
            raise
        data, change = conic.DenseProgram.of(program), 2 * max(defect, ROUNDING / 10)
        data = replace(data, P=data.P + change * np.diag(np.diag(data.P)))
    except NoOptimum as claim:
        x = _nearly_feasible(program, claim, clock)
        data, change = _widened(program, conic.DenseProgram.of(program), x), ROUNDING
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
    "of its data. It may have an optimum very far out, or constraints that only just touch."
)


def _nearly_feasible(program: Program, claim: NoOptimum, clock: Clock) -> Optimum:
    """Raise ``claim`` if it is proved. Otherwise return a point that meets the linear rows."""
    try:
        point = _feasible_point(program, clock)
    except sparse.NotReached:
        point = None
    x = point and point.x.astype(float)
    if (ray := _proof(program, Guess(claim.status, claim.certificate), clock, x)) is not None:
        raise NoOptimum(claim.status, ray)
    if point is None or claim.status != "infeasible":
        raise Uncertified(_NO_PROOF.format(claim.status))
    return point


def _widened(program: Program, data: conic.DenseProgram, point: Optimum) -> conic.DenseProgram:
    """With the equalities moved onto ``point``, and every cone widened by a rounding."""
    zero = program.cones.zero
    sizes = by_cone(data.cones, own_sizes(program.A, program.b, point.x.astype(float)))
    with precision(sparse.BITS):
        b = to_arb(data.b)
        b[:zero] = product(data.A[:zero], point.x)
        b[zero:] += ROUNDING * sizes[zero:] * ProductCone(program.cones).identity
        return conic.DenseProgram(
            to_arb(data.P), to_arb(data.c), to_arb(data.A), midpoints(b), data.cones
        )
