import json
import subprocess
import sys

import numpy as np
import pytest

import bernbench as bb

DIP = "t;v;w\n0;0;1\n1;3;2\n2;1,0;1\n"


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "dip.csv").write_text(DIP)
    return path


def fitted(command, *arguments):
    code, out, err = command("fit", *arguments, "--json")
    assert code == 0, err
    return json.loads(out)


def test_the_lines_of_a_fit(command, table):
    """The optimum is (9 + 11(4t − t²))/26, whose residuals are 9, −36 and 27 over 26."""
    code, out, _ = command("fit", table, "--degree", 2, "--shape", "increasing")
    lines = {line[:18].strip(): line[18:] for line in out.splitlines()}
    assert code == 0
    assert "dip.csv: 3 points" in " ".join(out.split())
    assert lines["columns"] == "x from column 1 't', y from column 2 'v'. Not used: column 3 'w'"
    assert lines["l2_error"].startswith(f"{np.sqrt(702) / 26:.9e}")
    assert lines["binds"] == "zero slope at x = 2"
    assert eval(lines["polynomial"], {"x": 1}) == pytest.approx(42 / 26, abs=1e-13)
    assert lines["verdict"].startswith("accurate")


def test_no_bounds_unless_asked(command, table):
    record = fitted(command, table, "--degree", 2, "--x", "V", "--y", 1, "--domain", "-9,9")
    assert (record["lower"], record["constraint"], record["binding"]) == (None, "cone", [])
    assert record["power_coefficients"] == pytest.approx([0, 17 / 6, -5 / 6], abs=1e-13)
    assert (record["target"], record["points"], record["read"]["lines"]) == ("dip.csv", 3, [2, 4])


@pytest.mark.parametrize(
    ("flags", "binding"),
    [
        ("--upper 2 --weights w", [("upper", "at", 1)]),
        (
            "--shape increasing --preserve-mass --lower 1",
            [("increasing", "at", 1), ("lower", "at", 1)],
        ),
        ("--shape convex", [("convex", "everywhere", 0)]),
        ("--shape increasing --backend direct:clarabel --accuracy 1e-3", [("increasing", "at", 1)]),
        ("--shape increasing --elevation 3", [("increasing", "coefficients", 1)]),
    ],
)
def test_where_it_binds(command, table, flags, binding):
    record = fitted(command, table, "--degree", 2, *flags.split())
    found = sorted((b["constraint"], b["how"], len(b["points"])) for b in record["binding"])
    assert (found, record["verdict"]) == (binding, "accurate")


def test_on_a_triangle(command, tmp_path):
    points = np.random.default_rng(0).dirichlet([1, 1, 1], 40)[:, :2]
    values = ((points - 0.3) ** 2).sum(axis=1) - 0.05
    np.savetxt(path := tmp_path / "t.txt", np.column_stack([points, values]))
    flags = "--degree", 2, "--x", 1, "--x", 2, "--lower", 0, "--plot", tmp_path / "t.png"
    record = fitted(command, path, *flags)
    assert (record["constraint"], record["verdict"]) == ("sos", "accurate")
    ((place,),) = (entry["points"] for entry in record["binding"])
    assert 0 <= bb.fit(points, values, 2, lower=0).polynomial(*place) < 1e-5


def test_the_plot_has_both_fits_and_replaces_only_its_own(command, table):
    picture = table.with_suffix(".svg")
    arguments = "fit", table, "--degree", 2, "--upper", 2, "--plot", picture
    assert command(*arguments)[0] == command(*arguments)[0] == 0
    axes = bb.fit([0, 1, 2], [0, 3, 1], 2, upper=2).plot().axes[0]
    drawn = {line.get_label(): max(line.get_ydata()) for line in axes.lines}
    highest = {"points": 3, "fit": 2, "unconstrained fit": 3.025, "upper": 2}
    assert drawn == pytest.approx(highest, abs=1e-5)
    picture.write_text("mine")
    assert (command(*arguments)[0], picture.read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit dip.csv --degree 3", "highest possible degree is 2"),
        ("fit dip.csv --degree 1 --domain 0,1", "outside the domain, in line 4"),
        ("fit dip.csv --degree 1 --decimal both", "Unknown decimal"),
        ("fit none.csv --degree 1", "Cannot read 'none.csv'"),
        ("solve dip.csv --degree 1", "bernbench fit"),
    ],
)
def test_mistakes(command, table, monkeypatch, arguments, message):
    monkeypatch.chdir(table.parent)
    code, out, err = command(*arguments.split())
    assert (code, out) == (2, "")
    assert message in err


def test_standard_input_reaches_the_solvers_process():
    command = [sys.executable, "-m", "bernbench", "fit", "-", "--degree=0", "--weights=w", "--json"]
    record = json.loads(subprocess.check_output(command, input=DIP.encode("utf-16")))
    assert record["power_coefficients"] == pytest.approx([7 / 4], abs=1e-14)


