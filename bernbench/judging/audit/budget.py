"""An audit's time: what is left of it, and a line now and then on what it is being spent on."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic

from bernbench.errors import Uncertified
from bernbench.judging.diagnosis.deadline import within
from bernbench.judging.programs.known import KnownOptimum, find_known
from bernbench.judging.programs.reference import ProgramReference, program_reference
from bernbench.judging.refusals import NoOptimum
from bernbench.programs.program import Program

TIME_LIMIT = 120.0
"""Seconds for an audit: the reference's own limit, and as much again for the trials."""
_PAUSE = 5.0
"""Seconds between two lines of progress. A quicker audit prints none."""


class Budget:
    """``task`` is what the audit is at, for the lines of progress."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.start, self.task = seconds, monotonic(), "lowering the model"

    @property
    def left(self) -> float:
        return self.seconds - (monotonic() - self.start)

    def reference(self, program: Program) -> ProgramReference:
        """The reference, within the time that is left."""
        # The reference counts processor time, so on a busy machine it must be interrupted.
        left, found = float(f"{self.left:.2g}"), None
        if left > 0:
            found = within(left + 1, lambda: program_reference(program, left))
        if found is None:
            raise Uncertified(f"The time limit of {self.seconds:g} s ran out. Raise time_limit.")
        return found

    def find_optimum(self, program: Program) -> tuple[KnownOptimum, NoOptimum | None]:
        """What is known of the optimum, and the proof if there is none."""
        proofs: list[NoOptimum] = []

        def reference(asked: Program, _: float) -> ProgramReference:
            try:
                return self.reference(asked)
            except NoOptimum as proof:
                proofs.append(proof)
                raise

        known = find_known(program, None, self.left, reference)
        return known, proofs[0] if known.statuses else None

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Write progress to standard error while the block runs."""
        done, stream = threading.Event(), sys.stderr

        def report() -> None:
            while not done.wait(_PAUSE):
                spent = f"{monotonic() - self.start:.0f} of {self.seconds:g} s"
                with suppress(OSError, ValueError):
                    print(f"audit: {self.task} ({spent})", file=stream, flush=True)

        reporter = threading.Thread(target=report, daemon=True)
        reporter.start()
        try:
            yield
        finally:
            done.set()
            reporter.join()
