"""The kinds of part that a Problem may have. Whatever takes a Problem lists those it accepts."""

from enum import StrEnum


class Part(StrEnum):
    """Each member is what a refusal calls it."""

    BOUNDS = "bounds"
    SHAPE = "shape"
    MASS = "preserve_mass"
    CONDITIONS = "conditions"
    SPLINE = "knots or pieces"
    MESH = "a mesh"
    WEIGHT = "a weight"
    DATA = "data as its target"
