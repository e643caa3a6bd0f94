"""The report's files: HTML, Markdown, a table as LaTeX, and the figures. Every value is escaped."""

import re
import textwrap
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bernbench.own_files import OwnFiles
from bernbench.studies.report.blocks import Cell, Chart, Figure, Table
from bernbench.studies.report.document import Document
from bernbench.studies.report.drawing import Drawing
from bernbench.studies.report.styles import Style
from bernbench.studies.results.folder import FIGURE_FILES
from bernbench.text_files import one_line

FIGURES = "figures"
_INLINE_MARKUP = re.compile(r"[\\`*_\[\]|~$#&!]")
_BLOCK_MARKUP = re.compile(r"^(\d*)([-+=]|[.)](?= |$))")
# A star or a bracket after the line break that ends a row would be read as part of that break.
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {"≥": r"$\geq$", "µ": r"$\mu$", "∞": r"$\infty$", "–": "--", "“": "``", "”": "''"}
    | {"†": r"\dag{}"}
)
_BREAK = r" \\ "
_HEADING_WIDTH, _TITLE_WIDTH = 12, 56


class _Verbatim(str):
    """Markdown that is safe as it is."""


def render_html(
    document: Document, drawings: Mapping[Figure, Drawing], styles: Mapping[str, Style]
) -> str:
    """The page, with its figures, style sheet, script and data inside."""
    environment = _environment(autoescape=True)
    environment.filters["base64"] = lambda data: b64encode(data).decode()
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    template = environment.get_template("report.html")
    return template.render(_context(document, drawings), styles=styles)


def render_markdown(document: Document, drawings: Mapping[Figure, Drawing]) -> str:
    """The same report without the table of attempts, linking to the figure files."""
    environment = _environment(finalize=_markdown)
    environment.filters["fenced"] = _fenced
    environment.filters["code"] = _code
    environment.filters["verbatim"] = _Verbatim
    text = environment.get_template("report.md").render(_context(document, drawings))
    return text.rstrip() + "\n"


def render_latex(table: Table) -> str:
    """A ``tabular`` to put in a paper with ``\\input``. It needs the package booktabs."""
    columns = ["r" if place in table.numeric else "l" for place in range(len(table.headings))]
    heads = [_stacked(h, _HEADING_WIDTH, s) for h, s in zip(table.headings, columns, strict=True)]
    lines = [f"% {line}" for line in textwrap.wrap(f"Needs booktabs. {_latex(table.caption)}", 98)]
    lines += [rf"\begin{{tabular}}{{{''.join(columns)}}}", r"\toprule", " & ".join(heads) + _BREAK]
    for row in table.rows:
        cells = [_latex_cell(cell) for cell in row]
        if len(row) == 1:
            lines.append(r"\midrule")
            title = _stacked(row[0].text, _TITLE_WIDTH, "l")
            cells = [rf"\multicolumn{{{len(columns)}}}{{l}}{{\itshape{title}}}"]
        lines.append(" & ".join(cells) + _BREAK)
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _stacked(text: str, width: int, side: str) -> str:
    return rf"\shortstack[{side}]{{{_BREAK.join(map(_latex, textwrap.wrap(text, width)))}}}"


def _latex_cell(cell: Cell) -> str:
    text = _latex(f"{cell.text} ({cell.note})" if cell.note else cell.text)
    if cell.code:
        return rf"\parbox[t]{{0.4\linewidth}}{{\raggedright\footnotesize\ttfamily {text}\strut}}"
    return rf"\textbf{{{text}}}" if cell.bold else text


def _latex(text: str) -> str:
    return one_line(text).translate(_LATEX)


def _environment(**options: Any) -> Environment:
    options |= {"undefined": StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    environment = Environment(loader=PackageLoader(__package__), **options)
    environment.filters["described"] = _described
    return environment


def _context(document: Document, drawings: Mapping[Figure, Drawing]) -> dict[str, Any]:
    signs = {verdict: sign for verdict, sign, _ in document.key}
    return {"report": document, "drawings": drawings, "signs": signs, "figures": FIGURES}


def _described(figure: Figure) -> str:
    """Text that stands in for the picture."""
    parts = [figure.title, figure.subtitle]
    if isinstance(figure, Chart):
        parts.append(f"{figure.y.label} against {figure.x.label}")
    return "; ".join(filter(None, parts))


def _markdown(value: Any) -> str:
    if isinstance(value, _Verbatim):
        return value
    text = _INLINE_MARKUP.sub(r"\\\g<0>", one_line(str(value)))
    return _BLOCK_MARKUP.sub(r"\1\\\2", text).replace("<", "&lt;").replace(">", "&gt;")


def _code(text: str) -> str:
    """A code span for a table's cell. Text that could end the span or the cell is escaped."""
    return text if re.search(r"[`|<]", text) else _Verbatim(f"`{text}`")


def _fenced(code: str, language: str) -> _Verbatim:
    fence = "`" * max(3, *(len(run) + 1 for run in re.findall("`*", code)))
    return _Verbatim(f"{fence}{language}\n{code.strip()}\n{fence}")


def place_figures(files: OwnFiles, drawings: Mapping[Figure, Drawing]) -> dict[Figure, Drawing]:
    """Bring figures/ up to date. Returns the drawings under the names that their SVG files got."""
    placed, written = {}, set()
    for figure, drawing in drawings.items():
        svg = files.place(f"{FIGURES}/{drawing.name}.svg", drawing.svg)
        pdf = files.place(f"{FIGURES}/{drawing.name}.pdf", drawing.pdf)
        written |= {f"{FIGURES}/{path.name}" for path in (svg, pdf)}
        placed[figure] = replace(drawing, name=svg.stem)
    files.remove(FIGURE_FILES, keep=written)
    return placed
