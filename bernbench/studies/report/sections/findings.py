"""The first screen: what the solvers can reach, what their defaults give, and what helps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean

import pandas as pd

from bernbench.judging.verdict import NO_ANSWER, Verdict
from bernbench.studies.report.blocks import Cell, Finding, Group, Section, table
from bernbench.studies.report.ranking import Standing, rank
from bernbench.studies.report.rows import SETTINGS, split
from bernbench.studies.report.sections import causes
from bernbench.studies.report.sections.league import Leagues
from bernbench.studies.report.words import (
    NOTHING,
    capitalized,
    counted,
    duration,
    listed,
    percent,
    setting,
    tally,
)

_CHOICES = {
    "basis": "basis",
    "objective": "objective",
    "form": "formulation",
    "tolerance": "tolerance",
}
_MOST_FINDINGS = 6
_MOST_LEAGUES = 8


def headlines(rows: pd.DataFrame, leagues: Leagues, accuracy: float) -> list[Finding]:
    """The few things that a reader should take away. None counts a loose tolerance as a fault."""
    judged = rows[rows.ranked]
    if judged.empty:
        return [_nothing_ranked(rows)]
    diagnosed = bool((rows.cause != "").any())
    found = [_at_best(leagues, diagnosed), _at_defaults(judged, accuracy), _cured(judged)]
    found += [_largest_effect(judged, choice, accuracy) for choice in _CHOICES]
    found = [*[finding for finding in found if finding][: _MOST_FINDINGS - 1], _broken(judged)]
    return [finding for finding in found if finding]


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
                Cell(formulation + ", without an SDP" * bool(no_sdp), ranking.caveat),
                _reach_cell(best),
                _time_cell(fastest, best),
            ]
            if has_both:
                other = Cell(NOTHING) if outside is None else _reach_cell(outside)
                line.append(Cell("the most accurate") if outside is best else other)
            lines.append(line)
    headings = ["formulation", "most accurate", "fastest accurate"]
    shown = replace(table(headings + ["best outside solver"] * has_both, lines), kind="stacked")
    lead = "The routes as the study set them, with no remedy applied."
    groups = [Group("", tables=[shown])] * bool(lines)
    return Section("routes", "The best routes for each formulation", lead, groups)


def _reach_cell(standing: Standing) -> Cell:
    share = f"{standing.accurate:,} of {standing.attempts:,}"
    if standing.reach is None:
        note = f"not accurate at its lowest degree; {share} in all"
        if not standing.accurate:
            note = "never accurate as set"
    elif standing.reach == standing.top:
        note = f"accurate throughout, to degree {standing.reach}"
    else:
        note = f"accurate to degree {standing.reach}; {share} in all"
    return Cell(standing.route, note, route=True)


def _time_cell(fastest: Standing | None, best: Standing) -> Cell:
    if fastest is None:
        return Cell("none", "each route missed a problem")
    if math.isnan(fastest.time):
        return Cell(NOTHING)
    note = f"median {duration(fastest.time)}"
    if not math.isnan(fastest.solve_time):
        note += f", {duration(fastest.solve_time)} in the solver"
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


def _at_best(leagues: Leagues, diagnosed: bool) -> Finding:
    """Solvers are named, not counted against a total, as some may never have been asked."""
    sentences = []
    perfect, flawed = set[str](), set[str]()
    for name, entries in leagues.items():
        names = [entry.solver for entry in entries if entry.best == entry.problems]
        perfect.update(names)
        flawed.update(entry.solver for entry in entries if entry.best < entry.problems)
        first = entries[0]
        said = f"{first.solver} had the most, {first.best:,} of {first.problems:,}"
        said = listed(names, 6) or (said if first.best else "no attempt was accurate")
        if len(names) > 3 and len(entries) - len(names) <= 2:
            others = listed([entry.solver for entry in entries[len(names) :]])
            said = f"all but {others}" if others else f"all {len(names)}"
        sentences.append(f"{capitalized(name)}: {said}.")
    sentences = sentences[:_MOST_LEAGUES]
    if len(leagues) > 1 and not flawed:
        sentences = ["Every solver was, on every kind of problem that it took."]
    unasked = [entry.solver for entries in leagues.values() for entry in entries if entry.open]
    if unasked := list(dict.fromkeys(unasked)):
        advice = ": that takes diagnose = true" * (not diagnosed)
        sentences.append(f"This study does not settle the best of {listed(unasked)}{advice}.")
    headline = "was always accurate at its best"
    if len(perfect) != 1:
        headline = "were always accurate at their best"
    headline += ", on some kind of problem" * bool(perfect & flawed)
    return Finding(counted(len(perfect), "solver"), headline, " ".join(sentences))


def _at_defaults(judged: pd.DataFrame, accuracy: float) -> Finding | None:
    plain = judged[judged.default & ~judged.in_house & judged.answered].dropna(subset="digits")
    if plain.empty:
        return None
    best = plain.groupby(["solver", "problem"]).digits.max()
    digits = best.groupby("solver").median()
    span = " to ".join(dict.fromkeys(f"{value:.0f}" for value in (digits.min(), digits.max())))
    who = "the outside solvers'" if len(digits) > 1 else f"{digits.index[0]}'s"
    detail = (
        "A default tolerance is a choice between time and digits, and promises no distance. "
        f"This study calls {-math.log10(accuracy):.2g} digits accurate."
    )
    if not plain.layer.isin(["", "direct"]).all():
        detail += " A layer's defaults count as the solver's."
    return Finding(
        f"{span} digit{'s' * (span != '1')}", f"correct, typically, at {who} defaults", detail
    )


def _cured(judged: pd.DataFrame) -> Finding | None:
    missed = causes.misses(judged)
    if missed.empty:
        return None
    easy = int(missed.cause.isin(["tolerance", "settings"]).sum())
    headline = "of the misses were cured by a tolerance or a setting alone"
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


def _largest_effect(judged: pd.DataFrame, choice: str, accuracy: float) -> Finding | None:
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
    return Finding(f"{gain:.1f} digits", headline, sentence)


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
