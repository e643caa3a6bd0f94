"""The two passes over a batch of cells, block by block and in threads.

The first pass only reads, so that every error is known before the second writes anything.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from bernbench.limiter.kernel import check_cells, limit_cells
from bernbench.limiter.lookup import look_up_cells
from bernbench.limiter.screen import find_suspects
from bernbench.limiter.states import FEASIBLE, GENERAL, MEAN_ROUNDING, Indices, States
from bernbench.limiter.tables import Tables, new_scratch
from bernbench.numerics.arithmetic import Array, Floats, frozen

# Numbers in a block: 4 MB, which bounds the memory for converting an input.
_BLOCK_ENTRIES = 1 << 19
# Less than this is not worth starting a thread for.
_THREAD_ENTRIES = 1 << 17


@dataclass(frozen=True)
class CellBatch:
    """The cells of one call.

    values: (cells, n). lower, upper: (1,) or (cells,). weights: (1, n) or (cells, n).
    states: (cells,), written here.
    """

    tables: Tables
    values: Array
    lower: Array
    upper: Array
    weights: Array
    states: States
    threads: int

    def check(self, mean_tolerance: float) -> bool:
        """Mark the suspect cells and the faulty ones. Return whether none is faulty."""
        t = self.tables
        rounding = MEAN_ROUNDING
        if self.values.dtype.kind == "f":  # A float32 cell has its own, coarser rounding.
            rounding = max(rounding, 4 * float(np.finfo(self.values.dtype).eps))
        overshoot = t.overshoot if t.preserve_mass else inf
        tests = t.curved, t.one, t.units, overshoot, rounding, mean_tolerance

        def work(parts: Iterator[slice]) -> int:
            faults = 0
            for part in parts:
                block, states = _for_reading(self.values[part]), self.states[part]
                lower, upper, weights = self.conditions(part)
                cells = find_suspects(t, block, lower, upper, states)
                if len(cells):
                    faults += check_cells(block, cells, lower, upper, weights, states, *tests)
            return faults

        return not self._share(work)

    def limit(self, out: Floats, in_place: bool) -> bool:
        """Write the result to ``out``. Return whether no cell is left for the general solver."""

        def work(parts: Iterator[slice]) -> int:
            left = 0
            for part in parts:
                target = out[part]
                if not in_place:
                    target[...] = self.values[part]
                cells = np.flatnonzero(self.states[part] != FEASIBLE)
                if len(cells):
                    block = target if target.flags.carray else target.copy()
                    left += self._limit_block(block, cells, part)
                    if block is not target:
                        target[...] = block
            return left

        return not self._share(work)

    def _limit_block(self, block: Floats, cells: Indices, part: slice) -> bool:
        """Limit ``cells`` of the block in place. Return whether any is left. Spoils ``cells``."""
        t, states = self.tables, self.states[part]
        lower, upper, weights = self.conditions(part)
        if len(t.lookup_starts):
            left = look_up_cells(block, cells, lower, upper, states, t.lookup_starts, t.lookup_rows)
            cells = cells[:left]
        if len(cells):
            limit_cells(block, cells, lower, upper, weights, states, t, new_scratch(t))
        return len(cells) > 0 and GENERAL in states

    def conditions(self, part: slice) -> list[Floats]:
        """Lower bounds, upper bounds and mean weights: one for all these cells, or one for each."""
        arrays = self.lower, self.upper, self.weights
        return [_for_reading(array if len(array) == 1 else array[part]) for array in arrays]

    def cell(self, number: int) -> tuple[Floats, float, float]:
        """The weights that give one cell's mean, and its bounds."""
        lower, upper, (weights,) = self.conditions(slice(number, number + 1))
        volume = weights @ self.tables.one if self.tables.curved else 1.0
        return weights / volume, lower.item(), upper.item()

    def _share(self, work: Callable[[Iterator[slice]], int]) -> int:
        """Run ``work`` in each thread, all drawing on one queue of blocks, and add the results."""
        blocks = ceil(self.values.size / _BLOCK_ENTRIES)
        if not blocks:
            return 0
        threads = min(self.threads, ceil(self.values.size / _THREAD_ENTRIES))
        step = ceil(len(self.values) / (threads * ceil(blocks / threads)))  # As many for each.
        queue = iter([slice(first, first + step) for first in range(0, len(self.values), step)])

        def run() -> int:
            try:
                with np.errstate(all="ignore"):
                    return work(queue)
            finally:  # After an interrupt, leave the other threads nothing to start.
                for _ in queue:
                    pass

        if threads == 1:
            return run()
        with ThreadPoolExecutor(threads - 1) as pool:
            futures = [pool.submit(run) for _ in range(threads - 1)]
            return run() + sum(future.result() for future in futures)


def _for_reading(array: Array) -> Floats:
    """``array`` as the one type that the kernels are compiled for; a view where possible."""
    ready = array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned
    return frozen(array.view() if ready else np.array(array, dtype=float, order="C"))
