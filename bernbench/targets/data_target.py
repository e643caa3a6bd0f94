"""Data on a domain: what stands in a Problem where a function's Target would."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
from scipy.linalg import svdvals

from bernbench.bases.domain import Domain
from bernbench.bases.indices import space_size
from bernbench.bases.integration.least_squares import (
    WeightedPoints,
    project_points,
    project_points_extended,
)
from bernbench.bases.integration.projection import Projection
from bernbench.errors import InvalidProblem, Unsupported
from bernbench.numerics.arithmetic import EPS, Arithmetic, Floats
from bernbench.once import once_for_each
from bernbench.targets.data import Data

_MOST_ENTRIES, _MOST_PRODUCTS = 1_000_000, 200_000_000
"""A table of this many basis values, or a Gram matrix of this many products, takes arb seconds."""
_FIRST_LOOK = 10_000
"""Points among which enough distinct ones are sought before all are sorted."""
_MOST_DRAWN = 2000
_ILL_CONDITIONED = 1e6
"""From this condition number on, rounding the points' factor can move a fit by about 1e-9."""


@dataclass(frozen=True)
class DataTarget:
    """Its projections are kept on the Data, so that no cache outlives a large set of points."""

    data: Data
    domain: Domain

    @staticmethod
    def on(data: Data, degree: int, dimension: int | None, domain: object) -> "DataTarget":
        """The target on the given domain, else on the range of x or on the unit simplex."""
        _check_count(data, degree)
        simplex = _default_domain(data) if domain is None else Domain.parse(domain)
        for what, given in (("dimension is", dimension), ("the domain has", simplex.dimension)):
            if given not in (None, data.dimension):
                raise InvalidProblem(
                    f"The points of {data.name} have dimension {data.dimension}, but {what} "
                    f"{given}. Give x the shape (count, dimension), and a matching domain."
                )
        target = DataTarget(data, replace(simplex, dates=data.dates))
        if domain is not None or data.dimension > 1:
            target._check_inside()
        return target

    @property
    def name(self) -> str:
        return self.data.name

    def _check_inside(self) -> None:
        points, domain = self.data.points, self.domain
        if self.data.weights is not None:  # A point of weight 0 may be anywhere, or NaN.
            points = np.where(
                self.data.weights > 0, points, points[:, [self.data.weights.argmax()]]
            )
        outside = domain.excludes(points)
        if outside.any():
            corner = points.min(axis=1)
            reach = (points - corner[:, None]).sum(axis=0).max()
            enough = (corner + reach * np.eye(len(corner) + 1, len(corner), -1)).tolist()
            if domain.dimension == 1:
                enough = [float(points.min()), float(points.max())]
            raise InvalidProblem(
                f"{self.name} has points outside the domain, in {self.data.rows(outside)}. "
                f"Leave them out, or give a domain that holds them all, such as {enough}."
            )

    def check_determined(self, degree: int) -> None:
        """On a simplex, refuse points at all of which some polynomial of this degree vanishes."""
        dimension = self.domain.dimension
        if dimension == 1:
            return
        factor = self.project(degree).factor
        assert factor is not None
        for highest in range(degree, -1, -1):
            size = space_size(dimension, highest)
            values = svdvals(factor[:size, :size])
            if values[-1] > size * EPS * values[0]:  # The usual test of numerical rank.
                break
        if highest < degree:
            raise InvalidProblem(
                f"To float64 precision, the points of {self.name} lie on a curve or surface of "
                f"degree {highest + 1}, so they do not determine degree {degree}. The highest "
                f"possible degree is {highest}. Lower it, or spread the points over the domain."
            )

    def project(self, degree: int) -> Projection:
        """The least-squares fit with its metric, in float64."""
        return _fit(self.data, self.domain, degree)

    def project_extended(self, degree: int, arithmetic: Arithmetic) -> Projection | None:
        """The same in extended precision; None where there are too many points for that."""
        size, count = space_size(self.domain.dimension, degree), len(self.data.y)
        if count * size > _MOST_ENTRIES or count * size * size > _MOST_PRODUCTS:
            return None
        return _fit_extended(self.data, self.domain, degree, arithmetic.bits)

    def as_points(self, degree: int) -> WeightedPoints:
        """The points whose weight is not 0."""
        return WeightedPoints(self.domain, *_counted(self.data))

    def as_points_extended(self, degree: int, arithmetic: Arithmetic) -> WeightedPoints | None:
        """The same, unless there are too many for extended precision."""
        return self.as_points(degree) if len(self.data.y) * (degree + 1) <= _MOST_ENTRIES else None

    def drawn(self, most: int = _MOST_DRAWN) -> tuple[Floats, Floats]:
        """At most this many points (d, count) and their values, evenly by rank in x, for a plot."""
        points, values, _ = _counted(self.data)
        ranks = np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)
        chosen = np.argsort(points[0], kind="stable")[ranks]
        return points[:, chosen], values[chosen]

    def at(self, points: Floats) -> NoReturn:
        raise Unsupported(
            f"This needs the target's values between its points, and {self.name} has none there."
        )

    on_unit = at


