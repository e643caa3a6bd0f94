"""A Program with dense data in either number system, its dual, and the size that it may have."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import arb

from bernbench.errors import Uncertified
from bernbench.judging.programs.reference.conic.algebra import product
from bernbench.numerics.arithmetic import Array, Floats
from bernbench.programs.program import Cones, Program

MAX_UNKNOWNS = 600
"""This many unknowns may be left after the equalities, and P may couple twice as many."""
MAX_ENTRIES = 1_000_000
"""Inequality rows times unknowns. Each is an arb, and with its copies takes about a kilobyte."""
MAX_WORK = 1_000_000_000
"""Multiply-adds in one change of variables: some 20 seconds, and a solve takes six or more."""
MAX_DENSE = 25_000_000
"""Entries of A and P written out, at eight bytes each."""
MAX_LARGE_UNKNOWNS = 5000
"""For twelve digits, the limit on unknowns. Each Schur complement then takes 200 MB."""
MAX_LARGE_ROWS = 2_100_000
"""For twelve digits, the limit on inequality rows: a semidefinite block of order 2000."""


def by_cone(cones: Cones, sizes: Floats) -> Floats:
    """One size for each row, but with the largest throughout each SOC or PSD block."""
    shared = sizes.copy()
    for kind, _, rows in cones.blocks():
        if kind not in ("zero", "nonneg"):
            shared[rows] = sizes[rows].max()
    return shared


def reciprocals(sizes: Floats) -> Floats:
    """Powers of two near 1/sizes, which scale with no rounding; 1 for a size of 0."""
    return np.ldexp(1.0, -np.frexp(sizes)[1].clip(-1000, 1000))


class Size(NamedTuple):
    """The dimensions of a Program. ``curved`` counts the variables that occur in P."""

    variables: int
    curved: int
    cones: Cones

    @staticmethod
    def of(program: Program) -> "Size":
        curved = 0 if program.P is None else len(np.unique(program.P.nonzero()[0]))
        return Size(program.c.size, curved, program.cones)

    def dual(self) -> "Size":
        cones = Cones(self.variables, self.cones.nonneg, self.cones.soc, self.cones.psd)
        return Size(self.curved + self.cones.rows, self.curved, cones)

    @property
    def unknowns(self) -> int:
        """What independent equalities leave of the variables."""
        return max(self.variables - self.cones.zero, 0)

    @property
    def prefers_dual(self) -> bool:
        """Whether the dual has fewer unknowns, as it has where a cone's entries are variables.

        With fewer rows than variables that count is wrong, for the dual's equalities are dependent.
        """
        dual = self.dual()
        return self.variables <= dual.variables and dual.unknowns < self.unknowns

    def smaller(self) -> "Size":
        """The size of the side that is solved."""
        return self.dual() if self.prefers_dual else self

    @property
    def work(self) -> int:
        """Multiply-adds in one change of variables."""
        columns, rows = self.unknowns + 1, self.cones.rows - self.cones.zero
        return columns * (columns * (rows + 2 * columns) + 2 * sum(n**3 for n in self.cones.psd))

    @property
    def whole_work(self) -> int:
        """The smaller side's ``work``, and that of eliminating the equalities."""
        return self.smaller().work + self.cones.zero**3

    @property
    def is_affordable(self) -> bool:
        """Whether a solve in arb is within the limits."""
        return all(count <= limit for count, limit, _ in self._counts_in_arb())

    def _counts_in_arb(self) -> list[tuple[int, int, str]]:
        rows = self.cones.rows - self.cones.zero
        return [
            (self.unknowns, MAX_UNKNOWNS, "unknowns after its equalities"),
            (self.curved, 2 * MAX_UNKNOWNS, "variables in P"),
            ((rows + self.variables) * (self.unknowns + 1), MAX_ENTRIES, "entries to keep"),
            ((self.cones.rows + self.variables) * self.variables, MAX_DENSE, "matrix entries"),
            (self.work, MAX_WORK, "multiplications in each round"),
        ]

    def require_affordable(self, what: str = "This Program") -> None:
        """Raise Uncertified if a solve in arb would take too much time or memory."""
        _require_within(what, self._counts_in_arb())

    def require_within_reach(self) -> None:
        """Raise Uncertified if even a solve to twelve digits would."""
        counts = [
            (self.unknowns, MAX_LARGE_UNKNOWNS, "unknowns after its equalities"),
            (self.cones.rows - self.cones.zero, MAX_LARGE_ROWS, "rows in its cones"),
        ]
        _require_within("This Program", counts)


def _require_within(what: str, counts: list[tuple[int, int, str]]) -> None:
    for count, limit, parts in counts:
        if count > limit:
            raise Uncertified(
                f"{what} is too large for the reference: it has {count:,} {parts}, "
                f"above the limit of {limit:,}."
            )


@dataclass(frozen=True, eq=False)
class DenseProgram:
    """min ½xᵀPx + cᵀx subject to Ax + s = b with s in ``cones``, laid out as in a Program.

    Each array is dense, of float64 or of arb, and is taken as exact. The √2 in the rows of a PSD
    block is the true one.
    """

    P: Array
    c: Array
    A: Array
    b: Array
    cones: Cones

    @staticmethod
    def of(program: Program) -> "DenseProgram":
        """The Program written out, if it is not too large for that."""
        Size.of(program).smaller().require_affordable()
        count = program.c.size
        P = np.zeros((count, count)) if program.P is None else program.P.toarray()
        return DenseProgram(P, program.c, program.A.toarray(), program.b, program.cones)

    @cached_property
    def magnitudes(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The absolute values of P, c, A and b in float64."""
        P, c, A, b = (np.abs(part.astype(float)) for part in (self.P, self.c, self.A, self.b))
        return P, c, A, b

    @cached_property
    def curved(self) -> Array:
        """The variables that occur in P."""
        return np.flatnonzero(self.magnitudes[0].any(axis=0))

    @property
    def size(self) -> Size:
        return Size(len(self.c), len(self.curved), self.cones)

    def objective(self, x: Array) -> arb:
        """½xᵀPx + cᵀx, for x in arb."""
        return ((product(self.P, x) / 2 + self.c) * x).sum()

    def dual(self) -> "DenseProgram":
        """min ½wᵀPw + bᵀy subject to Pw + Aᵀy = −c, with y in the dual cone.

        Its variables are (w, y), where w stands for x's curved entries. The multipliers of its
        equalities are −x.
        """
        size, curved = self.size.dual(), self.curved
        inequalities = self.cones.rows - self.cones.zero
        P = np.zeros((size.variables, size.variables), dtype=self.P.dtype)
        P[: len(curved), : len(curved)] = self.P[np.ix_(curved, curved)]
        in_cone = -np.eye(inequalities, size.variables, size.variables - inequalities)
        return DenseProgram(
            P,
            np.concatenate([np.zeros(len(curved)), self.b]),
            np.vstack([np.hstack([self.P[:, curved], self.A.T]), in_cone]),
            np.concatenate([-self.c, np.zeros(inequalities)]),
            size.cones,
        )
