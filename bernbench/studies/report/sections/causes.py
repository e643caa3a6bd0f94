"""What the diagnoses found: why each miss missed, and what cured it."""

import json
from collections import Counter
from typing import Any

import pandas as pd

from bernbench.formulations.registry import DEFAULT
from bernbench.studies.report.blocks import Bars, Cell, Group, Section, table
from bernbench.studies.report.rows import options_in_words, split
from bernbench.studies.report.words import NOTHING, capitalized, setting, shortened, the_first

SHOWN_BY = {
    "tolerance": "the same route is accurate with a tighter tolerance or more iterations",
    "settings": "it is accurate with another of the solver's settings",
    "formulation": "no setting helped, but the solver is accurate when the problem is written "
    "in another basis, objective or formulation",
    "rounding": "no setting helped, and the Program in float64 is nonconvex or has its exact "
    "optimum too far away",
    "nonconvex": "the Program as it was given is not convex, and these solvers need it to be",
    "solver": "nothing that was tried helped",
    "unknown": "the trials did not settle it within their budget",
}
"""Each cause, and the experiment behind it."""

_MOST_BARS = 16
_MOST_ROUTES = 80


def misses(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that were not accurate and have a diagnosis."""
    return rows[rows.ranked & ~rows.accurate & rows.cause.isin(list(SHOWN_BY))]


def chart(rows: pd.DataFrame) -> Bars | None:
    """Each solver's misses, by cause."""
    missed = misses(rows)
    if missed.empty:
        return None
    counts = pd.crosstab(missed.solver, missed.cause)
    most = counts.sum(axis=1).sort_values(ascending=False, kind="stable").index[:_MOST_BARS]
    solvers = dict.fromkeys([*most, *rows.solver[rows.ranked & (rows.featured != "")]])
    shown, tried = counts.reindex(solvers, fill_value=0), rows.solver[rows.ranked].value_counts()
    caption = "Beside each solver is the number of its attempts."
    if len(shown) < len(counts):
        caption += f" The {len(shown)} of {len(counts):,} with most misses."
    return Bars(
        "causes",
        "Why attempts missed",
        "",
        [f"{shortened(solver, 18)} ({tried[solver]:,})" for solver in shown.index],
        {cause: shown[cause].tolist() for cause in SHOWN_BY if cause in shown},
        "attempts that were not accurate",
        caption,
    )


def section(rows: pd.DataFrame) -> Section:
    """What each cause means, and for each family every route's causes and usual remedy."""
    missed = misses(rows)
    counts = missed.cause.value_counts()
    seen = [cause for cause in SHOWN_BY if cause in counts]
    key = [[cause, f"{counts[cause]:,}", SHOWN_BY[cause]] for cause in seen]
    bars = chart(rows)
    groups = [Group("", [bars], [table(["cause", "misses", "shown by"], key, [1])])] if bars else []
    for family, part in split(missed, "family"):
        tried = rows.route[rows.ranked & (rows.family == family)].value_counts()
        own = [cause for cause in seen if (part.cause == cause).any()]
        lines: list[list[Cell | str]] = [
            [
                Cell(route, route=True),
                f"{len(same)}/{tried[route]}",
                *(str((same.cause == cause).sum() or NOTHING) for cause in own),
                _usual_remedy(same),
            ]
            for route, same in split(part.sort_values(["solver", "route"]), "route")
        ]
        headings = ["route", "missed", *own, "commonest remedy"]
        caption = the_first(_MOST_ROUTES, len(lines))
        shown = table(headings, lines[:_MOST_ROUTES], range(1, len(headings) - 1), caption)
        groups.append(Group(capitalized(family), tables=[shown]))
    lead = (
        "A diagnosis runs a miss again with something changed. A remedy is a change that "
        "was run and found accurate. These trials count for nothing in the verdicts and the times."
    )
    return Section("causes", "Why attempts missed", lead, groups)


def remedy_in_words(row: Any) -> str:
    """What a row's remedy changes, as name=value pairs."""
    if not row.remedy:
        return ""
    given = json.loads(row.options or "{}")
    own = {"formulation": row.form or DEFAULT}
    own |= {name: getattr(row, name) for name in ("basis", "objective", "tolerance")}
    remedy = {"formulation": DEFAULT} | json.loads(row.remedy)
    options = remedy.pop("options", {})
    parts = [
        f"{name}={setting(value) if isinstance(value, float) else value}"
        for name, value in remedy.items()
        if value != own.get(name)
    ]
    changed = {k: v for k, v in options.items() if k not in given or given[k] != v}
    parts.append(options_in_words(json.dumps(changed)))
    parts += [f"without {name}" for name in given if name not in options]
    return ", ".join(filter(None, parts)) or "the same again"


def _usual_remedy(rows: pd.DataFrame) -> str:
    remedies = Counter(filter(None, map(remedy_in_words, rows.itertuples())))
    if not remedies:
        return NOTHING
    ((words, count),) = remedies.most_common(1)
    return f"{shortened(words, 160)} ({count} of {len(rows)})"
