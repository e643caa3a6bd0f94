"""The command line of a benchmark that is made of named parts."""

import argparse
from collections.abc import Callable, Mapping, Sequence

from threadpoolctl import threadpool_limits


def run_parts(
    about: str, parts: Mapping[str, Callable[[], None]], default: Sequence[str] = ()
) -> None:
    """Run the parts that the user names, on one thread. With none, run ``default`` or else all."""
    parser = argparse.ArgumentParser(description=about.partition("\n")[0])
    names, usual = ", ".join(parts), ", ".join(default) or "all"
    parser.add_argument("parts", nargs="*", help=f"any of {names}; by default {usual}")
    chosen = parser.parse_args().parts or default or parts
    if unknown := [name for name in chosen if name not in parts]:
        parser.error(f"There is no part {unknown[0]!r}. Choose from {names}.")
    with threadpool_limits(1):
        for name in chosen:
            parts[name]()
