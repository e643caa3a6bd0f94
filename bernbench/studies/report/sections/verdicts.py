"""The verdict map: each route at each degree."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import pandas as pd

from bernbench.inputs import listed
from bernbench.judging.verdict import Verdict
from bernbench.studies.report.blocks import Group, MapRow, Mark, Section, VerdictMap
from bernbench.studies.report.ranking import Ranking, Standing, spread
from bernbench.studies.report.rows import NOT_JUDGED, split
from bernbench.studies.report.words import NOTHING, capitalized, counted, distance, shortened

KEY = {
    Verdict.ACCURATE: ("✓", "at the optimum, and within the bounds"),
    Verdict.UNVERIFIED: ("U", "small residuals, but no known optimum to compare it with"),
    NOT_JUDGED: ("?", "there was nothing sure to judge it against"),
    Verdict.SKIPPED: ("·", "not run, since the route had missed at the degrees before"),
    Verdict.NOT_CONVERGED: ("~", "not accurate, and the solver said so"),
    Verdict.OFF_TARGET: (
        "≠",
        "“optimal”, and not accurate: a stopping rule does not bound the distance",
    ),
    Verdict.TIMEOUT: ("T", "no answer within the time limit"),
    Verdict.FAILED: ("F", "the solver or its layer failed; an iterate that it left is judged"),
    Verdict.FALSE_CLAIM: ("!", "the claim fails a check; the attempt's details say which"),
    Verdict.CRASHED: ("C", "the process died"),
}
"""Each verdict's sign and meaning, from best to worst."""

_ORDER = list(KEY)
_MOST_ROUTES = 80


def section(rows: pd.DataFrame, rankings: Mapping[str, Ranking]) -> Section:
    """One map for each family, with the best route first."""
    tried = rows[(rows.ran | rows.skipped) & ~rows.baseline]
    groups = [
        Group(capitalized(family), map=_map(family, part, rankings[family]), note=_scope(part))
        for family, part in split(tried, "family")
        if rankings[family].standings
    ]
    lead = (
        "Each cell shows the worst verdict at that degree; in colour, its green part is the share "
        "of accurate attempts. “To degree” is how far a route was accurate at every tested "
        "degree, on every target. A route at a loose tolerance, as many defaults are, was not "
        "aiming at this accuracy."
    )
    return Section("verdicts", "Verdicts by degree", lead, groups)


def _scope(part: pd.DataFrame) -> str:
    targets = listed([shortened(name, 60) for name in part.target.unique()])
    variants = part.variant.unique()
    kinds = "; ".join(variants) if len(variants) <= 2 else f"{len(variants):,} variants"
    return f"{counted(part.problem.nunique(), 'problem')} on {targets} ({kinds})."


def _map(family: str, part: pd.DataFrame, ranking: Ranking) -> VerdictMap:
    counts: defaultdict[tuple[str, int], Counter[str]] = defaultdict(Counter)
    for route, degree, verdict in zip(part.route, part.degree, part.verdict, strict=True):
        counts[route, degree][verdict or NOT_JUDGED] += 1
    degrees = sorted(map(int, part.degree.unique()))
    shown = set(spread(ranking, _MOST_ROUTES))
    cured = part[part.counts].groupby("route").cured.sum() if (part.cause != "").any() else {}
    lines = [
        _line(
            standing,
            [counts.get((standing.route, degree)) for degree in degrees],
            cured.get(standing.route),
        )
        for standing in ranking.standings
        if standing.route in shown
    ]
    notes = [ranking.caveat, "† Not given every problem." if ranking.caveat else ""]
    if len(lines) < len(ranking.standings):
        notes.append(f"{len(lines)} of {len(ranking.standings):,} routes, from best to worst.")
    seen = {mark.verdict for line in lines for mark in line.marks if mark}
    signs = {str(verdict): sign for verdict, (sign, _) in KEY.items() if verdict in seen}
    return VerdictMap(family, degrees, lines, signs, " ".join(filter(None, notes)))


def _line(standing: Standing, cells: list[Counter[str] | None], cured: int | None) -> MapRow:
    frontier = NOTHING if standing.frontier is None else str(standing.frontier)
    return MapRow(
        standing.route,
        f"{frontier}†" if standing.partial else frontier,
        str(standing.score),
        "" if cured is None else f"{cured}/{standing.score.problems}",
        distance(standing.worst),
        [_mark(counts) if counts else None for counts in cells],
    )


def _mark(counts: Counter[str]) -> Mark:
    verdicts = sorted(counts, key=_ORDER.index)
    words = ", ".join(f"{counts[verdict]} {verdict}" for verdict in verdicts)
    return Mark(verdicts[-1], counts[Verdict.ACCURATE] / counts.total(), words)
