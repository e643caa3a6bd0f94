"""The first screen: what to trust, how far, and what the rest get wrong."""

import math
from collections.abc import Iterator
from statistics import fmean

import numpy as np
import pandas as pd

from bernbench.backends.registry import layer_names
from bernbench.judging.verdict import Verdict
from bernbench.studies.report.blocks import Cell, Finding, Table, table
from bernbench.studies.report.ranking import Standing, rank
from bernbench.studies.report.rows import LEAST_DISTANCE, SETTINGS, split
from bernbench.studies.report.words import (
    NOTHING,
    capitalized,
    counted,
    duration,
    listed,
    number,
    percent,
    setting,
)

_NOTABLE = math.log(10)
_CHOICES = ["basis", "objective", "layer", "tolerance"]
_MOST_FINDINGS = 5


def headlines(rows: pd.DataFrame, accuracy: float) -> list[Finding]:
    """The few things that a reader should take away."""
    judged = rows[rows.ranked]
    if judged.empty:
        return [_nothing_ranked(rows)]
    found = [_trusted(rows), _wrong_claims(judged), _unanswered(judged)]
    found += [_largest_effect(judged, choice, accuracy) for choice in _CHOICES]
    return [finding for finding in found if finding][:_MOST_FINDINGS]


def by_formulation(rows: pd.DataFrame) -> Table | None:
    """For each formulation the most accurate route, the fastest accurate one, and wrong claims."""
    judged = rows[rows.ranked]
    if judged.empty:
        return None
    lines: list[list[Cell | str]] = []
    has_both = judged.in_house.nunique() > 1
    for _, family in split(rows, "family"):
        for formulation, part in split(family, "formulation"):
            ranking = rank(part)
            if not ranking.standings:
                continue
            best, fastest, outside = ranking.standings[0], ranking.fastest, ranking.best_outside
            claims = part[part.ranked & (part.status == "optimal")]
            wrong = int((~claims.accurate).sum())
            name = "cone, without an SDP" if formulation == "cone" else formulation
            line: list[Cell | str] = [
                Cell(name, ranking.caveat),
                _reach_cell(best),
                _time_cell(fastest, best),
                f"{wrong:,} of {len(claims):,}" if len(claims) else NOTHING,
            ]
            if has_both:
                other = Cell(NOTHING) if outside is None else _reach_cell(outside)
                line.insert(3, Cell("the most accurate") if outside is best else other)
            lines.append(line)
    headings = ["formulation", "most accurate", "fastest accurate"]
    headings += ["best outside solver"] * has_both + ["“optimal” was wrong"]
    return table(headings, lines, numeric=[len(headings) - 1])


def _reach_cell(standing: Standing) -> Cell:
    share = f"{standing.accurate:,} of {standing.attempts:,}"
    if standing.reach is None:
        note = f"not accurate at its lowest degree; {share} in all"
        if not standing.accurate:
            note = "never accurate"
    elif standing.reach == standing.top:
        note = f"accurate throughout, to degree {standing.reach}"
    else:
        note = f"accurate to degree {standing.reach}; {share} in all"
    return Cell(standing.route, note, route=True)


def _time_cell(fastest: Standing | None, best: Standing) -> Cell:
    if fastest is None:
        return Cell("none", "each route missed a problem")
    note = f"median {duration(fastest.time)}"
    return Cell("the same", note) if fastest is best else Cell(fastest.route, note, route=True)


def _nothing_ranked(rows: pd.DataFrame) -> Finding:
    kinds = {
        "from baselines": int((rows.baseline & rows.ran).sum()),
        "not run": int((~rows.ran).sum()),
        "without a reference": int((rows.ran & ~rows.baseline).sum()),
    }
    parts = [f"{count:,} {kind}" for kind, count in kinds.items() if count]
    detail = f"The attempts: {listed(parts)}." if parts else "No attempt has finished."
    return Finding("0", "solver attempts were judged", detail)


def _trusted(rows: pd.DataFrame) -> Finding:
    """A route counts once for each constraint, as the two give it wholly different programs."""
    tried = rows[rows.ran & ~rows.baseline]
    records = tried.groupby(["route", "constraint"], sort=False).accurate.agg(["sum", "size"])
    records = records.sort_values("sum", ascending=False, kind="stable")
    noun = "{} problem" if tried.constraint.nunique() > 1 else "problem"
    names = [
        f"{route} ({counted(count, noun.format(constraint))})"
        for (route, constraint), count in records["size"][records["sum"] == records["size"]].items()
    ]
    if names:
        detail = f"{listed(names, 4)}."
    elif records["sum"].any():
        (route, _), (accurate, attempts) = records.index[0], records.iloc[0]
        detail = f"{route} had the most accurate answers, {accurate:,} of {attempts:,}."
    else:
        detail = "No attempt was accurate."
    headline = "route was" if len(records) == 1 else "routes were"
    return Finding(f"{len(names):,} of {len(records):,}", f"{headline} always accurate", detail)


