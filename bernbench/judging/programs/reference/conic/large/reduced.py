"""From a sparse Program to the problem with no equalities that the path is followed on, and back.

Nothing here is trusted: the iterates are checked against the Program itself.
"""

from typing import Any

import numpy as np
from scipy import sparse

from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.cones import ProductCone
from bernbench.judging.programs.reference.conic.data import Size, by_cone, reciprocals
from bernbench.judging.programs.reference.conic.doubled import Doubled, SparseMap
from bernbench.judging.programs.reference.conic.equalities import Equalities
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.program import Cones, Program

DEPENDENT = 1e-13
"""What is left of a row or column that was dependent before its entries were rounded."""


def curvature(program: Program) -> sparse.csr_matrix:
    """P, also where it is 0."""
    return sparse.csr_matrix((program.c.size,) * 2 if program.P is None else program.P)


def row_scales(program: Program) -> Floats:
    """Powers of two that bring the largest entry of [A b] in each cone near 1."""
    rows = abs(sparse.hstack([program.A, program.b[:, None]], format="csr"))
    return reciprocals(by_cone(program.cones, rows.max(axis=1).toarray().ravel()))


def dual_of(program: Program) -> Program:
    """As ``DenseProgram.dual``."""
    P, cones = curvature(program), Size.of(program).dual().cones
    curved, inequalities = np.unique(P.nonzero()[0]), cones.rows - cones.zero
    count = len(curved) + program.b.size
    return Program(
        sparse.block_diag([P[curved][:, curved], sparse.csr_matrix((program.b.size,) * 2)]),
        np.append(np.zeros(len(curved)), program.b),
        sparse.vstack(
            [
                sparse.hstack([P[:, curved], program.A.T]),
                -sparse.eye(inequalities, count, count - inequalities),
            ]
        ),
        np.append(-program.c, np.zeros(inequalities)),
        cones,
    )


class Reduced:
    """min ½xᵀPx + cᵀx subject to s = Gx + h in ``cone``, for (x, 1) = M·(u, 1).

    It is the Program or its dual, whichever has fewer unknowns u, scaled by powers of two. The
    products with M are not formed, for their rounding would change the data. Each method takes
    vectors in float64 or Doubled.
    """

    def __init__(self, program: Program, clock: Clock) -> None:
        self._variables, size = program.c.size, Size.of(program)
        size.smaller().require_within_reach()
        self._curved, self.is_dual = size.curved, size.prefers_dual
        side = dual_of(program) if self.is_dual else program
        self._scales, zero = row_scales(side), side.cones.zero
        cost = sparse.hstack([curvature(side), side.c[:, None]], format="csr")
        self.weight = float(reciprocals(abs(cost).max()))
        rows = sparse.diags(self._scales) @ sparse.hstack([-side.A, side.b[:, None]], format="csr")
        self._zero = zero
        self._equalities = Equalities(rows[:zero], DEPENDENT, clock)
        self.cone = ProductCone(side.cones)
        self._basis, self._basis_across = self._equalities.sparse_basis()
        self.free, self.unknowns = self._equalities.free, len(self._equalities.free)
        size.smaller()._replace(
            cones=Cones(self._equalities.rank, side.cones.nonneg, side.cones.soc, side.cones.psd)
        ).require_within_reach()

        cost.resize(cost.shape[1], cost.shape[1])
        self._cost, self._rows = SparseMap(cost * self.weight), SparseMap(rows[zero:])
        self._rows_across = SparseMap(rows[zero:].T)

    def written_out(self) -> tuple[Floats, sparse.csr_matrix, Floats]:
        """P and G in u, rounded; and √diag(P + GᵀG) as it would be if no terms cancelled."""
        basis, cost, rows = self._basis.matrix[:, :-1], self._cost.matrix, self._rows.matrix
        squares = (abs(rows) @ abs(basis)).power(2).sum(axis=0)
        squares += abs(basis).multiply(abs(cost) @ abs(basis)).sum(axis=0)
        return (basis.T @ cost @ basis).toarray(), rows @ basis, np.sqrt(np.ravel(squares))

    def point(self, u: Any) -> Any:
        """(x, 1) for (u, 1), or (x, 0) for (u, 0)."""
        return self._basis(u)

    def slack(self, x: Any) -> Any:
        """Gx + h for (x, 1), or Gx for (x, 0)."""
        return self._rows(x)

    def residual(self, x: Any, z: Any) -> Any:
        """Px + c − Gᵀz for (x, 1), or without c for (x, 0), in the coordinates u."""
        return self._basis_across(self._cost(x) - self._rows_across(z))[..., :-1]

    def curvature(self, x: Doubled) -> Floats:
        """xᵀPx for each (x, 0)."""
        return self._cost(x).dot(x).high if self._cost.matrix.nnz else np.zeros(len(x.high))

    def objective(self, x: Floats) -> float:
        """The Program's objective, less its offset, that (x, 1) stands for."""
        at_zero = self._cost.matrix[:, -1].toarray().ravel()
        return float((self._cost(x) + at_zero) @ x / (-2 if self.is_dual else 2) / self.weight)

    def restored(self, x: Doubled, z: Doubled) -> tuple[Doubled, Doubled]:
        """The Program's x and y, for (x, 1) and z."""
        multipliers = Doubled(np.zeros(len(self._scales)))
        multipliers[self._zero :] = z
        if self._equalities.rank:
            gradient = (self._cost(x) - self._rows_across(z))[:-1].to_arb()
            multipliers[: self._zero] = Doubled.of(self._equalities.multipliers(gradient))
        return self._of_program(x[:-1], multipliers * (self._scales / self.weight))

    def contradiction(self) -> tuple[Doubled, Doubled] | None:
        """A pair along a ray of the Program, if the equalities conflict."""
        if (found := self._equalities.contradiction()) is None:
            return None
        ray = np.append(found.astype(float), np.zeros(len(self.cone.identity))) * self._scales
        return self._of_program(Doubled(np.zeros(self._rows.matrix.shape[1] - 1)), Doubled(ray))

    def _of_program(self, variables: Doubled, multipliers: Doubled) -> tuple[Doubled, Doubled]:
        if self.is_dual:
            return -multipliers[: self._variables], variables[self._curved :]
        return variables, multipliers
