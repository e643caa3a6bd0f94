"""Tells when the rounding of its data makes a Program's exact optimum, and finds the one meant.

A row that is a sum of others but for rounding is, taken exactly, one more constraint, with a
multiplier near 1/ε. Such a column is one more variable, which the optimum takes out to 1/ε. Either
changes the optimum entirely, and no solver in float64 can see it.

Large multipliers alone do not show this. An equality written as two inequalities has multipliers
of any size, and the reference may return huge ones.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bernbench.judging.programs.reference import ProgramReference
from bernbench.judging.programs.reference.neighbours import add_l1_penalty, relax_rows
from bernbench.judging.programs.reference.sizes import largest_in_rows, typical
from bernbench.judging.sizes import Optimal, objective_terms, row_sizes, variable_sizes
from bernbench.numerics.arithmetic import EPS, Floats
from bernbench.programs.program import Program

Solve = Callable[[Program], ProgramReference]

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


def without_column_rounding(
    program: Program, exact: ProgramReference, solve: Solve
) -> ProgramReference | None:
    """The optimum with a penalty of one rounding on each |xⱼ|. None unless that decides."""
    x, y = np.abs(exact.x.astype(float)), np.abs(exact.y.astype(float))
    if not x.max() > _FAR_OUT * typical(_suggested_by_data(program)) > 0:
        return None
    sizes = np.abs(program.c) + abs(program.A).T @ y
    dual_terms = np.abs(program.b) @ y + abs(float(exact.objective - program.offset))
    if not EPS * (sizes * x).max() > _DECIDING * dual_terms > 0:
        return None
    neighbour = add_l1_penalty(program, sizes)
    found = solve(neighbour.program)
    found = without_row_rounding(neighbour.program, found, solve) or found
    return replace(found, **neighbour.carry_back(found))


def without_row_rounding(
    program: Program, exact: ProgramReference, solve: Solve
) -> ProgramReference | None:
    """The optimum with each linear row relaxed by a rounding. None unless that decides."""
    x, y = exact.x.astype(float), exact.y.astype(float)
    cones, sizes = program.cones, variable_sizes(program, x, Optimal(x, exact.tolerance))
    of_rows = row_sizes(program, sizes) * (np.arange(y.size) < cones.zero + cones.nonneg)
    deciding = _DECIDING * objective_terms(program, sizes).sum()
    if not EPS * (of_rows * np.abs(y)).max(initial=0.0) > deciding > 0:
        return None
    neighbour = relax_rows(program, of_rows)
    found = solve(neighbour.program)
    if not abs(float(found.objective - exact.objective)) > deciding:
        return None
    return replace(found, **neighbour.carry_back(found))
