"""Rows from several machines: their verdicts are pooled, and their times never are."""

import pandas as pd

from bernbench.inputs import listed, some
from bernbench.judging.verdict import SEVERITY, Verdict
from bernbench.studies.report.ranking import Ranking, rank
from bernbench.studies.report.rows import split
from bernbench.studies.report.words import shortened

_TIMES = ["time", "formulate_time", "build_time", "solve_time", "total_time"]
_TIMES += ["setup_time", "time_spread"]
_QUESTION = ["problem", "route"]
# Below the verdicts that count come those that say less and less about a solver.
_SEVERITY: dict[str, int] = {**SEVERITY, Verdict.UNVERIFIED: -1, "": -2, Verdict.SKIPPED: -3}
_NOT_RUN = -4


def machines_of(attempts: pd.DataFrame) -> list[str]:
    """The machines that solved something. The first has the most attempts, and gives the times."""
    known = attempts.machine[attempts.ran & ~attempts.baseline & (attempts.machine != "")]
    return list(known.value_counts(sort=False).sort_values(ascending=False, kind="stable").index)


def pooled(attempts: pd.DataFrame) -> pd.DataFrame:
    """One row for each problem and route, with the times of one machine.

    A route that met a problem several times has the worst of its verdicts. A row is ``timed`` if
    the first of ``machines_of`` ran it, and otherwise has no times.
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
    return rows.drop(columns="severity").reset_index(drop=True)


def rankings(attempts: pd.DataFrame) -> dict[str, Ranking]:
    """A ranking for each family on each machine, by its own times. Empty with only one machine."""
    if len(machines := machines_of(attempts)) < 2:
        return {}
    charged_to = _charged_to(attempts)
    return {
        f"{family}, on {shortened(machine, 60)}": rank(part)
        for machine in machines
        for family, part in split(pooled(attempts[charged_to == machine]), "family")
    }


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
