"""The caches that hold the in-house solvers' factors, eigenvectors and tables."""

import sys

_HOMES = (
    "bernbench.backends.kkt.",
    "bernbench.bases.exact",
    "bernbench.bases.indices",
    "bernbench.bases.matrices",
    "bernbench.formulations.reduction",
    "bernbench.formulations.squares",
)


def empty_caches() -> None:
    """Forget all that a solver's ``prepare`` made. Projections and quadrature rules stay."""
    for name, module in list(sys.modules.items()):
        if name.startswith(_HOMES):
            for value in list(vars(module).values()):
                if hasattr(value, "cache_clear") and value.__module__.startswith(_HOMES):
                    value.cache_clear()
