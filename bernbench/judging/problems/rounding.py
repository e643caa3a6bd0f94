"""The rounding floor: how far the exact optimum of a float64 Program is from the true optimum."""

from typing import NamedTuple

import numpy as np

from bernbench.bases.curves.polynomial import conversion_bits
from bernbench.bases.exact import change_of_basis
from bernbench.errors import Uncertified
from bernbench.formulations.formulate import Formulation
from bernbench.judging.problems.reference import reference_for
from bernbench.judging.problems.reference.record import Reference, distance_to
from bernbench.judging.problems.reference.scaled import BASE_BITS
from bernbench.judging.programs.reference import conic
from bernbench.judging.refusals import Nonconvex
from bernbench.numerics.arithmetic import (
    Array,
    cholesky,
    inverse_of,
    matmul,
    power_of_two,
    precision,
    to_arb,
)
from bernbench.numerics.flat import Flat
from bernbench.numerics.projector import Projector, project_onto

MAX_WORK = 3_000_000
"""Multiply-adds in a round of the interior-point method, at which a floor takes a few seconds."""
_FLOOR_ERROR = 1e-3
"""The share of a floor that it may be wrong by."""
_LEAST_FLOOR = 1e-19
"""No floor is resolved below this share of the optimum, a thousandth of float64's rounding."""
_STRETCH = 2.0**26
"""This factor takes the rounding of x to √eps of x, the best step for a difference quotient."""


class Rounding(NamedTuple):
    """What rounding did to a Program. ``floor`` is None if it has no optimum or is too large."""

    floor: float | None
    nonconvex: bool = False


def rounding(written: Formulation, reference: Reference | None = None) -> Rounding:
    """The rounding floor of a Formulation. ``reference`` is its Problem's, if that is at hand."""
    problem, asked, form = written.problem, written.problem.description, written.form
    if form is None or asked.space.has_pieces:
        return _by_interior_point(written, reference)
    # Outside the precision's lock, which a Problem's cached properties must not wait in.
    exact = reference_for(problem, reference) if asked.is_polyhedral else None
    # The monomials' mass matrix has a condition number of 2^(5.1 degree), and half the bits stay.
    with precision(BASE_BITS + 12 * problem.degree):
        if not form.expanded:
            root, _ = asked.space.least_squares(asked.metric, written.basis)
        elif (factor := cholesky(asked.space.gram(asked.metric, written.basis))) is not None:
            root = factor
        else:
            return Rounding(None, nonconvex=True)
        if exact is not None:
            try:
                return Rounding(_by_active_set(written, form.expanded, root, exact))
            except ZeroDivisionError:  # Rounding has made R singular.
                return Rounding(None)
    return _by_interior_point(written, reference)


def is_affordable(size: conic.Size) -> bool:
    """Whether a Program gets a floor. The cube stands for the elimination of its equalities."""
    return size.smaller().work + size.cones.zero**3 <= MAX_WORK


def _by_interior_point(written: Formulation, reference: Reference | None) -> Rounding:
    """Solve any Program, only as closely as its floor needs, and decode the optimum."""
    if not is_affordable(conic.Size.of(written.program)):
        return Rounding(None)
    try:
        exact = reference_for(written.problem, reference)

        def aim(x: Array, y: Array) -> float:
            """A gap of ε leaves q within √ε of the Program's optimum."""
            floor = max(_distance(written, exact, x, y) / exact.scale, _LEAST_FLOOR)
            return (_FLOOR_ERROR * floor) ** 2

        found = conic.solve(conic.DenseProgram.of(written.program), aim=aim)
    except Uncertified as error:
        return Rounding(None, isinstance(error, Nonconvex))
    return Rounding(_distance(written, exact, found.x, found.y))


def _distance(written: Formulation, exact: Reference, x: Array, y: Array) -> float:
    """‖decode(x, y) − q*‖ for x and y in arb, although ``decode`` takes float64.

    With x = x̂ + δ and x̂ its rounding, decode(x) ≈ decode(x̂) + (decode(x̂ + tδ) − decode(x̂))/t.
    """
    with precision(conversion_bits(exact.problem.degree)):
        rounded = [part.astype(float) for part in (x, y)]
        stretched = [
            (near + (part - near) * _STRETCH).astype(float)
            for part, near in zip((x, y), rounded, strict=True)
        ]
        at, beyond = (written.decode(*pair).extended("legendre") for pair in (rounded, stretched))
        return distance_to(exact, at + (beyond - at) / _STRETCH)


def _by_active_set(
    written: Formulation, expanded: bool, root: Array, exact: Reference
) -> float | None:
    """A linear constraint's floor. In u = Sq, with S = ``root``, it is a nearest-point problem."""
    problem, program = written.problem, written.program
    metric = problem.description.metric
    unit = 2 * power_of_two(max(exact.scale, problem.norm) / problem.norm_factor)
    inverse = inverse_of(root)
    if expanded:
        start = matmul(inverse.T, to_arb(program.c / (-2 * unit))[:, None])[:, 0]
    else:
        start = to_arb(metric.z / unit)
    # The constraints on q are the description's equalities, which come first, and the inequalities.
    count = len(problem.description.equations(metric)[1])
    projector = Projector(problem.size)
    if on_q := [*range(count), *(program.cones.zero + np.arange(program.cones.nonneg))]:
        rows = matmul(to_arb(-program.A[on_q, : problem.size].toarray()), inverse)
        bounds = to_arb(-program.b[on_q] / unit)
        try:
            flat = Flat(rows[:count], bounds[:count])
            start, rows = flat.nearest(start), rows[count:]
            if len(rows):
                shortfall = bounds[count:] - matmul(rows, start[:, None])[:, 0]
                along = flat.along(rows)
                likely = () if problem.description.conditions else exact.active
                project_onto(projector, range(len(rows)), along, shortfall, likely)
        except (Uncertified, ZeroDivisionError):
            return None
    factor = change_of_basis(written.basis, "legendre", problem.dimension, problem.degree)
    optimum = matmul(factor.extended(), matmul(inverse, (start + projector.x)[:, None] * unit))[
        :, 0
    ]
    return distance_to(exact, optimum)
