"""The files of ``--plot`` and ``--save``. Neither replaces a file that is not bernbench's."""

from contextlib import suppress
from pathlib import Path

from bernbench.backends.answer import Answer
from bernbench.backends.contract import Status
from bernbench.backends.kkt.regularised_fallback import is_within
from bernbench.bases.curves.saved import load_polynomial
from bernbench.bases.pieces.mesh_space import MeshSpace
from bernbench.errors import InvalidProblem
from bernbench.formulations.problem import Problem
from bernbench.own_files import SIGNATURE, OwnFiles, signed, write_whole

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")
_BROKEN = 1e-6
"""A miss of this share of the problem's scale is what the judge allows by default."""


def check(problem: Problem, plot: Path | None, save: Path | None) -> None:
    """Refuse before solving what could not be written after."""
    if plot is not None:
        if problem.dimension > 2:
            raise InvalidProblem("--plot draws dimensions 1 and 2 only. Leave it out.")
        if plot.suffix.lower() not in _PICTURES:
            raise InvalidProblem(f"--plot needs a name that ends in one of {', '.join(_PICTURES)}.")
        _check_place("--plot", plot)
    if save is not None:
        if save.suffix.lower() == ".vtu" and type(problem.space) is not MeshSpace:
            raise InvalidProblem("--save writes .vtu for a mesh only. Give a .json file.")
        _check_place("--save", save)


def _check_place(flag: str, path: Path) -> None:
    if not path.parent.is_dir():
        raise InvalidProblem(f"{flag} cannot write to {path}: create its folder first.")
    if path.is_file() and not path.is_symlink() and SIGNATURE not in path.read_bytes():
        with suppress(InvalidProblem):
            load_polynomial(path)  # Before 0.4.0 a curve carried no checksum.
            return
    OwnFiles(path.parent).check([path.name])


def flaw_of_fit(answer: Answer) -> str | None:
    """Why a curve that was fitted to data must not be saved for use, or None if it may be."""
    asked, curve = answer.problem.description, answer.polynomial
    if answer.problem.data is None or curve is None:
        return None
    if answer.status not in (Status.OPTIMAL, Status.INACCURATE):
        return f"the solver ended as {answer.status} before it had the fit."
    advice = "Leave out --backend." if answer.formulation else "Use a lower degree or fewer pieces."
    if answer.status == Status.INACCURATE and not is_within(asked, curve, _BROKEN):
        return f"the curve breaks its constraints. {advice}"
    # Without conditions the best constant is feasible, and no further from the data than this.
    constant_error = asked.sizes[1] + _BROKEN * asked.sizes[0]
    if not (asked.conditions or asked.total_error(curve) <= constant_error):
        return f"a constant fits the points better than the curve does. {advice}"
    return None


def write(answer: Answer, plot: Path | None, save: Path | None) -> None:
    """Save the answer's curve and its picture."""
    assert answer.polynomial is not None
    if save is not None:
        answer.polynomial.save(save)
    if plot is not None:
        write_whole(plot, signed(answer.plot().as_bytes(plot.suffix[1:].lower())))
