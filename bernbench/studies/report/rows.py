"""The store's rows, with the columns by which the report groups and compares them."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bernbench.bases.domain import Domain
from bernbench.formulations.fields import FIELDS, in_words
from bernbench.formulations.primal import title
from bernbench.judging.verdict import NO_ANSWER, NOT_RUN, Verdict
from bernbench.studies.planning.attempt import BASELINE_PREFIX
from bernbench.studies.report.words import setting, shortened

LEAST_DISTANCE = 1e-17
"""Relative distances below this are rounding noise, and count as this on a logarithmic scale."""
SETTINGS = ["basis", "objective", "tolerance", "options", "limits"]
"""With the backend, these make a route."""

_CASE = [name for name in FIELDS if name != "degree"]
# The fields that a family or the phrase for the bounds already tells.
_TOLD = "target", "dimension", "constraint", "lower", "upper"
_SHAPES = {2: "triangle", 3: "tetrahedron"}


def annotate(table: pd.DataFrame) -> pd.DataFrame:
    """results.csv with these columns added.

    family: the kind of problem. All cone formulations are one family, as they share optima.
    case, variant: a number for the problem apart from its degree, and what sets it apart in words.
    route: a label that is unique to the backend and its settings.
    relative_distance, relative_violation: as the judge compares them with the accuracy.
    baseline, in_house, ran, ranked, accurate, answered: flags.
    """
    rows = table.copy()
    rows["baseline"] = rows.backend.str.startswith(BASELINE_PREFIX)
    rows["in_house"] = (rows.basis == "") & ~rows.baseline
    rows["ran"] = ~rows.verdict.isin(NOT_RUN)
    rows["ranked"] = rows.ran & ~rows.baseline & (rows.verdict != "")
    rows["accurate"] = rows.verdict == Verdict.ACCURATE
    rows["answered"] = np.isfinite(rows.distance) & ~rows.verdict.isin(NO_ANSWER)
    rows["layer"] = [name.rpartition(":")[0] for name in rows.backend]
    rows["solver"] = [name.rpartition(":")[2] for name in rows.backend]

    rows["case"] = rows.groupby(_CASE, dropna=False, sort=False).ngroup()
    cases = list(rows.drop_duplicates("case").itertuples())
    several_shapes = rows.dimension[rows.dimension > 1].nunique() > 1
    rows["family"] = rows.case.map({c.case: _family(c, several_shapes) for c in cases})
    rows["variant"] = rows.case.map({c.case: _variant(c) for c in cases})
    rows["formulation"] = rows.formulation.where(rows.constraint != "linear", rows.family)

    volume = rows.case.map({c.case: domain_of(c).volume for c in cases}).astype(float)
    scale = rows.scale.where(rows.scale > 0, 1.0)
    rows["relative_distance"] = rows.distance / scale
    rows["relative_violation"] = rows.violation * np.sqrt(volume) / scale

    rows["limits"] = _limits(rows)
    number = rows.groupby(["backend", *SETTINGS], dropna=False, sort=False).ngroup()
    rows["route"] = number.map(dict(enumerate(_route_labels(rows[~number.duplicated()]))))
    return rows


def split(rows: pd.DataFrame, by: str | Sequence[str]) -> Iterator[tuple[Any, pd.DataFrame]]:
    """The groups of rows that agree in these columns, in the study's order."""
    return iter(rows.groupby(by if isinstance(by, str) else list(by), sort=False, dropna=False))


def domain_of(row: Any) -> Domain:
    """The interval or simplex of a row."""
    return Domain.parse(json.loads(row.domain)) if row.domain else Domain.unit(row.dimension)


def options_in_words(options: str) -> str:
    """A solver's options as name=value pairs."""
    pairs = json.loads(options or "{}").items()
    return ", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in pairs)


def _family(case: Any, several_shapes: bool) -> str:
    name, shape = title(case._asdict()), _SHAPES.get(case.dimension, f"dimension {case.dimension}")
    return f"{name}, {shape}" if several_shapes and case.dimension > 1 else name


def _variant(case: Any) -> str:
    lower, upper = (None if np.isnan(b) else setting(b) for b in (case.lower, case.upper))
    what = "coefficients" if case.constraint == "linear" else "q"
    bounds = f"{what} ≥ {lower}" if lower else "no bounds"
    if upper:
        bounds = f"{lower} ≤ {what} ≤ {upper}" if lower else f"{what} ≤ {upper}"
    others = {name: getattr(case, name) for name in _CASE if name not in _TOLD}
    if case.dimension == 1 and case.constraint == "linear":
        del others["preserve_mass"]  # The family's name says so.
    return ", ".join([bounds, *in_words(others)])


def _limits(rows: pd.DataFrame) -> list[str]:
    """The time limit and repeats in words, for routes that met one problem with several."""
    route = ["backend", *SETTINGS[:-1]]
    again = rows.duplicated(["problem", *route])
    swept = again.groupby([rows[name] for name in route], dropna=False).transform("any")
    return [
        f"limit {setting(limit)} s" + f", {repeats} repeats" * (repeats > 1) if is_swept else ""
        for is_swept, limit, repeats in zip(swept, rows.time_limit, rows.repeats, strict=True)
    ]


def _route_labels(routes: pd.DataFrame) -> list[str]:
    """The backend, then whatever tells this route from the study's others."""
    varied = [name for name in ("basis", "objective") if len({*routes[name]} - {""}) > 1]
    tolerances = routes.tolerance[routes.basis != ""].nunique(dropna=False) > 1
    records = list(routes.itertuples())
    stems = []
    for route in records:
        parts = [shortened(route.backend, 60), *(getattr(route, name) for name in varied)]
        if not np.isnan(route.tolerance) and (tolerances or route.in_house):
            parts.append(f"tol={setting(route.tolerance)}")
        stems.append(" ".join(filter(None, [*parts, route.limits])))
    shared, seen = Counter(stems), Counter[str]()
    labels = []
    for stem, route in zip(stems, records, strict=True):
        options = shortened(options_in_words(route.options), 60) if shared[stem] > 1 else ""
        label = f"{stem} {options}".strip()
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return labels
