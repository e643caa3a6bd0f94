"""A study's routes side by side, in a screenful of text. The numbers are the report's."""

import textwrap
from collections import Counter

import pandas as pd

from bernbench.judging.verdict import Verdict
from bernbench.studies.report import machines
from bernbench.studies.report.document import read_attempts
from bernbench.studies.report.leagues import leagues
from bernbench.studies.report.measures import (
    frontier,
    has_no_clock,
    penalty_for,
    timing,
    worst_distance,
)
from bernbench.studies.report.recipes import as_python
from bernbench.studies.report.rows import split, with_degrees
from bernbench.studies.report.sections.causes import misses
from bernbench.studies.report.sections.findings import alerts
from bernbench.studies.report.sections.league import (
    frontier_in_words,
    left_out_in_words,
    times_in_words,
    what_is_timed,
)
from bernbench.studies.report.sections.plateau import plateau
from bernbench.studies.report.words import (
    NO_CLOCK,
    NOTHING,
    counted,
    distance,
    duration,
    shortened,
    tally,
)
from bernbench.studies.results.reading import Results
from bernbench.text_files import one_line

MAX_ROUTES = 70
_MAX_NOTES = 6
_WIDTH = 100
_ORDER = [*Verdict, ""]
_HEADINGS = ["accurate", "to degree", "worst", "time", "in solver", "otherwise"]


def summarize(results: Results) -> str:
    """For each formulation and route: how often and how far it is accurate, and how fast."""
    attempts = read_attempts(results)
    rows = machines.pooled(attempts)
    tried = rows[(rows.ran | rows.skipped) & ~rows.baseline]
    lines = []
    if len(tried) and results.opening != "frontiers":
        lines += _routes(tried, results.accuracy)
    if results.opening == "plateau" and (found := plateau(with_degrees(rows))):
        lines += [*_wrapped(f"{found.answer} {found.detail}"), f"  {found.recipe}", ""]
    else:
        lines += _recipes(rows, always=results.opening == "frontiers")
    counts = Counter(attempts.verdict[~(attempts.ran & attempts.baseline)])
    parts = [f"{counts[v]} {v or 'not judged'}" for v in _ORDER if counts[v]]
    if unranked := int((attempts.ran & attempts.baseline).sum()):
        parts.append(f"{unranked} from baselines, which are not ranked")
    lines.append(f"{counted(len(attempts), 'attempt')}: {', '.join(parts)}.")
    if len(missed := misses(rows)):
        lines.append(f"Causes of the misses: {tally(missed.cause)}.")
    for alert in (*machines.alerts(attempts), *alerts(rows)):
        lines += _wrapped(alert)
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
    table, penalty = [["", *_HEADINGS]], penalty_for(tried)
    for formulation, part in split(tried, "formulation"):
        if formulation:
            table.append([formulation])
        table += [_line(name, own, penalty) for name, own in split(part, "route")]
    if not (has_degrees := bool(tried.degree.notna().any())):
        table = [row[:2] + row[3:] for row in table]
    widths = [max(len(row[n]) for row in table if len(row) > 1) for n in range(len(table[0]))]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]])
        if len(row) > 1
        else row[0]
        for row in table
    ]
    to_degree = "to degree: accurate throughout up to there. " if has_degrees else ""
    legend = (
        f"accurate: within {accuracy:g} of the problem's scale, at which a loose tolerance does "
        f"not aim. {to_degree}worst: largest "
        "distance from the optimum, over that scale. time: median, with each miss charged "
        f"{duration(penalty)}, and not shown where half or more missed. {what_is_timed(tried)}"
    )
    if tried.setup_time.notna().any():
        legend += " setup: an in-house solver's factors, which its times leave out."
    if has_no_clock(tried):
        legend += f" {NO_CLOCK}"
    return [*(line.rstrip() for line in lines), "", *_wrapped(legend), ""]


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(one_line(text), _WIDTH, break_on_hyphens=False)


def _recipes(rows: pd.DataFrame, always: bool) -> list[str]:
    """Each league's frontiers and recipes, where there was a choice of routes and one worked."""
    lines = []
    for league in leagues(rows):
        outside = [entry for entry in league.entries if not entry.in_house]
        is_news = league.has_choice or league.unshared  # Or the table of routes has said it all.
        if not (always or (is_news and any(entry.recipe.accurate for entry in outside))):
            continue
        entries = league.entries[:MAX_ROUTES]
        names = [shortened(entry.solver, 60) for entry in entries]
        if league.of_programs:
            lines.append(
                f"{league.name}: solver, accurate answers, and recipe for bb.solve_program"
            )
            scores = [str(entry.recipe) for entry in entries]
        else:
            lines.append(f"{league.name}: solver, accurate up to degree, and recipe for bb.solve")
            scores = [frontier_in_words(entry).replace("≥ ", ">=") for entry in entries]
        left, middle = max(map(len, names)), max(map(len, scores))
        for name, score, entry in zip(names, scores, entries, strict=True):
            lines.append(f"  {name:<{left}}  {score:>{middle}}  {as_python(entry.arguments)}")
        if league.left_out:
            lines.append(f"  {left_out_in_words(league)}")
        lines.append("")
    return lines


def _line(route: str, own: pd.DataFrame, penalty: float) -> list[str]:
    scored = own[own.counts]
    # Where no row counts, nothing is known against its answers.
    timed = timing(scored if len(scored) else own, penalty)
    reached = frontier(own, own)
    remarks = [tally(scored.verdict[~scored.accurate])]
    if own.left_out.any():
        remarks.append(f"(left out: {tally(own.verdict[own.left_out])})")
    if own.setup_time.notna().any():
        remarks.append(f"(setup {duration(own.setup_time.median())})")
    return [
        f"  {shortened(route, 72)}",
        f"{scored.accurate.sum()}/{len(scored)}" if len(scored) else NOTHING,
        NOTHING if reached is None else str(reached),
        distance(worst_distance(own)),
        *times_in_words(timed),
        " ".join(filter(None, remarks)),
    ]
