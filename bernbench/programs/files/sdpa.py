"""Sparse SDPA: min cᵀx subject to Σ xᵢFᵢ − F₀ positive semidefinite, as SDPLIB states optima."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bernbench.programs.files.conic import CONSTANT, BlockProgram, ConeBlock, Term, conic_form
from bernbench.programs.files.text import (
    CONTINUOUS,
    MAX_SIZE,
    Contents,
    Encoded,
    Lines,
    numeral,
    require_symmetric_cones,
    svec_position,
)
from bernbench.programs.program import Cones, Program
from bernbench.text_files import joined, quoted

_PUNCTUATION = str.maketrans(",(){}", "     ")
_EXTENSION = re.compile(r"\s*\*(INTEGER|RANK1)\*?\s*(?:[*\"(].*)?", re.IGNORECASE)
"""SCIP-SDP's sections, which look like comments and add constraints."""


def _records(lines: Lines) -> Iterator[list[str]]:
    for line in lines:
        if extension := _EXTENSION.fullmatch(line):
            if extension[1].upper() == "INTEGER":
                raise lines.error(f"this marks integer variables. {CONTINUOUS}")
            raise lines.error(
                "this asks for blocks of rank one, which is not convex. "
                "Remove the section to get the relaxation."
            )
        for mark in '*"=':
            line = line.partition(mark)[0]
        if words := line.translate(_PUNCTUATION).split():
            yield words


def _header(lines: Lines, records: Iterator[list[str]], count: int, what: str) -> list[str]:
    """``count`` numerals, on one line or several. A remark may follow the last."""
    found: list[str] = []
    for words in records:
        wanted = count - len(found)
        if len(words) > wanted and numeral(words[wanted]) is not None:
            raise lines.error(f"expected {count} for {what}, but here are more numbers than that.")
        for word in words[:wanted]:
            lines.real(word)
        found += words[:wanted]
        if len(found) == count:
            return found
    raise lines.cut_short(f"it has given {what}")


def read(data: bytes) -> Contents:
    lines = Lines(data)
    records = _records(lines)
    count, blocks = (
        lines.whole(_header(lines, records, 1, what)[0], what, 1)
        for what in ("the number of variables", "the number of blocks")
    )
    words = _header(lines, records, blocks, "the blocks' sizes")
    sizes = [lines.whole(word, "a block's size", -MAX_SIZE) for word in words]
    if 0 in sizes:
        raise lines.error("a block's size is 0.")
    cones = Cones(nonneg=-sum(n for n in sizes if n < 0), psd=[n for n in sizes if n > 0])
    lines.within_limit(cones.rows, "rows")
    starts, height = {}, 0
    for block in sorted(range(blocks), key=lambda block: sizes[block] > 0):
        starts[block], size = height, sizes[block]
        height += -size if size < 0 else size * (size + 1) // 2
    cost = [lines.real(word) + 0.0 for word in _header(lines, records, count, "the costs")]

    entries: dict[tuple[int, int], float] = {}
    last = 0
    for words in records:
        if len(words) != 5:
            raise lines.error(
                "an entry has a matrix, a block, a row, a column and a number (with a decimal "
                f"point, not a comma), but this is {quoted(' '.join(words))}."
            )
        matrix = lines.whole(words[0], "the matrix", 0, count)
        block = lines.whole(words[1], "the block", 1, blocks) - 1
        size, last = sizes[block], max(last, matrix)
        i, j = (lines.whole(word, "a row or column", 1, abs(size)) - 1 for word in words[2:4])
        if value := lines.svec_entry(words[4], i, j):
            if size < 0 and i != j:
                raise lines.error(f"block {block + 1} is diagonal, but this entry is not.")
            key = starts[block] + (i if size < 0 else svec_position(size, i, j)), matrix
            if key in entries:
                raise lines.error("this entry is given twice. List one triangle of each matrix.")
            entries[key] = -value
    if last < count:  # The format has no closing line, so this is the only sign of a cut.
        raise lines.cut_short(f"any entry of matrix {count}")
    where = tuple(np.array(list(entries), dtype=int).reshape(-1, 2).T)
    F = sparse.csc_matrix((list(entries.values()), where), (height, count + 1), dtype=float)
    return Contents(Program(None, cost, F[:, 1:], F[:, 0].toarray(), cones))


