"""Our bridge from a Pyomo model to OSQP, Clarabel and SCS, for which Pyomo has no interface.

It sees the model alone: its standard representation, its variables' bounds and its cones.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from bernbench.backends.layers.pyomo.model import indexed, pyomo_model
from bernbench.backends.solvers.records import Conic, Options, Reply


class LinearRow(NamedTuple):
    """Σ terms[id(v)]·v + s = limit, which is ``scale`` times the constraint ``source``."""

    terms: dict[int, float]
    limit: float
    source: Any = None
    scale: float = 1.0


class ModelCone(NamedTuple):
    """A cone's variables in the order of our rows, and its length, order or exponent."""

    kind: str
    members: tuple[Any, ...]
    declared: Any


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
    zero, nonneg, cones = read_constraints(model)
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
    A = sparse.csr_matrix(
        (
            np.array([value for row in rows for value in row.terms.values()], dtype=float),
            np.array([column[key] for row in rows for key in row.terms], dtype=int),
            np.cumsum([0, *(len(row.terms) for row in rows)]),
        ),
        shape=(len(rows), len(variables)),
    ).tocsc()
    b = np.array([row.limit for row in rows], dtype=float)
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


def read_cone(constraint: Any) -> ModelCone | None:
    """The constraint as one of our cones, or None if it is none."""
    if isinstance(constraint, pmo.conic.quadratic):
        return ModelCone("soc", (constraint.r, *constraint.x), 1 + len(constraint.x))
    if isinstance(constraint, pmo.conic.svec_psdcone):
        return ModelCone("psd", tuple(constraint.x), int(np.sqrt(2 * len(constraint.x))))
    if isinstance(constraint, pmo.conic.primal_exponential):
        return ModelCone("exp", (constraint.x2, constraint.x1, constraint.r), 3)
    if isinstance(constraint, pmo.conic.primal_power) and len(constraint.x) == 1:
        members = constraint.r1, constraint.r2, *constraint.x
        return ModelCone("power", members, float(pyo.value(constraint.alpha)))
    return None


def read_constraints(
    model: Any,
) -> tuple[list[LinearRow], list[LinearRow], dict[str, list[ModelCone]]]:
    """The equations, the inequalities, and the cones of each kind in the order of our rows."""
    zero: list[LinearRow] = []
    nonneg: list[LinearRow] = []
    cones: dict[str, list[ModelCone]] = {kind: [] for kind in ("soc", "psd", "exp", "power")}
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if cone := read_cone(constraint):
            cones[cone.kind].append(cone)
        else:
            body = generate_standard_repn(constraint.body, quadratic=False)
            if body.nonlinear_expr is not None:
                raise ValueError(f"{constraint.name} is not linear, nor a cone that a Program has.")
            terms = dict(zip(map(id, body.linear_vars), body.linear_coefs, strict=True))
            lower, upper = constraint.lb, constraint.ub
            if upper is not None:
                row = LinearRow(terms, upper - body.constant, constraint)
                (zero if lower == upper else nonneg).append(row)
            if lower is not None and lower != upper:
                negated = {key: -value for key, value in terms.items()}
                nonneg.append(LinearRow(negated, body.constant - lower, constraint, -1.0))
    return zero, nonneg, cones


def objective_matrices(
    cost: Any, column: dict[int, int], sense: int
) -> tuple[sparse.csc_matrix, np.ndarray, float]:
    """P, c and offset of the objective to minimise."""
    c = np.zeros(len(column))
    c[[column[id(variable)] for variable in cost.linear_vars]] = cost.linear_coefs
    pairs = np.array([(column[id(u)], column[id(v)]) for u, v in cost.quadratic_vars], dtype=int)
    entries = np.array(cost.quadratic_coefs, dtype=float), tuple(pairs.reshape(-1, 2).T)
    half = sparse.csc_matrix(entries, shape=(c.size, c.size))
    return sense * (half + half.T), sense * c, sense * float(cost.constant)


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
