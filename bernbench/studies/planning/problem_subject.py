"""A Problem as the subject of a study."""

import json
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bernbench.backends.answer import Answer
from bernbench.backends.contract import RawSolution
from bernbench.backends.solve import decoded, resolve, setup_time, solve, warm_up
from bernbench.bases.curves.piecewise import member_of
from bernbench.bases.curves.polynomial import Polynomial
from bernbench.bases.domain import Domain
from bernbench.bases.indices import control_points
from bernbench.bases.pieces.mesh import Mesh
from bernbench.bases.pieces.splines import SplineSpace
from bernbench.errors import AccuracyWarning, Error, sentence
from bernbench.formulations import primal
from bernbench.formulations.fields import FIELDS, ProblemFields, cell
from bernbench.formulations.formulate import formulate
from bernbench.formulations.problem import Problem
from bernbench.formulations.spaces import choose_space
from bernbench.judging.claims import without_point
from bernbench.judging.conditioning import conditioning
from bernbench.judging.judge import judge
from bernbench.judging.problems.baselines import baseline
from bernbench.judging.problems.bounds import breach
from bernbench.judging.reference import NoOptimum, Reference, reference
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.program import Program
from bernbench.studies.planning.attempt import Method, Subject, Values, judged
from bernbench.studies.planning.fingerprints import digest
from bernbench.targets.data_target import DataTarget
from bernbench.version import __version__

# How finely a target is sampled for plots, by dimension.
_DIVISIONS = {1: 480, 2: 48}
_SHARED_SCORES = "l2_error", "distance", "violation", "excursion", "mass_error"
_NO_REFERENCE = "Not judged: this problem has no reference."


def _field(name: str) -> Any:
    return property(lambda subject: subject.facts.get(name, FIELDS[name].default))


