"""``kkt:active-set``: every linear problem, to rounding, in float64.

The mass matrix M has condition number C(2m + 1, m), and the projection's Bernstein coefficients
grow like 2^m, but the optimum's stay small. So M⁻¹ is never formed. With Q the eigenvectors of M
and D = √Λ, the problem is min ‖Dw − z‖ subject to lower ≤ Qw ≤ upper. Elevation adds rows to Q, and
a shape adds their differences.

1. A feasible projection is returned at once.
2. Nonnegative least squares finds the active rows. If the residuals of the optimality conditions,
   with their rounding, bound the distance by 2e-13, that solution is returned.
3. Otherwise it is the start of Goldfarb and Idnani's dual method. Each step raises the objective,
   so degenerate vertices cannot make it cycle. Every working set is solved by QR and refined with
   compensated residuals, so that multipliers of 1e-25 have the right sign. A ridge of 1e-14 keeps w
   finite where D is below rounding, and counts in the bound.
"""

import math
from time import perf_counter

import numpy as np

from bernbench.backends.contract import Settings
from bernbench.backends.kkt.active_set import polyhedron
from bernbench.backends.kkt.active_set.nearest import GOAL, Nearest, nearest
from bernbench.backends.kkt.solution import (
    GENERAL_TOLERANCE,
    Certificate,
    Solution,
    conclude,
    mass_multiplier,
)
from bernbench.backends.kkt.standard import Standard
from bernbench.formulations.description import Description
from bernbench.formulations.scope import POLYNOMIALS, SPLINES

SCOPES = POLYNOMIALS, SPLINES

# The relative distances that the solver is measured to keep (docs/solvers.md, "Accuracy").
DEFAULT_TOLERANCE = 1e-12
DEFAULT_TOLERANCE_ELEVATED = 1e-10
# Bernstein coefficients that average this many times the polynomial's size cost it two digits
# when they are rounded, so the answer is then given in the Legendre basis.
_MOST_GROWTH = 64


def prepare(asked: Description) -> None:
    """Compute the matrices that depend only on the space."""
    space = asked.space
    if not asked.is_plain:
        polyhedron.constraints(asked)
    if space.has_pieces:
        return
    space.u_matrix()
    space.eigenvalues()
    space.eigenvectors()
    if not space.elevation:
        space.mass_factor()


def solve(asked: Description, settings: Settings) -> Solution:
    """Without elevation the answer is in the Bernstein basis, and within bounds exactly."""
    deadline = perf_counter() + (settings.time_limit or math.inf)
    standard, space = Standard(asked), asked.space
    if asked.is_plain:
        usual = DEFAULT_TOLERANCE_ELEVATED if space.elevation else DEFAULT_TOLERANCE
        tolerance = settings.tolerance or usual
        z, mean = asked.metric.z, standard.centre if asked.equalities else None
        goal, is_bernstein = min(GOAL, tolerance), not space.elevation
        found = nearest(z, space, *asked.bounds, mean, standard.size, deadline, goal, is_bernstein)
        orders, numbers = np.zeros(len(found.active), np.intp), None
        on_values = found.multipliers
    else:
        tolerance = settings.tolerance or GENERAL_TOLERANCE
        found, numbers = polyhedron.nearest(standard, deadline, tolerance)
        orders = np.array([limit.order for limit in asked.limits], np.intp)[numbers]
        on_values = found.multipliers[orders == 0]
        if not (asked.reduction or any(limit.form for limit in asked.limits)):
            numbers = None  # Signs and orders then tell the limits apart.
    if space.has_pieces or space.elevation or _outgrows_bernstein(standard, found):
        polynomial = asked.polynomial(found.legendre, "legendre")
    else:
        polynomial = asked.polynomial(found.elevated, "bernstein")
    nu = mass_multiplier(asked, on_values)
    return conclude(
        polynomial,
        Certificate(
            found.multipliers, found.active, mass_multiplier=nu, orders=orders, limits=numbers
        ),
        found.steps,
        standard.relative(found.distance),
        tolerance,
        settings.time_limit,
        out_of_time=perf_counter() > deadline,
    )


def _outgrows_bernstein(standard: Standard, found: Nearest) -> bool:
    size = math.hypot(*found.legendre.tolist(), standard.size) * standard.asked.space.constant_mode
    return sum(map(abs, found.elevated.tolist())) > _MOST_GROWTH * size * len(found.elevated)
