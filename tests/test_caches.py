"""The one kind of cache, and setting it aside."""

from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pkgutil import walk_packages

import pytest

from bernbench.caches import cached, cold_caches


@cached(2)
def token(key):
    return object()


def test_the_most_recent_results_are_kept():
    first, second = token(1), token(2)
    assert token(1) is first
    token(3)
    assert token(1) is first and token(2) is not second


def test_cold_caches_start_empty_and_cost_the_shared_ones_nothing():
    warm = token(1)
    with cold_caches(), ThreadPoolExecutor(1) as other_thread:
        cold = token(1)
        assert cold is not warm and token(1) is cold
        assert other_thread.submit(token, 1).result() is warm
    assert token(1) is warm


@pytest.mark.parametrize("room", ["numerics", "bases", "targets", "formulations", "backends.kkt"])
def test_no_cache_that_a_solver_can_reach_escapes_a_cold_timing(room):
    package = import_module(f"bernbench.{room}")
    names = [found.name for found in walk_packages(package.__path__, f"{package.__name__}.")]
    assert names
    for module in [package, *map(import_module, names)]:
        assert [name for name, value in vars(module).items() if hasattr(value, "cache_clear")] == []
