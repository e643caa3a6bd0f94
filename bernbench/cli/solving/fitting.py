"""What a fit to data adds to a solve's record, and the lines that show it."""

import warnings
from typing import TYPE_CHECKING, Any

from bernbench.errors import AccuracyWarning
from bernbench.text_files import what_was_read

if TYPE_CHECKING:
    from bernbench.backends.answer import Answer

_MOST_PLACES = 12
_WHAT = {
    "lower": "on the lower bound",
    "upper": "on the upper bound",
    **dict.fromkeys(("increasing", "decreasing"), "zero slope"),
    **dict.fromkeys(("convex", "concave"), "zero curvature"),
}
_WHERE = {"at": "at", "near": "near", "coefficients": "in the Bernstein coefficients near"}


def keys(answer: "Answer") -> dict[str, Any]:
    """There are none unless the target is data or there are conditions."""
    if (data := answer.problem.data) is None and not answer.problem.conditions:
        return {}
    from bernbench.judging.problems.binding import binding

    binds: dict[str, Any] = {"binding": [entry._asdict() for entry in binding(answer)]}
    if data is None:
        return binds
    if data.dates:
        from bernbench.dates import in_iso

        for entry in binds["binding"]:
            entry["dates"] = [in_iso(x) for (x,) in entry["points"]]
        binds["dates"] = [in_iso(x) for (x,) in answer.problem.simplex.vertices]
    polynomial = answer.polynomial
    with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as caught:
        is_one = polynomial is not None and not answer.problem.description.space.has_pieces
        powers = polynomial.coefficients("power").tolist() if polynomial and is_one else None
    return {
        "target": data.name,
        "points": len(data.y),
        "read": data.source,
        **binds,
        "power_coefficients": powers,
        "power_warning": str(caught[0].message) if caught else None,
    }


def lines(record: dict[str, Any], solved: dict[str, str]) -> dict[str, str]:
    """The lines of a fit, some of them from those of any solve."""
    read, error = record["read"], record["l2_error"]
    found = {
        **dict(zip(("read", "columns"), what_was_read(read, record["points"]), strict=True)),
        **{key: solved[key] for key in ("problem", "domain", "route", "status")},
    }
    if "dates" in record:
        found["domain"] = "{} to {}. In the polynomial, x is days since 1970-01-01".format(
            *record["dates"]
        )
    if record["coefficients"] is None:
        return found
    measure = (
        "weighted root mean square" if read["weights"] or record["weight"] else "root mean square"
    )
    return found | {
        "l2_error": f"{error:.9e}, the {measure}",
        "unconstrained": f"{record['projection_error']:.9e}",
        "binds": binds(record),
        "polynomial": solved["polynomial"],
    }


def binds(record: dict[str, Any]) -> str:
    """Where the answer has no slack."""
    return "; ".join(map(_binds, record["binding"])) or "nowhere"


def _binds(entry: dict[str, Any]) -> str:
    name, points = entry["constraint"], entry["points"]
    if entry["how"] == "exactly":
        return name
    what = _WHAT.get(name, f"{name}, with equality")
    if entry["how"] == "everywhere":
        return f"{what} everywhere"
    for digits in range(6, 18):  # Enough to tell them apart.
        places = [", ".join(f"{c:.{digits}g}" for c in point) for point in points]
        if len({*places}) == len(places):
            break
    shown = entry.get("dates", places)[:_MOST_PLACES]
    listed = f"x = {', '.join(shown)}" if len(points[0]) == 1 else f"({'), ('.join(shown)})"
    more = f" and {len(places) - len(shown)} more" if len(places) > len(shown) else ""
    return f"{what} {_WHERE[entry['how']]} {listed}{more}"
