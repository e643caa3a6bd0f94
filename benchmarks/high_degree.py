"""The command's CPU time from a cold start, at high degree over degree 10."""

import os
import subprocess

TARGETS = ("f2", "abs(x - 0.3)", "x > 0.3")
DEGREES = (10, 500, 1000)
REPEATS = 3


def seconds(target: str, degree: int) -> float:
    """The CPU time of one command, with that of its own processes."""
    flags = ["--degree", str(degree), "--constraint", "cone", "--no-judge"]
    before = os.times()
    subprocess.run(["bernbench", "solve", target, *flags], check=True, capture_output=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


if __name__ == "__main__":
    for target in TARGETS:
        times = {m: min(seconds(target, m) for _ in range(REPEATS)) for m in DEGREES}
        cells = (f"{m}: {t:.1f} s, {t / times[DEGREES[0]]:.1f}x" for m, t in times.items())
        print(f"{target:14}", *cells, sep="   ", flush=True)