def test_a_saved_spline_is_evaluated_on_a_column(command, tmp_path):
    rows = [f"{day:02}/01/2024,{2 * day}%" for day in range(9, 20)]
    (table := tmp_path / "t.csv").write_text("\n".join(["day,share", *rows, "20/01/2024,NA"]))
    flags = "--degree", 1, "--pieces", 2, "--skip-missing", "--condition", "q' >= 0"
    for _ in range(2):  # It replaces its own file.
        code, out, _ = command("fit", table, *flags, "--save", curve := tmp_path / "q.json")
        assert code == 0 and "Left out 1 row" in " ".join(out.split())
    code, out, err = command("evaluate", curve, table)
    day, value = out.splitlines()[-1].split(",")
    assert (code, day, float(value)) == (0, "2024-01-20", pytest.approx(40, abs=1e-9))
    assert "read column 1 'day'" in err
    (values := tmp_path / "v.txt").write_text("share\n21\n")
    assert command("evaluate", curve, values, "--inverse")[1] == "q,x\n21.0,2024-01-10T12:00:00\n"
    assert command("evaluate", curve, values)[0] == 2
    assert command("fit", table, *flags, "--save", table)[0] == 2
    assert sorted(file.name for file in tmp_path.iterdir()) == ["q.json", "t.csv", "v.txt"]


def test_evaluate_names_the_lines_outside_or_does_as_it_is_told(command, tmp_path):
    bb.Polynomial([0, 0, 1]).save(curve := tmp_path / "q.json")
    (table := tmp_path / "t.csv").write_text("x\n0.25\n3\n")

    def last(*flags):
        code, out, _ = command("evaluate", curve, table, *flags)
        assert code == 0
        return float(out.split(",")[-1])

    with pytest.warns(bb.AccuracyWarning, match="does not reach line 3"):
        assert last() == 9
    assert (last("--outside", "constant"), last("--outside", "linear")) == (1, 5)
    assert last("--inverse", "--outside", "linear") == pytest.approx(2, abs=1e-14)
    assert np.isnan(last("--inverse", "--outside", "nan"))
    for flags in (["--outside", "error"], ["--inverse"]):
        code, out, err = command("evaluate", curve, table, *flags)
        assert (code, out) == (2, "") and "line 3" in " ".join(err.split())


def test_a_saved_curve_that_was_edited_is_kept(command, table):
    arguments = "fit", table, "--degree", 1, "--no-judge", "--save", table.with_suffix(".json")
    assert command(*arguments)[0] == command(*arguments)[0] == 0
    edited = arguments[-1].read_text().replace('"dates": false', '"dates": true')
    arguments[-1].write_text(edited)
    assert command(*arguments)[0] == 2 and arguments[-1].read_text() == edited


@pytest.mark.parametrize("suffix", [".png", ".pdf"])
def test_a_picture_is_known_by_its_own_checksum(command, table, suffix):
    arguments = "fit", table, "--degree", 1, "--no-judge", "--plot", table.with_suffix(suffix)
    assert command(*arguments)[0] == command(*arguments)[0] == 0
    assert len([*table.parent.iterdir()]) == 2
    arguments[-1].write_bytes(arguments[-1].read_bytes().replace(b"Matplotlib", b"Matplotlic"))
    assert command(*arguments)[0] == 2


def test_a_default_bound_far_inside_the_target_is_said():
    command = [sys.executable, "-m", "bernbench", "solve", "sin(x)", "--degree=3", "--domain=0,6"]
    for flags, is_said in ([], True), (["--lower=0"], False):
        ran = subprocess.run([*command, "--no-judge", *flags], capture_output=True, text=True)
        assert ("--lower none" in ran.stderr) == is_said and "lower 0" in ran.stdout


def test_a_study_says_which_columns_and_lines_it_read(command, tmp_path):
    (tmp_path / "t.csv").write_text("id,day,height\n1,0,0.4\n2,1,0.2\n3,2,0.5\n4,3,0.6\n")
    (study := tmp_path / "s.toml").write_text(
        '[[sweep]]\ntarget = { file = "t.csv", x = "day" }\ndegree = 1\n'
    )
    said = "4 points, lines 2 to 5. x from column 2 'day', y from column 3 'height'"
    assert said in command("run", study, "--dry-run")[1]
    assert command("run", study, "--out", tmp_path / "out", "--jobs", 1)[0] == 0
    assert said in (tmp_path / "out" / "report.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("status", "scale", "why"),
    [("time-limit", 1, "time-limit"), ("inaccurate", -1, "breaks"), ("optimal", 1e9, "a constant")],
)
def test_a_fit_that_is_of_no_use_is_not_saved(command, table, monkeypatch, status, scale, why):
    from bernbench.backends import in_house

    def astray(problem, solver, settings):
        curve = problem.polynomial(scale * np.arange(3.0), "bernstein")
        found = solver.solve(problem.description, settings)
        return found._replace(status=bb.Status(status), polynomial=curve)

    monkeypatch.setattr(in_house, "_solution", astray)
    saved = table.with_name("curve.json")
    flags = "--degree", 2, "--shape", "increasing", "--no-judge", "--save", saved
    code, _, err = command("fit", table, *flags)
    assert code == 1 and not saved.exists()
    assert "was not written" in err and why in err
