"""The leagues: each solver's recipe, frontier, defaults and times, on one kind of problem."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bernbench.studies.planning.leagues import held_out
from bernbench.studies.report.measures import (
    LEAST_TIME,
    Count,
    Timing,
    charged,
    count,
    frontier,
    geometric_mean,
    penalty_for,
    timed_alike,
    timing,
)
from bernbench.studies.report.recipes import arguments_of, best_route
from bernbench.studies.report.rows import PROGRAMS, simplex_name, split

_KIND = ["constraint", "shape", "dimension", "conditioned"]
_NAMES = {"linear": "linear constraint", "sos": "sums of squares"}
_TIMED_SHARE = 0.75
"""Recipes are timed up to the degree that this share of the outside solvers' frontiers reach."""
_LEAST_TO_HOLD_OUT = 20
"""With fewer Programs, half are too few to choose a recipe on, or to test it."""


@dataclass(frozen=True)
class Entry:
    """One solver's record.

    featured: it is a plug-in, or was highlighted.
    partial: it was given too few of the league's problems to be compared, and is not timed.
    routes: how many it had to choose its recipe from.
    route, arguments: the recipe, as a label and as keyword arguments.
    frontier: the highest degree up to which the recipe is accurate on every problem, or None.
    top: the highest degree that the solver was given; None for Programs.
    recipe, held_out: the recipe's score on all targets, and on those that did not choose it.
    unverified: the recipe's answers that have small residuals and no known optimum.
    best: its score if any route or trial may serve, problem by problem.
    open: how many of the other problems no diagnosis explained.
    defaults, digits: its score, and its median digits, with no setting by the study or a layer.
    layer_defaults: its score through each layer that changes those defaults.
    timing: the recipe's, on the league's timed problems.
    slowdown: the geometric mean there of its time in the solver, with setup, over the least of any.
    """

    solver: str
    in_house: bool
    featured: bool
    partial: bool
    routes: int
    route: str
    arguments: dict[str, Any]
    frontier: int | None
    top: int | None
    recipe: Count
    held_out: Count
    unverified: int
    best: Count
    open: int
    defaults: Count
    digits: float
    layer_defaults: Mapping[str, Count]
    timing: Timing
    slowdown: float


@dataclass(frozen=True)
class League:
    """The solvers from best to worst.

    problems: those on which every solver is scored.
    unjudged, unshared: how many others have no sure optimum, or lack some recipe's attempt.
    chosen_on, held_out: the targets whose results chose the recipes, and the others.
    timed_to: the highest degree that is timed, or None if all problems are.
    penalty: the seconds that a miss is charged.
    """

    name: str
    of_programs: bool
    entries: Sequence[Entry]
    problems: Collection[int]
    unjudged: int
    unshared: int
    chosen_on: Sequence[str]
    held_out: Sequence[str]
    timed_to: int | None
    penalty: float

    @property
    def left_out(self) -> int:
        return self.unjudged + self.unshared

    @property
    def has_choice(self) -> bool:
        """Whether any recipe was chosen among several routes."""
        return any(entry.routes > 1 for entry in self.entries)


def leagues(rows: pd.DataFrame) -> list[League]:
    """A league for each constraint with each shape and dimension, and for each set of Programs."""
    rows = rows[~rows.baseline]
    if rows.pieces.nunique() > 1:  # Such rows climb in size, and have no frontier in the degree.
        rows = rows[rows.pieces.isna()]
    found = []
    rows = rows.assign(conditioned=rows.conditions != "")
    for (constraint, shape, dimension, conditioned), kind in split(rows, _KIND):
        unseen = held_out(kind.target)
        if constraint == PROGRAMS:
            for name, part in split(kind, "family"):
                is_few = part.problem[part.counts].nunique() < _LEAST_TO_HOLD_OUT
                found.append(_league(name, part, [] if is_few else unseen))
            continue
        words = [_NAMES.get(constraint, constraint), *shape.split()]
        if conditioned:
            words.append("with conditions")
        if rows.dimension[rows.constraint == constraint].nunique() > 1 or dimension > 1:
            words.append(simplex_name(dimension))
        found.append(_league(", ".join(words), kind, unseen))
    return [league for league in found if league]


