"""What in a program's data is beyond a solver, for the message of a solve that gave no answer."""

import numpy as np

from bernbench.backends.solvers.records import Conic
from bernbench.numerics.arithmetic import Floats

_MOST_VARIABLES = 2000
"""The eigenvalues of a dense matrix of this order take about a second."""
_ROUNDED = 1e-10
"""A negative eigenvalue under this share of the largest may be rounding, and is not blamed."""


def nonconvexity(data: Conic) -> str:
    """A sentence if P is clearly not positive semidefinite, or else nothing."""
    diagonal = data.P.diagonal()
    if diagonal.min() < 0:
        at = diagonal.argmin()
        return f"The objective is not convex: P[{at}, {at}] is {diagonal[at]:g}."
    used = np.flatnonzero(data.P.getnnz(axis=0))
    if 0 < used.size <= _MOST_VARIABLES:
        values = np.linalg.eigvalsh(data.P[used][:, used].toarray())
        if values[0] < -_ROUNDED * values[-1]:
            return f"The objective is not convex: P has the eigenvalue {values[0]:.3g}."
    return ""


def too_large(name: str, values: Floats, limit: float, consequence: str) -> str:
    """A sentence if an entry of ``values`` is at least ``limit`` in size, or else nothing."""
    if not values.size or abs(worst := values[np.abs(values).argmax()]) < limit:
        return ""
    return f"{name} has the entry {worst:g}, and {consequence}."
