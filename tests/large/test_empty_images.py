"""An image without a good pixel is refused by its index."""

import re

import numpy as np
import pytest

from skdeblur import Wiener, deblur, psf

KERNEL = psf.gaussian(1.0)
CALLS = {
    "deblur": lambda X, mask, _: deblur(X, KERNEL, method="wiener", mask=mask),
    "fit_transform": lambda X, mask, _: Wiener(KERNEL).fit_transform(X, mask=mask),
    "transform": lambda X, mask, fitted: fitted.transform(X, mask=mask),
}


@pytest.fixture(scope="module")
def fitted():
    return Wiener(KERNEL, noise_level=0.3).fit(np.random.default_rng(0).random((16, 16)))


@pytest.fixture
def da():
    return pytest.importorskip("dask.array")


def naming(index):
    return pytest.raises(ValueError, match=re.escape(f"Image {index} has no good pixel"))


def stack_with(index, rng, shape=(2, 5, 16, 16)):
    stack = rng.random(shape)
    stack[index] = np.nan
    return stack


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_in_memory(call, fitted, rng):
    stack = stack_with((1, 3), rng)
    for X, index in [(stack, (1, 3)), (stack[1], 3), (list(stack[1]), 3), (list(stack), (1, 3))]:
        with naming(index):
            call(X, None, fitted)
    with naming((1, 3)):
        call(np.nan_to_num(stack), np.isfinite(stack), fitted)
    with pytest.raises(ValueError, match="The image has no good pixel"):
        call(stack[1, 3], None, fitted)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_in_a_dask_stack(call, fitted, rng, da):
    stack = stack_with((1, 3), rng)
    lazy = da.from_array(stack, (1, 2, 16, 16))
    for X, index in [(lazy, (1, 3)), (lazy[1], 3), (list(lazy[1]), 3)]:
        with naming(index):
            da.compute(call(X, None, fitted), scheduler="threads")
    with naming((1, 3)):
        da.compute(call(da.nan_to_num(lazy), da.isfinite(lazy), fitted), scheduler="threads")


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_among_images_that_are_cut(call, fitted, rng, da, monkeypatch):
    monkeypatch.setattr("skdeblur._pipeline.lazy.SMALLEST_TILE", 16)
    with naming(1):
        call(da.from_array(stack_with(1, rng, (2, 16, 200)), 100), None, fitted)


def test_fit_does_without_an_image_that_it_need_not_restore(rng):
    stack = stack_with(3, rng, (5, 16, 16))
    assert np.isfinite(Wiener(KERNEL).fit(stack).result_.image).all()
    with naming(0):
        Wiener(KERNEL).fit(stack[3:])


def test_a_lazy_fit_does_without_it_too(rng, da):
    stack = stack_with(3, rng, (5, 16, 16))
    lazy, level = da.from_array(stack), Wiener(KERNEL).fit(stack).noise_level_
    for X in (lazy, list(lazy)):
        assert Wiener(KERNEL).fit(X).noise_level_ == pytest.approx(level)
    with naming(0):
        Wiener(KERNEL).fit(lazy[3:])


def test_on_a_cluster(rng, da):
    distributed = pytest.importorskip("distributed")
    lazy = deblur(da.from_array(stack_with((1, 3), rng), (1, 2, 16, 16)), KERNEL, method="wiener")
    options = {"processes": False, "n_workers": 1, "silence_logs": 50, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", protocol="tcp", **options) as client, naming((1, 3)):
        client.compute(lazy).result()
