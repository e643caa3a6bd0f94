import pytest
from optima import ROWS

import bernbench as bb
from bernbench.bases.indices import space_size


def test_matches_the_table_wherever_it_can_finish():
    def rows(row):
        return space_size(row.dimension, row.degree + row.elevation) * (1 + (row.upper is not None))

    small = [r for r in ROWS if r.constraint == "linear" and r.degree <= 4 and rows(r) <= 15]
    assert len(small) > 130
    for row in small:
        answer = bb.solve(row.problem(), "kkt:enumerate")
        assert answer.status == "optimal"
        assert answer.l2_error == pytest.approx(row.l2_error, rel=0, abs=1e-11), row
        assert row.value_error(answer.polynomial) < 1e-11, row


def test_counts_subsets_from_the_smallest():
    assert bb.solve(bb.Problem("f1", 4), "kkt:enumerate").iterations == 1
    # The empty set, {0} and then {1}.
    answer = bb.solve(bb.Problem("0.7 - x", 1), "kkt:enumerate")
    assert (answer.iterations, answer.message) == (3, "Tried 3 subsets.")
    assert list(answer.certificate.active) == [1]


def test_honours_the_time_limit():
    answer = bb.solve(bb.Problem("f2", 40), "kkt:enumerate", time_limit=0.05)
    assert (answer.status, answer.polynomial) == ("time-limit", None)
    assert answer.iterations > 1
    assert bb.judge(answer).verdict == "timeout"


def test_multipliers_are_the_active_set_solver_s():
    problem = bb.Problem("f2", 6, elevation=2, upper=0.6, preserve_mass=True)
    ours, other = (bb.solve(problem, name).certificate for name in ("kkt:enumerate", "auto"))
    assert dict(zip(ours.active, ours.multipliers, strict=True)) == pytest.approx(
        dict(zip(other.active, other.multipliers, strict=True)), rel=0, abs=1e-13
    )
    assert ours.mass_multiplier == pytest.approx(other.mass_multiplier, rel=0, abs=1e-13)
