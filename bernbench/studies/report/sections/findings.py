"""The first screen's cards and alerts: what defaults give, what helps, and what went wrong."""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean

import pandas as pd

from bernbench.inputs import listed, some
from bernbench.judging.verdict import NO_ANSWER, Verdict
from bernbench.studies.report.blocks import Cell, Finding, Group, Section, table
from bernbench.studies.report.ranking import Standing, rank
from bernbench.studies.report.rows import SETTINGS, split
from bernbench.studies.report.sections import causes
from bernbench.studies.report.words import (
    NO_CLOCK,
    NOTHING,
    capitalized,
    counted,
    duration,
    percent,
    setting,
    shortened,
    solver_time,
    tally,
)

_CHOICES = {
    "basis": "basis",
    "objective": "objective",
    "form": "formulation",
    "tolerance": "tolerance",
}
_MOST_FINDINGS = 4


def headlines(rows: pd.DataFrame, accuracy: float) -> list[Finding]:
    """The few things that a reader should take away. None counts a loose tolerance as a fault."""
    judged = rows[rows.ranked]
    if judged.empty:
        return [] if rows.unverified.any() else [_nothing_ranked(rows)]
    scored = judged[judged.counts]
    gains = [_largest_effect(scored, choice, accuracy) for choice in _CHOICES]
    largest = sorted(filter(None, gains), key=lambda gain: -gain[0])
    found = [_at_defaults(scored, accuracy), _cured(judged), *(card for _, card in largest)]
    cards = list(filter(None, found))
    if broken := _broken(judged):
        return [*cards[: _MOST_FINDINGS - 1], broken]
    return cards[:_MOST_FINDINGS]


def alerts(rows: pd.DataFrame) -> list[str]:
    """What a reader must know, and no verdict tells."""
    found = []
    if len(unsure := rows[rows.left_out & ~rows.ill_posed].drop_duplicates("problem")):
        names = [
            shortened(r.program or f"{r.target} at degree {r.degree}", 60)
            for r in unsure.itertuples()
        ]
        said = (
            f"Left out of every score, for want of a sure optimum: {len(unsure):,} of "
            f"{counted(rows.problem.nunique(), 'problem')} ({listed(names, 6)})."
        )
        if (rows.judged_against == "residuals").any():
            said += " Raise reference_time_limit, or give the sweep their optima."
        found.append(said)
    if len(wrong := rows[rows.wrong_duals]):
        said = (
            f"Wrong duals in {counted(len(wrong), 'answer')} claimed optimal: {_by_backend(wrong)}."
        )
        if right := int(wrong.accurate.sum()):
            said += f" In {right:,} of them x is accurate all the same."
        found.append(said)
    if len(refused := rows[rows.layer_refused]):
        found.append(
            f"In {some('row', refused.row.tolist())}, the iterate that was scored is one that the "
            f"layer itself would have refused to return: {_by_backend(refused)}. "
            f"It is accurate in {refused.accurate.sum():,} of them."
        )
    if names := [shortened(name, 60) for name in rows.program[rows.ill_posed].unique()]:
        found.append(
            f"{counted(len(names), 'ill-posed Program')} counted apart, neither for nor against "
            f"any solver: {listed(names, 12)}."
        )
    if len(disputed := rows[rows.judged_against == "disputed"]):
        programs = listed([shortened(name, 60) for name in disputed.program.unique()], 12)
        backends = listed([shortened(name, 60) for name in disputed.backend.unique()], 12)
        found.append(
            f"The published optimum of {programs} is disputed: {backends} found a feasible point "
            "with a closed gap and a better objective."
        )
    return found


def _by_backend(rows: pd.DataFrame) -> str:
    counts = rows.backend.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    return listed([f"{shortened(name, 60)} ({n:,})" for name, n in counts.items()], 12)


