"""Traced kernels against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skdeblur._backend.kernels import threads
from skdeblur._backend.kernels.jit import traced
from skdeblur._backend.kernels.simd import (
    deinterleave,
    in_double,
    interleave,
    lane_numbers,
    lane_order,
    lane_sum,
    lanes,
    load,
    load_where,
    splat,
    store,
    transposed,
)
from skdeblur._backend.kernels.tracing import Value, Variable, either, maximum, span


@traced
def sum_above(values, floor, squared) -> tuple[Value]:
    total = Variable(in_double(splat(values, 0)))
    for i in span(0, values.shape[0], lanes(values)):
        above = maximum(
            load_where(lane_numbers(values, i) < values.shape[0], values, i, floor) - floor, 0
        )
        for is_squared in either(squared):
            total.value += in_double(above * above if is_squared else above)
    return (lane_sum(total.value),)


@traced
def shuffle(square, turned, parts, again) -> None:
    count = lanes(square)
    for i, column in enumerate(transposed(square, range(0, count * count, count))):
        store(turned, i * count, column)
    pair = deinterleave(load(square, 0), load(square, count))
    for i, (part, half) in enumerate(zip(pair, interleave(*pair), strict=True)):
        store(parts, i * count, part)
        store(again, i * count, half)


@given(size=st.integers(0, 70), squared=st.booleans())
def test_loops_branches_and_masks(size, squared):
    values = np.random.default_rng(size).random(size + 20, np.float32)[:size]
    expected = np.sum(np.maximum(values - 0.25, 0) ** (1 + squared))
    assert sum_above(values, 0.25, squared) == pytest.approx((expected,), rel=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_shuffles(rng, dtype):
    count = lanes(np.dtype(dtype))
    square, turned = rng.random((2, count, count), dtype)
    parts, again = np.empty((2, 2, count), dtype)
    shuffle(square, turned, parts, again)
    np.testing.assert_array_equal(turned, square.T)
    np.testing.assert_array_equal(parts, square[:2].reshape(-1, 2)[lane_order(count)].T)
    np.testing.assert_array_equal(again, square[:2])


def test_what_would_be_silently_wrong_is_refused():
    @traced
    def branch(values) -> None:
        if values[0] > 0:
            values[0] = 0

    with pytest.raises(TypeError, match="only at run time"):
        branch(np.ones(1))
    with pytest.raises(TypeError, match="C-contiguous"):
        sum_above(np.ones(8, np.float32)[::2], 0.0, True)


def test_bands_cover_an_array(rng, monkeypatch):
    monkeypatch.setattr(threads, "_GRAIN", 4)
    a, out = rng.random((2, 37, 5)), np.zeros((2, 37, 9))
    with threads.thread_limit(2):
        threads.in_bands(np.multiply, a, np.float64(2), out=out[..., :5])
    np.testing.assert_array_equal(out, np.pad(2 * a, ((0, 0), (0, 0), (0, 4))))
