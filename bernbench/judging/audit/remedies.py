"""Why a model's solver missed, and a call that is accurate. Each trial solves a copy of it."""

from typing import Any, NamedTuple

from bernbench.backends.contract import RawSolution, Settings
from bernbench.backends.registry import Backend
from bernbench.backends.solve_model import ModelRun, routes_for, solve_model, status_of
from bernbench.backends.solve_program import solve_program
from bernbench.errors import Unsupported
from bernbench.judging.audit.budget import TIME_LIMIT, Budget
from bernbench.judging.audit.record import Audit
from bernbench.judging.audit.values import judge_values
from bernbench.judging.diagnosis.driver import Lab, run_trial, run_trials
from bernbench.judging.diagnosis.investigation import MAX_TRIALS
from bernbench.judging.diagnosis.miss import LADDER, TRIAL_SECONDS
from bernbench.judging.diagnosis.records import Cause, Floor, Seen, Solve
from bernbench.judging.programs.judge import judge_program
from bernbench.judging.programs.known import KnownOptimum
from bernbench.judging.verdict import SEVERITY, Verdict
from bernbench.programs.models.model import HeldValues, Model

_OWN_SHARE = 0.6
"""The solver that the user ran gets this share of the time left, and other solvers the rest."""


Candidates = list[tuple[Backend, dict[str, Any]]]
"""Solvers, each with a ``tolerance`` and ``options`` to try."""


class Cure(NamedTuple):
    cause: Cause | None
    evidence: str
    call: dict[str, Any] | None


class Trials:
    """Solves of one model, each judged in its own terms. ``accurate`` keeps the last such call."""

    def __init__(self, model: Model, known: KnownOptimum, accuracy: float, budget: Budget) -> None:
        self.model, self.known, self.accuracy, self.budget = model, known, accuracy, budget
        self.accurate: dict[str, Any] | None = None

    def cure(self, held: HeldValues, judged: Audit, backend: Backend | None) -> Cure:
        """Vary the user's own solver, if it is known, and then try the others."""
        cause, evidence = None, ""
        if backend is not None:
            self.budget.task = f"trying other settings of {backend.solver_name}"
            seen = (
                self._seen(judged, held) if judged.verdict in SEVERITY else self._run(backend, {})
            )
            cause, evidence = self._vary(backend, seen)
        others = [other for other in routes_for(self.model) if other != backend]
        # Interior-point methods are the likeliest to be accurate, and Clarabel comes with cvxpy.
        others.sort(key=lambda other: (other.traits.splitting, other.solver_name != "clarabel"))
        tolerances = None, *LADDER[:2]
        candidates = [(other, {"tolerance": each}) for each in tolerances for other in others]
        return Cure(cause, evidence, self.first_accurate(candidates))

    def first_accurate(self, candidates: Candidates) -> dict[str, Any] | None:
        """Run these in turn, until some call has been accurate."""
        for backend, arguments in candidates:
            if self.accurate is None:
                self.budget.task = f"trying {backend.solver_name}"
                self._run(backend, arguments)
        return self.accurate

    def _vary(self, backend: Backend, seen: Seen) -> tuple[Cause, str]:
        seconds = _OWN_SHARE * self.budget.left
        asked: dict[str, Any] = {"tolerance": None, "options": {}}
        lab = self._lab(backend, seen)
        found = run_trials(lab, backend.name, asked, self.accuracy, MAX_TRIALS, max(seconds, 1e-3))
        if self.accurate is not None and found.remedy is not None:
            # A trial caps the iterations to be safe. The remedy is plainer if it can do without.
            cap = (backend.traits.iteration_limit or [None])[0]
            options = found.remedy.get("options", {})
            if cap in options:
                rest = {name: value for name, value in options.items() if name != cap}
                self._run(backend, found.remedy | {"options": rest})
        elif self.accurate is None and self._run(backend, {}).verdict == Verdict.ACCURATE:
            return Cause.SETTINGS, "This solver is accurate at its defaults."
        if found.cause == Cause.FORMULATION:
            cure = found.trials[-1]
            at = f" at a tolerance of {t:g}" if (t := cure.arguments.get("tolerance")) else ""
            said = f"No setting helps {backend.solver_name}, but a rewritten copy is solved{at}."
            return found.cause, f"{said} {cure.message}"
        return found.cause, found.reason

    def _run(self, backend: Backend, arguments: dict[str, Any]) -> Seen:
        if (left := self.budget.left) <= 0:
            return Seen(Verdict.TIMEOUT)
        step = Solve(arguments, min(left, max(TRIAL_SECONDS, left / 3)))
        return run_trial(self._lab(backend, Seen(None)), step)

    def _lab(self, backend: Backend, first: Seen) -> Lab:
        def solve(formulation: str | None = None, **settings: Any) -> ModelRun | RawSolution:
            if formulation is None:
                return solve_model(self.model, backend, Settings(**settings))
            # Only the Program can be rewritten. That shows a cause only if it misses as it stands.
            program = self.model.program
            raw = solve_program(program, backend.name, formulation=formulation, **settings)
            if self._observe(raw).verdict == Verdict.ACCURATE:
                control = solve_program(program, backend.name, **settings)
                if self._observe(control).verdict == Verdict.ACCURATE:
                    raise Unsupported("The Program is solved as it stands.")
            return raw

        return Lab(first, {}, None, solve, self._observe, lambda _: Floor(None))

    def _observe(self, run: ModelRun | RawSolution) -> Seen:
        if isinstance(run, RawSolution):
            score = judge_program(self.model.program, run, run.backend, self.known, self.accuracy)
            return Seen(score.verdict, run.status, score.distance, message=run.message)
        judged = judge_values(self.model, run.held, self.known, self.accuracy)
        if judged.verdict == Verdict.ACCURATE:
            self.accurate = run.call
        return self._seen(judged, run.held)._replace(iterations=run.iterations)

    def _seen(self, judged: Audit, held: HeldValues) -> Seen:
        return Seen(judged.verdict, status_of(self.model, held), judged.distance)


def accurate_call(model: Model, candidates: Candidates, accuracy: float) -> dict[str, Any] | None:
    """The first of these calls that is accurate on the model itself."""
    budget = Budget(TIME_LIMIT)
    with budget.shown():
        budget.task = "checking the call on the model itself"
        known, _ = budget.find_optimum(model.program)
        return Trials(model, known, accuracy, budget).first_accurate(candidates)
