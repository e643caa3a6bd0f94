import pytest

import bernbench as bb
from bernbench.studies.planning.plan import plan_study


@pytest.mark.parametrize("elevations", [[0, 2], [2, 0]])
def test_each_row_gets_the_defaults_of_its_own_problem(elevations):
    sweep = {"target": "f2", "degree": [4, 40], "elevation": elevations, "backend": "direct:osqp"}
    routes = {
        (a.problem.degree, a.problem.elevation): (a.method.basis, a.method.objective)
        for a in plan_study(bb.Study("defaults", [sweep])).attempts
    }
    assert routes == {
        (4, 0): ("bernstein", "quadratic"),
        (40, 0): ("bernstein", "quadratic"),
        (4, 2): ("legendre", "least-squares"),
        (40, 2): ("bernstein", "quadratic"),
    }
