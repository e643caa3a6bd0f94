"""A program as a Pyomo model, with components ``x``, ``rows``, ``cost`` and the suffix ``dual``.

A linear or quadratic program is a ConcreteModel. Pyomo has cones only in its kernel library, and
only on variables, so a conic program is a kernel block with slacks ``s`` in ``cones``.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from bernbench.backends.solvers.records import Conic, cone_rows


def pyomo_model(data: Conic) -> Any:
    return concrete_model(data) if data.is_polyhedral else kernel_model(data)


def concrete_model(data: Conic) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(data.c.size))
    x = list(model.x.values())
    bodies, limits = linear_sums(data.A, x), data.b.tolist()
    model.rows = pyo.Constraint(
        range(data.b.size),
        rule=lambda _, i: bodies[i] == limits[i] if i < data.zero else bodies[i] <= limits[i],
    )
    model.cost = pyo.Objective(expr=cost_expression(data, x))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def kernel_model(data: Conic) -> pmo.block:
    model, linear = pmo.block(), data.zero + data.nonneg
    x = [pmo.variable() for _ in range(data.c.size)]
    s = [pmo.variable() for _ in range(data.b.size - linear)]
    model.x, model.s = pmo.variable_list(x), pmo.variable_list(s)
    with_slacks = sparse.hstack([data.A, sparse.eye(data.b.size, len(s), -linear)])
    model.rows = pmo.constraint_list(
        pmo.constraint(body=body, **{"ub" if data.zero <= i < linear else "rhs": float(data.b[i])})
        for i, body in enumerate(linear_sums(with_slacks, x + s))
    )
    model.cones, exponents = pmo.constraint_list(), iter(data.power)
    for kind, size, rows in cone_rows(data):
        members = s[rows.start - linear : rows.stop - linear]
        if size == 1:
            members[0].lb = 0.0
        elif kind == "soc":
            model.cones.append(pmo.conic.quadratic(members[0], members[1:]))
        elif kind == "psd":
            model.cones.append(pmo.conic.svec_psdcone(members))
        elif kind == "exp":  # Pyomo lists it as (z, y, x).
            model.cones.append(pmo.conic.primal_exponential(*reversed(members)))
        else:
            model.cones.append(pmo.conic.primal_power(*members[:2], members[2:], next(exponents)))
    model.cost = pmo.objective(cost_expression(data, x))
    model.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    return model


def linear_sums(matrix: sparse.spmatrix, x: list[Any]) -> list[LinearExpression]:
    """The entries of ``matrix @ x``. An empty row is 0·x₀, since Pyomo refuses a constant one."""
    matrix = sparse.csr_matrix(matrix)
    pairs = zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    terms = [MonomialTermExpression((value, x[column])) for value, column in pairs]
    return [
        LinearExpression(terms[start:stop] or [MonomialTermExpression((0.0, x[0]))])
        for start, stop in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    ]


def cost_expression(data: Conic, x: list[Any]) -> Any:
    """offset + cᵀx + xᵀHx, H being the upper triangle of P with its diagonal halved."""
    # Zero costs are written too: a variable that appears nowhere would never reach the solver.
    cost = LinearExpression(constant=data.offset, linear_coefs=data.c.tolist(), linear_vars=x)
    if not data.P.nnz:
        return cost
    half = sparse.csr_matrix(sparse.triu(data.P, 1) + sparse.diags(data.P.diagonal() / 2))
    sums = linear_sums(half, x)
    return pyo.quicksum([cost, *(x[i] * sums[i] for i in np.flatnonzero(half.getnnz(axis=1)))])


def indexed(component: Any) -> list[Any]:
    """The members of ``model.x`` or ``model.rows``, in either kind of model."""
    return [component[i] for i in range(len(component))]
