"""The units of work that go to a worker, and what comes back."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from bernbench.studies.planning.attempt import Attempt


class Kind(StrEnum):
    """What a task computes. The value is the store's table for it."""

    REFERENCE = "optima"
    CONDITIONING = "conditioning"
    PROGRAM = "programs"
    ATTEMPT = "attempts"


@dataclass(frozen=True, slots=True)
class Task:
    """Compute ``kind`` for this attempt. ``reference`` is JSON, or None where there is none."""

    kind: Kind
    attempt: Attempt
    reference: str | None = None


@dataclass(frozen=True, slots=True)
class Result:
    """The columns that a task yielded, the worker's environment as JSON, and what it printed."""

    task: Task
    values: dict[str, Any]
    environment: str = "{}"
    output: str = ""


def no_answer(task: Task, verdict: str, why: str) -> dict[str, Any]:
    """The values for a task that yielded nothing."""
    if task.kind == Kind.ATTEMPT:
        return {"verdict": str(verdict), "reason": why, "message": why}
    if task.kind == Kind.REFERENCE:
        why = f"No reference for {task.attempt.problem}: {why}"
    return {"message": why}
