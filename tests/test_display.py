"""Answers, scores and polynomials at a prompt, in a notebook and as a picture."""

import numpy as np
import pytest

import bernbench as bb


def test_results_read_as_a_few_lines():
    answer = bb.solve(bb.Problem("x - 0.5", 1, upper=2))
    assert "x - 0.5, degree 1, linear constraint, lower 0, upper 2" in str(answer)
    assert "0.25*x" in str(answer) and "0.25*x" in str(answer.polynomial)
    score = bb.judge(bb.solve(bb.Problem("f2", 4), "direct:osqp"))
    assert str(score).split()[:2] == ["verdict", "off-target"]
    assert len(repr(score)) < 100
    assert "nan" not in str(bb.Score(bb.Verdict.FAILED, "No answer.", 0.1, 1.0))


def test_a_sketch_never_shows_powers_that_cancel():
    near = bb.Polynomial([0, 1, 0, 1])
    assert near.sketch() == "3.0*x - 6.0*x**2 + 4.0*x**3"
    far = bb.Polynomial([0, 1, 0, 1], domain=(1000, 1001))
    assert far.sketch() == "bernstein coefficients 0, 1, 0, 1"
    assert bb.Polynomial(np.arange(50.0)).sketch().endswith("5, 6, …")


def test_a_users_text_stays_text_in_a_notebook():
    assert "x &lt; 0.5" in bb.solve(bb.Problem("x < 0.5", 2))._repr_html_()


@pytest.mark.parametrize("target", ["f2", "g0"])
def test_the_picture_is_fit_for_a_paper(target):
    figure = bb.solve(bb.Problem(target, 4)).plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert b"/Type3" not in figure.as_bytes("pdf")


def test_the_picture_shows_the_answer():
    answer = bb.solve(bb.Problem("sin(x)", 5, domain=(0, 6)))
    x, drawn = answer.plot().axes[0].lines[1].get_data()
    np.testing.assert_allclose(drawn, answer.polynomial(x), rtol=0, atol=1e-13)
    with pytest.raises(bb.Unsupported, match="dimensions 1 and 2"):
        bb.solve(bb.Problem("z", 1)).plot()
