"""What is written reads back, with our readers and with HiGHS's and MOSEK's."""

import gzip
import shutil
import subprocess
from contextlib import suppress

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import bernbench as bb
from bernbench.programs.files.formats import encode, read_contents
from bernbench.programs.files.text import Lines, over_root_two

LINEAR = {"zero", "nonneg", "P", "offset"}
HELD = {
    ".qps": LINEAR,
    ".mat": LINEAR,
    ".dat-s": {"nonneg", "psd"},
    ".cbf": {"zero", "nonneg", "soc", "psd", "offset"},
    ".npz": LINEAR | {"soc", "psd"},
}


def drawn(seed, parts, decades=(-300, 18)):
    """A Program with these parts, whose numbers use every bit. Some rows and columns are empty."""
    random = np.random.default_rng(seed)

    def numbers(*shape):
        values = random.normal(size=shape) * 10.0 ** random.integers(*decades, shape)
        return values * (random.random(shape) < 0.6)

    sizes = {"zero": random.integers(3), "nonneg": random.integers(1, 4)}
    sizes |= {kind: random.integers(1, 5, random.integers(3)) for kind in ("soc", "psd")}
    cones = bb.Cones(**{kind: size for kind, size in sizes.items() if kind in parts})
    size = random.integers(1, 6)
    half = numbers(size, size)
    P = half + half.T if "P" in parts and half.any() else None
    offset = numbers(1)[0] if "offset" in parts else 0
    return bb.Program(
        P, numbers(size), numbers(cones.rows, size), numbers(cones.rows), cones, offset
    )


def plain(program):
    P = None if program.P is None else program.P.toarray().tolist()
    rows = program.A.toarray().tolist(), program.b.tolist()
    return P, program.c.tolist(), rows, program.cones, program.offset


@pytest.mark.parametrize("suffix", HELD)
@pytest.mark.parametrize("seed", range(12))
def test_every_bit_survives(suffix, seed, tmp_path):
    program = drawn(seed, HELD[suffix])
    if suffix == ".dat-s":  # A variable that is in no row would get new rows.
        A = program.A.toarray()
        A[0, ~A.any(axis=0)] = 1
        program = bb.Program(None, program.c, A, program.b, program.cones)
    path = tmp_path / ("a.b" + [suffix, suffix.upper(), suffix + ".gz", suffix + ".GZ"][seed % 4])
    written = bb.write_program(program, path)
    assert (written.changes, written.variables) == ((), program.c.size)
    assert plain(bb.read_program(path)) == plain(program)
    data = gzip.decompress(path.read_bytes()) if seed % 4 > 1 else path.read_bytes()
    assert data == encode(program, "again" + suffix).data
    assert list(tmp_path.iterdir()) == [path]


@settings(max_examples=300)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_entry_off_the_diagonal_survives(value):
    word = over_root_two(value)
    assert Lines(b"").svec_entry(word, 1, 0) == value
    assert float(word) == pytest.approx(value / 2**0.5, rel=5e-16, abs=1e-323)


