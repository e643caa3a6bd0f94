"""The best that is known of a Program's optimum: certified, published, or nothing."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from bernbench.backends.contract import Status
from bernbench.errors import InvalidProblem, Uncertified
from bernbench.judging.programs.neighbours import is_deciding, with_prices, with_room
from bernbench.judging.programs.reference import TIME_LIMIT, ProgramReference, program_reference
from bernbench.judging.programs.reference.cache import content_digest
from bernbench.judging.programs.reference.optimum import ROUNDING
from bernbench.judging.refusals import Nonconvex, NoOptimum
from bernbench.judging.sizes import sizes_at, without_noise
from bernbench.programs.program import Program

Certify = Callable[[Program, float], ProgramReference]
"""Finds a Program's reference within a time limit, as ``program_reference`` does."""


@dataclass(frozen=True)
class KnownOptimum:
    """What is known of a Program's optimum.

    source: "reference", "published", or "residuals" where nothing is.
    value: the optimal objective, if there is one, to within ``doubt``.
    statuses: "infeasible" or "unbounded" if there is none. A solver's "unbounded" only says that
        the dual is infeasible, so both can be true.
    why: why there is no reference.
    convex: False where P was found indefinite.
    dual_feasible: True where the Program is infeasible, and "unbounded" was refuted.
    x: the reference's optimum in float64, which gives the rows and the objective their sizes.
    backward_error: the reference's.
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

    @staticmethod
    def of(program: Program, exact: ProgramReference) -> "KnownOptimum":
        """What a reference shows."""
        x = tuple(without_noise(program, exact.x.astype(float)).tolist())
        value, change = float(exact.objective), exact.backward_error
        return KnownOptimum("reference", value, exact.error, x=x, backward_error=change)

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
    except Uncertified as error:
        convex = not isinstance(error, Nonconvex)
        return replace(published or KnownOptimum(), why=str(error), convex=convex)


def known_for(program: Program, given: ProgramReference | None) -> KnownOptimum:
    """What ``given`` shows, or else ``find_known``. That is kept for the last few Programs."""
    if given is None:
        return _remembered(_ByContent(content_digest(program), program))
    sizes = program.c.size, program.b.size
    if not isinstance(given, ProgramReference) or (len(given.x), len(given.y)) != sizes:
        raise InvalidProblem(
            f"{given!r} is not the reference of {program!r}. Give bb.reference(program)."
        )
    return _shown_by(program, given, TIME_LIMIT, program_reference)


def _shown_by(
    program: Program,
    exact: ProgramReference,
    time_limit: float,
    reference: Certify,
) -> KnownOptimum:
    """What ``exact`` shows, or a neighbour's optimum where the data's rounding decides its own."""
    try:
        if not (priced := with_prices(program, exact)):
            return _eased(program, exact, time_limit, reference)
        nearby = _eased(priced, reference(priced, time_limit), time_limit, reference)
    except Uncertified:
        why = "The rounding of its data decides its optimum, and no neighbour's was certified."
        return KnownOptimum(why=why)
    # The prices are no part of the objective, and hardly more than noise where the optimum is 0.
    size = program.c.size
    paid = float(priced.c[size:] @ sizes_at(priced, np.array(nearby.x)).variables[size:])
    nearby = replace(nearby, x=nearby.x[:size], doubt=nearby.doubt + 2 * paid)
    return replace(nearby, backward_error=ROUNDING, as_rounded=None)


def _eased(
    program: Program,
    exact: ProgramReference,
    time_limit: float,
    reference: Certify,
) -> KnownOptimum:
    """What ``exact`` shows, unless easing the rows by a rounding gives another optimum."""
    known = KnownOptimum.of(program, exact)
    if not (eased := with_room(program, exact)):
        return known
    nearby = reference(eased, time_limit)
    change = float(nearby.objective - exact.objective)
    if not is_deciding(program, sizes_at(program, np.array(known.x)), change):
        return known
    return replace(KnownOptimum.of(eased, nearby), backward_error=ROUNDING, as_rounded=known)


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
