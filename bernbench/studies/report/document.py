"""Everything that a report says, in the order in which it says it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bernbench.studies.report.blocks import Chart, Figure, Finding, Section, Table
from bernbench.studies.report.ranking import rank
from bernbench.studies.report.rows import annotate, split
from bernbench.studies.report.sections import (
    approximations,
    conditioning,
    errors,
    findings,
    layers,
    record,
    speed,
    verdicts,
)
from bernbench.studies.report.words import counted, setting
from bernbench.studies.results.reading import Results


@dataclass(frozen=True, eq=False)
class Document:
    """``key`` holds (verdict, sign, meaning) for the verdicts that occur."""

    name: str
    description: str
    scope: str
    unfinished: str
    findings: Sequence[Finding]
    formulations: Table | None
    highlight: Chart | None
    key: Sequence[tuple[str, str, str]]
    sections: Sequence[Section]
    routes: Sequence[str]
    attempts: dict[str, Any]
    command: str
    study_file: str

    @property
    def figures(self) -> list[Figure]:
        """Every figure, in reading order."""
        inside = [f for section in self.sections for g in section.groups for f in g.figures]
        return [self.highlight, *inside] if self.highlight else inside


def compose(results: Results) -> Document:
    """Work out the report of a study from its stored results."""
    rows, accuracy = annotate(results.table), results.accuracy
    rankings = {family: rank(part) for family, part in split(rows, "family")}
    sections = [
        verdicts.section(rows, rankings),
        errors.error_section(rows),
        errors.distance_section(rows, rankings, accuracy),
        conditioning.section(rows, accuracy),
        speed.section(rankings, accuracy),
        layers.section(rows, results),
        approximations.section(rows, results),
        record.skipped_section(rows, results),
        record.setup_section(rows, results),
    ]
    seen = {v or verdicts.NOT_JUDGED for v in rows.verdict[rows.ran & ~rows.baseline].unique()}
    unfinished = (
        f"This run is unfinished: {len(rows):,} of {counted(results.planned, 'attempt')} are in."
    )
    return Document(
        results.name,
        results.description,
        f"{counted(len(rows), 'attempt')} on {counted(rows.problem.nunique(), 'problem')}. "
        "A route is a backend with its basis, objective and settings. An answer is accurate if "
        "its distance from the true optimum and its violation of the bounds are within "
        f"{setting(accuracy)} of the problem's scale.",
        unfinished * (len(rows) < results.planned),
        findings.headlines(rows, accuracy),
        findings.by_formulation(rows),
        errors.widest_gap(rows),
        [(verdict, *entry) for verdict, entry in verdicts.KEY.items() if verdict in seen],
        [section for section in sections if section.groups],
        list(rows.route.unique()),
        record.attempts(rows),
        results.command,
        results.resolved,
    )
