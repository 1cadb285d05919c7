import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

from skdeblur.operators import Convolution, _convolution
from skdeblur.operators._direct import LowRank, Stencil, factor
from skdeblur.operators._fourier import Fourier

BOUNDARIES = ["unknown", "reflect", "periodic", "zero"]
BACKENDS = {
    "low_rank": lambda taps, *rest: LowRank(factor(taps, 1e-14), *rest),
    "stencil": Stencil,
    "fourier": Fourier,
}


def reference(x, psf, boundary):
    if boundary != "unknown":
        mode = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}[boundary]
        x = np.pad(x, [(k - 1 - k // 2, k // 2) for k in psf.shape], mode)
    return signal.convolve(x, psf / psf.sum(), "valid")


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@given(seed=st.integers(0, 10**6), ndim=st.integers(1, 4), single=st.booleans())
@settings(max_examples=40)
def test_every_backend_convolves_and_has_an_exact_adjoint(backend, boundary, seed, ndim, single):
    rng = np.random.default_rng(seed)
    ndim = max(ndim, 2) if backend == "stencil" else ndim
    shape = (*rng.integers(1, 11, ndim - 1), rng.choice([1, 5, 17, 33, 64, 101]))
    psf = rng.random(rng.integers(1, 8, ndim))
    if backend == "low_rank" and ndim > 2:
        psf = np.prod(np.meshgrid(*(rng.random(k) for k in psf.shape), indexing="ij"), axis=0)
    dtype, tolerance = (np.float32, 1e-5) if single else (np.float64, 1e-12)
    blur = Convolution(psf, shape, boundary=boundary, dtype=dtype)
    x, y = rng.random(blur.input_shape), rng.random(blur.output_shape)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_convolution, "choose_backend", lambda *a: partial(BACKENDS[backend], *a))
        blurred, spread = blur.forward(x), blur.adjoint(y)
    assert blurred.dtype == spread.dtype == dtype
    np.testing.assert_allclose(blurred, reference(x, psf, boundary), atol=tolerance)
    assert np.vdot(blurred, y) == pytest.approx(np.vdot(x, spread), rel=tolerance)


@pytest.mark.parametrize(
    ("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap"), ("zero", "constant")]
)
def test_an_even_psf_is_centred_as_in_ndimage(rng, boundary, mode):
    psf, x = rng.random((4, 6)), rng.random((600, 530))  # large enough to be threaded
    blurred = Convolution(psf, x.shape, boundary=boundary).forward(x)
    np.testing.assert_allclose(blurred, ndimage.convolve(x, psf / psf.sum(), mode=mode), atol=1e-5)


@pytest.mark.parametrize("width", [7, 20, 40, 70, 141])
def test_the_horizontal_pass_takes_every_tap_once(width, rng, monkeypatch):
    monkeypatch.setattr(
        _convolution, "choose_backend", lambda *a: partial(BACKENDS["low_rank"], *a)
    )
    x = rng.random((5, width))
    for taps in range(1, 135):
        psf = rng.random((2, taps))
        blurred = Convolution(psf, x.shape, boundary="zero").forward(x)
        np.testing.assert_allclose(blurred, reference(x, psf, "zero"), atol=1e-6)


def test_the_backend_follows_the_psf(rng):
    line = rng.random(31)
    for psf, expected in [
        (np.outer(line, line).astype(np.float32), LowRank),
        (rng.random((21, 2)) @ rng.random((2, 21)), LowRank),
        (np.eye(21), Stencil),
        (rng.random((61, 61)), Fourier),
    ]:
        backend = Convolution(psf, (256, 256))._backend(False, np.zeros(1, np.float32))
        assert isinstance(backend, expected)


def test_to_scipy_is_the_matrix_and_its_transpose(rng):
    blur = Convolution(rng.random((2, 3)), (4, 5), dtype=np.float64).to_scipy()
    np.testing.assert_allclose((blur @ np.eye(35)).T, blur.T @ np.eye(20), atol=1e-14)


def test_a_pickle_holds_no_cache(rng):
    blur = Convolution(rng.random((3, 3)), (40, 40))
    before, x = pickle.dumps(blur), rng.random(blur.input_shape)
    blurred = blur.forward(x)
    assert pickle.dumps(blur) == before
    np.testing.assert_array_equal(pickle.loads(before).forward(x), blurred)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Convolution(np.zeros((3, 3)), (8, 8)), "psf.*all zeros"),
        (lambda: Convolution([], (8,)), "psf is empty"),
        (lambda: Convolution([1, np.nan], (8,)), "psf must be finite"),
        (lambda: Convolution(np.ones((3, 3)), (8,)), "as many axes"),
        (lambda: Convolution([1], (0,)), "positive whole"),
        (lambda: Convolution([1], (8,), boundary="edge"), "boundary.*'reflect'.*'edge'"),
        (lambda: Convolution([1], (8,), dtype=int), "dtype"),
        (lambda: Convolution([1, 1], (8,)).forward(np.ones(8)), r"input_shape \(9,\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
