"""Keeps the old names of modules that released scripts import, or that released pickles name."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "bernbench.bases.arithmetic": "bernbench.numerics.arithmetic",
    "bernbench.bases.polynomial": "bernbench.bases.curves.polynomial",
    "bernbench.bases.pieces.piecewise": "bernbench.bases.curves.piecewise",
    "bernbench.bases.projection": "bernbench.bases.integration.projection",
    "bernbench.judging.baselines": "bernbench.judging.problems.baselines",
    "bernbench.judging.baselines.p1": "bernbench.judging.problems.baselines.p1",
    "bernbench.judging.formulation_checks": "bernbench.judging.problems.formulation_checks",
    "bernbench.judging.program_judge": "bernbench.judging.programs.judge",
    "bernbench.judging.reference.program": "bernbench.judging.programs.reference",
    "bernbench.judging.reference.record": "bernbench.judging.problems.reference.record",
    "bernbench.judging.reference.refusals": "bernbench.judging.refusals",
}


class MovedModules(MetaPathFinder, Loader):
    """Answers an import of an old name with the module of the new name."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
