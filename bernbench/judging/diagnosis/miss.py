"""One answer under investigation: the trials of each stage, their budget, and what they showed."""

import math
from collections.abc import Generator, Mapping
from copy import deepcopy
from typing import Any

from bernbench.backends.contract import Status
from bernbench.backends.registry import Backend
from bernbench.formulations.registry import DEFAULT
from bernbench.judging.diagnosis import choices
from bernbench.judging.diagnosis.records import (
    Arguments,
    Cause,
    Diagnosis,
    Seen,
    Solve,
    Trial,
)
from bernbench.judging.verdict import NOT_RUN, SEVERITY, Verdict

LADDER = 1e-9, 1e-12, 1e-15
"""A gap of ε bounds the distance by about √ε, so the default accuracy may need the second."""
_SHORT_OF_BREAKDOWN = 1e-10
"""About the tightest that an interior-point method reaches, where it fails at 1e-12."""
_LOOSEST = 1e-3
"""OSQP's default, which stands for a tolerance that is not known."""
_CERTIFICATE = 1e-14
"""A claim of no optimum is retried at this tolerance. float64 cannot check a ray much finer."""
PATIENCE = 10
"""The factor on an iteration limit that stopped the ladder, before anything else is blamed."""
TRIAL_SECONDS = 5.0
"""One trial may take this long, or twice what the answer took if that is more."""
TRIALS_IN_TIME = 6
"""The whole diagnosis has time for this many trials that take all of theirs."""

_LIMITS = Status.ITERATION_LIMIT, Status.TIME_LIMIT
_NO_OPTIMUM = Status.INFEASIBLE, Status.UNBOUNDED
_Step = Generator[Solve, Seen, Trial | None]


