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

from bernbench.errors import Uncertified
from bernbench.judging.programs.reference import conic, sparse
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.cones import ProductCone
from bernbench.judging.programs.reference.conic.data import by_cone
from bernbench.judging.programs.reference.neighbours import add_curvature, relax_rows
from bernbench.judging.programs.reference.optimum import REQUIRED, ROUNDING, Guess, NearRay, Optimum
from bernbench.judging.programs.reference.refutation import (
    NO_PROOF,
    feasible_point,
    least_norm,
    proof,
    refute,
    refute_by_residuals,
)
from bernbench.judging.programs.reference.sizes import own_sizes
from bernbench.judging.programs.reference.sparse.cones import Product
from bernbench.judging.programs.reference.sparse.convexity import MOST_DEFECT, convexity_defect
from bernbench.judging.programs.reference.sparse.scaling import Balanced, balance
from bernbench.judging.refusals import IllPosed, Nonconvex, NoOptimum
from bernbench.numerics.arithmetic import Array, Floats, midpoints, precision
from bernbench.programs.program import SYMMETRIC_KINDS, Cones, Program

_TINY, _SMALL = 20_000, 3_000_000
"""Multiply-adds in a round of the dense method, which then takes 0.1 s, or a few seconds."""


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
        refute(program, clock)
        return _dense_after(failure, program, clock)
    if found.backward_error > ROUNDING:
        with suppress(TimeoutError):
            refute_by_residuals(program, found, clock)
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
        if (ray := proof(program, guess, clock, x)) is not None:
            if guess.status == "unbounded":  # A ray proves that only if something is feasible.
                _embedded(least_norm(program), clock)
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
            raise sparse.NotReached(NO_PROOF.format(ending.rays[0].status)) from None
        raise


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


def _dense(program: Program, clock: Clock) -> Optimum:
    """By the dense method, on a neighbour where rounding has left the Program with no optimum."""
    try:
        return conic.solve(program, clock)
    except Nonconvex:
        if (defect := convexity_defect(program.P, clock)) > MOST_DEFECT:
            raise
        neighbour = add_curvature(program, 2 * max(defect, ROUNDING / 10))
    except NoOptimum as claim:
        neighbour = relax_rows(program, _room(program, _nearly_feasible(program, claim, clock)))
    try:
        found = conic.solve(neighbour.program, clock)
    except NoOptimum as claim:
        if claim.status == "infeasible":
            claim = NoOptimum(claim.status, neighbour.given_multipliers(claim.certificate))
        _nearly_feasible(program, claim, clock)
        raise Uncertified(NO_PROOF.format(claim.status)) from None
    return found._replace(**neighbour.carry_back(found))


def _nearly_feasible(program: Program, claim: NoOptimum, clock: Clock) -> Array:
    """Raise ``claim`` if it is proved. Otherwise return a point that meets the linear rows."""
    try:
        point = feasible_point(program, clock)
    except sparse.NotReached:
        point = None
    x = point and point.x.astype(float)
    unrounded = claim.unrounded if isinstance(claim, NearRay) else None
    guess = Guess(claim.status, claim.certificate, unrounded=unrounded)
    if (ray := proof(program, guess, clock, x)) is not None:
        raise NoOptimum(claim.status, ray)
    if point is None or claim.status != "infeasible":
        raise Uncertified(NO_PROOF.format(claim.status))
    return point.x


def _room(program: Program, x: Array) -> Floats:
    """Own sizes for the equalities that x breaks, and along the centre of every cone."""
    cones, zero = program.cones, program.cones.zero
    sizes = own_sizes(program.A, program.b, x.astype(float))
    excess = sparse.residuals(program, x, np.zeros(program.b.size, dtype=object))[x.size :]
    is_broken = np.abs(excess[:zero]) > REQUIRED * sizes[:zero]
    centre = ProductCone(replace(cones, exp=0, power=())).identity
    centre = np.append(centre, Product(Cones(exp=cones.exp, power=cones.power)).centre)
    return by_cone(cones, sizes) * np.append(is_broken, centre)
