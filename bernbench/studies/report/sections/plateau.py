"""A plateau, where a route's error stays far above the optimum's, and the route that cures it."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bernbench.inputs import listed
from bernbench.studies.report.blocks import Chart, Opening
from bernbench.studies.report.recipes import arguments_of, as_python
from bernbench.studies.report.rows import LEAST_DISTANCE, options_in_words
from bernbench.studies.report.sections.lines import DEGREE, by_degree, drawable, error_axis
from bernbench.studies.report.selection import with_featured
from bernbench.studies.report.words import capitalized, number, setting, shortened

_LEAST_GAP = 100
"""A plateau's error is at least this many times the optimum's."""
_LEAST_DEGREES = 3
_WHY = {
    "tolerance": "A tighter tolerance or more iterations are enough to help.",
    "settings": "Another of its settings is enough to help.",
    "formulation": "No setting helps: the cause is how the problem is written.",
    "rounding": "No setting helps: written that way, the problem is already spoilt by "
    "rounding to float64.",
}
_OBJECTIVES = {"quadratic": "squared error", "norm": "unsquared error"}


def plateau(rows: pd.DataFrame) -> Opening | None:
    """The widest gap at a problem's highest degree that another route closes."""
    judged = rows[rows.ranked]
    cases = judged.groupby("case").degree
    last = judged[(judged.degree == cases.transform("max"))]
    last = last[cases.transform("nunique")[last.index] >= _LEAST_DEGREES]
    stalled = last[last.answered & ~last.accurate & last.case.isin(last.case[last.accurate])]
    gaps = stalled.l2_error / np.maximum(stalled.reference_error, LEAST_DISTANCE * stalled.scale)
    gaps = gaps[np.isfinite(gaps) & (gaps >= _LEAST_GAP)]
    if gaps.empty:
        return None
    stuck = stalled.loc[gaps.idxmax()]
    case = judged[judged.case == stuck.case]
    solved = case.groupby("route").accurate.sum()
    cure = max(
        last[(last.case == stuck.case) & last.accurate].itertuples(),
        key=lambda row: (row.solver == stuck.solver, not row.in_house, solved[row.route]),
    )
    stalled_error, cured_error = number(stuck.l2_error), number(cure.l2_error)
    if cure.solver != stuck.solver:
        remedy = f"{cure.solver} reaches {cured_error}"
    elif (cure.form, cure.basis, cure.objective) != (stuck.form, stuck.basis, stuck.objective):
        remedy = f"With the problem rewritten, it reaches {cured_error}"
    else:
        remedy = f"With other settings, it reaches {cured_error}"
    answer = f"{stuck.solver} stalls at an error of {stalled_error}. {remedy}."
    sentences = [
        f"It stalls with {_writing(stuck)}.",
        _WHY.get(stuck.cause, ""),
        f"The cure is {_change(stuck, cure)}.",
        f"The figures are for {shortened(stuck.target, 60)} at degree {stuck.degree}, where the "
        f"best possible error is {number(stuck.reference_error)}.",
    ]
    detail = " ".join(filter(None, sentences))
    recipe = as_python(arguments_of(cure))
    return Opening(answer, detail, recipe, _chart(case, stuck, cure))


def _writing(row: Any) -> str:
    return listed(list(_choices(row).values())) or "its defaults"


def _choices(row: Any) -> dict[str, str]:
    """How a row's route is written and how tightly it is solved, in words."""
    basis = row.basis if row.basis == "monomial" else capitalized(row.basis)
    objective = _OBJECTIVES.get(row.objective, f"{row.objective} objective")
    words = {
        "form": f"the {row.form} form" if row.form else "",
        "basis": f"the {basis} basis" if row.basis else "",
        "objective": f"the {objective}" if row.objective else "",
        "tolerance": ""
        if math.isnan(row.tolerance)
        else f"a tolerance of {setting(row.tolerance)}",
    }
    return {name: said for name, said in words.items() if said}


def _change(stuck: Any, cure: Any) -> str:
    """What the cure does differently, in words."""
    if cure.solver != stuck.solver:
        return cure.solver if cure.in_house else f"{cure.solver} with {_writing(cure)}"
    before = _choices(stuck)
    changes = [said for name, said in _choices(cure).items() if said != before.get(name)]
    if cure.options != stuck.options:
        changes.append(shortened(options_in_words(cure.options), 60) or "no options")
    if cure.backend != stuck.backend:
        changes.append(f"the {cure.layer} layer")
    return listed(changes, 6) or "its defaults"


def _chart(case: pd.DataFrame, stuck: Any, cure: Any) -> Chart:
    series = [by_degree(case, "reference_error", "the best possible", role="optimum")]
    for row, word in ((stuck, "stalled"), (cure, "cured")):
        own = case[case.route == row.route]
        how = f", {row.basis} basis" if row.basis else ""
        series.append(by_degree(own, "l2_error", f"{word}: {row.solver}{how}", row.route))
    (routes,) = with_featured([[stuck.route, cure.route]], case)
    series += [
        by_degree(case[case.route == route], "l2_error", route, route) for route in routes[2:]
    ]
    subtitle = f"{stuck.target}, {stuck.family}"
    axes = DEGREE, error_axis(case)
    return Chart("plateau", "The plateau and its cure", subtitle, *axes, drawable(series))