class Miss:
    """One answer under investigation: the trials so far, and what is left of the budget."""

    def __init__(
        self,
        backend: Backend,
        arguments: Mapping[str, Any],
        seen: Seen,
        accuracy: float,
        max_trials: int,
        time_limit: float | None,
    ) -> None:
        self.backend, self.seen = backend, seen
        self.accuracy, self.max_trials = accuracy, max_trials
        self.trial_seconds = max(TRIAL_SECONDS, 2.0 * math.ceil(_finite(seen.seconds) or 0))
        self.seconds = time_limit or TRIALS_IN_TIME * self.trial_seconds
        self.trials: list[Trial] = []
        self.refused: list[Arguments] = []
        self.exhausted = False
        self.layer_failures = 0
        self.capped: Trial | None = None

        self.asked = dict(arguments.get("options") or {})
        self.form = choices.form_of(arguments)
        self.options = choices.own_options(backend, self.asked)
        # A splitting method also guesses at a ray when it stops at a limit.
        if seen.status in _NO_OPTIMUM or (
            seen.status == Status.ITERATION_LIMIT and _finite(seen.distance) is None
        ):
            self.options |= dict.fromkeys(backend.traits.certificates, _CERTIFICATE)
        self.limits = choices.iteration_limits(backend, self.asked, seen)
        self.patient = choices.iteration_limits(backend, self.asked, seen, PATIENCE)
        self.in_force = choices.tolerance_in_force(backend, arguments, seen)
        least = backend.solver.least_tolerance if backend.solver else 0.0
        ladder = [rung if rung > 10 * least else least for rung in LADDER]
        self.ladder = ladder if backend.takes_tolerance else []
        self.tolerance = ladder[1] if self.ladder and not backend.in_house else None
        own = _arguments(self.form, arguments.get("tolerance"), self.asked)
        self.tried = [] if _timed_out(seen) else [own]

    @property
    def seconds_left(self) -> float:
        return self.seconds - sum(trial.seconds for trial in self.trials)

    def run(self, form: Arguments, tolerance: float | None, options: Arguments) -> _Step:
        """The trial, or None if it was tried before, is refused, or is beyond the budget."""
        arguments = _arguments(form, tolerance, options)
        if arguments in self.tried:
            return None
        if len(self.trials) >= self.max_trials or self.seconds_left <= 0:
            self.exhausted = True
            return None
        self.tried.append(arguments)
        limit = min(self.trial_seconds, self.seconds_left)
        seen = yield Solve(deepcopy(arguments), limit)
        if seen.verdict in NOT_RUN:
            self.refused.append(arguments)
            return None
        self.layer_failures += seen.layer_failed
        seconds = limit if _timed_out(seen) else _finite(seen.seconds) or 0.0
        status = str(seen.status) if seen.status else None
        verdict = str(seen.verdict or Verdict.NOT_JUDGED)
        distance = _finite(seen.distance)
        self.trials.append(Trial(arguments, verdict, status, distance, seconds, seen.message))
        return self.trials[-1]

    def vary_tolerance(self) -> _Step:
        """Tighten it for as long as the solver says "optimal"."""
        options, reached = self.options | self.limits, self.in_force
        rungs: list[float | None] = [None] if _cut_short(self.seen) else []
        if ladder := self.ladder:
            tighter = [rung for rung in ladder if rung < (reached or math.inf)]
            again = _cut_short(self.seen) and ladder[0] not in tighter
            rungs = [reached, *tighter] if again else [*tighter]
        for rung in rungs:
            if (trial := (yield from self.run(self.form, rung, options))) is None:
                if _arguments(self.form, rung, options) not in self.refused:
                    continue
                self.tolerance = reached
                return (yield from self.bisect(reached, rung, options))
            if trial.verdict == Verdict.ACCURATE:
                return trial
            if trial.status == Status.OPTIMAL:
                reached = rung
                continue
            if trial.status == Status.ITERATION_LIMIT or (
                trial.status == Status.INACCURATE and self.backend.traits.splitting
            ):
                self.capped = trial
            # A tighter one would stop at the same place. A looser one stops sooner, which may be
            # before the solver breaks down, but is no better than an iterate at a limit.
            if _broke_down(trial) and not self.backend.traits.splitting:
                self.tolerance = reached  # Or no setting would get as far as an answer.
            if trial.distance is None or trial.status not in _LIMITS:
                return (yield from self.bisect(reached, rung, options))
            break
        return None

    def bisect(self, loose: float | None, tight: float | None, options: Arguments) -> _Step:
        """Look between a tolerance that is too loose and one that the solver cannot meet."""
        loose = loose or _LOOSEST
        while between := _between(loose, tight):
            if _cures(trial := (yield from self.run(self.form, between, options))):
                return trial
            if trial and trial.status == Status.OPTIMAL:
                loose = between
            elif trial and _timed_out(trial):
                break
            else:
                tight = between
        return None

    def be_patient(self) -> _Step:
        """Run again, for longer, the trial that an iteration limit stopped."""
        if self.capped is None:
            return None
        arguments = self.capped.arguments
        options = arguments.get("options", {}) | self.patient
        trial = yield from self.run(self.form, arguments.get("tolerance"), options)
        return trial if _cures(trial) else None

    def vary_settings(self) -> _Step:
        """The solver's defaults in place of the caller's options, then its alternatives."""
        if self.options.keys() - self.limits.keys():
            nearest = min([_distance(self.seen), *map(_distance, self.trials)])
            trial = yield from self.run(self.form, self.tolerance, self.limits)
            if _cures(trial):
                return trial
            if trial and _distance(trial) < nearest:
                self.options = {}
        for alternative in self.backend.traits.alternatives:
            options = {**self.options, **self.limits, **alternative}
            if _cures(trial := (yield from self.run(self.form, self.tolerance, options))):
                return trial
        return None

    def vary_form(self, constraint: str | None) -> _Step:
        """The other ways to write the Problem or Program, each at the tolerances that suit it."""
        between = _between(self.in_force, self.ladder[0]) if self.ladder else None
        rungs: list[float | None] = [None, *filter(None, (between, *self.ladder[:2]))]
        if not self.backend.traits.splitting and rungs[-2:] == [*LADDER[:2]]:
            rungs.insert(-1, _SHORT_OF_BREAKDOWN)
        # Digits cost a first-order method the most, so it starts a rung lower.
        start = max(len(rungs) - 1 - self.backend.traits.splitting, 0)
        for form in choices.other_forms(self.backend, constraint, self.form):
            at = start
            while form != self.form and 0 <= at < len(rungs):
                known = len(self.refused)
                trial = yield from self.run(form, rungs[at], self.options | self.limits)
                if _cures(trial):
                    return trial
                if len(self.refused) > known or (trial and _broke_down(trial)):
                    at -= 1
                elif trial and trial.status == Status.OPTIMAL:
                    at += 1
                else:
                    break
        return None

    def vary_both(self, constraint: str) -> _Step:
        """The other forms with the likeliest setting, for a miss that needs both changed."""
        for alternative in self.backend.traits.alternatives[:1]:
            options = {**self.options, **self.limits, **alternative}
            for form in choices.other_forms(self.backend, constraint, self.form):
                if _cures(trial := (yield from self.run(form, self.tolerance, options))):
                    return trial
        return None

    def how(self, cure: Trial) -> str:
        """What a trial changed and how near it came, as in "with tolerance=1e-09 (distance …)"."""
        arguments, options = cure.arguments, cure.arguments.get("options", {})
        form = choices.form_of(arguments)
        changed = {k: v for k, v in form.items() if v != self.form.get(k)}
        if "formulation" in self.form and "formulation" not in form:
            changed["formulation"] = DEFAULT
        if arguments.get("tolerance") not in (None, self.in_force):
            changed["tolerance"] = arguments["tolerance"]
        # A limit that the answer never met is a safeguard of the trial, and no part of the cure.
        idle = () if self.seen.status == Status.ITERATION_LIMIT or self.capped else self.limits
        changed |= {k: v for k, v in options.items() if v != self.asked.get(k) and k not in idle}
        words = (
            [f"with {', '.join(f'{k}={_shown(v)}' for k, v in changed.items())}"] if changed else []
        )
        if dropped := [
            k for k in choices.own_options(self.backend, self.asked) if k not in options
        ]:
            words.append(f"without the {', '.join(dropped)} that it was given")
        if _timed_out(self.seen):
            words.append("given more time")
        notes = [] if cure.distance is None else [f"distance {cure.distance:.1e}"]
        if cure.status not in (None, Status.OPTIMAL):
            notes.append(f"status {cure.status}")
        said = " and ".join(words or ["when run again"])
        return f"{said} ({', '.join(notes)})" if notes else said

    def cured(self, cause: Cause, cure: Trial) -> Diagnosis:
        said = f"same route is accurate {self.how(cure)}."
        if cause == Cause.TOLERANCE:
            return self.conclude(cause, f"The {said}", cure)
        before = [trial for trial in self.trials if trial is not cure]
        first = "No tighter tolerance helps" if before else "No tighter tolerance is left to try"
        if self.capped or any(map(_timed_out, before)):
            first += " within a trial's limits"
        return self.conclude(cause, f"{first}, but the {said}", cure)

    def nothing_helps(self, what: str) -> str:
        if not self.trials:
            return f"There is no other {what} to try"
        notes = ["1 trial" if len(self.trials) == 1 else f"{len(self.trials)} trials"]
        if self.layer_failures:
            notes.append(f"{self.layer_failures} failed in the layer and not in the solver")
        if late := sum(map(_timed_out, self.trials)):
            notes.append(f"{late} out of time")
        if capped := [t for t in self.trials if t.status == Status.ITERATION_LIMIT]:
            caps = [t.arguments.get("options", {}).get(n, 0) for t in capped for n in self.limits]
            most = f" of at most {max(caps):,}" if caps else ""
            notes.append(f"{len(capped)} stopped at an iteration limit{most}")
        if _distance(nearest := min(self.trials, key=_distance)) < math.inf:
            broken = _distance(nearest) <= self.accuracy and nearest.verdict in SEVERITY
            but = " but with too large a violation" if broken else ""
            notes.append(f"least distance {nearest.distance:.1e}{but}")
        return f"No {what} that was tried helps ({', '.join(notes)})"

    def give_up(self, more: str = "") -> Diagnosis:
        """The solver is blamed only if every trial was run to its end, and judged."""
        rewritten = any(choices.form_of(trial.arguments) != self.form for trial in self.trials)
        said = self.nothing_helps("setting or form" if rewritten else "setting")
        if self.exhausted:
            budget = f"The budget of {self.max_trials} trials and {self.seconds:g} s ran out."
            return self.conclude(Cause.UNKNOWN, f"{said}. {budget}" if self.trials else budget)
        if any(_timed_out(trial) or trial.verdict not in SEVERITY for trial in self.trials):
            return self.conclude(Cause.UNKNOWN, f"{said}, but not all came to a verdict.{more}")
        if doubt := self.layers_part():
            return self.conclude(Cause.UNKNOWN, f"{said}, but {doubt}.{more}")
        return self.conclude(Cause.SOLVER, f"{said}.{more}")

    def layers_part(self) -> str:
        """Why the miss may be the layer's and not the solver's, or else nothing."""
        if self.seen.layer_failed:
            return "it was the layer that failed, not the solver"
        withheld = self.backend.solver.withheld if self.backend.solver else ()
        if withheld and self.seen.status in _NO_OPTIMUM:
            return f"the layer does not pass on {' or '.join(withheld)}, which govern this claim"
        return ""

    def conclude(self, cause: Cause, reason: str, cure: Trial | None = None) -> Diagnosis:
        remedy = deepcopy(cure.arguments) if cure else None
        return Diagnosis(cause, remedy, reason, tuple(self.trials))


