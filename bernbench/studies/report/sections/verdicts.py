"""The verdict map: each route at each degree."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import pandas as pd

from bernbench.judging.verdict import Verdict
from bernbench.studies.report.blocks import Group, MapRow, Mark, Section, VerdictMap
from bernbench.studies.report.ranking import Ranking, Standing, spread
from bernbench.studies.report.rows import split
from bernbench.studies.report.words import (
    NOTHING,
    capitalized,
    counted,
    distance,
    listed,
    shortened,
)

NOT_JUDGED = "not-judged"
KEY = {
    Verdict.ACCURATE: ("✓", "at the optimum, and within the bounds"),
    NOT_JUDGED: ("?", "the problem has no certified reference"),
    Verdict.NOT_CONVERGED: ("~", "not accurate, and the solver said so"),
    Verdict.OFF_TARGET: ("≠", "“optimal” within the solver's tolerance, yet not accurate"),
    Verdict.TIMEOUT: ("T", "no answer in time"),
    Verdict.FAILED: ("F", "the solver gave up"),
    Verdict.FALSE_CLAIM: ("!", "the solver's claim fails a check of its residuals"),
    Verdict.CRASHED: ("C", "the process died"),
}
"""Each verdict's sign and meaning, from best to worst."""

_ORDER = list(KEY)
_MOST_ROUTES = 80


def section(rows: pd.DataFrame, rankings: Mapping[str, Ranking]) -> Section:
    """One map for each family, with the best route first."""
    tried = rows[rows.ran & ~rows.baseline]
    groups = [
        Group(capitalized(family), map=_map(family, part, rankings[family]), note=_scope(part))
        for family, part in split(tried, "family")
        if rankings[family].standings
    ]
    lead = (
        "Each cell shows the worst verdict at that degree, and its green part the share of "
        "accurate attempts. “To degree” is how far a route was accurate at every tested degree, "
        "on every target."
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
    lines = [
        _line(standing, [counts.get((standing.route, degree)) for degree in degrees])
        for standing in ranking.standings
        if standing.route in shown
    ]
    notes = [ranking.caveat, "† Not given every problem." if ranking.caveat else ""]
    if len(lines) < len(ranking.standings):
        notes.append(f"{len(lines)} of {len(ranking.standings):,} routes, from best to worst.")
    return VerdictMap(family, degrees, lines, " ".join(filter(None, notes)))


def _line(standing: Standing, cells: list[Counter[str] | None]) -> MapRow:
    return MapRow(
        standing.route,
        (NOTHING if standing.reach is None else str(standing.reach)) + "†" * standing.partial,
        f"{standing.accurate}/{standing.attempts}",
        distance(standing.worst),
        [_mark(counts) if counts else None for counts in cells],
    )


def _mark(counts: Counter[str]) -> Mark:
    verdicts = sorted(counts, key=_ORDER.index)
    words = ", ".join(f"{counts[verdict]} {verdict}" for verdict in verdicts)
    return Mark(verdicts[-1], counts[Verdict.ACCURATE] / counts.total(), words)
