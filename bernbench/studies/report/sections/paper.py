"""The six figures of Allen and Kirby's paper in its own panels, where a study has their data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bernbench.formulations.fields import FIELDS
from bernbench.studies.report.blocks import Axis, Chart, Group, Plate, Role, Section, Series
from bernbench.studies.report.rows import LEAST_DISTANCE
from bernbench.studies.report.sections.lines import DEGREE, by_degree, drawable
from bernbench.studies.results.reading import Results
from bernbench.targets.target import CATALOGUE

_ON_INTERVAL = "f0", "f1", "f2", "f3"
_ON_TRIANGLE = "g0", "g1", "g2"
_DRAWN_DEGREE = 5
_LINEAR = "constraint == 'linear' and elevation == 0"
# The paper's name for each curve, and the rows that make it.
_CURVES = {
    "L²": f"{_LINEAR} and backend == 'baseline:projection'",
    "Bₙ": f"{_LINEAR} and backend == 'baseline:bernstein-operator'",
    "P¹": f"{_LINEAR} and backend == 'baseline:p1'",
    "CPCD": f"{_LINEAR} and backend == 'baseline:cpcd'",
    "KKT": f"{_LINEAR} and backend == 'kkt:active-set'",
    "KKT0": f"{_LINEAR} and backend == 'kkt:active-set'",
    "KKT10": "constraint == 'linear' and elevation == 10 and backend == 'kkt:active-set'",
    "cone": "constraint == 'cone' and backend == 'cvxpy:scs' and basis == 'monomial' "
    "and objective == 'quadratic' and form == ''",
    "cvxpy": f"{_LINEAR} and backend == 'cvxpy:osqp' and basis == 'bernstein' "
    "and objective == 'quadratic' and form == ''",
}
_ERROR = Axis("error ‖f − q‖", "log", LEAST_DISTANCE, 1e3)


def section(rows: pd.DataFrame, results: Results) -> Section:
    """Nothing, unless the study has every curve of the interval's figures, as ``paper`` does."""
    rows = rows[rows.ran & rows.target.isin([*_ON_INTERVAL, *_ON_TRIANGLE])]
    for name, field in FIELDS.items():
        if name not in ("target", "degree", "dimension", "constraint", "elevation"):
            unset = rows[name].isna() | (rows[name] == "")
            rows = rows[rows[name] == field.default] if field.default == 0 else rows[unset]
    curves = {name: rows.query(rule) for name, rule in _CURVES.items()}
    plates = []
    needed = [found for name, found in curves.items() if name != "cvxpy"]
    if all({*_ON_INTERVAL} <= {*found.target[found.l2_error.notna()]} for found in needed):
        plates = [
            _approximations(curves, results),
            *(_errors(curves, n, target) for n, target in enumerate(_ON_INTERVAL, 2)),
            _triangle(curves),
        ]
    lead = (
        "The panels and the names of the curves are the paper's, and the values are this study's. "
        "KKT is solved by kkt:active-set, which finds the optimum that the paper's enumeration "
        "does. “cone” is SCS on the monomial SDP, and “cvxpy” is OSQP. CPCD is a reconstruction. "
        "The cone's true optimum is added as a grey band."
    )
    groups = [Group("", shown)] if (shown := [plate for plate in plates if plate.panels]) else []
    return Section("paper", "The paper's figures", lead, groups)


def _lines(curves: dict[str, pd.DataFrame], target: str, names: Sequence[str]) -> list[Series]:
    lines = []
    for name in names:
        own = curves[name][curves[name].target == target].drop_duplicates("degree")
        lines.append(by_degree(own, "l2_error", name, f"paper {name.replace('KKT0', 'KKT')}"))
    return drawable(lines)


def _approximations(curves: dict[str, pd.DataFrame], results: Results) -> Plate:
    drawn: list[tuple[str, str, Role]] = [
        ("L²", "proj", "dashed"),
        ("KKT", "KKT", "dotted"),
        ("CPCD", "CPCD", "line"),
    ]
    panels = []
    for letter, target in zip("abcd", _ON_INTERVAL, strict=True):
        series: list[Series] = []
        for name, label, role in drawn:
            found = curves[name]
            for row in found.row[(found.target == target) & (found.degree == _DRAWN_DEGREE)][:1]:
                stored, polynomial = results.problem(row), results.attempt(row).polynomial
                if stored.points is None or stored.samples is None or polynomial is None:
                    continue
                (x,) = stored.points
                series = series or [Series(target, x, stored.samples, role="target")]
                label += str(_DRAWN_DEGREE)
                series.append(Series(label, x, polynomial(x), f"paper {name}", role))
        if series:
            titles = f"({letter}) {target}", CATALOGUE[target]
            axes = Axis("x"), Axis("value", covers=[np.min([line.y for line in series])])
            panels.append(Chart("paper", *titles, *axes, series, "curves", [(0.0, "")]))
    caption = f"Figure 1. The targets, and their approximations of degree {_DRAWN_DEGREE}."
    return Plate("paper-figure-1", "The paper's figure 1", panels, caption)


def _errors(curves: dict[str, pd.DataFrame], number: int, target: str) -> Plate:
    cone = curves["cone"][curves["cone"].target == target]
    optimum = drawable([by_degree(cone, "reference_error", "optimum on the cone", role="optimum")])
    linear = _lines(curves, target, ["L²", "Bₙ", "P¹"])
    bounded = [*_lines(curves, target, ["KKT0", "KKT10", "cone", "CPCD"]), *optimum]
    values = np.concatenate([line.y for line in (*linear, *bounded)])
    shared = replace(_ERROR, covers=(np.nanmin(values), np.nanmax(values)))
    formula = f"{target} = {CATALOGUE[target]}"
    panels = [
        Chart("paper", "(a) Linear approximations", formula, DEGREE, shared, linear),
        Chart("paper", "(b) Nonlinear approximations", formula, DEGREE, shared, bounded),
    ]
    caption = f"Figure {number}. The error in approximating {target}."
    return Plate(f"paper-figure-{number}", f"The paper's figure {number}", panels, caption)


def _triangle(curves: dict[str, pd.DataFrame]) -> Plate:
    panels = []
    for letter, target in zip("abc", _ON_TRIANGLE, strict=True):
        own = curves["KKT"][curves["KKT"].target == target]
        series = drawable([by_degree(own, "projection_error", "L²", "paper L²")])
        if series := [*series, *_lines(curves, target, ["KKT", "cvxpy"])]:
            titles = f"({letter}) {target}", CATALOGUE[target]
            panels.append(Chart("paper", *titles, DEGREE, _ERROR, series))
    caption = "Figure 6. The error on the triangle, for the paper's f₀, f₁ and f₂ of x and y."
    return Plate("paper-figure-6", "The paper's figure 6", panels, caption)
