"""The picture of ``--plot``."""

from pathlib import Path

from bernbench.backends.solve import Answer
from bernbench.errors import InvalidProblem
from bernbench.formulations.problem import Problem
from bernbench.studies.results.safe_writing import OwnFiles, write_files

_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")


def check(problem: Problem, path: Path) -> None:
    """Refuse before solving what could not be drawn after."""
    if problem.dimension > 2:
        raise InvalidProblem("--plot draws dimensions 1 and 2 only. Leave it out.")
    if path.suffix.lower() not in _FORMATS:
        raise InvalidProblem(f"--plot needs a file name that ends in one of {', '.join(_FORMATS)}.")
    if not path.parent.is_dir():
        raise InvalidProblem(f"--plot cannot write to {path}: create its folder first.")
    OwnFiles(path.parent).check([path.name])


def draw(answer: Answer, path: Path) -> None:
    """Save ``answer.plot()``."""
    write_files(path.parent, {path.name: answer.plot().as_bytes(path.suffix[1:].lower())})