def routes_section(rows: pd.DataFrame) -> Section:
    """For each formulation the most accurate route, and the fastest accurate one."""
    lines: list[list[Cell | str]] = []
    has_both = rows.in_house[rows.ranked].nunique() > 1
    for _, family in split(rows, "family"):
        for formulation, part in split(family, "formulation"):
            ranking = rank(part)
            if not ranking.standings:
                continue
            best, fastest, outside = ranking.standings[0], ranking.fastest, ranking.best_outside
            no_sdp = part.constraint.iloc[0] == "cone" and part.in_house[part.ranked].all()
            line: list[Cell | str] = [
                Cell(f"{formulation}, without an SDP" if no_sdp else formulation, ranking.caveat),
                _frontier_cell(best),
                _time_cell(fastest, best),
            ]
            if has_both:
                other = Cell(NOTHING) if outside is None else _frontier_cell(outside)
                line.append(Cell("the most accurate") if outside is best else other)
            lines.append(line)
    headings = ["formulation", "most accurate", "fastest accurate"]
    if has_both:
        headings.append("best outside solver")
    shown = replace(table(headings, lines), kind="stacked")
    lead = "The routes as the study set them, with no remedy applied."
    if any("†" in cell.note for line in lines for cell in line if isinstance(cell, Cell)):
        lead += f" {NO_CLOCK}"
    groups = [Group("", tables=[shown])] if lines else []
    return Section("routes", "The best routes for each formulation", lead, groups)


def _frontier_cell(standing: Standing) -> Cell:
    share = f"{standing.score.accurate:,} of {standing.score.problems:,}"
    if standing.frontier is None:
        note = f"not accurate at its lowest degree; {share} in all"
        if not standing.score.accurate:
            note = "never accurate as set"
    elif standing.frontier == standing.top:
        note = f"accurate throughout, to degree {standing.frontier}"
    else:
        note = f"accurate to degree {standing.frontier}; {share} in all"
    return Cell(standing.route, note, route=True)


def _time_cell(fastest: Standing | None, best: Standing) -> Cell:
    if fastest is None:
        return Cell("none", "each route missed a problem")
    if math.isnan((timing := fastest.timing).time):
        return Cell(NOTHING)
    note = f"median {duration(timing.time)}"
    if not math.isnan(timing.solve_time):
        note += f", {solver_time(timing.solve_time, timing.outside_clock)} in the solver"
    return Cell("the same", note) if fastest is best else Cell(fastest.route, note, route=True)


def _nothing_ranked(rows: pd.DataFrame) -> Finding:
    kinds = {
        "from baselines": int((rows.baseline & rows.ran).sum()),
        "not run": int((~rows.ran).sum()),
        "not judged": int((rows.ran & ~rows.baseline).sum()),
    }
    parts = [f"{count:,} {kind}" for kind, count in kinds.items() if count]
    detail = f"The attempts: {listed(parts)}." if parts else "No attempt has finished."
    return Finding("0", "solver attempts were judged", detail)


def _at_defaults(judged: pd.DataFrame, accuracy: float) -> Finding | None:
    """Nothing where the defaults were accurate throughout."""
    plain = judged[judged.default & ~(judged.in_house | judged.overridden | judged.added)]
    plain = plain[plain.answered].dropna(subset="digits")
    if plain.accurate.all():
        return None
    digits = plain.groupby(["solver", "problem"]).digits.max().groupby("solver").median()
    span = " to ".join(dict.fromkeys(f"{value:.0f}" for value in (digits.min(), digits.max())))
    who = "the solvers'" if len(digits) > 1 else f"{digits.index[0]}'s"
    detail = (
        "A default is a choice between time and digits. "
        f"This study calls {-math.log10(accuracy):.2g} correct digits accurate."
    )
    unit = "digit" if span == "1" else "digits"
    return Finding(f"{span} {unit}", f"are typically correct at {who} own defaults", detail)


