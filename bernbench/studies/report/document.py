"""Everything that a report says, in the order in which it says it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bernbench.studies.report import machines, selection
from bernbench.studies.report.blocks import Figure, Finding, Frontiers, Opening, Section, Table
from bernbench.studies.report.leagues import leagues
from bernbench.studies.report.ranking import Ranking, rank
from bernbench.studies.report.rows import NOT_JUDGED, annotate, split, with_degrees
from bernbench.studies.report.sections import (
    approximations,
    causes,
    conditioning,
    constraints,
    errors,
    findings,
    growth,
    layers,
    league,
    paper,
    precision,
    program_levels,
    programs,
    record,
    speed,
    verdicts,
)
from bernbench.studies.report.sections.opening import opening
from bernbench.studies.report.words import counted, setting
from bernbench.studies.results.reading import Results


@dataclass(frozen=True, eq=False)
class Document:
    """``key`` holds (verdict, sign, meaning) for the verdicts that occur."""

    name: str
    description: str
    scope: str
    unfinished: str
    opening: Opening
    alerts: Sequence[str]
    findings: Sequence[Finding]
    league: Table | None
    key: Sequence[tuple[str, str, str]]
    sections: Sequence[Section]
    routes: Sequence[str]
    featured: Collection[str]
    attempts: dict[str, Any]
    command: str
    study_file: str

    @property
    def figures(self) -> list[Figure]:
        """Every figure, in reading order."""
        groups = [group for section in self.sections for group in section.groups]
        inside = [figure for group in groups for figure in (group.map, *group.figures)]
        return list(dict.fromkeys(filter(None, [self.opening.picture, *inside])))


def read_rows(results: Results) -> pd.DataFrame:
    """A study's rows as the sections take them."""
    return machines.pooled(read_attempts(results))


def read_attempts(results: Results) -> pd.DataFrame:
    """Every row with its own times, whichever machine ran it."""
    table = results.table
    firsts = table.drop_duplicates("problem")
    of_data = firsts.problem[["data" in results.subject(row).facts for row in firsts.row]]
    trials = results.trials if results.diagnose else None
    table = table.assign(data=table.problem.isin(of_data), added=table.row > results.declared)
    return annotate(table, trials)


def compose(results: Results, highlight: str | Sequence[str] | None = None) -> Document:
    """Work out the report of a study from its stored results."""
    attempts = selection.highlight(read_attempts(results), highlight)
    rows, accuracy = machines.pooled(attempts), results.accuracy
    problems = with_degrees(rows)
    rankings = _rankings(rows)

    def speed_section(own: pd.DataFrame) -> Section:
        ranked = rankings if own is rows else _rankings(own)
        return speed.section(ranked, accuracy, league.what_is_timed(own))

    sections = [
        machines.on_each(attempts, lambda own: growth.scale_section(with_degrees(own), accuracy)),
        growth.rates_section(problems, by_degree=results.opening == "rates"),
        causes.section(rows),
        paper.section(problems, results),
        machines.on_each(attempts, lambda own: precision.section(own, accuracy)),
        programs.section(rows, rankings),
        program_levels.section(rows, accuracy),
        findings.routes_section(problems),
        verdicts.section(problems, rankings),
        constraints.section(problems),
        errors.error_section(problems),
        errors.distance_section(problems, rankings, accuracy),
        conditioning.section(problems, accuracy),
        machines.on_each(attempts, speed_section),
        machines.on_each(attempts, lambda own: layers.section(with_degrees(own), results)),
        approximations.section(problems, results),
        record.refused_section(rows),
        record.skipped_section(attempts, results),
        record.setup_section(attempts, results),
        record.citing_section(results),
    ]
    found = leagues(rows)
    standings = league.league_tables(found, rows)
    first = opening(results.opening, rows, problems, found, sections)
    shown = first.picture if isinstance(first.picture, Frontiers) else None
    sections.insert(0, league.section(found, standings, shown, results.known_remedies))
    tried = rows[(rows.ran | rows.skipped) & ~rows.baseline]
    seen = {verdict or NOT_JUDGED for verdict in tried.verdict.unique()}
    featured = rows[rows.featured != ""]
    planned = counted(results.planned, "attempt")
    unfinished = f"This run is unfinished: {len(attempts):,} of {planned} are in."
    return Document(
        results.name,
        results.description,
        _scope(attempts, accuracy),
        unfinished if len(attempts) < results.planned else "",
        first,
        [*machines.alerts(attempts), *findings.alerts(rows)],
        findings.headlines(rows, accuracy),
        standings[0] if standings else None,
        [(verdict, *entry) for verdict, entry in verdicts.KEY.items() if verdict in seen],
        [section for section in sections if section.groups],
        list(rows.route.unique()),
        {*featured.route, *featured.ladder} - {*rows.route[rows.featured == ""]},
        record.attempts(attempts, results),
        results.command,
        results.resolved,
    )


def _rankings(rows: pd.DataFrame) -> dict[str, Ranking]:
    return {family: rank(part) for family, part in split(rows, "family")}


def _scope(rows: pd.DataFrame, accuracy: float) -> str:
    sentences = [
        f"{counted(len(rows), 'attempt')} on {counted(rows.problem.nunique(), 'problem')}."
    ]
    if (rows.program == "").any():
        sentences.append(
            "A route is a backend with its formulation, basis, objective and settings. An answer "
            "is accurate if its distance from the true optimum and its violation of the "
            f"constraints are within {setting(accuracy)} of the problem's scale."
        )
    if rows.data.any():
        sentences.append("For data, errors and distances are weighted root mean squares.")
    if (rows.program != "").any():
        sentences.append(
            "For a Program, a route is a backend with its settings, distance is the relative error "
            "of the objective, and violation the relative infeasibility. Accurate means both "
            f"within {setting(accuracy)}."
        )
    return " ".join(sentences)
