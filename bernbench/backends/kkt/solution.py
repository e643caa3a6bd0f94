"""What the in-house solvers return."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bernbench.backends.contract import Status
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.formulations.description import Description
from bernbench.numerics.arithmetic import Floats

GENERAL_TOLERANCE = 1e-9
"""The relative distance that is measured to be kept with a shape or data (docs/solvers.md)."""


class Square(NamedTuple):
    """One term bᵉ · vᵀXv of sign · (q − bound), with e = ``exponent`` and X = ``gram``.

    b are the barycentric coordinates, and v is the Legendre basis with as many functions as X has
    rows. ``sign`` is 1 for the lower bound and −1 for the upper.
    """

    sign: int
    exponent: tuple[int, ...]
    gram: Floats


@dataclass(frozen=True, eq=False)
class Certificate:
    """The constraints that are active at q, and their multipliers.

    With p the projection and inner products on the unit simplex, every polynomial v satisfies

        ⟨q − p, v⟩ = Σᵢ multipliers[i] · ℓᵢ(v) + mass_multiplier · mean(v).

    Under the linear constraint ℓᵢ(v) is v's elevated Bernstein coefficient number ``active[i]``.
    On the cone it is v's value at the touching point ``points[i]``. A positive multiplier belongs
    to the lower bound and a negative one to the upper. These are the Karush–Kuhn–Tucker
    conditions, so anyone can check the answer from them. An in-house solver's Answer has one as
    ``certificate``.

    Attributes:
        multipliers: One for each active constraint. Empty if the projection is within bounds.
        active: Under the linear constraint, the positions of the Bernstein coefficients of degree
            ``degree + elevation`` that lie on a bound. Empty on the cone.
        points: On the cone, the x at which q touches a bound, in the problem's own domain and in
            increasing order. Empty under the linear constraint.
        mass_multiplier: The multiplier of mean(q) = mean(f), or 0 without ``preserve_mass``.
        orders: For each active constraint, the derivative k that it bounds: 0 unless it belongs to
            a shape. ℓᵢ then takes v⁽ᵏ⁾ (m − k)!/m!, on the unit interval, in place of v.
        limits: With conditions, the position of each active constraint's limit in
            ``problem.description.reduced.limits``. The identity then holds for each v that keeps
            the equalities, the mass among them, and ``mass_multiplier`` is 0.
        squares: Under the sos constraint, the Gram matrices that prove the bounds, each as
            (sign, exponent, gram); see docs/sos.md. There are then no ``multipliers``.
        moments: Under the sos constraint, a row for each bound: the Legendre coefficients of a y
            that adds sign · ⟨y, v⟩ to the sum above, is orthogonal to q − bound, and has
            ⟨y, s⟩ ≥ 0 for every weighted sum of squares s.

    Examples:
        The line nearest x − ½ with no negative coefficient is x/4, held at its first coefficient.
        With v = 1 the identity says that the multiplier is ∫(q − p) = 1/8.

        >>> import bernbench as bb
        >>> certificate = bb.solve(bb.Problem("x - 0.5", 1)).certificate
        >>> certificate.active.tolist(), certificate.multipliers.round(12).tolist()
        ([0], [0.125])
    """

    multipliers: Floats = field(default_factory=lambda: np.zeros(0))
    active: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    points: Floats = field(default_factory=lambda: np.zeros(0))
    mass_multiplier: float = 0.0
    orders: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    squares: tuple[Square, ...] = ()
    moments: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    limits: NDArray[np.intp] | None = None


class Solution(NamedTuple):
    """``distance`` is what the solver's own check of optimality gave, against ``tolerance``."""

    status: Status
    polynomial: Polynomial | None
    certificate: Certificate | None
    iterations: int
    tolerance: float
    time_limit: float | None = None
    message: str = ""
    distance: float = math.inf


def mass_multiplier(asked: Description, on_values: Floats) -> float:
    """With v = 1, a Certificate's identity gives it from the multipliers of the bounds."""
    return -math.fsum(on_values.tolist()) if asked.keeps_mean and not asked.reduction else 0.0


def conclude(
    polynomial: Polynomial,
    certificate: Certificate | None,
    iterations: int,
    distance: float,
    tolerance: float,
    time_limit: float | None,
    *,
    out_of_time: bool,
) -> Solution:
    """Claim "optimal" only if the optimality conditions bound the relative ``distance``."""
    status, message = Status.OPTIMAL, ""
    if not distance <= tolerance:
        status = Status.TIME_LIMIT if out_of_time else Status.INACCURATE
        message = (
            f"This answer may be as far as {distance:.1e} of the problem's scale from the optimum, "
            f"and the tolerance is {tolerance:g}."
        )
    return Solution(
        status, polynomial, certificate, iterations, tolerance, time_limit, message, distance
    )
