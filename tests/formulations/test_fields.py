"""One declaration makes a field: a copy of the package gets a new one, and nothing else."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import bernbench as bb

DECLARATION = """
    lipschitz: float | None = _declare(
        None, partial(real_number, "lipschitz"), "float64", "A bound on the slope.", absent="none"
    )

    def __post_init__"""

SCRIPT = """
import json, pickle
import bernbench as bb
from bernbench.cli import app

posed = bb.Problem("f2", 2, lipschitz=3)
answer = bb.solve(bb.Problem("f2", 2))
refused = []
for use in (
    bb.solve, bb.formulate, bb.reference, bb.conditioning,
    lambda p: bb.solve(p, "direct:osqp"), lambda p: bb.baseline(p, "projection"),
    lambda p: app(["solve", "f2", "--degree", "2", "--lipschitz", "3"], standalone_mode=False),
):
    try:
        use(posed)
    except bb.Unsupported as error:
        refused.append("lipschitz" in str(error))
sweep = {"target": "f2", "degree": 2, "lipschitz": ["none", 1, "2"]}
table = bb.run_study({"sweep": sweep}, "out", jobs=1, progress=False)
print(json.dumps({
    "distinct": posed != answer.problem and pickle.loads(pickle.dumps(posed)) == posed,
    "refused": refused,
    "rows": table[["problem", "lipschitz", "verdict"]].fillna("").values.tolist(),
    "again": bb.Study.from_file("out/study.toml").sweeps[0].lipschitz,
    "label": "lipschitz 2" in open("out/report.html", encoding="utf-8").read(),
}))
"""


def test_a_new_field_is_followed_everywhere_and_refused_by_what_does_not_know_it(tmp_path):
    package = shutil.copytree(Path(bb.__file__).parent, tmp_path / "bernbench")
    fields = package / "formulations" / "fields.py"
    text = fields.read_text(encoding="utf-8")
    fields.write_text(text.replace("\n    def __post_init__", DECLARATION), encoding="utf-8")
    ran = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
    assert json.loads(ran.stdout) == {
        "distinct": True,
        "refused": [True] * 7,
        "rows": [[1, "", "accurate"], [2, 1, "unsupported"], [3, 2, "unsupported"]],
        "again": [None, 1, 2],
        "label": True,
    }