class ProblemSubject(Subject):
    """Its description holds the Problem's fields. A field that it lacks has its default.

    For data it also has ``data``, the number of points.
    """

    kind = "problem"
    degree, dimension = _field("degree"), _field("dimension")
    constraint, elevation = _field("constraint"), _field("elevation")
    lower, upper, shape = _field("lower"), _field("upper"), _field("shape")
    preserve_mass, breakpoints = _field("preserve_mass"), _field("breakpoints")

    @classmethod
    def of(cls, problem: Problem, label: str, function: str | None) -> "ProblemSubject":
        """``function`` is the digest of a target that is data or a Python object."""
        facts = problem.arguments() | {"target": label, "function": function}
        facts["unknowns"] = problem.size
        if problem.mesh:
            facts["mesh"] = problem.mesh.to_dict()
        elif problem.data is not None:  # Its default domain is not the unit simplex.
            facts |= {
                "data": len(problem.data.y),
                "domain": FIELDS["domain"].check(problem.simplex.vertices),
            }
        elif problem.simplex == Domain.unit(problem.dimension):
            facts["domain"] = None
        if isinstance(problem.space, SplineSpace):  # For data, the points place its knots.
            facts["spline_knots"] = problem.space.knots
        curve = digest(function or label, problem.simplex.vertices)
        key = digest(__version__, facts | {"target": function or label})
        return cls(key, curve, json.dumps(facts))

    def __str__(self) -> str:
        return f"{self.target} at degree {self.degree}"

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of the Problem, except its target."""
        return self._stored | {"mesh": self._stored["mesh"] and Mesh(**self._stored["mesh"])}

    @property
    def _stored(self) -> dict[str, Any]:
        return {n: self.facts.get(n, how.default) for n, how in FIELDS.items() if n != "target"}

    def columns(self) -> Values:
        cells = {name: cell(value) for name, value in self._stored.items()}
        return {"target": self.target, "unknowns": self.facts.get("unknowns")} | cells

    def polynomial(self, coefficients: Floats, basis: str) -> Any:
        """The Polynomial or the Piecewise that has these stored coefficients."""
        fields = self.arguments()
        if self.dimension == 1 and "spline_knots" in self.facts:
            knots = self.facts["spline_knots"]
            fields |= {"knots": knots, "pieces": None if knots else 1}
        if any(fields[name] for name in ("knots", "pieces", "mesh")):
            space = choose_space(ProblemFields("0", **fields), self.simplex, None)
            curve = member_of(space, self.simplex, coefficients, basis)
        else:
            curve = Polynomial(coefficients, basis, self.simplex)
        is_bounded = self.lower is not None or self.upper is not None
        curve.constrained = is_bounded or bool(self.shape)
        return curve

    @property
    def domain(self) -> str | None:
        """The domain as JSON, or None for the unit simplex."""
        return cell(self.facts["domain"])

    @property
    def simplex(self) -> Domain:
        if mesh := self.facts.get("mesh"):
            return Mesh(**mesh).hull
        given = self.facts["domain"]
        return Domain.parse(given) if given else Domain.unit(self.dimension)

    def title(self, method: Method) -> str:
        return method.form or primal.title(self.facts, method.basis)

    def pose(self, function: Any) -> Problem:
        return Problem(function if self.function else self.target, **self.arguments())

    def program(self, posed: Problem, method: Method) -> Program:
        return formulate(posed, **method.how_written).program

    def find_reference(self, posed: Problem) -> Values:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            posed = replace(posed)  # Anew, since a Problem warns only once.
            values: Values = {"projection_error": posed.projection_error}
            values["quadrature_error"] = posed.quadrature_error
            with suppress(Error):  # A pole that only the lattice hits costs the plot, no more.
                values["curve"] = _curve(posed)
            try:
                found = reference(posed)
            except NoOptimum as proof:
                stored = {"infeasible": str(proof), "certificate": proof.certificate.tolist()}
                return values | {"reference": json.dumps(stored), "message": str(proof)}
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

    def open_reference(self, posed: Problem, data: Any) -> Reference | NoOptimum:
        if "infeasible" in data:
            return NoOptimum("infeasible", np.array(data["certificate"]), data["infeasible"])
        return Reference.from_dict(posed, data)

    def prepare(self, posed: Problem, method: Method) -> None:
        warm_up(posed, resolve(posed, method.backend, **method.how_written), method.time_limit)

    def setup_time(self, posed: Problem, method: Method) -> float | None:
        route = resolve(posed, method.backend, **method.how_written)
        return setup_time(posed, route, method.time_limit)

    def rehearsal(self, posed: Problem) -> Problem:
        small: dict[str, Any] = (
            {"dimension": posed.dimension, "pieces": 2} if posed.space.has_pieces else {}
        )
        return Problem("cos(4.7*x) + 0.61", 3, constraint=posed.constraint, **small)

    def solve(
        self, posed: Problem, method: Method, verbose: bool = False
    ) -> tuple[RawSolution, Answer]:
        answer = solve(
            posed, method.backend, verbose=verbose, **method.how_written, **method.settings
        )
        return replace(answer.raw, times=answer.times), answer

    def accept(self, posed: Problem, method: Method, raw: RawSolution) -> Answer:
        return decoded(posed, method.backend, formulate(posed, **method.how_written), raw)

    def score(
        self, posed: Problem, method: Method, answer: Answer, reference: Any, accuracy: float
    ) -> Values:
        values = _polynomial(answer.polynomial)
        try:
            score = judge(answer, accuracy=accuracy, reference=_known(reference))
        except Exception as error:
            why = _NO_REFERENCE if reference is None else f"Not judged: {sentence(error)}"
            if answer.polynomial is not None:
                with suppress(Error):  # It takes no reference, and lets two runs be compared.
                    values["violation"] = breach(posed, answer.polynomial)[0]
                return values | {"l2_error": answer.l2_error, "reason": why}
            truth = None if posed.conditions else "optimal"  # Only conditions can contradict.
            verdict, why = without_point(answer.raw, truth, answer.backend)
            return {"verdict": str(verdict), "reason": why}
        scores = {name: float(getattr(score, name)) for name in (*_SHARED_SCORES, "excess_error")}
        return values | scores | judged(score)

    def may_fit(self, cones: Collection[str]) -> bool:
        return self.constraint == "linear" or self.degree <= 1 or "psd" in cones or "soc" in cones

    def conditioning(self, posed: Problem, method: Method, reference: Any) -> Values:
        found = conditioning(posed, **method.how_written, reference=_known(reference))
        return {
            "objective_condition": found.objective,
            "constraint_condition": found.constraints,
            "basis_condition": found.basis_change,
            "kkt_condition": found.kkt,
            "rounding_floor": found.rounding_floor,
            "nonconvex": bool(found.nonconvex),
        }

    def baseline(self, posed: Problem, name: str, reference: Any) -> Values:
        found = baseline(posed, name, reference=_known(reference))
        sampled = _sampled(posed, found.function) if found.polynomial is None else {}
        return {
            **{score: float(getattr(found, score)) for score in _SHARED_SCORES},
            **_polynomial(found.polynomial),
            "samples": sampled.get("samples"),
            "raw_status": None if found.converged else "not converged",
            "message": found.message,
            "solve_time": found.time,
            "total_time": found.time,
        }


def _known(reference: Reference | None) -> Reference:
    if reference is None:
        raise Error(_NO_REFERENCE)
    return reference


def _polynomial(polynomial: Polynomial | None) -> Values:
    if polynomial is None:
        return {}
    return {"polynomial_basis": polynomial.basis, "coefficients": polynomial.coefficients()}


def _curve(problem: Problem) -> Values:
    """The target, for plots. Data have no lattice, so their points come before their values."""
    if problem.mesh:  # A lattice on a simplex would leave it.
        return {}
    if not isinstance(problem.function, DataTarget):
        return _sampled(problem, problem.evaluate)
    drawable = problem.dimension in _DIVISIONS
    return {"samples": np.vstack(problem.function.drawn()).ravel()} if drawable else {}


def _sampled(problem: Problem, function: Callable[..., Any]) -> Values:
    if divisions := _DIVISIONS.get(problem.dimension):
        points = problem.simplex.from_unit(control_points(problem.dimension, divisions))
        samples = np.broadcast_to(function(*points), points.shape[1:])
        return {"divisions": divisions, "samples": samples}
    return {}
