"""Bounds-constrained polynomial approximation, and a judge for the solvers that attempt it.

Public names are imported on first use, so that ``import bernbench`` stays instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bernbench.errors import AccuracyWarning, Error, InvalidProblem, Unavailable, Unsupported
from bernbench.version import __version__

if TYPE_CHECKING:
    from bernbench.backends.conformance import check_backend
    from bernbench.backends.contract import RawSolution, Settings, Status, Times
    from bernbench.backends.kkt.solution import Certificate
    from bernbench.backends.registry import list_backends, register_backend, unregister_backend
    from bernbench.backends.solve import Answer, solve
    from bernbench.backends.solve_program import native_model, solve_program
    from bernbench.bases.polynomial import Polynomial
    from bernbench.formulations.formulate import Formulation, formulate
    from bernbench.formulations.problem import Problem
    from bernbench.formulations.program import Cones, Program
    from bernbench.judging.baselines import Baseline, baseline
    from bernbench.judging.conditioning import Conditioning, conditioning
    from bernbench.judging.judge import Score, judge
    from bernbench.judging.reference import Reference, Uncertified, reference
    from bernbench.judging.verdict import Verdict
    from bernbench.limiter import Limiter
    from bernbench.studies.planning.study import Study
    from bernbench.studies.report import write_report
    from bernbench.studies.results.compare import compare_results
    from bernbench.studies.results.export import export_attempt
    from bernbench.studies.results.reading import load_results, open_results
    from bernbench.studies.running.runner import run_study

_HOMES = {
    "Answer": "backends.solve",
    "Baseline": "judging.baselines",
    "Certificate": "backends.kkt.solution",
    "Conditioning": "judging.conditioning",
    "Cones": "formulations.program",
    "Formulation": "formulations.formulate",
    "Limiter": "limiter",
    "Polynomial": "bases.polynomial",
    "Problem": "formulations.problem",
    "Program": "formulations.program",
    "RawSolution": "backends.contract",
    "Reference": "judging.reference",
    "Score": "judging.judge",
    "Settings": "backends.contract",
    "Status": "backends.contract",
    "Study": "studies.planning.study",
    "Times": "backends.contract",
    "Uncertified": "judging.reference",
    "Verdict": "judging.verdict",
    "baseline": "judging.baselines",
    "check_backend": "backends.conformance",
    "compare_results": "studies.results.compare",
    "conditioning": "judging.conditioning",
    "export_attempt": "studies.results.export",
    "formulate": "formulations.formulate",
    "judge": "judging.judge",
    "list_backends": "backends.registry",
    "load_results": "studies.results.reading",
    "native_model": "backends.solve_program",
    "open_results": "studies.results.reading",
    "reference": "judging.reference",
    "register_backend": "backends.registry",
    "run_study": "studies.running.runner",
    "solve": "backends.solve",
    "solve_program": "backends.solve_program",
    "unregister_backend": "backends.registry",
    "write_report": "studies.report",
}

__all__ = [
    "AccuracyWarning",
    "Answer",
    "Baseline",
    "Certificate",
    "Conditioning",
    "Cones",
    "Error",
    "Formulation",
    "InvalidProblem",
    "Limiter",
    "Polynomial",
    "Problem",
    "Program",
    "RawSolution",
    "Reference",
    "Score",
    "Settings",
    "Status",
    "Study",
    "Times",
    "Unavailable",
    "Uncertified",
    "Unsupported",
    "Verdict",
    "__version__",
    "baseline",
    "check_backend",
    "compare_results",
    "conditioning",
    "export_attempt",
    "formulate",
    "judge",
    "list_backends",
    "load_results",
    "native_model",
    "open_results",
    "reference",
    "register_backend",
    "run_study",
    "solve",
    "solve_program",
    "unregister_backend",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bernbench' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"bernbench.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
