"""What a worker process does for each kind of task."""

import gc
import json
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bernbench.backends.backend import Backend
from bernbench.backends.contract import Status
from bernbench.backends.registry import install_backend
from bernbench.backends.solve import Answer, resolve, solve, warm_up
from bernbench.bases.indices import control_points
from bernbench.bases.polynomial import Polynomial
from bernbench.errors import AccuracyWarning, Error, Unavailable, Unsupported
from bernbench.formulations.files.npz import pack_program
from bernbench.formulations.formulate import formulate
from bernbench.formulations.problem import Problem
from bernbench.judging.baselines import baseline
from bernbench.judging.conditioning import conditioning
from bernbench.judging.judge import judge
from bernbench.judging.reference import Reference, reference
from bernbench.judging.verdict import Verdict
from bernbench.studies.planning.attempt import Method, ProblemSpec
from bernbench.studies.results.environment import describe_environment
from bernbench.studies.results.vectors import pack
from bernbench.studies.running.tasks import Kind, Task, no_answer
from bernbench.studies.running.user_code import UserCode
from bernbench.studies.running.workers.child_side import Phase

UNTIMED_LIMIT = 3600.0
"""Seconds for a reference, for conditioning, for a baseline, or for judging one answer."""

LEAST_WARM_UP_LIMIT = 5.0

# How finely a target is sampled for plots, by dimension.
_DIVISIONS = {1: 480, 2: 48}
_SHARED_SCORES = "l2_error", "distance", "violation", "excursion", "mass_error"
_NO_REFERENCE = "Not judged: this problem has no reference."

Values = dict[str, Any]


class VersionMismatch(Error):
    """A worker has other software than the study was planned with. The run must stop."""


def hard_limit(time_limit: float) -> float:
    """When a solve is killed: late enough for a solver that keeps the limit to hand in its work."""
    return 1.1 * time_limit + 0.5