def test_short_numerals_stay_short():
    for word in ("1", "0.1", "-2.5", "3.240558e-7"):
        assert over_root_two(Lines(b"").svec_entry(word, 1, 0)) == word


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_half_a_binary_file_is_refused(suffix):
    whole = encode(drawn(0, HELD[suffix]), "a" + suffix).data
    for length in range(0, len(whole) // 2, 13):
        with pytest.raises(bb.InvalidProblem, match=r"Cannot read 'a\."):
            read_contents("a" + suffix, whole[:length])


@pytest.mark.parametrize("suffix", [".qps", ".dat-s", ".cbf"])
@settings(max_examples=60)
@given(seed=st.integers(0, 99), where=st.floats(0, 1), cut=st.integers(0, 9), data=st.data())
def test_a_damaged_text_is_read_or_refused_and_never_crashes(suffix, seed, where, cut, data):
    whole = encode(drawn(seed, HELD[suffix]), "a" + suffix).data
    words = [b"", b" ", b"\n", b"-", b"9", b"0", b"e999", b"nan", b"*", b"\xff", b",", b"\nRHS\n"]
    start, word = int(where * len(whole)), data.draw(st.sampled_from(words))
    for damaged in (whole[:start], whole[:start] + word + whole[start + cut :]):
        with suppress(bb.InvalidProblem):
            assert isinstance(read_contents("a" + suffix, damaged).program, bb.Program)


@pytest.mark.parametrize("suffix", [".dat-s", ".cbf"])
@pytest.mark.parametrize("objective", ["quadratic", "least-squares", "norm"])
@pytest.mark.parametrize("constraint", ["linear", "cone"])
def test_a_reformulation_has_the_same_optimum(suffix, objective, constraint, tmp_path):
    problem = bb.Problem("f2", 3, constraint=constraint, preserve_mass=True)
    form, exact = bb.formulate(problem, "chebyshev", objective), bb.reference(problem)
    written = bb.write_program(form.program, tmp_path / f"f2{suffix}")
    raw = bb.solve_program(bb.read_program(written.path))
    value = exact.l2_error**2 - exact.projection_error**2
    assert raw.objective == pytest.approx(value ** (0.5 if objective == "norm" else 1), 0, 1e-7)
    assert exact.distance(form.decode(written.restore(raw.x))) < 1e-4  # The root of the gap.
    with pytest.raises(bb.InvalidProblem, match=f"has {written.variables} variables"):
        written.restore(raw.x[1:])


@pytest.mark.parametrize("suffix", [".dat-s", ".cbf"])
def test_the_quadratic_objective_is_reformulated_without_rounding(suffix):
    P = sparse.block_diag([[[0.7, 0.1], [0.1, 0.3]], [[0.0]], [[1 / 3]]])
    program = bb.Program(P, [1, -2, 1, 0.1], [[1, 0, -1, 0]], [0.2], bb.Cones(nonneg=1), -0.9)
    again = read_contents("a" + suffix, encode(program, "a" + suffix).data).program
    values = [float(bb.reference(each).objective) for each in (program, again)]
    assert values[1] == pytest.approx(values[0], rel=2e-15, abs=0)  # Reading rounds √2.


@pytest.mark.parametrize(
    ("suffix", "program", "why"),
    [
        (".qps", bb.Program(None, [1], [[1], [1]], [0, 1], bb.Cones(soc=[2])), "hold no second"),
        (".mat", bb.Program(None, [1], [[1]], [1e20], bb.Cones(nonneg=1)), "for infinity"),
        (".cbf", bb.Program([[-1]], [1]), "not positive semidefinite"),
        (".dat-s", bb.Program([[1, 1], [1, 1 - 2**-53]], [0, 0]), "not positive semidefinite"),
    ],
)
def test_a_refusal_leaves_the_file_alone(suffix, program, why, tmp_path):
    (path := tmp_path / f"a{suffix}").write_text("mine")
    with pytest.raises(bb.Unsupported, match=why):
        bb.write_program(program, path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize("suffix", HELD)
def test_a_singular_objective_with_no_constraints(suffix, tmp_path):
    written = bb.write_program(bb.Program([[1, 1], [1, 1]], [-1, -1]), tmp_path / f"a{suffix}")
    raw = bb.solve_program(bb.read_program(written.path))
    assert raw.objective == pytest.approx(-0.5, rel=0, abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_highs_reads_our_qps(seed, tmp_path):
    program = drawn(seed, LINEAR, decades=(-4, 8))  # HiGHS drops entries under 1e-9.
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    path = bb.write_program(program, tmp_path / "a.mps").path
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    model = highs.getModel()
    lp, Q, A = model.lp_, model.hessian_, model.lp_.a_matrix_
    assert set(lp.col_lower_) == {-np.inf} and set(lp.col_upper_) == {np.inf}
    zero = np.isfinite(lp.row_lower_).sum()
    assert list(lp.row_lower_[:zero]) == list(lp.row_upper_[:zero])
    half = sparse.csc_matrix((Q.value_, Q.index_, Q.start_)) if Q.dim_ else None
    P = None if half is None else half + sparse.tril(half, -1).T
    A = sparse.csc_matrix((A.value_, A.index_, A.start_), shape=(lp.num_row_, lp.num_col_))
    cones = bb.Cones(zero, lp.num_row_ - zero)
    assert plain(bb.Program(P, lp.col_cost_, A, lp.row_upper_, cones, lp.offset_)) == plain(program)


def from_mosek(path):
    """The Program that MOSEK's reader finds, which needs no licence."""
    mosek = pytest.importorskip("mosek")
    with mosek.Task() as task:
        task.readdata(str(path))
        size, height = task.getnumvar(), task.getnumcon()
        assert set(task.getvarboundslice(0, size)[0]) == {mosek.boundkey.fr}
        assert task.getobjsense() == mosek.objsense.minimize and not task.getnumbarvar()

        def matrix(rows, columns, values, count):
            where = np.array(rows, dtype=int), np.array(columns, dtype=int)
            return sparse.coo_matrix((values, where), shape=(count, size), dtype=float).toarray()

        half = matrix(*task.getqobj()[1:], size)
        A = matrix(*task.getatrip(), height)
        keys, lower, upper = task.getconboundslice(0, height)
        assert set(keys) <= {mosek.boundkey.fx, mosek.boundkey.up}
        zero = sum(
            low == high and key == mosek.boundkey.fx
            for key, low, high in zip(keys, lower, upper, strict=True)
        )
        rows, b = [A], [upper]
        F = matrix(*task.getafeftrip(), task.getnumafe())
        kinds = "rzero", "rplus", "quadratic_cone", "svec_psd_cone"
        sizes = {getattr(mosek.domaintype, kind): [] for kind in kinds}
        for cone in range(task.getnumacc()):
            indices = list(task.getaccafeidxlist(cone))
            sizes[task.getdomaintype(task.getaccdomain(cone))].append(len(indices))
            rows.append(-F[indices])
            b.append(np.array([task.getafeg(i) for i in indices]) - task.getaccb(cone))
        equal, nonneg, soc, psd = sizes.values()
        orders = [int((2 * length) ** 0.5) for length in psd]
        cones = bb.Cones(zero + sum(equal), height - zero + sum(nonneg), soc, orders)
        P = half + np.tril(half, -1).T if half.any() else None
        return bb.Program(P, task.getc(), np.vstack(rows), np.concatenate(b), cones, task.getcfix())


@pytest.mark.parametrize("suffix", [".qps", ".cbf"])
@pytest.mark.parametrize("seed", range(8))
def test_mosek_reads_our_files(suffix, seed, tmp_path):
    program = drawn(seed, HELD[suffix], decades=(-4, 8))
    found = from_mosek(bb.write_program(program, tmp_path / f"a{suffix}").path)
    assert found.cones == program.cones
    for name in ("P", "c", "A", "b", "offset"):
        if (ours := getattr(program, name)) is not None:
            pair = [x.toarray() if sparse.issparse(x) else x for x in (getattr(found, name), ours)]
            np.testing.assert_allclose(*pair, rtol=5e-16 if program.cones.psd else 0, atol=0)


@pytest.mark.parametrize("suffix", [".qps", ".cbf"])
def test_we_read_what_mosek_writes(suffix, tmp_path):
    mosek = pytest.importorskip("mosek")
    constraint, objective = ("linear", "quadratic") if suffix == ".qps" else ("cone", "norm")
    program = bb.formulate(
        bb.Problem("f2", 4, constraint=constraint), "legendre", objective
    ).program
    with mosek.Task() as task:
        task.readdata(str(bb.write_program(program, tmp_path / f"ours{suffix}").path))
        task.writedata(str(theirs := tmp_path / f"theirs{suffix.replace('q', 'm')}"))
    values = [float(bb.reference(each).objective) for each in (program, bb.read_program(theirs))]
    assert values[1] == pytest.approx(values[0], rel=1e-11, abs=0)


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize(("cost", "status"), [(0, "optimal"), (2, "unbounded"), (-2, "unbounded")])
def test_an_unused_variable_keeps_the_optimum_and_csdp_takes_it(place, cost, status, tmp_path):
    c, row = np.insert([1.0], place, cost), np.insert([-1.0], place, 0)
    program = bb.Program(None, c, [row], [-3], bb.Cones(nonneg=1))  # x ≥ 3
    written = bb.write_program(program, tmp_path / "a.dat-s")
    assert (written.variables, len(written.changes)) == (2, 1)
    raw = bb.solve_program(bb.read_program(written.path))
    assert raw.status == status
    if not shutil.which("csdp"):
        pytest.skip("csdp is not installed")
    done = subprocess.run(["csdp", "a.dat-s", "a.sol"], cwd=tmp_path, capture_output=True)
    assert done.returncode == {"optimal": 0, "unbounded": 1}[status], done.stdout
    if status == "optimal":
        x = (tmp_path / "a.sol").read_text().partition("\n")[0].split()
        assert program.objective(written.restore(x)) == pytest.approx(3, abs=1e-7)
