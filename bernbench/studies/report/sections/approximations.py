"""The target with its approximations, on the interval and on the triangle."""

import numpy as np
import pandas as pd

from bernbench.bases.indices import control_points
from bernbench.numerics.arithmetic import Floats
from bernbench.studies.planning.attempt import BASELINE_PREFIX
from bernbench.studies.report.blocks import Axis, Chart, Figure, Group, Section, Series, Surface
from bernbench.studies.report.rows import TARGET, split
from bernbench.studies.report.selection import with_featured
from bernbench.studies.report.words import counted, the_first
from bernbench.studies.results.reading import Results, StoredProblem
from bernbench.targets.target import CATALOGUE

_LOW_DEGREE = 5
_VISIBLE = 0.02
_MOST_CASES = {1: 12, 2: 4}
_DIVISIONS = {1: 400, 2: 40}


def section(rows: pd.DataFrame, results: Results) -> Section:
    """Each target under the study's first problem for it with each constraint and shape."""
    known = rows[rows.ran & rows.reference_error.notna() & np.isfinite(rows.l2_error)]
    groups = []
    for dimension, title in ((1, "On the interval"), (2, "On the triangle")):
        part = known[known.dimension == dimension]
        firsts = part.drop_duplicates([*TARGET, "constraint", "shape"])
        cases = [case for _, own in split(firsts, TARGET) for case in own.case]
        most = _MOST_CASES[dimension]
        figures = [f for case in cases[:most] for f in _figures(part[part.case == case], results)]
        if figures:
            note = the_first(most, len(cases), "cases")
            groups.append(Group(title, figures, note=note))
    lead = (
        f"On the interval: the tested degree nearest {_LOW_DEGREE}, where the curves can be told "
        "apart, with the solver's answer that is furthest from the optimum; and the highest degree "
        "too, if an answer is visibly wrong there. On the triangle: the highest degree."
    )
    return Section("approximations", "The targets and their approximations", lead, groups)


def _figures(case: pd.DataFrame, results: Results) -> list[Figure]:
    degrees = sorted(case.degree.unique())
    top = case[case.degree == degrees[-1]]
    if case.dimension.iloc[0] == 2:
        return _surfaces(top, results)
    low = min(degrees, key=lambda degree: (abs(degree - _LOW_DEGREE), -degree))
    problems = [case[case.degree == low]]
    if low < degrees[-1] and len(_furthest(top, _VISIBLE)):
        problems.append(top)
    return [chart for problem in problems if (chart := _curves(problem, results))]


def _furthest(problem: pd.DataFrame, least: float = 0.0) -> pd.DataFrame:
    """The row of the solver's answer that is furthest from the optimum, if it is this far."""
    answers = problem[problem.ranked & problem.answered & (problem.relative_distance >= least)]
    return answers.nlargest(1, "relative_distance")


def _finite(samples: Floats) -> Floats:
    """A target may be infinite at a point, which leaves a gap in its line."""
    return np.where(np.isfinite(samples), samples, np.nan)


def _formula(stored: StoredProblem) -> str:
    return "" if stored.spec.function else CATALOGUE.get(stored.spec.target, "")


def _points_in_words(samples: Floats, stored: StoredProblem) -> str:
    count = stored.spec.facts["data"]
    points = counted(count, "point")
    return f"{len(samples):,} of {points}" if len(samples) < count else points


def _lattice(stored: StoredProblem) -> Floats:
    """Where polynomials are drawn: with a function's samples, and all over the domain of data."""
    if stored.points is not None and "data" not in stored.spec.facts:
        return stored.points
    dimension = stored.spec.facts["dimension"]
    return stored.domain.from_unit(control_points(dimension, _DIVISIONS[dimension]))


def _values(results: Results, row: int, points: Floats) -> Floats | None:
    attempt = results.attempt(row)
    if attempt.polynomial is None:
        return attempt.samples
    with np.errstate(all="ignore"):
        values = attempt.polynomial(*points)
    return values if np.isfinite(values).all() else None


def _curves(problem: pd.DataFrame, results: Results) -> Chart | None:
    first = problem.iloc[0]
    stored = results.problem(first.row)
    if stored.points is None or stored.samples is None or stored.polynomial is None:
        return None
    (x,) = lattice = _lattice(stored)
    target = Series(f"target {_formula(stored)}", x, _finite(stored.samples), role="target")
    if first.data:
        label = _points_in_words(stored.samples, stored)
        target = Series(label, stored.points[0], stored.samples, role="data")
    series = [Series("true optimum", x, stored.polynomial(x), role="optimum"), target]
    (routes,) = with_featured([list(_furthest(problem).route)], problem)
    for row in problem[problem.baseline | problem.route.isin(routes)].itertuples():
        if (y := _values(results, row.row, lattice)) is None or len(y) != len(x):
            continue
        if row.backend == BASELINE_PREFIX + "projection":
            series.append(Series("unconstrained projection", x, y, role="projection"))
        else:
            series.append(Series(row.route, x, y, row.route, "dotted" if row.baseline else "line"))
    return Chart(
        "approximation",
        f"{first.target}, degree {first.degree}",
        f"{first.family}, {first.variant}",
        Axis("x"),
        Axis("value"),
        series,
        "curves",
        [(bound, "") for bound in (first.lower, first.upper) if not np.isnan(bound)],
    )


def _surfaces(problem: pd.DataFrame, results: Results) -> list[Figure]:
    first = problem.iloc[0]
    stored = results.problem(first.row)
    if stored.points is None or stored.samples is None or stored.polynomial is None:
        return []
    points, target, lattice = stored.points, stored.samples, _lattice(stored)
    optimum = stored.polynomial(*lattice)
    if not (np.isfinite(target).all() and np.isfinite(optimum).all()):
        return []
    limits = float(min(target.min(), optimum.min())), float(max(target.max(), optimum.max()))
    name, posed = first.target, f"{first.constraint}, degree {first.degree}, {first.variant}"
    at_points = stored.polynomial(*points)
    title, subtitle, difference = f"{name}: optimum − target", posed, at_points - target
    for row in _furthest(problem, _VISIBLE).itertuples():
        if (values := _values(results, row.row, points)) is not None:
            title, subtitle, difference = f"{name}: answer − optimum", row.route, values - at_points
    reach = float(np.abs(difference).max())
    everywhere = lattice, stored.domain.to_unit(lattice)
    where = points, None if first.data else everywhere[1]
    about = _points_in_words(target, stored) if first.data else _formula(stored)
    return [
        Surface("triangle", f"{name}: target", about, *where, target, limits),
        Surface("triangle", f"{name}: true optimum", posed, *everywhere, optimum, limits),
        Surface("triangle", title, subtitle, *where, difference, (-reach, reach), signed=True),
    ]