def undetermined(projection: Projection) -> str:
    """Advice, if these are data that cannot tell some polynomials apart in float64; else ""."""
    if projection.factor is None or (ratio := np.linalg.cond(projection.factor)) < _ILL_CONDITIONED:
        return ""
    if projection.is_smoothed:
        return (
            "The smoothing is too strong for pieces this narrow, or too weak to settle the curve "
            f"where there are no points (condition number {ratio:.0e}). Change it, use fewer "
            "pieces or a lower degree, or spread x more evenly, as by its logarithm."
        )
    if projection.mean_weight != 1:
        return (
            f"The weight is too small on too much of the domain for this degree (condition "
            f"number {ratio:.0e}). Lower the degree, narrow the domain, or raise the weight."
        )
    return (
        f"The points barely determine this degree on this domain (condition number {ratio:.0e}). "
        "Lower the degree, narrow the domain, or spread x more evenly, as by its logarithm."
    )


@once_for_each
def _fit(data: Data, domain: Domain, degree: int) -> Projection:
    return project_points(domain, *_counted(data), degree)


@once_for_each
def _fit_extended(data: Data, domain: Domain, degree: int, bits: int) -> Projection | None:
    return project_points_extended(domain, *_counted(data), degree, bits)


def _counted(data: Data) -> tuple[Floats, Floats, Floats | None]:
    """The points, values and weights of the rows whose weight is not 0."""
    if data.weights is None or data.weights.all():
        return data.points, data.y, data.weights
    kept = data.weights > 0
    return data.points[:, kept], data.y[kept], data.weights[kept]


def _default_domain(data: Data) -> Domain:
    if data.dimension > 1:
        return Domain.unit(data.dimension)
    x = data.x if data.weights is None else data.x[np.isfinite(data.x)]
    low, high = float(x.min()), float(x.max())
    if low == high:
        raise InvalidProblem(f"Every x of {data.name} is {low!r}. Give a domain around it.")
    return Domain.parse((low, high))


def _check_count(data: Data, degree: int) -> None:
    points, needed = _counted(data)[0], space_size(data.dimension, degree)
    for part in (points[:, :_FIRST_LOOK], points):
        distinct = len(np.unique(part[0]) if len(part) == 1 else np.unique(part.T, axis=0))
        if distinct >= needed:
            return
    highest = max(m for m in range(degree) if space_size(data.dimension, m) <= distinct)
    counting = " of positive weight" if points.shape[1] < len(data.y) else ""
    raise InvalidProblem(
        f"Degree {degree} needs {needed:,} distinct points, and {data.name} has {distinct:,}"
        f"{counting}. The highest possible degree is {highest}."
    )
