"""``bernbench evaluate``: a saved curve on a column of a table."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from bernbench.cli.problem_flags import with_options_of
from bernbench.cli.table_flags import XColumns, named_content, table_flags, taken_from
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.inputs import some


@with_options_of(table_flags)
def evaluate(
    curve: Annotated[Path, typer.Argument(help="A file that --save wrote.")],
    file: Annotated[str, typer.Argument(help="A text table or .xlsx; - for standard input.")],
    x: XColumns = None,
    inverse: Annotated[
        bool, typer.Option("--inverse", help="The column holds values: find the x of each.")
    ] = False,
    **flags: Any,
) -> None:
    """Print the value of a saved CURVE at each row of FILE, as CSV."""
    import numpy as np

    from bernbench.bases.curves.saved import load_polynomial
    from bernbench.dates import as_days, in_iso
    from bernbench.targets.tables.data_files import DataFile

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
        names, found = ["q", "x"], q.inverse(read.values[0])
        found = as_days(found) if q.domain.dates else found
    else:
        names, found = [*"xyz"[: q.dimension], "q"], q(*read.values)
        names = names if q.dimension <= 3 else [*(f"x{k + 1}" for k in range(q.dimension)), "q"]
        unit = q.domain.to_unit(np.array(read.values))
        outside = (np.minimum(unit.min(0), 1 - unit.sum(0)) < -q.domain.margin) | np.isnan(found)
        if outside.any():
            where = some("line", read.lines[outside].tolist())
            doubt = (
                f"The curve's domain does not reach {where}. Its constraints may not hold there."
            )
            warnings.warn(doubt, AccuracyWarning, stacklevel=1)
    cells = [
        map(in_iso if q.domain.dates and title == "x" else repr, column.tolist())
        for title, column in zip(names, [*read.values, found], strict=True)
    ]
    print(",".join(names), *map(",".join, zip(*cells, strict=True)), sep="\n")
