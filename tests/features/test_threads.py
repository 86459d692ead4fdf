import pytest

from features.threads import THREADS, thread_map


def test_results_keep_their_order_even_when_nested():
    def row(n):
        return thread_map(lambda m: n * m, range(3))

    assert thread_map(row, range(20)) == [[0, n, 2 * n] for n in range(20)]


def test_a_failure_is_raised_and_no_more_items_are_drawn():
    items = iter(range(100))
    with pytest.raises(ZeroDivisionError):
        thread_map(lambda n: 1 / n, items)
    assert next(items) == THREADS + 1
