"""``bernbench evaluate``: a saved curve on a column of a table."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from bernbench.cli.problem_flags import with_options_of
from bernbench.cli.table_flags import XColumns, named_content, table_flags, taken_from
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.inputs import choice, some


@with_options_of(table_flags)
def evaluate(
    curve: Annotated[Path, typer.Argument(help="A file that --save wrote.")],
    file: Annotated[str, typer.Argument(help="A text table or .xlsx; - for standard input.")],
    x: XColumns = None,
    inverse: Annotated[
        bool, typer.Option("--inverse", help="The column holds values: find the x of each.")
    ] = False,
    outside: Annotated[
        str | None,
        typer.Option(
            metavar="HOW", help="Beyond its domain: constant, linear, nan, error or polynomial."
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Print the value of a saved CURVE at each row of FILE, as CSV."""
    from bernbench.bases.curves.curve import OUTSIDE
    from bernbench.bases.curves.saved import load_polynomial
    from bernbench.dates import in_iso
    from bernbench.targets.tables.data_files import DataFile

    outside = outside and choice("--outside", outside, OUTSIDE[:-1] if inverse else OUTSIDE)
    q, (name, content) = load_polynomial(curve), named_content(file)
    read = DataFile.of(name, x, **taken_from(flags)).chosen(content, needs_y=False)
    labels = read.table.listing(read.x)
    if len(read.x) != q.dimension:
        raise InvalidProblem(f"This curve takes {q.dimension} coordinate(s). Give --x for each.")
    if read.dates != (q.domain.dates and not inverse):
        kinds = ("dates", "numbers") if read.dates else ("numbers", "dates")
        raise InvalidProblem(
            "{} holds {}, but this needs {}. Choose another with --x.".format(labels, *kinds)
        )
    print(f"{name}: read {labels}.", *read.table.notes, file=sys.stderr)
    if inverse:
        names, found = ["q", "x"], _inverse(q, read.values[0], read.lines, outside)
    else:
        names = [*"xyz"[: q.dimension], "q"]
        names = names if q.dimension <= 3 else [*(f"x{k + 1}" for k in range(q.dimension)), "q"]
        found = _values(q, read.values, read.lines, outside)
    cells = [
        map(in_iso if q.domain.dates and title == "x" else repr, column.tolist())
        for title, column in zip(names, [*read.values, found], strict=True)
    ]
    print(",".join(names), *map(",".join, zip(*cells, strict=True)), sep="\n")


def _values(q: Any, columns: Any, lines: Any, outside: str | None) -> Any:
    """The curve's values. A warning or an error names the lines that are beyond its domain."""
    import numpy as np

    if outside in (None, "error") and (is_outside := q.is_outside(np.array(columns))).any():
        fault = f"The curve's domain does not reach {some('line', lines[is_outside].tolist())}."
        if outside == "error":
            raise InvalidProblem(f"{fault} Fit it with a wider --domain, or change --outside.")
        doubt = f"{fault} Its constraints may not hold there. --outside says what to do."
        warnings.warn(doubt, AccuracyWarning, stacklevel=1)
    usual = "nan" if getattr(q, "mesh", None) else "polynomial"
    return q(*columns, outside=outside or usual)


def _inverse(q: Any, values: Any, lines: Any, outside: str | None) -> Any:
    """The x of each value, with dates as days. An error names the lines that are out of range."""
    import numpy as np

    from bernbench.dates import as_days

    is_strict = outside in (None, "error")
    found: Any = q.inverse(values, outside="nan" if is_strict else outside)
    found = as_days(found) if q.domain.dates else found
    if is_strict and (is_missed := np.isnan(found) & ~np.isnan(values)).any():
        first, last = q(np.ravel(q.domain.vertices))
        raise InvalidProblem(
            f"The curve goes from {first:.9g} to {last:.9g}, so it does not reach "
            f"{some('line', lines[is_missed].tolist())}. Fit it with a wider --domain, "
            "or give --outside nan, constant or linear."
        )
    return found
