"""The store's tables, and the steps that bring an older store up to date.

Released formats must open for ever. To change the format, leave the released steps as
they are, and append one to ``MIGRATIONS``: new stores are built by the same steps.
"""

APPLICATION_ID = int.from_bytes(b"bern")

VECTOR = "<f8"
"""A vector is stored as little-endian float64. Nothing is a pickle."""

FORMAT_1 = """
CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE plan (row INTEGER PRIMARY KEY, attempt TEXT NOT NULL, problem INTEGER NOT NULL);
CREATE TABLE problems (
    key TEXT PRIMARY KEY, curve TEXT NOT NULL, target TEXT NOT NULL, function TEXT,
    dimension INTEGER, domain TEXT, degree INTEGER, "constraint" TEXT, elevation INTEGER,
    lower REAL, upper REAL, preserve_mass INTEGER
);
CREATE TABLE curves (key TEXT PRIMARY KEY, divisions INTEGER, samples BLOB);
CREATE TABLE optima (
    problem_key TEXT PRIMARY KEY, reference_error REAL, projection_error REAL, floor REAL,
    scale REAL, polynomial_basis TEXT, coefficients BLOB, reference TEXT, message TEXT
);
CREATE TABLE conditioning (
    problem_key TEXT, basis TEXT, objective TEXT, objective_condition REAL,
    constraint_condition REAL, basis_condition REAL, kkt_condition REAL, rounding_floor REAL,
    nonconvex INTEGER, message TEXT, PRIMARY KEY (problem_key, basis, objective)
);
CREATE TABLE programs (
    problem_key TEXT, basis TEXT, objective TEXT, program BLOB, message TEXT,
    PRIMARY KEY (problem_key, basis, objective)
);
CREATE TABLE environments (id INTEGER PRIMARY KEY, description TEXT NOT NULL UNIQUE);
CREATE TABLE attempts (
    key TEXT PRIMARY KEY, problem_key TEXT NOT NULL, formulation TEXT, basis TEXT, objective TEXT,
    backend TEXT, tolerance REAL, options TEXT, time_limit REAL, repeats INTEGER,
    solver_version TEXT, status TEXT, raw_status TEXT, verdict TEXT, l2_error REAL,
    excess_error REAL, distance REAL, violation REAL, excursion REAL, mass_error REAL,
    primal_residual REAL, dual_residual REAL, cone_residual REAL, gap REAL, iterations INTEGER,
    build_time REAL, solve_time REAL, total_time REAL, reason TEXT, message TEXT,
    finished TEXT, environment INTEGER, settings TEXT, polynomial_basis TEXT,
    coefficients BLOB, x BLOB, y BLOB, samples BLOB, output TEXT
);
"""

# A problem is described in JSON, so that a new field or a new kind needs no new format. ``form`` is
# the formulation's name, and empty for the default. A diagnosis's trials are attempts outside the
# plan. SQLite's own json_object would round the bounds, so the store supplies exact_json.
FORMAT_2 = """
ALTER TABLE problems RENAME TO old_problems;
CREATE TABLE problems (
    key TEXT PRIMARY KEY, kind TEXT NOT NULL, curve TEXT NOT NULL, description TEXT NOT NULL
);
INSERT INTO problems SELECT key, 'problem', curve, printf(
    '{"target": %s, "function": %s, "degree": %d, "dimension": %d, "domain": %s, "constraint": %s, '
    || '"elevation": %d, "lower": %s, "upper": %s, "preserve_mass": %s}',
    exact_json(target), exact_json(function), degree, dimension, coalesce(domain, 'null'),
    exact_json("constraint"), elevation, exact_json(lower), exact_json(upper),
    CASE WHEN preserve_mass THEN 'true' ELSE 'false' END
) FROM old_problems;
DROP TABLE old_problems;

ALTER TABLE conditioning RENAME TO old_conditioning;
CREATE TABLE conditioning (
    problem_key TEXT, basis TEXT, objective TEXT, objective_condition REAL,
    constraint_condition REAL, basis_condition REAL, kkt_condition REAL, rounding_floor REAL,
    nonconvex INTEGER, message TEXT, form TEXT, PRIMARY KEY (problem_key, form, basis, objective)
);
INSERT INTO conditioning SELECT *, '' FROM old_conditioning;
DROP TABLE old_conditioning;

ALTER TABLE programs RENAME TO old_programs;
CREATE TABLE programs (
    problem_key TEXT, basis TEXT, objective TEXT, program BLOB, message TEXT, form TEXT,
    PRIMARY KEY (problem_key, form, basis, objective)
);
INSERT INTO programs SELECT *, '' FROM old_programs;
DROP TABLE old_programs;

ALTER TABLE optima ADD COLUMN quadrature_error REAL;
ALTER TABLE optima ADD COLUMN optimal_value REAL;
ALTER TABLE attempts ADD COLUMN form TEXT NOT NULL DEFAULT '';
ALTER TABLE attempts ADD COLUMN formulate_time REAL;
ALTER TABLE attempts ADD COLUMN overshoot REAL;
ALTER TABLE attempts ADD COLUMN objective_value REAL;
ALTER TABLE attempts ADD COLUMN judged_against TEXT;
CREATE TABLE diagnoses (
    attempt TEXT PRIMARY KEY, cause TEXT, remedy TEXT, diagnosis TEXT, trials TEXT
);
"""

# A remark is what the other rows of the study show about an attempt. It is added to its reason.
FORMAT_3 = """
ALTER TABLE attempts ADD COLUMN wrong_duals INTEGER;
ALTER TABLE attempts ADD COLUMN absolute_primal REAL;
ALTER TABLE attempts ADD COLUMN absolute_dual REAL;
ALTER TABLE attempts ADD COLUMN absolute_gap REAL;
ALTER TABLE attempts ADD COLUMN distance_floor REAL;
ALTER TABLE attempts ADD COLUMN time_spread REAL;
ALTER TABLE attempts ADD COLUMN setup_time REAL;
ALTER TABLE attempts ADD COLUMN own_clock INTEGER;
ALTER TABLE optima ADD COLUMN backward_error REAL;
CREATE TABLE remarks (attempt TEXT PRIMARY KEY, remark TEXT NOT NULL);
"""

FORMAT_4 = "".join(f"ALTER TABLE attempts ADD COLUMN dimacs_{k} REAL;\n" for k in range(1, 7))

MIGRATIONS: list[str] = [FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4]
"""The SQL at index n takes a store from format n to n + 1. Format 0 is an empty file."""
