"""Bounds-constrained polynomial approximation, and a judge for the solvers that attempt it.

Public names are imported on first use, so that ``import bernbench`` stays instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bernbench.errors import AccuracyWarning, Error, InvalidProblem, Unavailable, Unsupported
from bernbench.version import __version__

if TYPE_CHECKING:
    pass

_HOMES = {
    "Answer": "backends.solve",
    "Cones": "formulations.program",
    "Formulation": "formulations.formulate",
    "Limiter": "limiter",
    "Polynomial": "bases.polynomial",
    "Problem": "formulations.problem",
    "Program": "formulations.program",
    "RawSolution": "backends.contract",
    "Reference": "studies.reference",
    "Score": "studies.judge",
    "Settings": "backends.contract",
    "Status": "backends.contract",
    "Study": "studies.study",
    "Verdict": "studies.verdict",
    "baseline": "studies.baselines",
    "check_backend": "backends.conformance",
    "compare_results": "studies.compare",
    "conditioning": "studies.conditioning",
    "export_attempt": "studies.export",
    "formulate": "formulations.formulate",
    "judge": "studies.judge",
    "list_backends": "backends.registry",
    "load_results": "studies.results",
    "native_model": "backends.dispatch",
    "open_results": "studies.results",
    "reference": "studies.reference",
    "register_backend": "backends.registry",
    "run_study": "studies.runner",
    "solve": "backends.solve",
    "solve_program": "backends.dispatch",
    "unregister_backend": "backends.registry",
    "write_report": "studies.report",
}

__all__ = [
    "AccuracyWarning",
    "Error",
    "InvalidProblem",
    "Unavailable",
    "Unsupported",
    "__version__",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bernbench' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"bernbench.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
