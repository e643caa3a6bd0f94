"""Our bridge from a Pyomo model to OSQP, Clarabel and SCS, for which Pyomo has no interface.

It sees the model alone: its standard representation, its variables' bounds and its cones.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from bernbench.backends.layers.pyomo.model import indexed, pyomo_model
from bernbench.backends.solvers.records import Conic, Options, Reply
from bernbench.programs.models.pyomo_rows import (
    LinearRow,
    objective_matrices,
    read_constraints,
    row_matrix,
)


@dataclass(frozen=True)
class Reading:
    """A model in standard form, with the variable of each column and the origin of each row."""

    data: Conic
    variables: list[Any]
    rows: list[LinearRow]


def read_model(model: Any) -> Reading:
    """Read a convex quadratic objective, linear constraints, bounds, and cones.

    Pyomo's cones hold variables only, so an affine expression in a cone is a slack and an
    equation. The solvers take the expression itself, and such pairs are folded back into it.
    """
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    cost = generate_standard_repn(objective.expr, quadratic=True)
    if cost.nonlinear_expr is not None:
        raise ValueError("The objective is not quadratic.")
    variables = list(model.component_data_objects(pyo.Var))
    if not all(variable.is_continuous() for variable in variables):
        raise ValueError("The model has integer variables.")
    zero, nonneg, cones, _ = read_constraints(model)
    members = [
        variable for of_kind in cones.values() for cone in of_kind for variable in cone.members
    ]
    # A lower bound of 0 alone puts a variable in a cone of one entry.
    signed = [v for v in variables if v.lb == 0 and v.ub is None and not v.fixed]
    for variable in variables:
        if variable.fixed:
            zero.append(LinearRow({id(variable): 1.0}, variable.value))
            continue
        if variable.ub is not None:
            nonneg.append(LinearRow({id(variable): 1.0}, variable.ub))
        if variable.lb is not None and (variable.lb != 0 or variable.ub is not None):
            nonneg.append(LinearRow({id(variable): -1.0}, -variable.lb))

    uses = Counter(key for row in zero + nonneg for key in row.terms)
    uses.update(map(id, [*signed, *members, *cost.linear_vars]))
    uses.update(id(variable) for pair in cost.quadratic_vars for variable in pair)
    slacks = {id(v) for v in signed + members if uses[id(v)] == 2 and not v.fixed}
    zero, folded = fold_slacks(zero, slacks)
    conic = [folded.get(id(v)) or LinearRow({id(v): -1.0}, 0.0) for v in signed + members]
    rows = zero + nonneg + conic

    variables = [variable for variable in variables if id(variable) not in folded]
    column = {id(variable): j for j, variable in enumerate(variables)}
    P, c, offset = objective_matrices(cost, column, int(objective.sense))
    A, b = row_matrix(rows, column)
    soc, psd, exp, power = (tuple(cone.declared for cone in of_kind) for of_kind in cones.values())
    sizes = len(zero), len(nonneg) + len(signed), soc, psd, len(exp), power
    return Reading(Conic(P, c, A, b, offset, *sizes), variables, rows)


def fold_slacks(
    equations: list[LinearRow], slacks: set[int]
) -> tuple[list[LinearRow], dict[int, LinearRow]]:
    """The equations that remain, and for each slack that one of them defines, its cone row."""
    remaining, folded = [], {}
    for row in equations:
        found = slacks.intersection(row.terms)
        if len(found) == 1 and row.terms[key := found.pop()] != 0:
            scale = 1 / row.terms[key]
            terms = {other: value * scale for other, value in row.terms.items() if other != key}
            folded[key] = LinearRow(terms, row.limit * scale, row.source, scale)
        else:
            remaining.append(row)
    return remaining, folded


def solve_bridged(
    data: Conic, options: Options, verbose: bool, solve: Callable[[Conic, Options, bool], Reply]
) -> Reply:
    """Build the model, solve what is read from it, and take the answer from the model again."""
    model = pyomo_model(data)
    reading = read_model(model)
    reply = solve(reading.data, options, verbose)
    if reply.x is None:
        return reply
    for variable, value in zip(reading.variables, reply.x, strict=True):
        variable.set_value(float(value), skip_validation=True)
    for row, dual in zip(reading.rows, reply.y, strict=True):
        if row.source is not None:  # Pyomo's duals are d(objective)/d(right-hand side).
            model.dual[row.source] = model.dual.get(row.source, 0.0) - row.scale * float(dual)
    x = [variable.value for variable in indexed(model.x)]
    return replace(reply, x=x, y=[-model.dual[row] for row in indexed(model.rows)])
