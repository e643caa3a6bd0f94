"""How a solver behaves, as far as choosing a formulation and judging an answer depend on it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Traits:
    """``splitting``: whether it is a first-order operator-splitting method, such as ADMM."""

    splitting: bool = False
