"""The error for cells that have no answer."""

from typing import NoReturn

import numpy as np

from bernbench.errors import InvalidProblem
from bernbench.limiter import arguments
from bernbench.limiter.batch import CellBatch
from bernbench.limiter.states import BAD_BOUNDS, MEAN_OUTSIDE, NOT_FINITE


def raise_faults(batch: CellBatch, cells: tuple[int, ...]) -> NoReturn:
    """One error for all the cells that have no answer, with a sentence for each cause."""
    sentences = []
    for state in (NOT_FINITE, BAD_BOUNDS, MEAN_OUTSIDE):
        found = np.flatnonzero(batch.states == state)
        if not len(found):
            continue
        names, (weights, *bounds) = arguments.name_cells(found, cells), batch.cell(found[0])
        first = "it" if len(found) == 1 else "the first"
        if state == NOT_FINITE:
            sentences.append(f"There is NaN or infinity in {names}. Only finite cells are limited.")
        elif state == BAD_BOUNDS:
            sentences.append(
                f"No number is within the bounds of {names}: {first} has {bounds}. Give "
                "lower ≤ upper, with -inf or inf where a cell has no bound."
            )
        else:
            mean = float(weights @ batch.values[found[0]])
            reason = "so no bounded polynomial has its mass"
            if batch.tables.curved and not batch.tables.everywhere:
                reason = "and a cell with mean_weights is limited only if its mean is within them"
            sentences.append(
                f"The mean is outside the bounds in {names}: {first} has mean {mean!r} and bounds "
                f"{bounds}, {reason}. Shorten the time step, widen the bounds, "
                "turn off preserve_mass, or forgive a small excess by mean_tolerance."
            )
    error = InvalidProblem(" ".join(sentences))
    error.cells = np.flatnonzero(batch.states >= NOT_FINITE)  # type: ignore[attr-defined]
    raise error
