"""How results are shown: as lines by ``print``, and as a table in a notebook."""

from html import escape
from textwrap import fill
from typing import Any

_WIDTH, _LEAST_LABEL = 100, 8


class Shown:
    """A result that states itself in ``_facts``. Those that are empty or NaN are left out."""

    def _facts(self) -> dict[str, Any]:
        raise NotImplementedError

    def _lines(self) -> dict[str, str]:
        facts = {k: v for k, v in self._facts().items() if v == v and v not in (None, "")}
        return {k: f"{v:.4g}" if isinstance(v, float) else str(v) for k, v in facts.items()}

    def __str__(self) -> str:
        lines = self._lines()
        margin = max(*map(len, lines), _LEAST_LABEL) + 2
        return "\n".join(
            fill(text, _WIDTH, initial_indent=name.ljust(margin), subsequent_indent=" " * margin)
            for name, text in lines.items()
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython's prompt."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = (
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in self._lines().items()
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'
