"""The in-house solvers. They take the Problem itself, not a Program, and use its structure."""

from typing import NamedTuple


class InHouse(NamedTuple):
    """Where a solver's ``solve(problem, settings)`` lives, and the constraint that it takes."""

    module: str
    constraint: str


IN_HOUSE = {
    "kkt:active-set": InHouse("bernbench.backends.kkt.active_set", "linear"),
    "kkt:enumerate": InHouse("bernbench.backends.kkt.enumeration", "linear"),
    "kkt:exchange": InHouse("bernbench.backends.kkt.exchange", "cone"),
}
