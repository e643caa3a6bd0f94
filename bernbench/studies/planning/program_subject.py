"""A Program as the subject of a study."""

import json
import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bernbench.backends.contract import RawSolution
from bernbench.backends.solve_program import solve_program
from bernbench.judging.programs.judge import judge_program
from bernbench.judging.programs.known import KnownOptimum, find_known
from bernbench.judging.programs.reference.cache import cached_reference
from bernbench.judging.verdict import DEFAULT_ACCURACY
from bernbench.programs.program import Cones, Program
from bernbench.studies.planning.attempt import Method, Subject, Values, judged
from bernbench.studies.planning.fingerprints import digest
from bernbench.studies.planning.input_files import Listed
from bernbench.version import __version__


class ProgramSubject(Subject):
    """Its description holds its label, the digest of its file, and what was published of it.

    The columns give objectives in the file's own sense: the Program's, times ``sign``.
    """

    kind = "program"

    @classmethod
    def of(cls, label: str, listed: Listed, reference_time_limit: float) -> "ProgramSubject":
        known = listed.published and asdict(listed.published)
        facts = {
            "target": label,
            "function": listed.digest,
            "sign": listed.sign,
            "published": known,
            "reference_time_limit": reference_time_limit,
        }
        key = digest(__version__, listed.digest, known, reference_time_limit)
        return cls(key, listed.digest, json.dumps(facts))

    def __str__(self) -> str:
        return self.target

    @property
    def sign(self) -> int:
        return self.facts["sign"]

    @property
    def published(self) -> dict[str, Any] | None:
        return self.facts["published"]

    def columns(self) -> Values:
        return {"target": self.target, "program": self.target}

    def title(self, method: Method) -> str:
        return "program"

    def pose(self, function: Program) -> Program:
        return function

    def program(self, posed: Program, method: Method) -> Program:
        return posed

    def find_reference(self, posed: Program) -> Values:
        published = _known(self.published) if self.published else None
        known = find_known(posed, published, self.facts["reference_time_limit"], cached_reference)
        message = None
        if known.source == "ill-posed":
            message = f"{self} is counted apart. {known.why}"
        elif known.source != "reference":
            against = "its residuals" if published is None else "its published optimum"
            why = known.why.replace("Raise time_limit", "Raise reference_time_limit")
            message = f"{self} is judged by {against}. {why}"
        elif published and _disagree(posed, known, published):
            theirs, ours = (
                k.statuses[0] if k.statuses else self._signed(k) for k in (published, known)
            )
            message = f"{self} is published as {theirs}. The reference proves {ours}, and decides."
        found = {"optimal_value": self._signed(known), "floor": known.doubt, "scale": 1.0}
        found["backward_error"] = known.backward_error
        return found | {"reference": json.dumps(asdict(known)), "message": message}

    def open_reference(self, posed: Program, data: Any) -> KnownOptimum:
        return _known(data)

    def prepare(self, posed: Program, method: Method) -> None:
        """A Program draws on no cache."""

    def rehearsal(self, posed: Program) -> Program:
        """min x₀ subject to x ≥ 1, with a small cone of each kind that ``posed`` has."""
        kinds = posed.cones
        soc, psd = [2] if kinds.soc else [], [2] if kinds.psd else []
        cones = Cones(0, 1, soc, psd, exp=min(kinds.exp, 1), power=kinds.power[:1])
        inside = [-1.0, *(2.0, 0.0) * len(soc), *(2.0, 0.0, 2.0) * len(psd)]
        inside += [*(0.0, 1.0, 3.0) * cones.exp, *(2.0, 2.0, 0.0) * len(cones.power)]
        quadratic = None if posed.P is None else [[1.0]]
        return Program(quadratic, [1.0], -np.ones((cones.rows, 1)), inside, cones)

    def solve(
        self, posed: Program, method: Method, verbose: bool = False
    ) -> tuple[RawSolution, RawSolution]:
        asked: dict[str, Any] = method.settings | {"formulation": method.form or None}
        raw = solve_program(posed, method.backend, verbose=verbose, **asked)
        return raw, raw

    def accept(self, posed: Program, method: Method, raw: RawSolution) -> RawSolution:
        return raw

    def score(
        self, posed: Program, method: Method, answer: RawSolution, reference: Any, accuracy: float
    ) -> Values:
        known = reference or _known(self.published or {})
        score = judge_program(posed, answer, method.backend, known, accuracy)
        return judged(score) | {
            "objective_value": self.sign * score.objective,
            "distance": score.distance,
            "distance_floor": score.floor,
            "violation": score.violation,
            "judged_against": score.judged_against,
            "absolute_primal": score.absolute.primal,
            "absolute_dual": score.absolute.dual,
            "absolute_gap": score.absolute.gap,
            **{f"dimacs_{k}": error for k, error in enumerate(score.dimacs, 1)},
        }

    def _signed(self, known: KnownOptimum) -> float | None:
        return None if known.value is None else self.sign * known.value


def _known(data: dict[str, Any]) -> KnownOptimum:
    known = KnownOptimum(**data)
    other = _known(data["as_rounded"]) if data.get("as_rounded") else None
    return replace(known, statuses=tuple(known.statuses), x=tuple(known.x), as_rounded=other)


def _disagree(program: Program, exact: KnownOptimum, published: KnownOptimum) -> bool:
    """Published optima come from float64 solvers, so their last digits may be noise."""
    if exact.value is None or published.value is None:
        return not {*exact.statuses} & {*published.statuses}
    exact = exact.nearest_to(published.value)
    assert exact.value is not None
    x = np.array(exact.x)
    size = exact.objective_size(program, exact.sizes(program, x))
    allowed = published.doubt + DEFAULT_ACCURACY * size
    return not math.isclose(exact.value, published.value, rel_tol=0.0, abs_tol=allowed)
