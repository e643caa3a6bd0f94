"""The one kind of cache, and setting it aside."""

from concurrent.futures import ThreadPoolExecutor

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
