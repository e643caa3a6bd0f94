"""Fills the HTML and Markdown templates. Both escape every value unless told otherwise."""

import re
from base64 import b64encode
from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bernbench.studies.report.blocks import Chart, Figure
from bernbench.studies.report.document import Document
from bernbench.studies.report.drawing import Drawing
from bernbench.studies.report.files import FIGURES
from bernbench.studies.report.styles import Style
from bernbench.studies.report.words import one_line

_INLINE_MARKUP = re.compile(r"[\\`*_\[\]|~$#&!]")
_BLOCK_MARKUP = re.compile(r"^(\d*)([-+=]|[.)](?= |$))")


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
    environment.filters["verbatim"] = _Verbatim
    text = environment.get_template("report.md").render(_context(document, drawings))
    return text.rstrip() + "\n"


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


def _fenced(code: str, language: str) -> _Verbatim:
    fence = "`" * max(3, *(len(run) + 1 for run in re.findall("`*", code)))
    return _Verbatim(f"{fence}{language}\n{code.strip()}\n{fence}")
