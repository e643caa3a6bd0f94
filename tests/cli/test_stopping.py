"""``bernbench solve`` ends, and keeps what it has, whatever its solver or its judge does."""

import json
import signal
import sys

import pytest
from studies.running.tools import has_ended, start_command, wait_until, write_study

import bernbench as bb
from bernbench.cli import app
from bernbench.studies.running import progress

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="the plug-ins use POSIX calls"),
]

STUCK_JUDGE = "import bernbench.judging.judge as home\nhome.judge = lambda *a, **k: hang()\n"
BROKEN_SOLVER = "import clarabel\nclarabel.DefaultSolver = lambda *a: ctypes.string_at(0)\n"


@pytest.fixture
def solve(tmp_path):
    started = []

    def start(backend, *flags, also=""):
        write_study(tmp_path, [])
        with (tmp_path / "solvers.py").open("a") as plugin:
            plugin.write(also)
        arguments = "solve", "f2", "--degree", 2, "--objective", "quadratic", "--backend", backend
        started.append(start_command(*arguments, "--plugin", tmp_path / "solvers.py", *flags))
        return started[-1]

    yield start
    for command in started:
        with command:
            command.kill()
    if (tmp_path / "pids").exists():
        wait_until(lambda: all(map(has_ended, (tmp_path / "pids").read_text().split())))


def test_a_hanging_plugin_is_killed_and_its_record_has_every_key(solve):
    hung = solve("t:hangs", "--time-limit", 0.2, "--json")
    sound = solve("t:loud", "--json", also="backend('t:loud')(lambda: print('chatter'))\n")
    record = json.loads(hung.communicate(timeout=120)[0])
    assert (hung.returncode, record["status"], record["verdict"]) == (1, "time-limit", "timeout")
    assert record["message"] == (
        "t:hangs was killed for passing the time limit of 0.2 s. Raise the limit to give it longer."
    )
    out, errors = sound.communicate(timeout=120)
    assert list(json.loads(out)) == list(record) and "chatter" in errors


def test_the_answer_comes_before_the_judge_and_ctrl_c_ends_what_ignores_signals(solve, tmp_path):
    command = solve("t:good", also=STUCK_JUDGE)
    while not (line := command.stdout.readline()).startswith("l2_error"):
        assert line, "the command ended without an answer"
    wait_until((tmp_path / "pids").exists)
    command.send_signal(signal.SIGINT)
    errors = command.communicate(timeout=60)[1]
    assert (command.returncode, errors.splitlines()[-1]) == (130, "Interrupted.")


def test_a_built_in_solvers_segfault_is_a_verdict_with_its_traceback(solve):
    command = solve("direct:clarabel", also=BROKEN_SOLVER)
    out, errors = command.communicate(timeout=120)
    assert command.returncode == 1 and "crashed" in out and "SIGSEGV while solving" in out
    assert "Segmentation fault" in errors and "clarabel.py" in errors


def test_check_outlasts_a_plugin_that_hangs(tmp_path):
    write_study(tmp_path, [])
    flags = "--plugin", tmp_path / "solvers.py", "--time-limit", 0.5
    with start_command("check", "t:hangs", *flags) as command:
        out = command.communicate(timeout=120)[0]
    assert command.returncode == 1 and "killed, stuck while solving" in out


def test_a_script_that_runs_the_command_keeps_its_backend_warnings_and_errors():
    @bb.register_backend("t:fussy", cones={"zero", "nonneg", "soc"})
    def fussy(program, settings):
        raise type("Fuss", (bb.Unsupported,), {})("Not today.")

    arguments = ["solve", "sin(1/(x + 1e-9))", "--degree", "1", "--backend", "t:fussy"]
    try:
        with pytest.warns(bb.AccuracyWarning), pytest.raises(bb.Unsupported, match="Not today"):
            app(arguments, standalone_mode=False)
    finally:
        bb.unregister_backend("t:fussy")


def test_only_a_long_step_is_announced(monkeypatch):
    said = []
    monkeypatch.setattr(progress, "say", said.append)
    with progress.long_step("Blinking"):
        pass
    monkeypatch.setattr(progress, "_LONG_STEP", 0.01)
    with progress.long_step("Waiting"):
        wait_until(lambda: len(said) >= 2)
    assert {line.partition(",")[0] for line in said} == {"Waiting"}
