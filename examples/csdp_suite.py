"""Answer a suite with CSDP, a C program that knows nothing of bernbench (Debian: coinor-csdp).

bernbench suite examples/csdp_suite.toml --out suite
python examples/csdp_suite.py suite answers
bernbench judge suite answers --name csdp --out judged
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

# CSDP's exit codes. Its primal is the dual of the program in the file.
STATUSES = {0: "optimal", 1: "unbounded", 2: "infeasible", 3: "inaccurate", 4: "iteration-limit"}

suite, answers = map(Path, sys.argv[1:])
answers.mkdir(parents=True, exist_ok=True)
for program in sorted(suite.resolve().glob("programs/*.dat-s")):
    with TemporaryDirectory() as scratch:  # With no param.csdp in it, the defaults hold.
        solution, start = Path(scratch, "solution"), perf_counter()
        done = subprocess.run(["csdp", program, solution], cwd=scratch, capture_output=True)
        seconds = perf_counter() - start
        x = solution.read_text().partition("\n")[0] if solution.exists() else ""
    status = STATUSES.get(done.returncode, "failed")
    text = f"status {status}\ntolerance 1e-8\ntime {seconds}\n{x}\n"
    (answers / f"{program.stem}.txt").write_text(text)
    print(program.stem, status)
