"""A study's routes side by side, in a screenful of text. The numbers are the report's."""

import math
from collections import Counter

import pandas as pd

from bernbench.judging.verdict import Verdict
from bernbench.studies.report.ranking import own_records
from bernbench.studies.report.rows import annotate, split
from bernbench.studies.report.words import NOTHING, counted, distance, duration, shortened
from bernbench.studies.results.reading import Results

MAX_ROUTES = 70
_MAX_NOTES = 6
_HEADINGS = ["accurate", "to degree", "worst", "time", "otherwise"]


def summarize(results: Results) -> str:
    """For each formulation and route: how often and how far it is accurate, and how fast."""
    rows = annotate(results.table)
    tried = rows[rows.ran & ~rows.baseline]
    lines = _routes(tried, results.accuracy) if len(tried) else []
    counts = Counter(rows.verdict[~(rows.ran & rows.baseline)])
    parts = [f"{counts[v]} {v or 'not judged'}" for v in (*Verdict, "") if counts[v]]
    if unranked := int((rows.ran & rows.baseline).sum()):
        parts.append(f"{unranked} from baselines, which are not ranked")
    lines.append(f"{counted(len(rows), 'attempt')}: {', '.join(parts)}.")
    no_answer = rows.verdict.isin([Verdict.UNAVAILABLE, Verdict.CRASHED, Verdict.FAILED])
    first = rows[no_answer].drop_duplicates(["backend", "verdict"])
    notes = [f"row {r.row}, {r.verdict}: {r.message or r.reason}" for r in first.itertuples()]
    notes = [*results.warnings[: _MAX_NOTES // 2], *notes]
    lines += [f"  {note[:300]}" for note in notes[:_MAX_NOTES]]
    return "\n".join(lines)


def _routes(tried: pd.DataFrame, accuracy: float) -> list[str]:
    """Where the routes are too many, each backend is one; and then all formulations are one."""
    for column, coarser in (("route", tried.backend), ("formulation", "")):
        if tried.groupby(["formulation", "route"]).ngroups > MAX_ROUTES:
            tried = tried.assign(**{column: coarser})
    table = [["", *_HEADINGS]]
    for formulation, part in split(tried, "formulation"):
        table += [[formulation]] * bool(formulation)
        records = own_records(part[part.ranked], part)
        table += [_line(name, own, records) for name, own in split(part, "route")]
    widths = [max(len(row[n]) for row in table if len(row) > 1) for n in range(len(_HEADINGS))]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]])
        if len(row) > 1
        else row[0]
        for row in table
    ]
    legend = (
        f"accurate: within {accuracy:g} of the problem's scale. to degree: accurate throughout up "
        "to there.\nworst: largest distance from the optimum, over that scale. time: median."
    )
    return [*(line.rstrip() for line in lines), "", legend, ""]


def _line(route: str, own: pd.DataFrame, records: pd.DataFrame) -> list[str]:
    reach, worst = (records[name].get(route, math.nan) for name in ("reach", "worst"))
    others = Counter(own.verdict[~own.accurate]).most_common()
    return [
        f"  {shortened(route, 60)}",
        f"{own.accurate.sum()}/{len(own)}",
        NOTHING if math.isnan(reach) else f"{reach:.0f}",
        distance(worst),
        duration(own.total_time.median()),
        ", ".join(f"{count} {verdict or 'not judged'}" for verdict, count in others),
    ]
