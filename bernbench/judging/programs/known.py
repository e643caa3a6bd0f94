"""The best that is known of a Program's optimum: certified, published, or nothing."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from bernbench.backends.contract import Status
from bernbench.errors import InvalidProblem, Uncertified
from bernbench.judging.programs.neighbours import without_column_rounding, without_row_rounding
from bernbench.judging.programs.reference import TIME_LIMIT, ProgramReference, program_reference
from bernbench.judging.refusals import IllPosed, Nonconvex, NoOptimum
from bernbench.judging.sizes import (
    NEGLIGIBLE,
    Optimal,
    objective_size,
    objective_terms,
    variable_sizes,
)
from bernbench.numerics.arithmetic import Floats, precision
from bernbench.programs.digest import content_digest
from bernbench.programs.program import Program

Certify = Callable[[Program, float], ProgramReference]
"""Finds a Program's reference within a time limit, as ``program_reference`` does."""


@dataclass(frozen=True)
class KnownOptimum:
    """What is known of a Program's optimum.

    source: "reference", "published", "residuals" where nothing is, or "ill-posed".
    value: the optimal objective, if there is one, to within ``doubt``.
    statuses: "infeasible" or "unbounded" if there is none. A solver's "unbounded" only says that
        the dual is infeasible, so both can be true.
    why: why there is no reference.
    convex: False where P was found indefinite.
    dual_feasible: True where the Program is infeasible, and "unbounded" was refuted.
    x: the reference's optimum in float64, which gives the rows and the objective their sizes.
    backward_error, tolerance: the reference's.
    less_offset: the reference's value without the objective's constant, which could drown it.
    dual_terms: |b|ᵀ|y| at the reference's optimum.
    as_rounded: where a row's rounding decides the optimum, that of the data as they stand. The
        other fields are then of a neighbour, and an answer may match either.
    """

    source: str = "residuals"
    value: float | None = None
    doubt: float = 0.0
    statuses: tuple[str, ...] = ()
    why: str = ""
    convex: bool = True
    dual_feasible: bool = False
    x: tuple[float, ...] = ()
    backward_error: float | None = None
    as_rounded: "KnownOptimum | None" = None
    tolerance: float = 0.0
    less_offset: float | None = None
    dual_terms: float = 0.0

    @staticmethod
    def of(program: Program, exact: ProgramReference) -> "KnownOptimum":
        """What a reference shows."""
        with precision(exact.bits):
            less_offset = float(exact.objective - program.offset)
        return KnownOptimum(
            "reference",
            float(exact.objective),
            exact.error,
            x=tuple(exact.x.astype(float).tolist()),
            backward_error=exact.backward_error,
            tolerance=exact.tolerance,
            less_offset=less_offset,
            dual_terms=float(np.abs(program.b) @ np.abs(exact.y.astype(float))),
        )

    def sizes(self, program: Program, x: Floats) -> Floats:
        """The variables' sizes for the answer x. With no optimal point, x stands in for one."""
        if self.x:
            return variable_sizes(program, x, Optimal(np.array(self.x), self.tolerance))
        return variable_sizes(program, x, Optimal.guessed(program, x))

    def without_offset(self, program: Program) -> float:
        """The optimum less the objective's constant."""
        assert self.value is not None
        return self.value - program.offset if self.less_offset is None else self.less_offset

    def primal_terms(self, program: Program, sizes: Floats) -> float:
        """|c|ᵀ|x| + ½|x|ᵀ|P||x| at the optimum, which is cut to ``sizes`` as it may be far out."""
        point = np.minimum(np.abs(self.x), sizes) if self.x else sizes
        return float(objective_terms(program, point).sum())

    def objective_size(self, program: Program, sizes: Floats) -> float:
        """What an error in the objective is a share of, for variables of these sizes."""
        terms = self.primal_terms(program, sizes) + self.dual_terms
        return objective_size(program, sizes, self.without_offset(program), terms, self.doubt)

    def nearest_to(self, objective: float) -> "KnownOptimum":
        """Itself, or ``as_rounded`` if that is nearer this objective."""
        if (other := self.as_rounded) is None or self.value is None or other.value is None:
            return self
        return other if abs(other.value - objective) < abs(self.value - objective) else self