def _cured(judged: pd.DataFrame) -> Finding | None:
    missed = causes.misses(judged)
    if missed.empty:
        return None
    easy = int(missed.cause.isin(["tolerance", "settings"]).sum())
    which = "misses" if len(missed) == (~judged.accurate).sum() else "diagnosed misses"
    headline = f"of the {which} were cured by a tolerance or a setting alone"
    detail = f"By cause, of {len(missed):,}: {tally(missed.cause)}."
    return Finding(percent(easy, len(missed)), headline, detail)


def _broken(judged: pd.DataFrame) -> Finding | None:
    """What no tolerance excuses."""
    lost = judged[judged.verdict.isin([*NO_ANSWER, Verdict.FALSE_CLAIM])]
    if lost.empty:
        return None
    in_layer = lost.raw_status.str.startswith("layer: ")
    told = lost.assign(verdict=lost.verdict.where(~in_layer, "failed in the layer"))
    by_backend = sorted(split(told, "backend"), key=lambda group: -len(group[1]))
    detail = f"{listed([f'{name} ({tally(own.verdict)})' for name, own in by_backend], 3)}."
    if kept := int((lost.answered & (lost.verdict == Verdict.FAILED)).sum()):
        detail += f" {kept:,} of the failures left an iterate, which was judged."
    ended = {
        Verdict.FAILED: "failed",
        Verdict.TIMEOUT: "ran out of time",
        Verdict.CRASHED: "crashed",
        Verdict.FALSE_CLAIM: "made a claim that failed its check",
    }
    ways = [words for verdict, words in ended.items() if (lost.verdict == verdict).any()]
    headline = " or ".join(filter(None, [", ".join(ways[:-1]), ways[-1]]))
    return Finding(f"{len(lost):,} of {len(judged):,}", f"attempts {headline}", detail)


def _largest_effect(
    judged: pd.DataFrame, choice: str, accuracy: float
) -> tuple[float, Finding] | None:
    """The largest gain from changing only ``choice`` in an inaccurate route, if it is a digit."""
    effects = [
        (after - before, sentence)
        for before, after, sentence in _effects(judged, choice)
        if before < -math.log10(accuracy) and after - before >= 1
    ]
    if not effects:
        return None
    gain, sentence = max(effects, key=lambda effect: effect[0])
    headline = f"gained, at most, by changing only the {_CHOICES[choice]}"
    return gain, Finding(f"{gain:.1f} digits", headline, sentence)


def _effects(judged: pd.DataFrame, choice: str) -> Iterator[tuple[float, float, str]]:
    """For routes that differ only in ``choice``: the least and the most correct digits, on average.

    Only the problems that all of them answered are compared.
    """
    answers = judged[judged.answered & ~judged.in_house].dropna(subset="digits")
    answers = answers.assign(
        tolerance=["the default" if math.isnan(t) else setting(t) for t in answers.tolerance]
    )
    fixed = [name for name in ("family", "backend", *SETTINGS) if name != choice]
    varied = answers.groupby(fixed)[choice].transform("nunique") > 1
    for _, part in split(answers[varied], fixed):
        digits: dict[str, dict[int, float]] = {}
        for value, problem, count in zip(part[choice], part.problem, part.digits, strict=True):
            digits.setdefault(value or "the default", {})[problem] = count
        shared = sorted(set.intersection(*(set(found) for found in digits.values())))
        if not shared:
            continue
        means = {value: fmean(found[p] for p in shared) for value, found in digits.items()}
        best, worst = max(means, key=means.__getitem__), min(means, key=means.__getitem__)
        first = part.iloc[0]
        who = [first[name] for name in ("backend", "form", "basis", "objective") if name != choice]
        yield (
            means[worst],
            means[best],
            f"{capitalized(first.family)}, {' '.join(filter(None, who))}: {means[worst]:.1f} "
            f"correct digits with {worst} and {means[best]:.1f} with {best}, on average over "
            f"{counted(len(shared), 'problem')}.",
        )
