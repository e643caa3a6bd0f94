"""``solve`` offers a diagnosis for a miss, and its remedy can be pasted."""

import json
import shlex
import subprocess
import sys

MISS = "f2", "--degree", "8", "--backend", "direct:highs"
CRASHES = """
import os
import bernbench as bb

@bb.register_backend("mine:frail", cones={"zero", "nonneg"})
def frail(program, settings):
    if settings.tolerance:
        os._exit(9)
    return bb.RawSolution("optimal", 0 * program.c)
"""


def solve(*words, code=0):
    command = [sys.executable, "-m", "bernbench", "solve", *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == code and "Traceback" not in done.stderr, done.stderr
    return done.stdout or done.stderr


def test_a_miss_gets_a_hint_and_the_remedy_s_flags_cure_it():
    assert "Add --diagnose" in solve(*MISS)
    said, remedy = solve(*MISS, "--diagnose").split("\nremedy ")
    assert "off-target" in said and "cause             settings. " in said
    assert remedy.count("\n") == 1
    cured = solve(*MISS, *shlex.split(remedy))
    assert "verdict           accurate" in cured and "--diagnose" not in cured


def test_json_holds_the_trials():
    found = json.loads(solve(*MISS, "--diagnose", "--json"))
    assert (found["verdict"], found["diagnosis"]["cause"]) == ("off-target", "settings")
    assert found["diagnosis"]["trials"][-1]["arguments"] == found["diagnosis"]["remedy"]


def test_a_trial_that_crashes_leaves_the_verdict(tmp_path):
    (plugin := tmp_path / "frail.py").write_text(CRASHES)
    flags = "--plugin", str(plugin), "--backend", "mine:frail", "--diagnose", "--json"
    found = json.loads(solve("f2", "--degree", "4", *flags))
    assert (found["verdict"], found["diagnosis"]["cause"]) == ("false-claim", None)


def test_it_needs_the_judge():
    assert "needs the judge" in solve(*MISS, "--diagnose", "--no-judge", code=2)
