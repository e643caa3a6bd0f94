"""How large a space may be, in a Problem and in a saved curve. Nothing heavy is imported here."""

from bernbench.errors import InvalidProblem

MAX_DEGREE = 1000
"""Only the cone reaches this degree, since its in-house solver needs no change of basis."""
MAX_DIMENSION = 12
MAX_COEFFICIENTS = 5000
"""A polynomial may have this many coefficients after elevation."""
MAX_SPLINE_DEGREE, MAX_SPLINE_SIZE = 20, 1300
"""Splines are solved with dense matrices."""
MAX_MESH_DEGREE, MAX_MESH_ENTRIES = 8, 30_000_000
"""The entries are the cells times the coefficients of one. This many take about 3 GB."""
SMALLER_CURVE = "Fit a smaller one, and save that."


def require_sizes(who: str, advice: str, *sizes: tuple[int, int, str]) -> None:
    """Refuse the first of ``sizes`` that is too large. Each is (count, limit, what is counted)."""
    for count, limit, what in sizes:
        if count > limit:
            raise InvalidProblem(
                f"{who} needs {count:,} {what}, above the limit of {limit:,}. {advice}"
            )


def require_storable(dimension: int, degree: int, count: int) -> None:
    """Refuse a polynomial with ``count`` coefficients that is too large for a curve's file."""
    require_sizes(
        "The curve",
        SMALLER_CURVE,
        (dimension, MAX_DIMENSION, "coordinates"),
        (degree, MAX_DEGREE, "as its degree"),
        (count, MAX_COEFFICIENTS, "coefficients"),
    )