def _negated(word: str) -> str:
    return word[1:] if word[0] == "-" else "-" + word


def _matrices(form: BlockProgram) -> list[ConeBlock]:
    """The blocks as matrices. The first, if any has inequalities, is diagonal and has them all."""
    diagonal: list[Term] = []
    height, matrices = 0, []
    for kind, size, entries in form.blocks:
        if kind in ("zero", "nonneg"):
            for flip in (False, True) if kind == "zero" else (False,):
                for k, i, _, word in entries:
                    diagonal.append(
                        Term(k, height + i, height + i, _negated(word) if flip else word)
                    )
                height += size
        elif kind == "soc":  # ‖u‖ ≤ t just if [[t, uᵀ], [u, tI]] is semidefinite.
            arrow = [entry._replace(column=0) for entry in entries if entry.row]
            for k, _, _, word in (entry for entry in entries if not entry.row):
                arrow += [Term(k, i, i, word) for i in range(size)]
            matrices.append(ConeBlock("psd", size, arrow))
        elif kind == "rotated":  # From conic_form: x² ≤ 2t.
            t, _, x = (entry.variable for entry in entries)
            square = [Term(CONSTANT, 0, 0, "1.0"), Term(x, 1, 0, "1.0"), Term(t, 1, 1, "2.0")]
            matrices.append(ConeBlock("psd", 2, square))
        else:
            matrices.append(ConeBlock(kind, size, entries))
    return [ConeBlock("nonneg", -height, diagonal), *matrices] if height else matrices


def _bound_unused(form: BlockProgram) -> None:
    """CSDP refuses a variable that is in no block. These bounds keep the optimal value.

    A variable with no cost lies in [−1, 1]. Any other is bounded only where the objective rises.
    """
    used = {entry.variable for block in form.blocks for entry in block.entries}
    unused = [k for k in range(len(form.cost)) if k not in used]
    if unused:
        form.changes.append("each variable in no constraint gets bounds that keep the optimum")
    for k in unused:
        for slope in (1.0, -1.0):  # 1 + slope·x ≥ 0
            if slope * form.cost[k] <= 0:
                terms = [Term(CONSTANT, 0, 0, "1.0"), Term(k, 0, 0, repr(slope))]
                form.blocks.append(ConeBlock("nonneg", 1, terms))


def write(program: Program) -> Encoded:
    require_symmetric_cones(program, "SDPA")
    form = conic_form(program, "SDPA")
    if program.cones.zero:
        form.changes.append("each equality is two inequalities")
    if program.cones.soc:
        form.changes.append("each second-order cone is an arrow matrix")
    _bound_unused(form)
    if program.offset:
        form.changes.append("the objective's constant is the lower bound of a new variable")
        constant = Term(CONSTANT, 0, 0, repr(-program.offset))
        form.blocks.append(
            ConeBlock("nonneg", 1, [Term(form.variable(1.0), 0, 0, "1.0"), constant])
        )
    blocks, count = _matrices(form), len(form.cost)
    entries = sorted(
        (k + 1, number, j + 1, i + 1, _negated(word) if k == CONSTANT else word)
        for number, block in enumerate(blocks, 1)
        for k, i, j, word in block.entries
    )
    lines = [*form.comments(program, "*"), str(count), str(len(blocks))]
    lines += [" ".join(str(block.size) for block in blocks), " ".join(map(repr, form.cost))]
    lines += [" ".join(map(str, entry)) for entry in entries]
    return Encoded(joined(lines), count, tuple(form.changes))
