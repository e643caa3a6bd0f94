"""Each walk of the tutorial prints and draws what the page shows."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = Path(__file__).resolve().parents[1] / "docs" / "tutorial.md"
WALKS = re.split(r"^## ", PAGE.read_text(encoding="utf-8"), flags=re.M)[1:]
BLOCK = re.compile(r"(?:as `([\w.]+)`:\n\n)?^```(\w+)\n((?s:.*?))^```", re.M)


def without_errors(text):
    """The words and counts, without the errors' digits, which rounding decides."""
    return " ".join(re.sub(r"\d\.\d+e[-+]\d+", "#", text).split())


@pytest.mark.slow
@pytest.mark.parametrize("walk", WALKS, ids=lambda walk: walk.split()[0])
def test_a_walk(walk, tmp_path):
    def run(*arguments):
        done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr
        return without_errors(done.stdout.decode())

    printed, script = "", ""
    for file, language, code in BLOCK.findall(walk):
        if file:
            (tmp_path / file).write_text(code, encoding="utf-8")
        elif language == "sh":
            words = shlex.split(code)
            printed = run(*words[1:]) if words[0] == "python" else run("-m", *words)
        elif language == "text":
            shown = re.split("[\n…]", code)
            assert [part for part in shown if without_errors(part) not in printed] == []
        else:
            script += code
    run("-c", script)
    pictures = re.findall(r"\(pictures/([\w.-]+)\)", walk)
    assert pictures or printed
    assert {*pictures} <= {file.name for file in tmp_path.rglob("*")}
