"""Turns a guess that a Program has no optimum into a proof that no rounding of its data undoes."""

import numpy as np
from scipy import sparse as matrices

from bernbench.judging.programs.reference import sparse
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.optimum import ROUNDING, Guess, Optimum
from bernbench.judging.programs.reference.rays import exact_ray, homogeneous
from bernbench.judging.programs.reference.sizes import geometric_units, own_sizes
from bernbench.judging.programs.reference.sparse.scaling import balance
from bernbench.judging.refusals import NoOptimum
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.program import Cones, Program

_LEAST_MARGIN = ROUNDING / 10
"""A ray proves something only if it survives a change of the data by this share."""
_RAY_TOLERANCE = 1e-14
"""A ray is solved for only so far as to tell which entries are 0. It is made exact afterwards."""

NO_PROOF = (
    "This Program looks {}, but the reference found no exact proof that holds beyond the rounding "
    "of its data. It may have an optimum very far out, or constraints that only just touch."
)


def refute(given: Program, clock: Clock) -> None:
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
        if (ray := proof(program, Guess(status, guess, units), clock, x)) is not None:
            if status == "unbounded":  # A ray proves that only if something is feasible.
                feasible_point(program, clock)
            raise NoOptimum(status, ray * columns if status == "unbounded" else ray)


def refute_by_residuals(program: Program, found: Optimum, clock: Clock) -> None:
    """Raise NoOptimum if the residuals at a neighbour's optimum give a proof.

    The method leaves the least residuals in its balanced units, and those lie along a ray.
    """
    data, x = balance(program), found.x.astype(float)
    guess = sparse.residuals(program, found.x, found.y) * data.units**2
    for status, part in (("infeasible", data.y), ("unbounded", data.x)):
        near_ray = Guess(status, guess[part], data.units[part])
        if (ray := proof(program, near_ray, clock, x)) is not None:
            raise NoOptimum(status, ray)


def feasible_point(program: Program, clock: Clock) -> Optimum:
    """The x of least norm that meets the equalities and inequalities, to within rounding."""
    cones = Cones(program.cones.zero, program.cones.nonneg)
    rows = program.A.tocsr()[: cones.rows], program.b[: cones.rows]
    return sparse.solve(least_norm(Program(None, program.c, *rows, cones)), clock)


def proof(program: Program, guess: Guess, clock: Clock, x: Floats | None = None) -> Floats | None:
    """An exact ray near ``guess`` that no rounding of the data could have made.

    ``x`` is a nearly feasible point, at which the rows' terms have their sizes.
    """
    status = guess.status
    at = np.zeros(program.c.size) if x is None else x
    terms = own_sizes(program.A, program.b, at) if status == "infeasible" else np.abs(program.c)
    # For an exact ray bᵀy = (b − Ax)ᵀy, and a guess's errors count for less in the second.
    cost = program.b - program.A @ at if status == "infeasible" else program.c

    def is_beyond_rounding(ray: Floats) -> bool:
        return bool(-cost @ ray > _LEAST_MARGIN * (np.abs(ray) @ terms))

    ray = exact_ray(program, guess, clock) if is_beyond_rounding(guess.ray) else None
    return ray if ray is not None and is_beyond_rounding(ray) else None


def least_norm(program: Program) -> Program:
    """The Program whose optimum is the feasible x of least norm."""
    count = program.c.size
    return Program(matrices.eye(count), np.zeros(count), program.A, program.b, program.cones)
