"""The same command does only what is missing."""

import shutil
import signal
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
from studies.running import tools
from studies.running.tools import assert_same_results, calls, run, stored, wait_until, write_study

import bernbench as bb
from bernbench.studies.running.work import Work

RELEASED = Path(__file__).parents[2] / "released" / "0.3.0" / "folder.tar.gz"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="the plug-ins use POSIX calls"),
]


@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_run_stopped_part_way_resumes_to_the_same_results(tmp_path, how):
    # The limit is long, so that on a busy machine the signal still comes before the timeout.
    study = write_study(tmp_path, ["t:gated"], degree=[1, 2, 4, 5, 6], top="time_limit = 600")
    out = tmp_path / "out"
    (tmp_path / "gate").touch()
    arguments = "run", study, "--out", out, "--jobs", 1, "--no-report"
    with tools.start_command(*arguments) as command:
        try:
            wait_until(lambda: (tmp_path / "pids").exists() and stored(out) == 3, 240)
            with pytest.raises(bb.Error, match="Another run is writing"):
                run(study, out)
            assert list(bb.load_results(out).degree) == [1, 2, 4]
            command.send_signal(getattr(signal, how))
            errors = command.communicate(timeout=60)[1]
        finally:
            command.kill()
    wait_until(lambda: all(map(tools.has_ended, (tmp_path / "pids").read_text().split())))
    assert "Traceback" not in errors and "leak" not in errors
    if how == "SIGINT":
        assert command.returncode == 130 and "The same command continues" in errors
        assert len((out / "results.csv").read_text().splitlines()) == 1 + 3

    (tmp_path / "gate").unlink()
    calls(tmp_path)
    resumed = run(study, out)
    assert calls(tmp_path) == [("t:gated", 5), ("t:gated", 6)]
    assert_same_results(resumed, run(study, tmp_path / "unbroken"))
    assert list(resumed.verdict) == ["accurate"] * 5


def test_only_new_or_edited_attempts_run_and_only_current_ones_show(tmp_path):
    out = tmp_path / "out"
    first = run(write_study(tmp_path, ["t:good"], degree=[1, 2]), out)
    assert calls(tmp_path) == [("t:good", 1), ("t:good", 2)]

    reordered = run(write_study(tmp_path, ["T:Good"], degree=[2, 1]), out)
    assert calls(tmp_path) == []
    assert list(reordered.total_time) == list(first.total_time[::-1])

    run(write_study(tmp_path, ["t:other", "t:good"], degree=[1, 2]), out)
    assert calls(tmp_path) == [("t:other", 1), ("t:other", 2)]

    with (tmp_path / "solvers.py").open("a") as plugin:
        plugin.write("EDITED = True\n")
    edited = run(write_study(tmp_path, ["t:good"], degree=[1]), out)
    assert calls(tmp_path) == [("t:good", 1)]
    assert (len(edited), stored(out)) == (1, 5)
    assert len((out / "results.csv").read_text().splitlines()) == 2


def test_a_failure_is_kept_until_a_retry_is_asked_for(tmp_path):
    study = write_study(tmp_path, ["t:raises"], degree=[1, 2])
    run(study, tmp_path / "out")
    calls(tmp_path)
    run(study, tmp_path / "out")
    assert calls(tmp_path) == []
    run(study, tmp_path / "out", retry=True)
    assert calls(tmp_path) == [("t:raises", 2)]


def test_a_rerun_redoes_the_matching_backends_rows_and_trials(tmp_path):
    study = write_study(tmp_path, ["t:good", "t:raises"], degree=[1, 2], top="diagnose = true")
    first = run(study, tmp_path / "out")
    made = [call for call in calls(tmp_path) if call[0] == "t:raises"]
    assert len(made) > 2  # Its two rows, and the trials of the one that failed.
    assert_same_results(run(study, tmp_path / "out", rerun="T:R*"), first)
    assert calls(tmp_path) == made
    with pytest.raises(bb.InvalidProblem, match=r"matches 'god'. Its backends are t:good, t:r"):
        run(study, tmp_path / "out", rerun=["t:good", "god"])
    assert len(bb.load_results(tmp_path / "out")) == 4


def test_a_rerun_keeps_the_attempts_of_other_studies_and_releases(tmp_path):
    shutil.unpack_archive(RELEASED, tmp_path)
    out, released = tmp_path / "folder", stored(tmp_path / "folder")
    sweep = {"target": "f2", "degree": 2, "backend": bb.load_results(out).backend[0]}
    first, second = ({"sweep": sweep | {"tolerance": tolerance}} for tolerance in (1e-5, 1e-7))
    with pytest.warns(UserWarning, match="differs"):
        table = run(first, out)
        run(second, out)
        run(second, out, rerun="*")
        assert stored(out) == released + 2
        assert run(first, out).total_time[0] == table.total_time[0], "it did not run again"


def test_an_interrupted_rerun_still_redoes_its_trials(tmp_path, monkeypatch):
    study = write_study(tmp_path, ["t:raises"], degree=[1, 2], top="diagnose = true")
    run(study, tmp_path / "out")
    made = calls(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Work, "diagnose", Mock(side_effect=KeyboardInterrupt))
        run(study, tmp_path / "out", rerun="t:raises")
    for _ in range(2):
        run(study, tmp_path / "out")
    assert calls(tmp_path) == made


def test_an_unavailable_backend_runs_once_it_is_installed(tmp_path, monkeypatch):
    study = write_study(tmp_path, ["t:needy"], degree=[1])
    with (tmp_path / "solvers.py").open("a") as plugin:
        plugin.write(
            "@bb.register_backend('t:needy', cones={'nonneg'}, requires=['late_arrival'])\n"
            "def needy(program, settings):\n"
            "    return bb.solve_program(program, tolerance=1e-11)\n"
        )
    table = run(study, tmp_path / "out")
    assert table.verdict[0] == "unavailable" and "pip install late_arrival" in table.message[0]
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "late_arrival.py").touch()
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert run(study, tmp_path / "out").verdict[0] == "accurate"
    del sys.modules["late_arrival"]


def test_an_output_folder_alone_repeats_its_study(tmp_path):
    study = write_study(tmp_path / "home", ["t:good", "direct:scs"], degree=[1, 2])
    first = run(study, tmp_path / "home" / "out")
    moved = shutil.move(tmp_path / "home" / "out", tmp_path / "moved")
    study.unlink()
    (tmp_path / "home" / "solvers.py").unlink()
    assert_same_results(run(moved / "study.toml", tmp_path / "again"), first)
    calls(tmp_path / "home")
    run(moved / "study.toml", moved)
    assert calls(tmp_path / "home") == []

    import numpy
    import scs

    pins = (moved / "requirements.txt").read_text().splitlines()
    for package in (numpy, scs):
        assert f"{package.__name__}=={package.__version__}" in pins
    assert any(pin.startswith("bernbench @ ") for pin in pins)
    assert not any(pin.startswith("pytest") for pin in pins)


def test_the_users_own_files_are_never_replaced(tmp_path):
    study = write_study(tmp_path, ["t:good"], degree=[1])
    text = study.read_text()
    (tmp_path / "requirements.txt").write_text("mine")
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(bb.Error, match="not from bernbench"):
        run(study, tmp_path)
    (tmp_path / "results.csv").unlink()
    run(study, tmp_path)
    assert (study.read_text(), (tmp_path / "requirements.txt").read_text()) == (text, "mine")
    assert bb.Study.from_file(tmp_path / "study.resolved.toml").name == "study"
