"""The two passes over a batch of cells, block by block and in threads.

The first pass only reads, so that every error is known before the second writes anything.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from bernbench.bases.arithmetic import Array, Floats, frozen
from bernbench.bases.domain import EPS
from bernbench.limiter.cells import check_cells, limit_cells
from bernbench.limiter.screen import mark_suspects
from bernbench.limiter.tables import FEASIBLE, GENERAL, States, Tables, new_scratch

_BLOCK_ENTRIES = 1 << 17
# How far past a bound a mean counts as rounding, relative to the cell's largest number.
_MEAN_ROUNDING = 256 * EPS


@dataclass(frozen=True)
class Batch:
    """values: (cells, n). lower, upper: (1,) or (cells,). states: (cells,), filled in here."""

    tables: Tables
    values: Array
    lower: Array
    upper: Array
    states: States
    threads: int

    def check(self, mean_tolerance: float) -> bool:
        """Mark the suspect cells and the faulty ones. Return whether none is faulty."""
        t = self.tables
        rounding = _MEAN_ROUNDING
        if self.values.dtype.kind == "f":
            rounding = max(rounding, 4 * float(np.finfo(self.values.dtype).eps))
        tests = t.mean, t.preserve_mass, rounding, mean_tolerance

        def work(parts: Iterator[slice]) -> int:
            faults = 0
            for part in parts:
                block, states = _for_reading(self.values[part]), self.states[part]
                lower, upper = self.bounds(part)
                if not t.direct:
                    mark_suspects(frozen(block @ t.to_elevated), lower, upper, states)
                if t.bounded.all():
                    mark_suspects(block, lower, upper, states)
                cells = np.flatnonzero(states != FEASIBLE)
                faults += check_cells(block, cells, lower, upper, states, *tests)
            return faults

        return not self._share(work)

    def limit(self, out: Floats, in_place: bool) -> bool:
        """Write the result to ``out``. Return whether no cell is left for the general solver."""

        def work(parts: Iterator[slice]) -> int:
            scratch = new_scratch(self.tables)
            left = 0
            for part in parts:
                target, states = out[part], self.states[part]
                if not in_place:
                    target[...] = self.values[part]
                cells = np.flatnonzero(states != FEASIBLE)
                if len(cells):
                    block = target if target.flags.carray else target.copy()
                    limit_cells(block, cells, *self.bounds(part), states, self.tables, scratch)
                    if block is not target:
                        target[cells] = block[cells]
                    left += GENERAL in states
            return left

        return not self._share(work)

    def bounds(self, part: slice) -> tuple[Floats, Floats]:
        """The bounds of these cells, each as one number or one for each."""
        return (
            _for_reading(self.lower if len(self.lower) == 1 else self.lower[part]),
            _for_reading(self.upper if len(self.upper) == 1 else self.upper[part]),
        )

    def _share(self, work: Callable[[Iterator[slice]], int]) -> int:
        """Run ``work`` in each thread, all drawing on one queue of blocks, and add the results."""
        step = max(1, _BLOCK_ENTRIES // self.tables.u.shape[1])
        parts = [slice(first, first + step) for first in range(0, len(self.states), step)]
        queue = iter(parts)

        def run() -> int:
            try:
                with np.errstate(all="ignore"):
                    return work(queue)
            finally:  # After an interrupt, leave the other threads nothing to start.
                for _ in queue:
                    pass

        others = min(self.threads, len(parts) // 2) - 1
        if others < 1:
            return run()
        with ThreadPoolExecutor(others) as pool:
            futures = [pool.submit(run) for _ in range(others)]
            return run() + sum(future.result() for future in futures)


def _for_reading(array: Array) -> Floats:
    """``array`` as the one type that the kernels are compiled for; a view where possible."""
    ready = array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned
    return frozen(array.view() if ready else np.array(array, dtype=float, order="C"))
