"""From a DenseProgram to the problem that the path is followed on, and from its iterates back.

Nothing here is trusted: the iterates are checked against the DenseProgram itself.
"""

from collections.abc import Iterator

import numpy as np

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.algebra import (
    product,
    rough_whitening,
    whitening,
    zeros,
)
from bernbench.judging.programs.reference.conic.cones import ProductCone
from bernbench.judging.programs.reference.conic.data import DenseProgram, by_cone, reciprocals
from bernbench.judging.programs.reference.conic.equalities import Equalities
from bernbench.judging.programs.reference.conic.path import (
    ChangeOfVariables,
    Inequalities,
    follow,
    homogeneous,
)
from bernbench.numerics.arithmetic import Array, matmul, midpoints, to_arb
from bernbench.numerics.projector import negligible
from bernbench.programs.program import Cones


def iterates(data: DenseProgram, clock: Clock) -> Iterator[tuple[Array, Array]]:
    """Pairs (x, y) that approach an optimum, or else a certificate that there is none."""
    if not data.size.prefers_dual:
        yield from _primal_iterates(data, clock)
        return
    for variables, multipliers in _primal_iterates(data.dual(), clock):
        yield -multipliers[: len(data.c)], variables[len(data.curved) :]


def _primal_iterates(data: DenseProgram, clock: Clock) -> Iterator[tuple[Array, Array]]:
    P, c, A, b = data.magnitudes
    row_scales = reciprocals(by_cone(data.cones, np.maximum(A.max(axis=1), b)))
    weight = float(reciprocals(np.maximum(P.max(), c.max())))
    cost = np.column_stack([data.P, data.c]) * weight
    rows = np.column_stack([-data.A, data.b]) * row_scales[:, None]
    equalities, rows = np.split(rows, [data.cones.zero])

    elimination = Equalities(equalities, float(negligible()), clock)
    if (ray := elimination.contradiction()) is not None:
        yield zeros(len(c)), np.append(ray, zeros(len(rows))) * row_scales
    cones = Cones(elimination.rank, data.cones.nonneg, data.cones.soc, data.cones.psd)
    data.size._replace(cones=cones).require_affordable()
    basis, cone = elimination.dense_basis(), ProductCone(cones)
    if elimination.rank:
        reduced_cost = matmul(basis[:-1, :-1].T, product(cost, basis))
        reduced = Inequalities(reduced_cost, product(rows, basis), cone)
    else:
        reduced = Inequalities(to_arb(cost), to_arb(rows), cone)

    def restored(x: Array, z: Array) -> tuple[Array, Array]:
        """The DenseProgram's x and y, for the reduced (x, 1) or (x, 0), and z."""
        multipliers = zeros(len(equalities))
        if elimination.rank:
            x = midpoints(product(basis, x))
            multipliers = elimination.multipliers(product(cost, x) - product(rows[:, :-1].T, z))
        return x[:-1], np.append(multipliers, z) * row_scales / weight

    start, flat = _start(reduced, basis, clock)
    if flat.size:  # Only the cost sees these directions: if it does, it falls without limit.
        descent = -product(flat, product(flat.T, reduced.cost[:, -1]))
        yield restored(np.append(descent, zeros(1)), zeros(len(rows)))
    for x, z in follow(reduced, start, clock):
        yield restored(x, z)


def _start(data: Inequalities, basis: Array, clock: Clock) -> tuple[ChangeOfVariables, Array]:
    """Variables in which P + GᵀG = I and 0 minimises the objective plus ½‖s‖².

    Also returns the directions that neither P nor G sees, which those variables leave out.
    """
    # An entry of P + GᵀG has the rounding of its terms, whose sizes are set by the basis.
    noise = (basis[:, :-1].astype(float) ** 2).sum(axis=0) * float(negligible()) ** 1.5
    schur = data.rounded().schur()
    linear = rough_whitening(schur[:, :-1]) if (np.diag(schur) > noise).all() else None
    flat = zeros(len(schur), 0)
    if linear is None:
        schur = midpoints(data.schur())
        linear, flat = whitening(schur[:, :-1], noise, clock)
    shift = -matmul(linear, matmul(linear.T, schur[:, -1:]))[:, 0]
    return ChangeOfVariables(homogeneous(linear, shift)), flat
