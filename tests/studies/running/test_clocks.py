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
