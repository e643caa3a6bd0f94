"""Who competes in a league, and which of its targets a recipe may be chosen on."""

from collections.abc import Iterable

from bernbench.backends.registry import layer_names

AMPLE_DIGITS = 9
"""Routes that have this many digits on their worst problem are equally safe."""

_THIN_LAYERS = "", "direct", "qpsolvers", "cvxpy", "pyomo"
"""The layers are in order of the time that they add to a solve, the least first."""


def layer_and_solver(backend: str) -> tuple[str, str]:
    """A backend's parts. Without a layer, the solver is the whole name."""
    layer, _, solver = backend.partition(":")
    return (layer, solver) if layer in layer_names() else ("", backend)


def thickness(backend: str) -> int:
    """The place of a backend's layer, from the thinnest. A plugged-in layer comes last."""
    layer, _ = layer_and_solver(backend)
    return _THIN_LAYERS.index(layer) if layer in _THIN_LAYERS else len(_THIN_LAYERS)


def held_out(targets: Iterable[str]) -> list[str]:
    """Every second target in the order of their names. These play no part in choosing a recipe."""
    return sorted(set(targets))[1::2]
