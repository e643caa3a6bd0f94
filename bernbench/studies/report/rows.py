"""The store's rows, with the columns by which the report groups and compares them."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bernbench.backends.kkt import IN_HOUSE
from bernbench.backends.registry import layer_overrides
from bernbench.backends.solvers.known import KNOWN
from bernbench.bases.domain import Domain
from bernbench.formulations.fields import FIELDS, in_words
from bernbench.formulations.primal import title
from bernbench.formulations.registry import is_builtin
from bernbench.inputs import listed
from bernbench.judging.verdict import NOT_RUN, Verdict
from bernbench.studies.planning.attempt import BASELINE_PREFIX, LAYER_REFUSED
from bernbench.studies.planning.leagues import layer_and_solver
from bernbench.studies.report.words import setting, shortened

LEAST_DISTANCE = 1e-17
"""Relative distances below this are rounding noise, and count as this on a logarithmic scale."""
SETTINGS = ["form", "basis", "objective", "tolerance", "options", "limits"]
"""With the backend, these make a route."""

NOT_JUDGED = "not-judged"
"""Such a verdict, and an empty one, count neither for nor against. The rows have "" for both."""
PROGRAMS = "programs"
"""The family, and the ``constraint``, of rows that are about a Program."""

TARGET = ["target", "dimension", "domain"]
"""Rows that agree in these approximate the same thing."""

_CASE = [name for name in FIELDS if name != "degree"]
# The fields that a family or the phrase for the bounds already tells.
_TOLD = "target", "dimension", "constraint", "lower", "upper", "shape"
_SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_OPTIONAL: dict[str, Any] = {
    **dict.fromkeys(("cause", "remedy", "program", "judged_against", "machine", "timed_on"), ""),
    **dict.fromkeys(("formulate_time", "objective_value", "optimal_value"), np.nan),
    **dict.fromkeys(("distance_floor", "setup_time", "time_spread"), np.nan),
    **dict.fromkeys(("data", "added", "wrong_duals"), False),
    "own_clock": pd.NA,
    "timed": True,
}
_OPEN_LAYERS = "cvxpy", "pyomo", "qpsolvers"  # They reach solvers that we do not know.
_MOST_DIGITS = 16
_MOST_SETS = 4
# Release 0.1.0 stored this with every off-target verdict, though no experiment had shown it.
_UNFOUNDED = r"With ([^:]*), the solver kept its rule: the formulation lost it\."


def annotate(table: pd.DataFrame, trials: pd.DataFrame | None = None) -> pd.DataFrame:
    """results.csv with these columns added.

    family: the kind of problem. All cone formulations are one family, as they share optima.
    case, variant: a number for the problem apart from its degree, and what sets it apart in words.
    place: the domain as labels show it. That of data goes without saying, unless it varies.
    form: the name of the formulation that was chosen, or "" for the default one.
    route: a label that is unique to the backend and its settings.
    ladder: the same for the route apart from its tolerance.
    layer, solver: the backend's parts. Without a layer, the solver is the whole name.
    featured: the backend or the formulation, if it is a plug-in, and else "".
    relative_distance, relative_violation: as the judge compares them with the accuracy.
    digits: how many are correct, going by the larger of those two, and no more than are known.
    time: the whole call, less writing the Program, which in-house solvers are spared.
    timed: its times are of the machine that the report times. ``machines.pooled`` decides.
    baseline, in_house, ran, accurate, unverified, skipped: flags.
    ranked: it ran, and is accurate or a miss. An unverified answer is neither.
    ill_posed: its Program is, and so none of that Program's rows is ranked.
    left_out: its problem has no optimum that is sure enough to judge every answer. A miss can be
        told there and a success cannot, so no row of that problem counts.
    counts: it is ranked, or was skipped and so is unsolved, on a problem that is not left out.
    added: ``try_remedies`` made this row, and no sweep. ``table`` may say so.
    data: the target is points, so that norms are root mean squares. ``table`` may say so.
    answered: it left something to judge, if only the last iterate of a failure.
    layer_refused: what was judged is an iterate that its layer's usual call would not return.
    cured: it, or a trial of its diagnosis, was accurate.
    default: it was given no tolerance and no option.
    overridden: its layer changes some of the solver's defaults unasked.
    settled: it was diagnosed, or is in-house. Only then does a miss show a solver's limit: a
        tighter tolerance still, or another setting, may cure any other.
    """
    rows = table.assign(**{name: blank for name, blank in _OPTIONAL.items() if name not in table})
    rows["verdict"] = rows.verdict.where(rows.verdict != NOT_JUDGED, "")
    is_program = rows.program != ""
    rows["baseline"] = rows.backend.str.startswith(BASELINE_PREFIX)
    rows["in_house"] = ((rows.basis == "") & ~rows.baseline).where(
        ~is_program, rows.backend.str.startswith("kkt:")
    )
    rows["skipped"] = rows.verdict == Verdict.SKIPPED
    rows["unverified"] = rows.verdict == Verdict.UNVERIFIED
    rows["ran"] = ~rows.verdict.isin(NOT_RUN) & ~rows.skipped
    rows["ranked"] = rows.ran & ~rows.baseline & (rows.verdict != "") & ~rows.unverified
    rows["ill_posed"] = rows.problem.isin(rows.problem[rows.judged_against == "ill-posed"])
    rows["ranked"] &= ~rows.ill_posed
    is_unsure = (rows.ran & ~rows.baseline & ~rows.ranked) | (rows.judged_against == "residuals")
    rows["left_out"] = rows.problem.isin(rows.problem[is_unsure])
    rows["counts"] = (rows.ranked | rows.skipped) & ~rows.left_out
    rows["wrong_duals"] = rows.wrong_duals.astype("boolean").fillna(False).astype(bool)
    rows["own_clock"] = rows.own_clock.astype("boolean")
    rows["accurate"] = rows.verdict == Verdict.ACCURATE
    # A Program can be judged without an optimal value, and rightly be called infeasible.
    measured = np.isfinite(rows.distance) | (is_program & np.isfinite(rows.violation))
    rows["answered"] = measured | rows.accurate
    rows["layer_refused"] = rows.answered & rows.message.str.startswith(LAYER_REFUSED)
    cured = [] if trials is None else trials.row[trials.verdict == Verdict.ACCURATE]
    rows["cured"] = rows.accurate | rows.row.isin(cured)
    rows["default"] = rows.tolerance.isna() & (rows.options == "")
    rows["settled"] = (rows.in_house & rows.ran) | ~rows.cause.isin(["", "none", "unknown"])
    rows["time"] = rows.total_time - rows.formulate_time.fillna(0.0)
    rows["reason"] = rows.reason.str.replace(_UNFOUNDED, r"Claimed optimal with \1.", regex=True)

    names = {name: layer_and_solver(name) for name in rows.backend.unique()}
    rows["overridden"] = rows.backend.isin([name for name in names if layer_overrides(name)])
    rows["layer"] = [names[name][0] for name in rows.backend]
    rows["solver"] = [names[name][1] for name in rows.backend]
    # Titles have spaces, which a formulation's name may not.
    chosen = (rows.basis != "") & ~rows.formulation.str.contains(" ")
    rows["form"] = rows.formulation.where(chosen, "")
    own_form = rows.form.where(~rows.form.map(is_builtin).astype(bool), "")
    rows["featured"] = rows.backend.where(rows.backend.map(_is_plugin).astype(bool), own_form)

    rows["case"] = rows.groupby(_CASE, dropna=False, sort=False).ngroup()
    alone = rows.groupby("target").domain.transform("nunique") == 1
    rows["place"] = rows.domain.where(~(rows.data & alone), "")
    cases = list(rows[~is_program].drop_duplicates("case").itertuples())
    several = len({case.dimension for case in cases} - {1}) > 1
    families = {c.case: _family(c, several) for c in cases} | _program_sets(rows[is_program])
    rows["family"] = [families[case] for case in rows.case]
    rows["variant"] = rows.case.map({c.case: variant_in_words(c) for c in cases}).where(
        ~is_program, ""
    )
    rows["constraint"] = rows.constraint.where(~is_program, PROGRAMS)
    written = rows.family, rows.formulation, rows.constraint, rows.basis
    rows["formulation"] = list(map(_formulation, *written))

    volumes = {c.case: domain_of(c).volume for c in cases if not c.data}
    volume = rows.case.map(volumes).astype(float).fillna(1.0)
    scale = rows.scale.where(rows.scale > 0, 1.0)
    rows["relative_distance"] = rows.distance / scale
    rows["relative_violation"] = rows.violation * np.sqrt(volume) / scale
    rows.loc[(rows.weight != "") | (rows.mesh != ""), "relative_violation"] = np.nan  # No volume.
    miss = np.fmax(rows.relative_distance, rows.relative_violation).where(rows.answered)
    miss = np.maximum(miss, rows.distance_floor.fillna(0.0))
    rows["digits"] = 0.0 - np.log10(miss.clip(10.0**-_MOST_DIGITS, 1.0))

    rows["limits"] = _limits(rows)
    for name, own in (("route", rows), ("ladder", rows.assign(tolerance=np.nan))):
        number = own.groupby(["backend", *SETTINGS], dropna=False, sort=False).ngroup()
        rows[name] = number.map(dict(enumerate(_route_labels(own[~number.duplicated()]))))
    return rows.copy()  # That joins the added columns into blocks, which are quicker to filter.


def with_degrees(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that are about Problems, whose columns then have no gaps."""
    return rows[rows.program == ""].astype({"degree": int, "dimension": int})


