import sys
import warnings
from dataclasses import replace

import pytest

from bernbench.cli import main, solving


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs the command with its job in this process. test_stopping.py has the real thing."""

    def events(request):
        return solving.Job(replace(request, as_json=False), None, lambda *phase: None).events()

    monkeypatch.setattr(solving, "_events", events)
    monkeypatch.setattr("bernbench.studies.running.progress._LONG_STEP", 60.0)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bernbench", *map(str, arguments)])
        monkeypatch.setattr("warnings.formatwarning", warnings.formatwarning)
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
