"""The routes of a layer: those that are known beforehand, and those that it must be asked for."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from bernbench.backends.layers.layer import Layer, Offer
from bernbench.backends.registry.backend import IMPORTING, Backend, layer_defect
from bernbench.backends.solvers.known import KNOWN


def known_routes(layer: Layer) -> Iterator[Backend]:
    """A built-in layer's routes to the solvers that we know. Nothing is imported."""
    for name, known in sorted(KNOWN.items()):
        if layer.name in known.layers:
            yield Backend.route(layer, name, Offer(known.cones))


def asked_routes(layer: Layer, wanted: Callable[[str], bool], name: str = "") -> list[Backend]:
    """The routes that ``layer`` names and ``wanted`` accepts, in lower case. No other is probed.

    ``name`` is the solver that is being looked up, if any. Without one, the routes to list are
    given, which leaves out a built-in layer's many solvers that are not installed. A layer that
    cannot be asked gives one backend, which is unavailable and says why.
    """
    stand_in = Backend(f"{layer.name}:{name or '*'}", frozenset(), requires=layer.requires)
    with IMPORTING:
        reason = stand_in.missing()
        try:
            if reason is None or not callable(layer.solvers):
                solvers = [s for s in layer.solver_names() if wanted(f"{layer.name}:{s}".lower())]
                offers = {solver: Offer() if reason else layer.offer(solver) for solver in solvers}
                return [
                    Backend.route(layer, solver, offer)
                    for solver, offer in offers.items()
                    if name or not layer.builtin or (offer.listed and not offer.missing)
                ]
        except Exception as error:
            reason = layer_defect(stand_in.name, error)
    if layer.builtin and not name:  # Its known routes say the same.
        return []
    return [replace(Backend.route(layer, name or "*", Offer()), defect=reason)]
