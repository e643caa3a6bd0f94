"""The shortest point of a polyhedron in extended precision, by Goldfarb and Idnani's method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from bernbench.errors import Uncertified
from bernbench.numerics.arithmetic import Array, from_matrix, norm, to_matrix
from bernbench.numerics.time_limit import check_time

_WHOLE = 1e-6
"""How near the trace of a projection is to its rank. Dependent rows add a number of order 1."""


def negligible() -> arb:
    """Half the working precision: the other half is left for ill-conditioning to consume."""
    return arb((1, -ctx.prec // 2))


class Contradiction(Uncertified):
    """No point meets the constraints. ``weights`` has a (label, λ > 0) for each that shows it.

    Their rows add up to 0 with these weights, and their bounds to more than 0 (Farkas's lemma).
    """

    def __init__(self, weights: list[tuple[Any, arb]]) -> None:
        super().__init__("The constraints contradict each other.")
        self.weights = weights


@dataclass
class Held:
    """An active constraint ⟨row, x⟩ = bound."""

    label: Any
    row: Array
    bound: arb
    multiplier: arb


class Projector:
    """Keeps x as short as it can be while constraints are enforced one at a time.

    At all times x = Σ multiplier · row over the held constraints, whose rows are independent and
    whose pseudo-inverse is updated by rank one. A row within ``row_error`` of the others' span, as
    a share of its length, counts as in it. So does one within ``negligible()``.
    """

    def __init__(self, size: int, row_error: float = 0.0) -> None:
        self.size, self._row_error = size, arb(row_error)
        self.held: dict[int, Held] = {}
        self.column = arb_mat(size, 1)
        self._rows = arb_mat(size, size)
        self._inverse = arb_mat(size, size)
        self._updates = 0

    @property
    def x(self) -> Array:
        return from_matrix(self.column)[:, 0]

    def enforce(self, label: Any, row: Array, bound: Any) -> None:
        """Move to the nearest point with ⟨row, x⟩ ≥ bound, releasing what blocks it."""
        normal = to_matrix(row)
        across = normal.transpose()
        shortfall = (bound - (across * self.column)[0, 0]).mid()
        if not shortfall > 0:
            return
        error = max(negligible(), self._row_error)
        dependent = ((across * normal)[0, 0] * error**2).mid()
        gained = arb(0)
        while True:
            check_time()
            shares = (self._inverse * normal).mid()
            direction = (normal - self._rows * shares).mid()
            length = (direction.transpose() * direction)[0, 0].mid()
            share = shares.entries()
            is_independent = length > dependent and len(self.held) < len(row)
            # A dependent row's share of a row that it does not need is rounding, and not 0.
            least = 0 if is_independent else (error * norm(np.array(share))).mid()
            steps = [
                ((held.multiplier / share[slot]).mid(), slot)
                for slot, held in self.held.items()
                if share[slot] > least
            ]
            if is_independent:
                steps.append(((shortfall / length).mid(), -1))
            if not steps:
                others = [(held.label, -share[slot]) for slot, held in self.held.items()]
                raise Contradiction([(label, arb(1)), *(o for o in others if o[1] > least)])
            step, blocking = min(steps)
            for slot, held in self.held.items():
                held.multiplier = (held.multiplier - step * share[slot]).mid()
            gained = (gained + step).mid()
            self.column = (self.column + direction * step).mid()
            shortfall = (shortfall - step * length).mid()
            if blocking < 0:
                break
            self._release(blocking)
        slot = next(k for k in range(len(row)) if k not in self.held)
        shares[slot, 0] = -1
        self._inverse = (self._inverse - shares * (direction.transpose() / length).mid()).mid()
        self._set_row(slot, row)
        self.held[slot] = Held(label, row, arb(bound), gained)
        self._updates += 1
        if self._updates % (len(row) + 8) == 0:
            self._refresh()

    def assume(self, constraints: Sequence[tuple[Any, Array, arb]]) -> None:
        """Hold these (label, row, bound) at once, then release any that pull.

        They are only a guess, and are all let go if their rows are not independent.
        """
        if not constraints:
            return
        free = [slot for slot in range(self.size) if slot not in self.held]
        for (label, row, bound), slot in zip(constraints, free, strict=False):
            self._set_row(slot, row)
            self.held[slot] = Held(label, row, bound, arb(0))
        if not self._refreshed_at_full_rank():
            for slot in free[: len(constraints)]:
                self._set_row(slot, [0] * self.size)
                del self.held[slot]
            self._refresh()
        while pulling := [s for s, h in self.held.items() if h.multiplier < 0]:
            self._release(pulling[0])
            self._settle()

    def _refreshed_at_full_rank(self) -> bool:
        """The pseudo-inverse times the rows projects onto a space whose dimension is its trace."""
        try:
            self._refresh()
        except ZeroDivisionError:
            return False
        return abs(float((self._inverse * self._rows).trace()) - len(self.held)) < _WHOLE

    def _refresh(self) -> None:
        """Recompute everything from the held rows, since updates compound their rounding."""
        gram = self._rows.transpose() * self._rows
        for slot in range(self.size):
            if slot not in self.held:
                gram[slot, slot] = 1
        self._inverse = gram.mid().solve(self._rows.transpose(), algorithm="approx").mid()
        self._settle()

    def _settle(self) -> None:
        """Move x to the nearest point that meets the held constraints exactly."""
        bounds = arb_mat(self.size, 1)
        for slot, held in self.held.items():
            bounds[slot, 0] = held.bound
        self.column = (self._inverse.transpose() * bounds.mid()).mid()
        multipliers = (self._inverse * self.column).mid()
        for slot, held in self.held.items():
            held.multiplier = multipliers[slot, 0]

    def _release(self, slot: int) -> None:
        size = self.size
        across = arb_mat(1, size, [self._inverse[slot, k] for k in range(size)])
        shares = (self._inverse * across.transpose()).mid()
        self._inverse = (self._inverse - shares * (across / shares[slot, 0]).mid()).mid()
        self._set_row(slot, [0] * size)
        del self.held[slot]

    def _set_row(self, slot: int, row: Any) -> None:
        for k, entry in enumerate(row):
            self._rows[k, slot] = arb(entry).mid()

    def certify(self) -> None:
        """Check stationarity, complementarity and the multipliers' signs from scratch."""
        x = unexplained = self.x
        # A quarter of the working digits: the multipliers grow with the rows' condition number.
        allowed = float(negligible().sqrt())
        for held in self.held.values():
            unexplained = unexplained - held.row * held.multiplier
            if abs(float(held.row @ x - held.bound)) > allowed:
                raise Uncertified("An active constraint is not met.")
            if float(held.multiplier) * norm(held.row) < -allowed:
                raise Uncertified("A multiplier is negative.")
        if not norm(unexplained) <= allowed:
            raise Uncertified("The point is not stationary.")


def project_onto(
    projector: Projector,
    labels: Sequence[Any],
    rows: Array,
    bounds: Array,
    likely: Sequence[int] = (),
) -> None:
    """Enforce ``rows @ x ≥ bounds``, worst first, and certify the result.

    The data must be scaled to order one. ``likely`` numbers rows to start from, which
    changes the work and not the result.
    """
    projector.assume([(labels[k], rows[k], bounds[k]) for k in likely])
    matrix, column = to_matrix(rows), to_matrix(bounds)
    lengths = np.hypot.reduce(np.abs(rows.astype(float)), axis=1) + np.finfo(float).tiny
    # Slacks are compared in float64, where a smaller one could underflow when divided.
    allowed = max(float(negligible()), 1e-150)
    # A guard against cycling: in practice a row enters the active set a few times at most.
    for _ in range(60 * projector.size + 10 * len(rows)):
        slack = np.array([float(s) for s in (matrix * projector.column - column).entries()])
        violated = slack < -allowed
        if not violated.any():
            projector.certify()
            return
        worst = int(np.argmin(np.where(violated, slack / lengths, np.inf)))
        projector.enforce(labels[worst], rows[worst], bounds[worst])
    raise Uncertified("The active-set method did not terminate.")