def _league(name: str, rows: pd.DataFrame, unseen: Sequence[str]) -> League | None:
    recipes = {s: best_route(own, unseen) for s, own in split(rows, "solver") if own.ran.any()}
    if not recipes:
        return None
    given = {solver: {*recipe.problem[recipe.counts]} for solver, recipe in recipes.items()}
    shared = _shared(given.values())
    unjudged = rows.problem[rows.left_out].nunique()
    unshared = rows.problem[rows.counts].nunique() - len(shared)
    rows = rows.assign(counts=rows.counts & rows.problem.isin(shared))
    solvers = {solver: own for solver, own in split(rows, "solver") if solver in recipes}
    recipes = {solver: rows.loc[recipe.index] for solver, recipe in recipes.items()}
    compared = {solver: recipe for solver, recipe in recipes.items() if shared <= given[solver]}
    outside = [solver for solver in compared if not solvers[solver].in_house.any()]
    timed_to = _timed_degree([frontier(recipes[solver], solvers[solver]) for solver in outside])
    timed = _timed_rows(rows, compared, timed_to)
    penalty = penalty_for(timed)
    cold = timed.solve_time.fillna(timed.time) + timed.setup_time.fillna(0.0)
    cold = charged(timed, cold, penalty).clip(lower=LEAST_TIME)
    # A problem that no recipe solved has no quickest time.
    quickest = cold.where(timed.accurate).groupby(timed.problem).transform("min")
    timed = timed.assign(slowdown=cold / quickest)
    entries = [
        _entry(own, recipes[s], s not in compared, unseen, timed[timed.solver == s], penalty)
        for s, own in solvers.items()
    ]
    entries.sort(
        key=lambda e: (
            1 if e.frontier is None else -e.frontier,
            e.partial,
            -e.recipe.accurate,
            math.inf if math.isnan(e.slowdown) else e.slowdown,
        )
    )
    targets = {*rows.target}
    chosen_on, hidden = sorted(targets - {*unseen}), sorted(targets & {*unseen})
    of_programs = bool((rows.program != "").any())
    return League(
        name, of_programs, entries, shared, unjudged, unshared, chosen_on, hidden, timed_to, penalty
    )


def _shared(given: Iterable[set[int]]) -> set[int]:
    """The problems that every solver was given, but for one that would take away over half."""
    shared, *others = sorted(given, key=len, reverse=True)
    least = len(shared) / 2
    for own in others:
        if len(shared & own) >= least:
            shared = shared & own
    return shared


def _entry(
    own: pd.DataFrame,
    recipe: pd.DataFrame,
    partial: bool,
    unseen: Sequence[str],
    timed: pd.DataFrame,
    penalty: float,
) -> Entry:
    problems = own[own.counts].groupby("problem")[["cured", "settled"]].max()
    plain = own[own.default & ~own.added]
    unchanged = plain[~plain.overridden]
    digits = unchanged[unchanged.counts].groupby("problem").digits.max()
    top = own.degree.astype(float).max()
    return Entry(
        solver=own.solver.iloc[0],
        in_house=bool(own.in_house.any()),
        featured=bool((own.featured != "").any()),
        partial=partial,
        routes=own.route[own.ran].nunique(),
        route=recipe.route.iloc[0],
        arguments=arguments_of(recipe.iloc[0]),
        frontier=frontier(recipe, own),
        top=None if math.isnan(top) else int(top),
        recipe=count(recipe),
        held_out=count(recipe[recipe.target.isin(unseen)]),
        unverified=int(recipe.unverified.sum()),
        best=Count(int(problems.cured.sum()), len(problems)),
        open=int((~problems.cured & ~problems.settled).sum()),
        defaults=count(unchanged),
        digits=digits.dropna().median(),
        layer_defaults={
            layer: count(part)
            for layer, part in split(plain[plain.overridden & plain.ran], "layer")
        },
        timing=timing(timed, penalty),
        slowdown=geometric_mean(timed.slowdown),
    )


def _timed_degree(frontiers: Sequence[int | None]) -> int | None:
    """Higher up, the times would mostly be penalties, and say no more than the frontiers do."""
    reached = sorted((degree for degree in frontiers if degree is not None), reverse=True)
    return reached[max(int(_TIMED_SHARE * len(reached)) - 1, 0)] if reached else None


def _timed_rows(
    rows: pd.DataFrame, recipes: Mapping[str, pd.DataFrame], timed_to: int | None
) -> pd.DataFrame:
    """The recipes' rows on the problems that count for all of them, if there are any such."""
    chosen = rows[rows.row.isin([row for recipe in recipes.values() for row in recipe.row])]
    chosen = chosen[chosen.counts]
    if timed_to is not None:
        chosen = chosen[chosen.degree <= timed_to]
    return timed_alike(chosen, "solver")
