"""The in-house solvers. They take the Problem itself, not a Program, and use its structure."""

from collections.abc import Collection
from typing import NamedTuple

from bernbench.formulations.fields import BOUNDED, SHAPED


class InHouse(NamedTuple):
    """Where a solver's ``solve(problem, settings)`` lives, and what it takes of a Problem."""

    module: str
    constraint: str
    fields: Collection[str] = BOUNDED


# "auto" is the first that takes the constraint.
IN_HOUSE = {
    "kkt:active-set": InHouse("bernbench.backends.kkt.active_set", "linear", SHAPED),
    "kkt:enumerate": InHouse("bernbench.backends.kkt.enumeration", "linear"),
    "kkt:exchange": InHouse("bernbench.backends.kkt.exchange", "cone", SHAPED),
    "kkt:interior": InHouse("bernbench.backends.kkt.interior", "sos"),
}