def _arguments(form: Arguments, tolerance: float | None, options: Arguments) -> Arguments:
    settings = {"tolerance": tolerance, "options": options}
    return form | {name: value for name, value in settings.items() if value}


def _between(loose: float | None, tight: float | None) -> float | None:
    """The power of ten nearest halfway between two tolerances, if there is one."""
    if loose and tight and loose >= 99 * tight:
        return float(f"1e{math.floor((math.log10(loose) + math.log10(tight)) / 2 + 0.25)}")
    return None


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else repr(value)


def _cures(trial: Trial | None) -> bool:
    return trial is not None and trial.verdict == Verdict.ACCURATE


def _broke_down(trial: Trial) -> bool:
    """Whether it failed, or ended with no point, before its time was up."""
    return (trial.distance is None or trial.status == Status.FAILED) and not _timed_out(trial)


def _timed_out(solve: Seen | Trial) -> bool:
    return solve.verdict == Verdict.TIMEOUT or solve.status == Status.TIME_LIMIT


def _cut_short(solve: Seen | Trial) -> bool:
    """Whether it may have ended at a limit. Several solvers say "inaccurate" there."""
    return solve.status in (*_LIMITS, Status.INACCURATE) or _timed_out(solve)


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _distance(solve: Seen | Trial) -> float:
    return math.inf if (distance := _finite(solve.distance)) is None else distance
