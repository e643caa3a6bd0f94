"""What each constraint costs: one target's true optima side by side. No solver plays a part."""

from typing import Any

import pandas as pd

from bernbench.studies.report.blocks import Chart, Group, Section
from bernbench.studies.report.rows import TARGET, bounds_in_words, split
from bernbench.studies.report.sections.lines import DEGREE, by_degree, drawable, error_axis, facets
from bernbench.studies.report.words import the_first

_MOST_CHARTS = 12
_APART = "bounds", "preserve_mass", "constraint", "shape"


def section(rows: pd.DataFrame) -> Section:
    """A chart for each target that the study poses in several ways, at several degrees."""
    known = rows[rows.reference_error.notna()].drop_duplicates("problem")
    charts = []
    for _, target in split(known, TARGET):
        if target.case.nunique() < 2 or target.degree.nunique() < 2:
            continue
        target = target.assign(bounds=[bounds_in_words(row, "q") for row in target.itertuples()])
        cases = target.drop_duplicates("case").assign(route=lambda own: own.case)
        charts += [_chart(target[target.case.isin(shown)]) for shown in facets(cases, _APART)]
    note = the_first(_MOST_CHARTS, len(charts), "charts")
    lead = (
        "The error of the true optimum under each constraint, which no solver can better, above "
        "that of the projection, which keeps none. “Linear” bounds the Bernstein coefficients, "
        "which is more than the bound needs; elevating them asks less. “Cone” asks just what the "
        "bound needs, and “sos” asks for a sum of squares that proves it."
    )
    groups = [Group("", charts[:_MOST_CHARTS], note=note)] if charts else []
    return Section("constraints", "What each constraint costs", lead, groups)


def _chart(rows: pd.DataFrame) -> Chart:
    """What the cases share goes into the subtitle, and the rest into their labels."""
    cases = {case: _words(next(own.itertuples())) for case, own in split(rows, "case")}
    shared = [w for w in next(iter(cases.values())) if all(w in own for own in cases.values())]
    series = [by_degree(rows, "projection_error", "projection", role="projection")]
    for case, words in cases.items():
        label = ", ".join(word for word in words if word not in shared) or words[0]
        key = "constraint " + ", ".join([words[0], *words[2:]])
        series.append(by_degree(rows[rows.case == case], "reference_error", label, key))
    title = f"Optima for {rows.target.iloc[0]}"
    return Chart("optima", title, ", ".join(shared), DEGREE, error_axis(rows), drawable(series))


def _words(case: Any) -> list[str]:
    """The constraint, the bounds, then whatever else was asked."""
    words = [case.constraint, case.bounds]
    if case.elevation:
        words.append(f"elevation {case.elevation}")
    words += case.shape.split()
    if case.preserve_mass:
        words.append("mass")
    if case.place:
        words.append(f"on {case.place}")
    return words
