"""The rows, cones and objective of a Pyomo model, from its standard representation.

Exported scripts are cut from this source and run without bernbench, so it raises ValueError.
"""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.repn import generate_standard_repn
from scipy import sparse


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
    source: Any


def read_cone(cone: Any) -> ModelCone | None:
    """A constraint as one of our cones, or None if it is none."""
    if isinstance(cone, pmo.conic.quadratic):
        return ModelCone("soc", (cone.r, *cone.x), 1 + len(cone.x), cone)
    if isinstance(cone, pmo.conic.svec_psdcone):
        return ModelCone("psd", tuple(cone.x), int(np.sqrt(2 * len(cone.x))), cone)
    if isinstance(cone, pmo.conic.primal_exponential):
        return ModelCone("exp", (cone.x2, cone.x1, cone.r), 3, cone)
    if isinstance(cone, pmo.conic.primal_power) and len(cone.x) == 1:
        return ModelCone("power", (cone.r1, cone.r2, *cone.x), float(pyo.value(cone.alpha)), cone)
    return None


def read_constraints(
    model: Any,
) -> tuple[list[LinearRow], list[LinearRow], dict[str, list[ModelCone]], dict[int, Any]]:
    """The equations, the inequalities, the cones of each kind, and their variables by id."""
    zero: list[LinearRow] = []
    nonneg: list[LinearRow] = []
    cones: dict[str, list[ModelCone]] = {kind: [] for kind in ("soc", "psd", "exp", "power")}
    used: dict[int, Any] = {}
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if cone := read_cone(constraint):
            cones[cone.kind].append(cone)
            used.update(zip(map(id, cone.members), cone.members, strict=True))
            continue
        lower, upper = constraint.lb, constraint.ub
        if lower is None and upper is None:
            continue
        body = generate_standard_repn(constraint.body, quadratic=False)
        if body.nonlinear_expr is not None:
            raise ValueError(f"{constraint.name} is not linear, nor a cone that a Program has.")
        terms = dict(zip(map(id, body.linear_vars), body.linear_coefs, strict=True))
        used.update(zip(terms, body.linear_vars, strict=True))
        if upper is not None:
            row = LinearRow(terms, upper - body.constant, constraint)
            (zero if lower == upper else nonneg).append(row)
        if lower is not None and lower != upper:
            negated = {key: -value for key, value in terms.items()}
            nonneg.append(LinearRow(negated, body.constant - lower, constraint, -1.0))
    return zero, nonneg, cones, used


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


def row_matrix(
    rows: list[LinearRow], column: dict[int, int]
) -> tuple[sparse.csc_matrix, np.ndarray]:
    """A and b. ``column`` has the column of each variable, by its id."""
    A = sparse.csr_matrix(
        (
            np.array([value for row in rows for value in row.terms.values()], dtype=float),
            np.array([column[key] for row in rows for key in row.terms], dtype=int),
            np.cumsum([0, *(len(row.terms) for row in rows)]),
        ),
        shape=(len(rows), len(column)),
    )
    return A.tocsc(), np.array([row.limit for row in rows], dtype=float)
