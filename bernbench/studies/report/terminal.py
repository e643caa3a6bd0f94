"""A study's routes side by side, in a screenful of text. The numbers are the report's."""

import math
import textwrap
from collections import Counter

import pandas as pd

from bernbench.judging.verdict import Verdict
from bernbench.studies.report.document import read_rows
from bernbench.studies.report.ranking import own_records
from bernbench.studies.report.rows import split
from bernbench.studies.report.sections.causes import misses
from bernbench.studies.report.sections.league import leagues, what_is_timed
from bernbench.studies.report.words import NOTHING, counted, distance, duration, shortened, tally
from bernbench.studies.results.reading import Results

MAX_ROUTES = 70
_MAX_NOTES = 6
_WIDTH = 100
_HEADINGS = ["accurate", "to degree", "worst", "time", "in solver", "otherwise"]


def summarize(results: Results) -> str:
    """For each formulation and route: how often and how far it is accurate, and how fast."""
    rows = read_rows(results)
    tried = rows[rows.ran & ~rows.baseline]
    lines = _routes(tried, results.accuracy) if len(tried) else []
    lines += _at_best(rows)
    counts = Counter(rows.verdict[~(rows.ran & rows.baseline)])
    parts = [f"{counts[v]} {v or 'not judged'}" for v in (*Verdict, "") if counts[v]]
    if unranked := int((rows.ran & rows.baseline).sum()):
        parts.append(f"{unranked} from baselines, which are not ranked")
    lines.append(f"{counted(len(rows), 'attempt')}: {', '.join(parts)}.")
    if len(missed := misses(rows)):
        lines.append(f"Causes of the misses: {tally(missed.cause)}.")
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
    if not (has_degrees := bool(tried.degree.notna().any())):
        table = [row[:2] + row[3:] for row in table]
    widths = [max(len(row[n]) for row in table if len(row) > 1) for n in range(len(table[0]))]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]])
        if len(row) > 1
        else row[0]
        for row in table
    ]
    legend = (
        f"accurate: within {accuracy:g} of the problem's scale, at which a loose tolerance does "
        f"not aim. {'to degree: accurate throughout up to there. ' * has_degrees}worst: largest "
        f"distance from the optimum, over that scale. time: median. {what_is_timed(tried)}"
    )
    return [*(line.rstrip() for line in lines), "", *textwrap.wrap(legend, _WIDTH), ""]


def _at_best(rows: pd.DataFrame) -> list[str]:
    """The league table's first column, unless every attempt was accurate."""
    if rows.accurate[rows.ranked].all():
        return []
    lines = []
    for name, entries in leagues(rows).items():
        scores = [
            f"{shortened(e.solver, 60)}\xa0"
            + ("not\xa0tried" if e.untried else f"{'>=' * bool(e.open)}{e.best}/{e.problems}")
            for e in entries[:MAX_ROUTES]
        ]
        text = f"Problems solved at best, {name}: {', '.join(scores)}"
        wrapped = textwrap.wrap(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        lines += [line.replace("\xa0", " ") for line in wrapped]
    return lines


def _line(route: str, own: pd.DataFrame, records: pd.DataFrame) -> list[str]:
    reach, worst = (records[name].get(route, math.nan) for name in ("reach", "worst"))
    return [
        f"  {shortened(route, 72)}",
        f"{own.accurate.sum()}/{len(own)}",
        NOTHING if math.isnan(reach) else f"{reach:.0f}",
        distance(worst),
        duration(own.time.dropna().median()),
        duration(own.solve_time.dropna().median()),
        tally(own.verdict[~own.accurate]),
    ]
