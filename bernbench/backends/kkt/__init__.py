"""The in-house solvers. They take a Problem's description, not a Program, and use its structure.

Each is a folder with ``prepare(asked)``, ``solve(asked, settings)``, and the ``SCOPES`` that it
has code for. It is never given a description that is outside them. ``prepare`` fills the caches
that ``solve`` draws on, so that a study can time the two apart. ``solve`` does not need it.
"""

from typing import NamedTuple


class InHouse(NamedTuple):
    """A solver's module, which is imported on first use, and the constraint that it solves."""

    module: str
    constraint: str
    on_meshes: bool = False


# "auto" is the first that takes the constraint, and meshes if the Problem has one.
IN_HOUSE = {
    "kkt:active-set": InHouse("bernbench.backends.kkt.active_set", "linear"),
    "kkt:enumerate": InHouse("bernbench.backends.kkt.enumeration", "linear"),
    "kkt:gradient": InHouse("bernbench.backends.kkt.gradient", "linear", on_meshes=True),
    "kkt:exchange": InHouse("bernbench.backends.kkt.exchange", "cone"),
    "kkt:interior": InHouse("bernbench.backends.kkt.interior", "sos"),
}
