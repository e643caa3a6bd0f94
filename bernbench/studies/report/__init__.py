"""``bb.write_report``: one offline page, its Markdown twin and figure files, from a store.

The sections turn rows into plain blocks (tables, charts, maps); ``drawing`` and the templates
give the blocks their look.
"""

import os
from collections.abc import Sequence
from pathlib import Path

from bernbench.own_files import OwnFiles, names_for
from bernbench.studies.report.document import compose
from bernbench.studies.report.styles import assign_styles
from bernbench.studies.results.older_folders import adopt_report
from bernbench.studies.results.reading import open_results
from bernbench.studies.results.store import STORE_FILE

__all__ = ["write_report"]


def write_report(
    folder: str | os.PathLike[str], *, highlight: str | Sequence[str] | None = None
) -> Path:
    """Write report.html, report.md, league.tex and figures/ in a run's output folder.

    A section appears only if the study has data for it:

    - league: each solver's frontier and recipe.
    - causes: the misses by cause, and the commonest remedy. It needs ``diagnose = true``.
    - paper: the paper's six figures, from the study "paper".
    - precision: distance against time, along three or more tolerances.
    - scale, rates: time against the number of unknowns, and orders of convergence.
    - routes: the most accurate and the fastest route for each formulation.
    - programs, levels: each route's verdicts, each optimal value, and success at 1e-3 to 1e-9.
    - verdicts: each route's worst verdict at each degree.
    - constraints: the true optimum's error under each constraint.
    - error, distance: ‖f − q‖, the distance to the optimum and the violation, against degree.
    - conditioning: condition numbers and the rounding floor.
    - speed: accuracy against time, Dolan–Moré profiles and shifted geometric means.
    - layers: each layer's overhead, and how far its answers and settings differ.
    - approximations: the target, the optimum, the baselines and the worst answer.
    - refused: the rows that were scored on an iterate which their layer would not return.
    - skipped, setup, attempts: what has no score and why, machines and versions, and every row.
    - cite: the run's dates, a digest of its study and inputs, and a line to cite.

    A chart has room for seven routes, and says so if it leaves some out. Plug-ins are always
    drawn, in bold. Each kind of problem gets at most 9 error charts, 12 sets of distance charts
    and 80 routes in its map of verdicts. The table of attempts is always complete.

    Args:
        folder: The output folder. Its run may be unfinished, or still going.
        highlight: What else to draw always and in bold: one or more backends, solvers or routes,
            by name or by a pattern such as "cvxpy:*". It changes no score.

    Returns:
        The path of report.html, or of report.new.html where the former is a file of yours.

    Raises:
        InvalidProblem: A pattern matches nothing. No file is then changed.

    Examples:
        >>> import bernbench as bb
        >>> study = {"sweep": {"target": "f2", "degree": 4}}
        >>> _ = bb.run_study(study, "out", jobs=1, report=False, progress=False)
        >>> bb.write_report("out").as_posix()
        'out/report.html'
    """
    # Here, so that the terminal's summary does not load Matplotlib.
    from bernbench.studies.report.drawing import draw_all
    from bernbench.studies.report.pages import (
        place_figures,
        render_html,
        render_latex,
        render_markdown,
    )

    with open_results(folder) as results:
        document = compose(results, highlight)
        home = results.folder.parent if results.folder.name == STORE_FILE else results.folder
    styles = assign_styles(document.figures, document.routes, document.featured)
    adopt_report(files := OwnFiles(home))
    drawings = place_figures(files, draw_all(document.figures, styles))
    if document.league:
        files.place("league.tex", render_latex(document.league))
    else:
        files.remove(names_for("league.tex"))
    files.place("report.md", render_markdown(document, drawings))
    return files.place("report.html", render_html(document, drawings, styles))
