"""The values of cvxpy's expressions, also at points just outside their domains.

A solver may return −1e-12 under a square root, where cvxpy's value is NaN. And 1/x has a value at
x = −1, although the model means x > 0. So an atom is evaluated at the nearest point of its domain,
and the distance to that point is reported as a broken constraint.
"""

from typing import Any

import numpy as np
from cvxpy.constraints import PSD, Inequality, PowConeND
from scipy import sparse

from bernbench.numerics.arithmetic import Array


def evaluate(expression: Any) -> tuple[Array, float]:
    """The value, or NaN if cvxpy finds none, and how far an argument is outside its domain."""
    try:
        return _evaluate(expression)
    except Exception:  # Some atoms invert a matrix, and some call a solver.
        return np.full(expression.shape, np.nan), 0.0


def _evaluate(expression: Any) -> tuple[Array, float]:
    if not hasattr(expression, "numeric") or expression.is_affine():
        return dense(expression.value), 0.0
    values, distances = map(list, zip(*map(_evaluate, expression.args), strict=True))
    for condition in expression._domain():
        if not isinstance(condition, Inequality | PSD):
            continue
        # Each such condition is on one argument: a lower bound, or that it is semidefinite.
        leaves = [condition.args[-1], *condition.args[-1].args]
        k = next((k for k, arg in enumerate(expression.args) if any(arg is e for e in leaves)), 0)
        if isinstance(condition, PSD):
            roots, vectors = np.linalg.eigh(values[k])
            nearest = values[k] - (vectors * np.minimum(roots, 0)) @ vectors.conj().T
        else:
            nearest = np.maximum(values[k], condition.args[0].value)
        distances.append(float(np.abs(nearest - values[k]).max(initial=0.0)))
        values[k] = nearest
    return dense(expression.numeric(values)), max(distances)


def excess_of(constraint: Any) -> float:
    """How far a cone is broken that cvxpy writes with auxiliary variables."""
    if isinstance(constraint, PowConeND):  # cvxpy's own measure would call a solver.
        bases, bound = constraint.W.value, np.abs(constraint.z.value)
        mean = np.prod(np.maximum(bases, 0) ** constraint.alpha.value, axis=constraint.axis)
        return float(max(np.max(bound - mean), -np.min(bases)))
    try:
        return float(np.max(constraint.violation()))
    except Exception:
        return np.nan


def dense(value: Any) -> Array:
    """A value of cvxpy's, which may be sparse, as an array."""
    return value.toarray() if sparse.issparse(value) else np.asarray(value)
