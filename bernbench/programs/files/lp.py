"""CPLEX's LP format, read by HiGHS. Whatever HiGHS would pass over with a warning is refused."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bernbench.errors import InvalidProblem, Unsupported
from bernbench.inputs import listed
from bernbench.programs.files.ranges import from_ranges
from bernbench.programs.files.text import CONTINUOUS, Contents, Encoded
from bernbench.programs.program import Names, Program
from bernbench.text_files import Malformed, decode

_WIDEST_RANGE = {"small_matrix_value": 1e-12, "large_matrix_value": np.inf, "infinite_cost": np.inf}
"""HiGHS drops or refuses the numbers beyond these, and allows no wider limits."""
_FAULT = re.compile(r"^(?:WARNING|ERROR): +(.*)(?:\n *--> it:(\d+))?", re.MULTILINE)
_HARMLESS = re.compile("inconsistent bounds|appears more than once")
"""Bounds that cross are kept, and a variable's terms are added up."""


def read(data: bytes) -> Contents:
    text = "\n".join(decode(data).splitlines()) + "\n"
    if not re.search(r"(^|\s)end\s", re.sub(r"\\.*", "", text), re.IGNORECASE):
        raise InvalidProblem("it has no line 'End'. Is it cut short?")
    model = _by_highs(text)
    lp, hessian, size = model.lp_, model.hessian_, model.lp_.num_col_
    if not size:
        raise InvalidProblem("it has no variable. An LP file starts with Minimize or Maximize.")
    names = tuple(lp.col_names_)
    if discrete := [name for name, kind in zip(names, lp.integrality_, strict=False) if kind.value]:
        raise InvalidProblem(f"it makes {listed(discrete)} integer or semicontinuous. {CONTINUOUS}")
    rows = _matrix(lp.a_matrix_, (lp.num_row_, size))
    lower_triangle = (
        _matrix(hessian, (size, size)) if hessian.dim_ else sparse.csc_matrix((size,) * 2)
    )
    P = lower_triangle + sparse.tril(lower_triangle, -1).T
    lower, upper = np.append(lp.row_lower_, lp.col_lower_), np.append(lp.row_upper_, lp.col_upper_)
    row_names = [re.sub(r"^HiGHS_R", "row ", name) for name in lp.row_names_]
    row_names = row_names or [f"row {i}" for i in range(lp.num_row_)]
    sign, A = int(lp.sense_.value), sparse.vstack([rows, sparse.eye(size)])
    objective = sign * P, sign * np.array(lp.col_cost_), sign * lp.offset_
    return Contents(from_ranges(*objective, A, lower, upper, Names(names, tuple(row_names))), sign)


def write(program: Program) -> Encoded:
    raise Unsupported("LP files are only read. Write .mps, which holds the same.")


def _by_highs(text: str) -> Any:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", False)
    for name, value in _WIDEST_RANGE.items():
        highs.setOptionValue(name, value)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.lp")
        path.write_text(text, encoding="utf-8")
        highs.setOptionValue("log_file", str(path.with_suffix(".log")))
        status = highs.readModel(str(path))
        highs.setOptionValue("log_file", "")
        log = path.with_suffix(".log").read_text("utf-8", "replace")
    for fault, line in _FAULT.findall(log.replace(str(path), "it")):
        if not _HARMLESS.search(fault):
            said = f"HiGHS cannot read it whole, and says: {fault}."
            raise Malformed(int(line), said) if line else InvalidProblem(said)
    if status == highspy.HighsStatus.kError:
        raise InvalidProblem("HiGHS cannot read it as an LP file.")
    return highs.getModel()


def _matrix(stored: Any, shape: tuple[int, int]) -> sparse.csc_matrix:
    return sparse.csc_matrix((stored.value_, stored.index_, stored.start_), shape, dtype=float)