def split(rows: pd.DataFrame, by: str | Sequence[str]) -> Iterator[tuple[Any, pd.DataFrame]]:
    """The groups of rows that agree in these columns, in the study's order."""
    return iter(rows.groupby(by if isinstance(by, str) else list(by), sort=False, dropna=False))


def domain_of(row: Any) -> Domain:
    """The interval or simplex of a row."""
    return Domain.parse(json.loads(row.domain)) if row.domain else Domain.unit(row.dimension)


def simplex_name(dimension: int) -> str:
    """Such as "triangle", or "dimension 4"."""
    return _SIMPLICES.get(dimension, f"dimension {dimension}")


def options_in_words(options: str) -> str:
    """A solver's options as name=value pairs."""
    pairs = json.loads(options or "{}").items()
    return ", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in pairs)


def bounds_in_words(row: Any, what: str) -> str:
    """A row's bounds, as inequalities on ``what``."""
    lower, upper = (None if np.isnan(b) else setting(b) for b in (row.lower, row.upper))
    if upper:
        return f"{lower} ≤ {what} ≤ {upper}" if lower else f"{what} ≤ {upper}"
    return f"{what} ≥ {lower}" if lower else "no bounds"


def _is_plugin(backend: str) -> bool:
    """By the name alone, since a report does not load the study's plug-ins."""
    group, _, solver = backend.partition(":")
    is_built_in = group in _OPEN_LAYERS or (group == "direct" and solver in KNOWN)
    return not (is_built_in or backend in IN_HOUSE or backend.startswith(BASELINE_PREFIX))


