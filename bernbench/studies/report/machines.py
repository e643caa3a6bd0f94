"""Rows from several machines: their verdicts are pooled, and their times never are."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from bernbench.inputs import listed, some
from bernbench.judging.verdict import SEVERITY, Verdict
from bernbench.studies.report.blocks import Figure, Section
from bernbench.studies.report.words import shortened

_TIMES = ["time", "formulate_time", "build_time", "solve_time", "total_time"]
_TIMES += ["setup_time", "time_spread"]
_QUESTION = ["problem", "route"]
# Below the verdicts that count come those that say less and less about a solver.
_SEVERITY = {str(verdict): rank for verdict, rank in SEVERITY.items()}
_SEVERITY |= {Verdict.UNVERIFIED: -1, "": -2, Verdict.SKIPPED: -3}
_NOT_RUN = -4


def machines_of(attempts: pd.DataFrame) -> list[str]:
    """The machines that solved something. The first has the most attempts, and gives the times."""
    known = attempts.machine[attempts.ran & ~attempts.baseline & (attempts.machine != "")]
    return list(known.value_counts(sort=False).sort_values(ascending=False, kind="stable").index)


def pooled(attempts: pd.DataFrame) -> pd.DataFrame:
    """One row for each problem and route, with the times of one machine.

    A route that met a problem several times has the worst of its verdicts. A row is ``timed`` if
    the first of ``machines_of`` ran it, and otherwise has no times. Where there are several,
    ``timed_on`` is that machine.
    """
    machines = machines_of(attempts)
    if len(machines) < 2 and not attempts.duplicated(_QUESTION).any():
        return attempts
    is_timed = (_charged_to(attempts) == machines[0]) if machines else attempts.timed
    severity = attempts.verdict.map(_SEVERITY).fillna(_NOT_RUN)
    ordered = attempts.assign(timed=is_timed, severity=severity)
    ordered = ordered.sort_values(["severity", "timed"], ascending=False, kind="stable")
    worst = ordered.drop_duplicates(_QUESTION).sort_index()
    clocked = ordered[ordered.timed & (ordered.ran | ordered.skipped)].drop_duplicates(_QUESTION)
    times = worst[_QUESTION].merge(clocked, "left", _QUESTION).set_axis(worst.index)
    rows = worst.assign(**times[_TIMES], timed=times.timed.notna())
    if len(machines) > 1:
        rows["timed_on"] = machines[0]
    return rows.drop(columns="severity").reset_index(drop=True)


def on_each(attempts: pd.DataFrame, make: Callable[[pd.DataFrame], Section]) -> Section:
    """A section about times. With several machines it is made for each, and names each."""
    if len(machines := machines_of(attempts)) < 2:
        return make(pooled(attempts))
    charged_to = _charged_to(attempts)
    sections = [
        _named(make(pooled(attempts[charged_to == machine])), shortened(machine, 60))
        for machine in machines
    ]
    groups = [group for section in sections for group in section.groups]
    opening = next((section.opening for section in sections if section.opening), None)
    return replace(sections[0], groups=groups, opening=opening)


def _named(section: Section, machine: str) -> Section:
    """With the machine in each heading, and in each chart, since its file stands alone."""
    named: dict[Figure | None, Figure] = {
        figure: replace(figure, subtitle=f"{figure.subtitle}; on {machine}")
        for group in section.groups
        for figure in group.figures
    }
    groups = [
        replace(g, title=f"{g.title}, on {machine}", figures=[named[one] for one in g.figures])
        for g in section.groups
    ]
    if opening := section.opening:
        detail = f"{opening.detail} These ran on {machine}."
        opening = replace(opening, detail=detail, picture=named.get(opening.picture))
    return replace(section, groups=groups, opening=opening)


def _charged_to(attempts: pd.DataFrame) -> pd.Series:
    """Each row's machine. A skipped row has none, and takes that of its route's row before."""
    known = attempts.machine.where(attempts.machine != "")
    return known.groupby(attempts.route).ffill().groupby(attempts.route).bfill()


def alerts(attempts: pd.DataFrame) -> list[str]:
    """What a reader must know of how the rows were pooled."""
    found = []
    if len(machines := [shortened(name, 60) for name in machines_of(attempts)]) > 1:
        found.append(
            f"The attempts ran on {len(machines)} machines: {listed(machines, 8)}. Their verdicts "
            f"are pooled, and their times are not. Times are from {machines[0]} alone, unless "
            "another machine is named beside them."
        )
    ran = attempts[attempts.ran & ~attempts.baseline]
    if (is_again := ran.duplicated(_QUESTION)).any():
        said = f"{is_again.sum():,} of the attempts repeat the problem and route of another."
        differing = ran.row[ran.groupby(_QUESTION).verdict.transform("nunique") > 1].tolist()
        if differing:
            said += f" The verdicts differ in {some('row', differing)}, and the worst one counts."
        else:
            said += " Their verdicts agree, and count once."
        found.append(said)
    return found
