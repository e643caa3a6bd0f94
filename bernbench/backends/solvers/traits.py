"""How a solver behaves, as far as writing for it, judging it and diagnosing it depend on that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bernbench.backends.solvers.records import Conic
from bernbench.numerics.arithmetic import Floats


@dataclass(frozen=True)
class Stop:
    """Where a solver stopped: the terms from which a stopping rule takes its scale.

    The judge makes one from each answer, and passes it to the ``rule`` in the solver's Traits.

    Attributes:
        x: The primal vector.
        y: The dual vector; zeros if there is none.
        b: The right-hand side.
        c: The linear cost.
        ax: Ax.
        px: Px.
        aty: Aᵀy.
        settings: The solver's options in force.
        tolerance: The stopping tolerance in force, where that is known.
        data: The program, with its A and the sizes of its cones, where that is known.

    Examples:
        The optimum of min x² − 6x subject to x ≤ 1:

        >>> import bernbench as bb
        >>> import numpy as np
        >>> x, y, b, c = np.array([[1.0], [4.0], [1.0], [-6.0]])
        >>> at = bb.Stop(x, y, b, c, ax=x, px=2 * x, aty=y, settings={}, tolerance=1e-8)
        >>> print(at.s, at.gap_terms, at.objectives)
        [0.] [ 2. -6.  4.] [-5. -5.]
    """

    x: Floats
    y: Floats
    b: Floats
    c: Floats
    ax: Floats
    px: Floats
    aty: Floats
    settings: Mapping[str, Any]
    tolerance: float | None
    data: Conic | None = None

    @property
    def s(self) -> Floats:
        """The slack b − Ax."""
        return self.b - self.ax

    @property
    def aty_parts(self) -> tuple[Floats, Floats]:
        """Aᵀy of the equations and of the other rows, for a solver that holds them apart."""
        if self.data is None:
            return np.zeros_like(self.aty), self.aty
        of_equations = self.data.A[: self.data.zero].T @ self.y[: self.data.zero]
        return of_equations, self.aty - of_equations

    @property
    def gap_terms(self) -> Floats:
        """xᵀPx, cᵀx and bᵀy, whose sum is the duality gap."""
        return np.array([self.x @ self.px, self.c @ self.x, self.b @ self.y])

    @property
    def objectives(self) -> Floats:
        """The primal and the dual objective, without the offset."""
        xpx, cx, by = self.gap_terms
        return np.array([xpx / 2 + cx, -xpx / 2 - by])


class Rule(NamedTuple):
    """The largest absolute residuals with which a solver says "optimal", in the maximum norm.

    ``math.inf`` stands for a residual that it does not test, and None for a test that is not
    known. Neither can make a claim false.

    Attributes:
        primal: Of Ax + s = b with s in the cones: one number, or one for each row.
        dual: Of Px + c + Aᵀy = 0, and of y in the dual cones unless its Traits say otherwise.
        gap: Between the primal and the dual objective.

    Examples:
        A solver that tests both residuals against the size of the data, and never the gap:

        >>> import bernbench as bb
        >>> import math
        >>> def rule(at: bb.Stop) -> bb.Rule:
        ...     primal = at.tolerance * (1 + abs(at.b).max(initial=0))
        ...     dual = at.tolerance * (1 + abs(at.c).max())
        ...     return bb.Rule(primal, dual, gap=math.inf)
        >>> traits = bb.Traits(rule=rule)
        >>> register = bb.register_backend("mine:admm", cones={"nonneg"}, traits=traits)
    """

    primal: float | Floats | None = None
    dual: float | None = None
    gap: float | None = None


@dataclass(frozen=True)
class Traits:
    """What is known of how a solver works. Leave out what is not.

    Attributes:
        splitting: Whether it is a first-order operator-splitting method, such as ADMM.
        rule: Its stopping rule, as a function from a ``Stop`` to a ``Rule``.
        alters: For a solver that changes the program before it solves it: given the program and
            the settings in force, the changed one and the names of the settings that changed it.
        iteration_limit: The option that caps its iterations, and a cap that seldom stops it. A
            diagnosis that meets the cap tries ten times as many.
        overriding: Options, beside its tolerances, that win over the common ``tolerance``.
        alternatives: Options that may make it more accurate, the likeliest set first.
        certificates: The options that are its tolerances for "infeasible" and "unbounded".
        tests_signs: Whether its rule holds y to the dual cones.
        takes_bounds: Whether it is given an inequality a·xⱼ ≤ b as the bound b/a, so that its rule
            measures that row in units of xⱼ.

    Examples:
        >>> import bernbench as bb
        >>> traits = bb.Traits(iteration_limit=("steps", 10_000), alternatives=({"polish": True},))
        >>> register = bb.register_backend("mine:admm", cones={"nonneg"}, traits=traits)
    """

    splitting: bool = False
    rule: Callable[[Stop], Rule] | None = None
    alters: Callable[[Conic, Mapping[str, Any]], tuple[Conic, list[str]]] | None = None
    iteration_limit: tuple[str, int] | None = None
    overriding: tuple[str, ...] = ()
    alternatives: tuple[Mapping[str, Any], ...] = ()
    certificates: tuple[str, ...] = ()
    tests_signs: bool = True
    takes_bounds: bool = False


def largest(*arrays: Floats) -> float:
    """The largest maximum norm among ``arrays``."""
    return float(max(np.abs(array).max(initial=0.0) for array in arrays))


def mixed_tolerances(at: Stop, absolute: str, relative: str, *more: Floats) -> tuple[float, float]:
    """ε_abs + ε_rel·max(‖Ax‖, ‖b‖, ‖s‖), and ε_abs + ε_rel·max(‖Px‖, ‖c‖, ‖Aᵀy‖, ‖``more``‖)."""
    least, share = at.settings[absolute], at.settings[relative]
    scales = largest(at.ax, at.b, at.s), largest(at.px, at.c, at.aty, *more)
    return least + share * scales[0], least + share * scales[1]
