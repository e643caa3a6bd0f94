"""Answers as other programs save them, and statuses as other solvers word them."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.io import mmwrite

import bernbench as bb
from bernbench.backends.solvers.clarabel import CLARABEL_STATUSES
from bernbench.backends.solvers.highs import HIGHS_STATUSES
from bernbench.backends.solvers.osqp import OSQP_STATUSES
from bernbench.studies.suites.answers import read_answer
from bernbench.studies.suites.statuses import status_of

X = np.array([1 / 3, -2.0, 0.0])


@pytest.fixture
def read(tmp_path):
    """By default the files have such sizes that every misreading of X would fit one of them."""

    def read(text, counts=(3, 4, 5, 6, 7, 8)):
        (path := tmp_path / "a.txt").write_text(text, encoding="utf-8")
        size = counts[0]
        program = bb.Program(None, np.ones(size), np.ones((2, size)), [1, 1], bb.Cones(nonneg=2))
        return read_answer("a", [path], program, list(counts))

    return read


def saved(save):
    save(stream := io.BytesIO())
    return stream.getvalue().decode()


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    "table",
    [pd.Series(X), pd.Series(X, name="x"), pd.DataFrame({"value": X}), pd.DataFrame([X])],
    ids=["series", "x", "column", "row"],
)
def test_all_that_pandas_writes(read, table, header, index):
    raw = read(table.to_csv(header=header, index=index))
    assert raw.status == "optimal" and raw.x.tolist() == X.tolist(), raw.message


@pytest.mark.parametrize(
    "text",
    [
        pd.Series(X).sort_values().to_csv(),
        pd.Series(X).to_csv(sep="\t"),
        pd.Series(X).to_csv(sep=";"),
        pd.Series(X, name="x").to_csv(index_label="index"),
        saved(lambda stream: np.savetxt(stream, X, header="0")),
        saved(lambda stream: np.savetxt(stream, X, header="solution", comments="")),
        saved(lambda stream: mmwrite(stream, X[:, None])),
        repr(list(X)),
        "array([T, -2. ,\n  0. ])",
        '"","x"\n"1",T\n"2",-2\n"3",0',  # R: write.csv, write.table, print and dput.
        '"V1"\n"1" T\n"2" -2\n"3" 0',
        '"","V1","V2","V3"\n"1",T,-2,0',
        '"V1" "V2" "V3"\n"1" T -2 0',
        "[1]  T -2\n[3]  0",
        "     [,1]\n[1,]  T\n[2,] -2\n[3,]  0",
        "c(T, -2, 0)",
        "Var1\nT\n-2\n0",  # MATLAB: writetable, disp and fprintf.
        "x1,x2,x3\nT,-2,0",
        "ans =\n\n  Columns 1 through 2\n\n  T  -2\n\n  Column 3\n\n  0",
        "x(1) = T\nx(2) = -2\nx(3) = 0",
        "# Objective value = 4\nX1 T\nX2 -2\nX3 0",
        "value,index\nT,0\n-2.0,1\n0.0,2",
        "3\nT\n-2.0\n0.0",
        "x T\nx -2\nx 0",
    ],
)
def test_other_headers_and_indices(read, text):
    raw = read(text.replace("T", repr(1 / 3)))
    assert raw.status == "optimal" and raw.x.tolist() == X.tolist(), raw.message


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("0\n1\n2", [0, 1, 2]),
        ("0 0.5 1.5 7", [0, 0.5, 1.5]),
        ("x\n0\n0.5\n1.5\n7", [0, 0.5, 1.5]),
        ("0.0\n0.5\n1.5\n7.0", [0, 0.5, 1.5]),
        ("0\n0\n0\n0", [0, 0, 0]),
        ("\t0\n\t1\n\t2", [0, 1, 2]),
        ("[1]\n[2]\n[3]", [1, 2, 3]),
    ],
)
def test_a_value_is_not_taken_for_a_header(read, text, x):
    raw = read(text)
    assert (raw.x.tolist(), raw.message) == (x, "")


def test_a_number_that_was_taken_for_a_header_is_mentioned(read):
    raw = read("0\n0.5\n1\n2\ny\n0\n3\n4", counts=[3])
    assert (raw.x.tolist(), raw.y.tolist()) == ([0.5, 1, 2], [3, 4])
    assert "'0' on line 1 was read as a header" in raw.message


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("0\n0.5\n1.5\n7", "line 1: '0' may be a header or index, or the start of x"),
        ("0,0.5,1.5,7", "may be a header or index"),
        ("3\n0.5\n1.5\n7", "may be a header or index"),
        ("0,5\n-2,25\n1,5", "with a point"),
        ('"";"x"\n"1";0,5\n"2";-2\n"3";0', "line 2: '0,5' may be one number or two"),
        (",0\n0,0.5\n2,1.5\n5,2.5", "does not number the rows"),
        ("NA\n1\n2\n3", "expected a number"),
        ("objective\n9\n1\n2\n3", "expected a number"),
        ("x =\n 1.0e+03 *\n 1\n 2\n 3", "expected a number"),
        ("x,y\n1.5,2\n3.5,4\n5.5,6", "expected a number"),
        ("x\n1 2 3\nx\n1 2 3", "x starts again"),
        ("status failed\n1 2 3\nstatus optimal", "given twice"),
        ("status 1\n1 2 3", "Unknown status '1'. Write one of: optimal,"),
        ("status not optimal\n1 2 3", "Unknown status"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, fault):
    raw = read(text)
    assert (raw.status, raw.x) == ("failed", None) and fault in raw.message


@pytest.mark.parametrize(
    ("word", "status"),
    [
        ("solved", "optimal"),
        ("PIQP_SOLVED", "optimal"),
        ("HighsModelStatus.kOptimal", "optimal"),
        ("Optimal solution found.", "optimal"),
        ("optimal_inaccurate", "inaccurate"),
        ("solved (inaccurate - reached max_iters)", "iteration-limit"),
        ("QPSolverOutput.PROXQP_MAX_ITER_REACHED", "iteration-limit"),
        ("TIME_LIMIT", "time-limit"),
        ("pINF_dFEAS", "infeasible"),
        ("DUAL_INFEASIBLE", "unbounded"),
        ("unsolved", "failed"),
        ("INFEASIBLE_OR_UNBOUNDED", "failed"),
    ],
)
@pytest.mark.parametrize("key", ["status: ", ""])
def test_other_solvers_words(read, key, word, status):
    raw = read(f"{key}{word}\n1 2 3")
    assert (raw.status, raw.x.tolist()) == (status, [1, 2, 3])


def test_a_word_means_what_it_means_on_our_own_routes():
    words = {str(status): status for status in bb.Status} | CLARABEL_STATUSES | OSQP_STATUSES
    words |= {word: status for word, status in HIGHS_STATUSES.items() if "Objective" not in word}
    assert {word: status_of(word) for word in words} == words
