"""The equalities that are known to hold. They are all that changes in place during a reduction."""

from typing import Any

import numpy as np
from flint import arb

from bernbench.errors import Error
from bernbench.formulations.equalities import MOMENT_ERROR, TYPING_ERROR
from bernbench.numerics.arithmetic import EPS, Array
from bernbench.numerics.flat import Flat

CONDITION_ROUNDING = 16 * EPS
"""A condition that is missed by this share of the numbers in it is missed by their rounding."""
DERIVED_ERROR = 1e-40
"""Rows that follow from the same numbers are this near, which is what a moment is known to."""


class Infeasible(Error):
    """No polynomial meets a Problem's conditions."""


class FixedRows:
    """Independent equalities row · c = value.

    Attributes:
        flat: The points that meet them.
        size: That of the numbers in them, whose rounding they have.
        posed: Those of them that the Problem itself asked for.
        forgiven: The largest miss so far that was put down to rounding.
    """

    def __init__(self, width: int, size: float) -> None:
        self.rows: list[Array] = []
        self.values: list[arb] = []
        self.posed: list[tuple[Array, arb]] = []
        self.flat, self.size, self.forgiven = Flat(np.empty((0, width)), np.empty(0)), size, 0.0

    def add_if_free(self, row: Array, value: Any, tolerance: float = MOMENT_ERROR) -> bool:
        """Add an equality, unless the others fix its row. Returns whether it was added."""
        if self.flat.fixes(row, tolerance):
            return False
        self.flat.add(row, value)
        self.rows.append(row)
        self.values.append(arb(value))
        self.size = max(self.size, abs(float(value)))
        return True

    def require(self, row: Array, value: Any, tolerance: float = TYPING_ERROR) -> None:
        """The same, but raises Infeasible if the others give the row another value."""
        if not self.add_if_free(row, value, tolerance):
            for sign in (1, -1):
                self.check_bound(sign * row, sign * value)

    def check_bound(self, row: Array, bound: Any) -> bool:
        """Whether a fixed row is on its bound. Raises Infeasible if it is below."""
        slack, growth = float(self.flat.value_of(row) - bound), 1.0
        if self.rows:
            shares = np.linalg.lstsq(np.array(self.rows).astype(float).T, row.astype(float))[0]
            growth = max(1.0, min(float(np.abs(shares).sum()), 1 / TYPING_ERROR**0.5))
        noise = CONDITION_ROUNDING * (growth * self.size + abs(float(bound)))
        if slack < -noise:
            raise Infeasible
        if slack <= noise:
            self.forgiven = max(self.forgiven, abs(slack))
        return slack <= noise

    def noise(self, bound: Any) -> Any:
        """How far rounding can have moved a slack with this bound, or with each of these."""
        return CONDITION_ROUNDING * (self.size + np.abs(np.asarray(bound).astype(float)))

    def start_again_from(self, first: Flat) -> None:
        """Hold the equalities of ``first`` exactly, and check the earlier ones against them.

        In the other order, the rounding of a condition could grow into a whole mode of q.
        """
        is_posed = {id(row) for row, _ in self.posed}
        pairs = zip(self.rows, self.values, strict=True)
        derived = [(row, value) for row, value in pairs if id(row) not in is_posed]
        self.rows, self.values, self.flat = list(first.normals), list(first.offsets), first
        for row, value in derived:
            self.require(row, value, DERIVED_ERROR)
        for row, value in self.posed:
            self.require(row, value)