def _family(case: Any, several: bool) -> str:
    parts, conditioned = [title(case._asdict())], "with conditions" if case.conditions else ""
    if case.dimension > 1 and (several or case.constraint != "linear"):
        parts.append(simplex_name(case.dimension))
    return ", ".join(filter(None, [*parts, listed(case.shape.split()), conditioned]))


def _program_sets(rows: pd.DataFrame) -> dict[int, str]:
    """A family for each case. Programs that the same backends took can be compared as one."""
    takers = {case: frozenset(own.backend[own.ran]) for case, own in split(rows, "case")}
    sets = list(dict.fromkeys(filter(None, takers.values())))
    if not 1 < len(sets) <= _MOST_SETS:
        return dict.fromkeys(takers, PROGRAMS)
    names = {backends: f"{PROGRAMS}, set {place}" for place, backends in enumerate(sets, 1)}
    return {case: names.get(backends, PROGRAMS) for case, backends in takers.items()}


def _formulation(family: str, cell: str, constraint: str, basis: str) -> str:
    """The family, with the way in which it was written if it is an SDP."""
    if constraint in ("linear", PROGRAMS) or cell == constraint:
        return family
    return cell + family.removeprefix(constraint) if " " in cell else f"{family}, {cell}, {basis}"


def variant_in_words(case: Any) -> str:
    """A row's bounds, and the other fields that its family does not tell."""
    bounds = bounds_in_words(case, "coefficients" if case.constraint == "linear" else "q")
    others = {name: getattr(case, name) for name in _CASE if name not in _TOLD}
    others["domain"] = case.place
    if case.dimension == 1 and case.constraint == "linear":
        del others["preserve_mass"]  # The family's name says so.
    return ", ".join([bounds, *in_words(others)])


def _limits(rows: pd.DataFrame) -> list[str]:
    """The time limit and repeats in words, for routes that met one problem with several."""
    route = ["backend", *SETTINGS[:-1]]
    question = ["problem", *route]
    again = rows.duplicated(question) & ~rows.duplicated([*question, "time_limit", "repeats"])
    swept = again.groupby([rows[name] for name in route], dropna=False).transform("any")
    return [
        _limit_in_words(limit, repeats) if is_swept else ""
        for is_swept, limit, repeats in zip(swept, rows.time_limit, rows.repeats, strict=True)
    ]


def _limit_in_words(limit: float, repeats: int) -> str:
    words = f"limit {setting(limit)} s"
    return f"{words}, {repeats} repeats" if repeats > 1 else words


def _route_labels(routes: pd.DataFrame) -> list[str]:
    """The backend, then whatever tells this route from the study's others."""
    varied = [name for name in ("basis", "objective") if len({*routes[name]} - {""}) > 1]
    tolerances = routes.tolerance[~routes.in_house & ~routes.baseline].nunique(dropna=False) > 1
    if (routes.program != "").any() and (routes.basis != "").any():
        varied = ["basis", "objective"]  # Or a Problem's route would pass for a Program's.
    records = list(routes.itertuples())
    stems = []
    for route in records:
        parts = [shortened(route.backend, 60), shortened(route.form, 40)]
        parts += [getattr(route, name) for name in varied]
        if not np.isnan(route.tolerance) and (tolerances or route.in_house):
            parts.append(f"tol={setting(route.tolerance)}")
        stems.append(" ".join(filter(None, [*parts, route.limits])))
    seen = Counter[str]()
    # Or a tolerance would take the credit for an option that came with it.
    kinds = routes.groupby("backend").options.nunique()
    labels = []
    for stem, route in zip(stems, records, strict=True):
        options = shortened(options_in_words(route.options), 60) if kinds[route.backend] > 1 else ""
        label = f"{stem} {options}".strip()
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return labels
