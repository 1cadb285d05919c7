"""Kernels that several threads run together."""

from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skdeblur._backend.kernels import threads
from skdeblur._backend.kernels.descent import mark_free
from skdeblur._backend.kernels.jit import shared
from skdeblur._backend.kernels.tracing import Value, Variable, span
from skdeblur._backend.kernels.vector import dot, projected_step, subtract_data

MUCH = 1e9  # work, for which every thread is called


@shared
def visit(piece, visits, workers, delay) -> tuple[Value]:
    total = Variable(visits[0] * 0)
    for i in span(piece.start, piece.stop):
        for _ in span(0, delay):
            workers[i] = workers[i] / 3 + 1
        visits[i] += 1
        workers[i] = piece.worker
        total.value += i
    return (total.value,)


def visited(items, delay=0):
    visits, workers = np.zeros((2, items.stop + 3))
    assert visit(items, MUCH, visits, workers, delay) == (sum(items),)
    np.testing.assert_array_equal(visits, np.isin(np.arange(len(visits)), items))
    return set(workers)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_each_item_is_done_once_whoever_else_calls(cores, count):
    cores(count)
    ranges = [range(i % 5, i % 5 + i % 43) for i in range(600)]
    with ThreadPoolExecutor(3) as pool:
        workers = set().union(*pool.map(visited, ranges, [2000] * len(ranges)))
    assert workers <= set(range(count))


def test_helpers_take_part_within_the_limit_and_then_leave(cores):
    cores(4)
    with threads.thread_limit(2):
        seen = [visited(range(16), 10**5) for _ in range(20)]
    assert set().union(*seen) == {0, 1}
    assert not wait(threads._pool().polls.values(), timeout=120).not_done


def test_a_kernel_does_not_wait_for_a_helper_that_is_busy(cores):
    cores(2)
    assert threads._pool().executor.submit(visited, range(16)).result(timeout=120) == {0}


def test_a_sum_is_rounded_alike_on_any_threads(cores, rng):
    a, sums = rng.standard_normal(700_001, np.float32), set()
    for count in (1, 2, 5):
        cores(count)
        sums.add(dot(a, a))
    assert len(sums) == 1
    assert sums.pop() == pytest.approx(a.astype(float) @ a, rel=1e-12)


@given(size=st.integers(0, 150), dtype=st.sampled_from([np.float32, np.float64]))
def test_fused_passes_reach_the_last_element_and_no_further(size, dtype):
    x, gradient, upper, out = np.random.default_rng(size).standard_normal((4, size + 1), dtype)
    upper, beyond, free = abs(upper), out[-1], np.ones(size + 1, bool)
    expected = np.clip(x - gradient / 2, 0, upper)[:-1]
    sums = projected_step(out[:-1], x[:-1], -0.5, gradient[:-1], 0, upper[:-1])
    np.testing.assert_array_equal(out, [*expected, beyond])
    move = (expected - x[:-1]).astype(float)
    assert sums == pytest.approx((move @ gradient[:-1], move @ move))
    held = ((x <= 0) & (gradient >= 0))[:-1]
    mark_free(gradient[:-1], free[:-1], x[:-1], 0, np.inf)
    np.testing.assert_array_equal(free, [*~held, True])


def test_a_nan_reaches_the_residual():
    blurred = np.ones(40, np.float32)
    blurred[3] = np.nan
    assert np.isnan(subtract_data(blurred, np.zeros_like(blurred), 1.0, np.inf))
