"""``bb.write_report``: one offline page, its Markdown twin and figure files, from a store.

The sections turn rows into plain blocks (tables, charts, maps); ``drawing`` and the templates
give the blocks their look.
"""

import os
from pathlib import Path

from bernbench.studies.report.document import compose
from bernbench.studies.report.drawing import draw_all
from bernbench.studies.report.files import replace_figures, replace_file
from bernbench.studies.report.pages import render_html, render_markdown
from bernbench.studies.report.styles import assign_styles
from bernbench.studies.results.reading import open_results
from bernbench.studies.results.store import STORE_FILE

__all__ = ["write_report"]


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write report.html, report.md and figures/ in a run's output folder. Returns the page."""
    with open_results(folder) as results:
        document = compose(results)
        home = results.folder.parent if results.folder.name == STORE_FILE else results.folder
    styles = assign_styles(document.figures, document.routes)
    drawings = draw_all(document.figures, styles)
    replace_figures(home, drawings.values())
    replace_file(home / "report.md", render_markdown(document, drawings))
    return replace_file(home / "report.html", render_html(document, drawings, styles))
