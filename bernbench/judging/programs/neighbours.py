"""Programs within rounding of one whose exact optimum is made by that rounding.

A row that is a sum of others but for rounding is, taken exactly, one more constraint, with a
multiplier near 1/ε. Such a column is one more variable, which the optimum takes out to 1/ε. Either
changes the optimum entirely, and no solver in float64 can see it.

Large multipliers alone do not show this. An equality written as two inequalities has multipliers
of any size, and the reference may return huge ones.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bernbench.judging.programs.reference import ProgramReference
from bernbench.judging.programs.reference.optimum import ROUNDING
from bernbench.judging.programs.reference.sizes import largest_in_rows, typical
from bernbench.judging.sizes import Optimal, objective_terms, row_sizes, variable_sizes
from bernbench.numerics.arithmetic import EPS, Floats
from bernbench.programs.program import Program

_DECIDING = 1e-9
"""A rounding decides the optimum if it moves it by this share, the finest that reports score."""
_FAR_OUT = 1e4
"""An optimum that a column's rounding decides is at least this many times what the data suggest."""


def _suggested_by_data(program: Program) -> Floats:
    """Values at which a variable meets a right-hand side, or P's pull on it meets its cost."""
    sides = program.b.copy()
    for kind, _, rows in program.cones.blocks():
        if kind in ("soc", "psd"):  # A row of a cone is measured against the cone's constants.
            sides[rows] = np.where(sides[rows] == 0, typical(sides[rows]), sides[rows])
    pairs = [(sides, largest_in_rows(program.A))]
    if program.P is not None:
        pairs.append((program.c, program.P.diagonal()))
    values = np.concatenate([top[bottom != 0] / bottom[bottom != 0] for top, bottom in pairs])
    return np.abs(values[values != 0])


def is_deciding(program: Program, sizes: Floats, change: float) -> bool:
    """Whether this change of the objective matters, beside its terms at these sizes."""
    terms = objective_terms(program, sizes).sum()
    return bool(abs(change) > _DECIDING * terms > 0)


def with_room(program: Program, exact: ProgramReference) -> Program | None:
    """The Program with each linear row eased by a rounding. None unless that may decide."""
    x, y = exact.x.astype(float), exact.y.astype(float)
    cones, sizes = program.cones, variable_sizes(program, x, Optimal(x, exact.tolerance))
    of_rows = row_sizes(program, sizes) * (np.arange(y.size) < cones.zero + cones.nonneg)
    if not is_deciding(program, sizes, EPS * (of_rows * np.abs(y)).max(initial=0.0)):
        return None
    A, room = program.A.tocsr(), ROUNDING * of_rows
    rows = sparse.vstack([-A[: cones.zero], A])  # An equality becomes two inequalities.
    sides = np.concatenate([(room - program.b)[: cones.zero], program.b + room])
    wider = replace(cones, zero=0, nonneg=2 * cones.zero + cones.nonneg)
    return Program(program.P, program.c, rows, sides, wider, program.offset)


def with_prices(program: Program, exact: ProgramReference) -> Program | None:
    """The Program with a price of one rounding on each |xⱼ|. None unless that decides.

    Its variables are x, and after them a t ≥ |x|.
    """
    x, y = np.abs(exact.x.astype(float)), np.abs(exact.y.astype(float))
    if not x.max() > _FAR_OUT * typical(_suggested_by_data(program)) > 0:
        return None
    sizes = np.abs(program.c) + abs(program.A).T @ y
    dual_terms = np.abs(program.b) @ y + abs(float(exact.objective - program.offset))
    if not EPS * (sizes * x).max() > _DECIDING * dual_terms > 0:
        return None
    cones, A, one = program.cones, program.A.tocsr(), sparse.eye(x.size)
    linear = cones.zero + cones.nonneg
    rows = sparse.bmat([[A[:linear], None], [one, -one], [-one, -one], [A[linear:], None]])
    sides = np.insert(program.b, linear, np.zeros(2 * x.size))
    P = None if program.P is None else sparse.block_diag([program.P, 0 * one])
    wider = replace(cones, nonneg=cones.nonneg + 2 * x.size)
    return Program(P, np.append(program.c, ROUNDING * sizes), rows, sides, wider, program.offset)