def _wrong_claims(judged: pd.DataFrame) -> Finding | None:
    claims = judged[judged.status == "optimal"]
    if claims.empty:
        return None
    wrong = int((~claims.accurate).sum())
    counts = claims.verdict.value_counts()
    causes = {
        Verdict.OFF_TARGET: "met the solver's tolerance and still missed the optimum",
        Verdict.FALSE_CLAIM: "did not even meet that tolerance"
        if Verdict.OFF_TARGET in counts
        else "were far outside the solver's own tolerance",
    }
    parts = [
        f"{counts[verdict]:,} {cause}" for verdict, cause in causes.items() if verdict in counts
    ]
    detail = f"Of {counted(len(claims), 'claim')}, {'; '.join(parts) or 'none was wrong'}."
    return Finding(percent(wrong, len(claims)), "of “optimal” answers were not accurate", detail)


def _unanswered(judged: pd.DataFrame) -> Finding | None:
    lost = judged[~judged.answered]
    if lost.empty:
        return None
    parts = []
    for backend, own in sorted(split(lost, "backend"), key=lambda group: -len(group[1])):
        counts = (f"{count:,} {verdict}" for verdict, count in own.verdict.value_counts().items())
        parts.append(f"{backend} ({', '.join(counts)})")
    headline = f"attempt{'s' * (len(lost) != 1)} gave no answer"
    return Finding(f"{len(lost):,}", headline, f"{listed(parts, 3)}.")


def _largest_effect(judged: pd.DataFrame, choice: str, accuracy: float) -> Finding | None:
    """The largest gain from changing only ``choice`` in an inaccurate route, if it is tenfold."""
    effects = [
        (before - after, sentence)
        for before, after, sentence in _effects(judged, choice)
        if before > math.log(accuracy) and before - after >= _NOTABLE
    ]
    if not effects:
        return None
    gain, sentence = max(effects, key=lambda effect: effect[0])
    factor = float(f"{math.exp(min(gain, 700)):.2g}")
    size = f"{factor:,.0f}" if factor < 1e6 else number(factor)
    return Finding(f"{size}×", f"closer, at best, by changing only the {choice}", sentence)


def _effects(judged: pd.DataFrame, choice: str) -> Iterator[tuple[float, float, str]]:
    """For routes that differ only in ``choice``: the worst and the best mean log distance.

    Only the problems that all of them answered are compared.
    """
    answers = judged[judged.answered & ~judged.in_house]
    if choice == "layer":
        answers = answers[answers.layer.isin(layer_names())]
    answers = answers.assign(
        log=np.log(answers.relative_distance.clip(lower=LEAST_DISTANCE)),
        tolerance=["the default" if math.isnan(t) else setting(t) for t in answers.tolerance],
    )
    fixed = [name for name in ("family", "layer", "solver", *SETTINGS) if name != choice]
    varied = answers.groupby(fixed)[choice].transform("nunique") > 1
    for _, part in split(answers[varied], fixed):
        logs: dict[str, dict[int, float]] = {}
        for value, problem, log in zip(part[choice], part.problem, part.log, strict=True):
            logs.setdefault(value, {})[problem] = log
        shared = sorted(set.intersection(*(set(found) for found in logs.values())))
        if not shared:
            continue
        means = {value: fmean(found[p] for p in shared) for value, found in logs.items()}
        best, worst = min(means, key=means.__getitem__), max(means, key=means.__getitem__)
        first = part.iloc[0]
        who = [first.solver if choice == "layer" else first.backend]
        who += [first[name] for name in ("basis", "objective") if name != choice]
        if choice == "layer" and first.tolerance == "the default":
            who.append("at each layer's defaults")
        yield (
            means[worst],
            means[best],
            f"{capitalized(first.family)}, {' '.join(who)}: typical distance "
            f"{number(math.exp(means[worst]))} with {worst}, {number(math.exp(means[best]))} with "
            f"{best}, on {counted(len(shared), 'problem')}.",
        )
