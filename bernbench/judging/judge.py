"""``bb.judge``: score an answer against the reference, trusting nothing that the solver said."""

from dataclasses import replace
from typing import Any, overload

from bernbench.backends.answer import Answer
from bernbench.backends.contract import RawSolution
from bernbench.backends.solve_program import completed
from bernbench.errors import InvalidProblem
from bernbench.inputs import positive_number, refuse_model
from bernbench.judging.problems.judge import Score, judge_answer
from bernbench.judging.problems.reference.record import Reference
from bernbench.judging.programs.judge import ProgramScore, judge_program
from bernbench.judging.programs.known import known_for
from bernbench.judging.programs.reference import ProgramReference
from bernbench.judging.verdict import DEFAULT_ACCURACY, Verdict
from bernbench.programs.program import Program


@overload
def judge(
    answer: Answer, *, accuracy: float = DEFAULT_ACCURACY, reference: Reference | None = None
) -> Score: ...
@overload
def judge(
    answer: RawSolution,
    *,
    accuracy: float = DEFAULT_ACCURACY,
    reference: ProgramReference | None = None,
    program: Program,
) -> ProgramScore: ...
def judge(
    answer: Answer | RawSolution,
    *,
    accuracy: float = DEFAULT_ACCURACY,
    reference: Any = None,
    program: Program | None = None,
) -> Score | ProgramScore:
    """Score an answer against the true optimum, using only the numbers that it holds.

    Args:
        answer: What ``bb.solve`` returned. With ``program``, what ``bb.solve_program`` returned,
            or a RawSolution made by hand.
        accuracy: It is accurate within this share of the Problem's scale. For a Program, within
            this share of the optimum and of each constraint's size.
        reference: What ``bb.reference`` returned, to save computing it again.
        program: The Program that a RawSolution answers.

    Returns:
        The verdict, with the measurements behind it: a ``Score``, or a ``ProgramScore``. Where a
        Program has no reference, the best verdict is "unverified".

    Raises:
        Uncertified: If the Problem's reference cannot be computed.

    Examples:
        >>> import bernbench as bb
        >>> answer = bb.solve(bb.Problem("f2", 8), "direct:osqp")
        >>> print(answer.status, bb.judge(answer).verdict, bb.judge(answer, accuracy=0.1).verdict)
        optimal off-target accurate
    """
    accuracy = positive_number("accuracy", accuracy)
    if isinstance(answer, Answer) and program is None:
        return judge_answer(answer, accuracy, reference)
    raw, program = raw_and_program("judge", answer, program)
    known = known_for(program, reference)
    score = judge_program(program, raw, raw.backend, known, accuracy)
    notes = [raw.message if score.verdict == Verdict.FAILED else "", known.why]
    return replace(score, reason=" ".join(filter(None, [score.reason, *notes])))


def raw_and_program(caller: str, answer: Any, program: Any) -> tuple[RawSolution, Program]:
    """A caller's arguments, checked. Vectors that do not fit make the answer a failure."""
    refuse_model(answer)
    refuse_model(program)
    if not isinstance(answer, RawSolution):
        raise InvalidProblem(
            f"{caller} takes the Answer that bb.solve returns, or a RawSolution with program=, "
            f"not {type(answer).__name__}{'' if program is None else ' with program='}."
        )
    if not isinstance(program, Program):
        raise InvalidProblem(
            f"{caller} needs the Program that this RawSolution answers, not {program!r}. "
            f"Write bb.{caller}(raw, program=program)."
        )
    return completed(answer.backend or "The solver", program, answer), program