def find_known(
    program: Program,
    published: KnownOptimum | None,
    time_limit: float = TIME_LIMIT,
    reference: Certify = program_reference,
) -> KnownOptimum:
    """The reference if that certifies within ``time_limit``, or else what was ``published``."""
    try:
        return _shown_by(program, reference(program, time_limit), time_limit, reference)
    except NoOptimum as proof:
        if proof.status == Status.UNBOUNDED:
            return KnownOptimum("reference", statuses=(proof.status,))
        ray = _has_ray(program, time_limit)
        statuses = ("infeasible", "unbounded") if ray else ("infeasible",)
        return KnownOptimum("reference", statuses=statuses, dual_feasible=ray is False)
    except IllPosed as error:
        return KnownOptimum("ill-posed", why=str(error))
    except Uncertified as error:
        convex = not isinstance(error, Nonconvex)
        return replace(published or KnownOptimum(), why=str(error), convex=convex)


def known_for(program: Program, given: ProgramReference | None) -> KnownOptimum:
    """What ``given`` shows, or else ``find_known``. That is kept for the last few Programs."""
    if given is None:
        return _remembered(_ByContent(content_digest(program), program))
    if not (isinstance(given, ProgramReference) and _is_reference_of(program, given)):
        raise InvalidProblem(
            f"{given!r} is not the reference of {program!r}. Give bb.reference(program)."
        )
    return _shown_by(program, given, TIME_LIMIT, program_reference)


def _is_reference_of(program: Program, exact: ProgramReference) -> bool:
    if exact.digest:
        return exact.digest == content_digest(program)
    # One that 0.3.0 or earlier stored has no digest. Its x and y must both give its objective.
    if (len(exact.x), len(exact.y)) != (program.c.size, program.b.size):
        return False
    x, y = exact.x.astype(float), exact.y.astype(float)
    primal = program.objective(x)
    dual = program.c @ x - program.b @ y + 2 * program.offset - primal
    terms = objective_terms(program, x).sum() + np.abs(program.b * y).sum() + abs(program.offset)
    errors = np.abs(np.array([primal, dual]) - float(exact.objective))
    return bool(errors.max() <= NEGLIGIBLE * terms + exact.error)


def _shown_by(
    program: Program,
    exact: ProgramReference,
    time_limit: float,
    reference: Certify,
) -> KnownOptimum:
    """What ``exact`` shows, or a neighbour's optimum where the data's rounding decides its own."""

    def solve(neighbour: Program) -> ProgramReference:
        return reference(neighbour, time_limit)

    known = KnownOptimum.of(program, exact)
    try:
        if nearby := without_column_rounding(program, exact, solve):
            return KnownOptimum.of(program, nearby)
        if nearby := without_row_rounding(program, exact, solve):
            return replace(KnownOptimum.of(program, nearby), as_rounded=known)
    except Uncertified:
        why = "The rounding of its data decides its optimum, and no neighbour's was certified."
        return KnownOptimum(why=why)
    return known


@dataclass(frozen=True)
class _ByContent:
    """A key that changes when someone writes to the Program's arrays."""

    digest: str
    program: Program = field(compare=False)


@lru_cache(maxsize=8)
def _remembered(key: _ByContent) -> KnownOptimum:
    return find_known(key.program, None)


def _has_ray(program: Program, time_limit: float) -> bool | None:
    """Whether the dual is infeasible, if that is proved. With b = 0 the rays alone remain."""
    rays = Program(program.P, program.c, program.A, 0 * program.b, program.cones)
    try:
        program_reference(rays, time_limit)
    except Uncertified as error:
        return True if isinstance(error, NoOptimum) else None
    return False
