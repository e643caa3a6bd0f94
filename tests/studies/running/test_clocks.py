"""What a row records of its times."""

from studies.running.tools import run

SCRIPTED = """
import dataclasses, itertools
import bernbench as bb

SECONDS = itertools.cycle([4.0, 1.0, 2.0])


@bb.register_backend("t:scripted", cones={"zero", "nonneg"})
def solve(program, settings):
    seconds = next(SECONDS)
    raw = bb.solve_program(program, "direct:clarabel")
    return dataclasses.replace(raw, times=bb.Times(0.0, seconds, seconds))
"""


def test_the_spread_of_repeated_times_is_their_range_over_their_median(tmp_path):
    (tmp_path / "scripted.py").write_text(SCRIPTED)
    sweep = {"target": "f2", "degree": 4, "backend": "t:scripted", "repeats": [3, 1]}
    table = run({"plugins": [tmp_path / "scripted.py"], "sweep": sweep}, tmp_path / "out")
    assert (table.solve_time[0], table.time_spread[0]) == (2.0, 1.5)
    assert table.time_spread.isna().tolist() == [False, True]


def test_a_slow_solve_need_not_be_repeated(tmp_path):
    (tmp_path / "scripted.py").write_text(SCRIPTED)
    sweep = {"target": "f2", "degree": [4, 5], "backend": "t:scripted"}
    study = {"plugins": [tmp_path / "scripted.py"], "repeats": 3, "repeat_if_under": 1.5}
    table = run(study | {"sweep": sweep}, tmp_path / "out")
    # The warm-up takes the 4. Then 1 is repeated, with 2 and 4, and so is the next 1.
    assert table.solve_time.tolist() == [2.0, 2.0]
    table = run(study | {"sweep": sweep, "repeat_if_under": 0.5}, tmp_path / "other")
    assert table.solve_time.tolist() == [1.0, 2.0] and table.time_spread.isna().all()