class Performer:
    """A worker's caches. ``enter(phase, seconds)`` tells the parent how long to wait."""

    def __init__(self, user_code: bytes, enter: Callable[[Phase, float], None]) -> None:
        self.user_code: UserCode = pickle.loads(user_code)
        self.enter = enter
        threadpool_limits(1)  # In case something loaded NumPy before the variables were set.
        self.environment = json.dumps(describe_environment())
        self.warm: set[tuple[Any, ...]] = set()
        self.backend = lru_cache(maxsize=None)(self._backend)
        self.problem = lru_cache(maxsize=8)(self._problem)
        self.reference = lru_cache(maxsize=8)(self._reference)
        warnings.simplefilter("ignore", AccuracyWarning)  # Reported once, with the reference.

    def perform(self, task: Task, may_warm_up: bool) -> Values:
        """The task's columns. An error becomes a verdict and its reason."""
        self.enter(Phase.PREPARING, UNTIMED_LIMIT)
        try:
            match task.kind:
                case Kind.REFERENCE:
                    return self._find_reference(task)
                case Kind.CONDITIONING:
                    return self._condition(task)
                case Kind.PROGRAM:
                    return self._write_program(task)
                case _ if task.attempt.method.baseline:
                    return self._run_baseline(task)
                case _:
                    return self._attempt(task, may_warm_up)
        except VersionMismatch:
            raise
        except BaseException as error:  # Users' code may raise anything, SystemExit included.
            return no_answer(task, _verdict_for(error), _sentence(error))

    def _backend(self, name: str, version: str) -> Backend:
        backend = self.user_code.backend(name)
        if backend.missing() is None and backend.version() != version:
            raise VersionMismatch(
                f"A worker has {backend.version()} for {name}, but the study was planned with "
                f"{version}. Install the folder's requirements.txt wherever workers run."
            )
        return backend

    def _problem(self, spec: ProblemSpec) -> Problem:
        target = self.user_code.function(spec.function) if spec.function else spec.target
        return Problem(target, **spec.arguments())

    def _reference(self, spec: ProblemSpec, text: str) -> Reference:
        return Reference.from_dict(self.problem(spec), json.loads(text))

    def _known_reference(self, task: Task) -> Reference:
        if task.reference is None:
            raise Error(_NO_REFERENCE)
        return self.reference(task.attempt.problem, task.reference)

    def _find_reference(self, task: Task) -> Values:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            problem = self.problem(task.attempt.problem)
            values: Values = {"projection_error": problem.projection_error}
            with suppress(Error):  # A pole that only the lattice hits costs the plot, no more.
                values["curve"] = _sampled(problem, problem.evaluate)
            try:
                found = reference(problem)
            except Error as error:
                return values | {"message": str(error)}
        doubts = [str(w.message) for w in caught if issubclass(w.category, AccuracyWarning)]
        return values | {
            "reference_error": float(found.l2_error),
            "projection_error": float(found.projection_error),
            "floor": float(found.floor),
            "scale": float(found.scale),
            "reference": json.dumps(found.to_dict()),
            "message": doubts[0] if doubts else None,
            **_polynomial(found.polynomial),
        }

    def _condition(self, task: Task) -> Values:
        method = task.attempt.method
        assert method.basis and method.objective
        found = conditioning(
            self.problem(task.attempt.problem),
            method.basis,
            method.objective,
            reference=self._known_reference(task),
        )
        return {
            "objective_condition": found.objective,
            "constraint_condition": found.constraints,
            "basis_condition": found.basis_change,
            "kkt_condition": found.kkt,
            "rounding_floor": found.rounding_floor,
            "nonconvex": bool(found.nonconvex),
        }

    def _write_program(self, task: Task) -> Values:
        method = task.attempt.method
        written = formulate(self.problem(task.attempt.problem), method.basis, method.objective)
        return {"program": pack_program(written.program)}

    def _run_baseline(self, task: Task) -> Values:
        problem, name = self.problem(task.attempt.problem), task.attempt.method.baseline
        assert name is not None
        found = baseline(problem, name, reference=self._known_reference(task))
        sampled = _sampled(problem, found.function) if found.polynomial is None else {}
        return {
            **{score: float(getattr(found, score)) for score in _SHARED_SCORES},
            **_polynomial(found.polynomial),
            "samples": sampled.get("samples"),
            "raw_status": None if found.converged else "not converged",
            "message": found.message,
            "solve_time": found.time,
            "total_time": found.time,
        }

    def _attempt(self, task: Task, may_warm_up: bool) -> Values:
        problem, method = self.problem(task.attempt.problem), task.attempt.method
        assert method.time_limit is not None
        backend = self.backend(method.backend, method.solver_version)
        install_backend(backend)  # Each time, since another plug-in may have taken its name.
        warm_up(problem, resolve(problem, backend.name, method.basis, method.objective))
        if may_warm_up:
            self._rehearse(backend, problem.constraint, method, hard_limit(method.time_limit))
        answers = []
        for _ in range(method.repeats):
            self.enter(Phase.SOLVING, hard_limit(method.time_limit))
            answers.append(_solve(problem, method, method.time_limit))
            if answers[0].status in (Status.TIME_LIMIT, Status.FAILED):
                break
        self.enter(Phase.JUDGING, UNTIMED_LIMIT)
        answer = answers[0]
        return {
            "status": str(answer.status),
            "raw_status": answer.raw_status,
            "message": answer.message,
            "iterations": answer.iterations,
            "build_time": median(a.times.build for a in answers),
            "solve_time": median(a.times.solve for a in answers),
            "total_time": median(a.times.total for a in answers),
            "settings": json.dumps(dict(answer.settings)),
            "x": pack(answer.raw.x),
            "y": pack(answer.raw.y),
            **_polynomial(answer.polynomial),
            **self._scores(task, answer),
        }

    def _rehearse(self, backend: Backend, constraint: str, method: Method, limit: float) -> None:
        """Solve a small problem that is no study's, so that what loads lazily is not timed."""
        kind = backend.name, constraint, method.objective
        if kind in self.warm:
            return
        self.warm.add(kind)
        backend.unavailable()  # Imports its packages, however long that takes.
        seconds = UNTIMED_LIMIT if backend.builtin else max(limit, LEAST_WARM_UP_LIMIT)
        self.enter(Phase.WARMING_UP, seconds)
        with suppress(BaseException):  # The attempt itself will meet the same error.
            _solve(Problem("cos(4.7*x) + 0.61", 3, constraint=constraint), method, 1.0)
        gc.collect()
        gc.freeze()  # Or a collection would now and then walk a whole library inside a timing.

    def _scores(self, task: Task, answer: Answer) -> Values:
        if answer.raw_status in ("MemoryError", "_ArrayMemoryError"):
            return {"verdict": str(Verdict.CRASHED), "reason": "The solver ran out of memory."}
        try:
            known = self._known_reference(task)
            score = judge(answer, accuracy=self.user_code.accuracy, reference=known)
        except Exception as error:
            why = _NO_REFERENCE if task.reference is None else f"Not judged: {_sentence(error)}"
            if answer.polynomial is not None:
                return {"l2_error": answer.l2_error, "reason": why}
            return {"verdict": str(_WITHOUT_POINT.get(answer.status, Verdict.FAILED))}
        return {
            **{name: float(getattr(score, name)) for name in (*_SHARED_SCORES, "excess_error")},
            "verdict": str(score.verdict),
            "reason": score.reason,
            "primal_residual": score.residuals.primal,
            "dual_residual": score.residuals.dual,
            "cone_residual": score.residuals.cone,
            "gap": score.residuals.gap,
        }


# Every Problem has an optimum, so these verdicts need no reference.
_WITHOUT_POINT = {
    Status.TIME_LIMIT: Verdict.TIMEOUT,
    Status.INFEASIBLE: Verdict.FALSE_CLAIM,
    Status.UNBOUNDED: Verdict.FALSE_CLAIM,
}


def _solve(problem: Problem, method: Method, time_limit: float) -> Answer:
    return solve(
        problem,
        method.backend,
        basis=method.basis,
        objective=method.objective,
        tolerance=method.tolerance,
        time_limit=time_limit,
        options=json.loads(method.options) if method.options else None,
    )


def _polynomial(polynomial: Polynomial | None) -> Values:
    if polynomial is None:
        return {}
    return {"polynomial_basis": polynomial.basis, "coefficients": pack(polynomial.coefficients())}


def _sampled(problem: Problem, function: Callable[..., Any]) -> Values:
    if divisions := _DIVISIONS.get(problem.dimension):
        points = problem.simplex.from_unit(control_points(problem.dimension, divisions))
        samples = np.broadcast_to(function(*points), points.shape[1:])
        return {"divisions": divisions, "samples": pack(samples)}
    return {}


def _verdict_for(error: BaseException) -> Verdict:
    for kind, verdict in (
        (Unsupported, Verdict.UNSUPPORTED),
        (Unavailable, Verdict.UNAVAILABLE),
        (MemoryError, Verdict.CRASHED),
    ):
        if isinstance(error, kind):
            return verdict
    return Verdict.FAILED


def _sentence(error: BaseException) -> str:
    return str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"
