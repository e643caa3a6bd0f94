"""Loads a cvxpy or Pyomo model from the script that builds it, as in "portfolio.py:problem"."""

import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from bernbench.backends.plugins import run_file, where_it_failed
from bernbench.errors import InvalidProblem
from bernbench.inputs import layer_of, listed
from bernbench.programs.models import lower
from bernbench.programs.models.model import Model

_SCRIPT = re.compile(r"(.+\.py)\s*(?::\s*(\w*)(?:\(\))?)?", re.IGNORECASE)


def is_script(source: str) -> bool:
    """Whether ``source`` names a Python file, with or without a name in it."""
    return _SCRIPT.fullmatch(source) is not None


def load_model(source: str, folder: Path) -> tuple[str, Model]:
    """A label for the model, and the model. A relative path starts from ``folder``.

    The script runs as a module, so what stands under ``if __name__ == "__main__"`` is skipped.
    The name may be left out where the script makes one model.
    """
    match = _SCRIPT.fullmatch(source)
    assert match is not None
    path, name = (folder / Path(match[1]).expanduser()).resolve(), match[2]
    if not path.is_file():
        raise InvalidProblem(f"The file '{path}' does not exist.")
    arguments, folders = sys.argv, sys.path
    sys.argv, sys.path = [str(path)], [str(path.parent), *folders]  # As if it ran by itself.
    try:
        with redirect_stdout(sys.stderr):
            names = vars(run_file(path))
            found = names.get(name := name or _only_model(names))
            model = found() if callable(found) and not layer_of(found) else found
    except (Exception, SystemExit) as error:
        raise InvalidProblem(f"'{match[1]}' failed{where_it_failed(error, path)}") from error
    finally:
        sys.argv, sys.path = arguments, folders
    if name not in names:
        has = f" It has {listed(models)}." if (models := _models(names)) else ""
        raise InvalidProblem(
            f"'{match[1]}' has no '{name}'.{has} Name a model, or a function that returns one."
        )
    return f"{path.stem}-{name}", lower(model)


def _models(names: dict[str, Any]) -> list[str]:
    kinds = {"Problem", "ConcreteModel", "block"}
    return [name for name, v in names.items() if layer_of(v) and type(v).__name__ in kinds]


def _only_model(names: dict[str, Any]) -> str:
    if len(models := _models(names)) != 1:
        has = f"the models {listed(models)}" if models else "no model at its top level"
        raise InvalidProblem(f"It has {has}. Name a model or a function, as in FILE.py:problem.")
    return models[0]
