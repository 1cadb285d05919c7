"""Another library's array is solved on its device, and gives the picture that NumPy's does."""

import numpy as np
import pytest
from scipy import sparse
from skimage import data

import skdeblur
from skdeblur import datasets, operators, psf, restoration
from skdeblur._backend.devices import to_host
from skdeblur._calibration import background, sky
from skdeblur._methods.registry import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def back(result, given):
    assert (type(result), result.device) == (type(given), given.device)
    return to_host(result)


def gap(there, here, sharp):
    """In dB."""
    return abs(20 * np.log10(np.linalg.norm(there - sharp) / np.linalg.norm(here - sharp)))


def check(put, blurred, kernel, sharp, **params):
    here = skdeblur.deblur(blurred, kernel, **params)
    there = back(skdeblur.deblur(given := put(blurred), kernel, **params), given)
    assert (there.shape, there.dtype) == (here.shape, here.dtype)
    assert gap(there, here, sharp) < 0.05
    assert np.linalg.norm(there - here) < 0.1 * np.linalg.norm(here - sharp)
    np.testing.assert_array_equal(to_host(given), blurred)


def colour():
    sharp = (data.astronaut()[60:108, 200:252] / 255).astype(np.float32)
    blurred = datasets.blur(sharp, psf.disk(2), noise_level=0.01, channel_axis=-1, rng=0)
    return blurred, psf.disk(2), sharp


def spots(shape):
    rng, sharp = np.random.default_rng(1), np.full(shape, 20, np.float32)
    sharp[tuple(rng.integers(2, n - 2, 25) for n in shape)] += rng.uniform(500, 9000, 25)
    kernel = psf.gaussian(1.2, ndim=len(shape))
    return rng.poisson(datasets.blur(sharp, kernel)).astype(np.uint16), kernel, sharp


@pytest.mark.parametrize("method", METHODS)
def test_a_picture(put, picture, method, reads):
    check(put, *picture, method=method)
    assert picture[0].size in reads  # so the solver's result lay there


@pytest.mark.parametrize("method", METHODS)
def test_colour_with_a_mask_and_clipped_pixels(put, method):
    blurred, kernel, sharp = colour()
    mask = np.random.default_rng(0).random(blurred.shape[:2]) > 0.05
    check(put, np.minimum(blurred, 0.8), kernel, sharp, method=method, mask=mask)


@pytest.mark.parametrize("method", METHODS)
def test_photons_in_a_volume(put, method):
    blurred, kernel, sharp = spots((16, 24, 26))
    # Their long runs turn on the last digit: NumPy's own result moves by up to 0.5 dB if its input
    # does by one rounding error. So they are compared in float64, and before that has grown.
    if method in ("pbb", "subspace_tr", "multilevel", "gpcg", "projected_gradient"):
        check(put, blurred.astype(float), kernel, sharp, method=method, max_iter=8)
    else:
        check(put, blurred, kernel, sharp, method=method, max_iter=150)


@pytest.mark.parametrize("method", METHODS)
def test_a_signal_in_double(put_strict, picture, method):
    sharp, kernel = picture[2].ravel()[:400].astype(float), psf.gaussian(1.5, ndim=1)
    blurred = datasets.blur(sharp, kernel, noise_level=0.01, rng=0)
    check(put_strict, blurred, kernel, sharp, method=method)


@pytest.mark.parametrize("shape", [(90, 100), (17, 30, 33)])
@pytest.mark.parametrize("room", [0, np.inf])
def test_a_large_image_has_its_floor_filtered_there(put, monkeypatch, reads, shape, room):
    monkeypatch.setattr(background, "_WORTH_SENDING", 0)
    monkeypatch.setattr(sky, "room_on", lambda *_: room)
    blurred, kernel, sharp = spots(shape)
    check(put, blurred, kernel, sharp, mask=np.random.default_rng(0).random(sharp.shape) > 0.01)
    assert reads.count(blurred.size) > 2  # the result and its blur would be two


RAMP = np.linspace(0.5, 1.5, 64)[:, None] * np.ones(70)


@pytest.mark.parametrize(
    "params",
    [
        {"boundary": "reflect"},
        {"boundary": "periodic", "method": "tv"},
        {"boundary": "zero", "method": "multilevel"},
        {"bounds": (0.05 * RAMP, 0.6 * RAMP)},
        {"noise_level": 0.01 * RAMP},
        {"background": 0.02 * RAMP, "method": "photometric"},
        {"transfer": "srgb"},
        {"mosaic": True},
        {"method": "pbb", "penalty": "tv"},
        {"method": "subspace_tr", "nu": 0.01},
        {"method": "lanczos_tr", "preconditioner": "circulant"},
        {"method": "lanczos_tr", "preconditioner": "diagonal"},
        {"method": "active_set", "p": 1, "q": 1, "penalty": "gradient"},
        {"method": "active_set", "penalty": "tv"},
        {"method": "pnp", "denoiser": "nonlocal"},
    ],
    ids=lambda params: "-".join(v if isinstance(v, str) else k for k, v in params.items()),
)
def test_settings(put, picture, params):
    check(put, *picture, **params)


def test_an_unknown_psf(put_strict):
    sharp = data.camera()[64:256, 128:320].astype(np.float32)
    check(put_strict, datasets.blur(sharp, psf.disk(3), noise_level=1, rng=0), "auto", sharp)


def test_all_other_arrays_may_lie_there_too(put, picture):
    (blurred, kernel, _), mask = picture, RAMP < 1.4
    given = {"mask": mask, "noise_level": 0.01 * RAMP, "background": 0.01 * RAMP}
    here = skdeblur.deblur(blurred, kernel, bounds=(0 * RAMP, RAMP), **given)
    given = {name: put(one) for name, one in given.items()}
    there = skdeblur.deblur(put(blurred), put(kernel), bounds=(put(0 * RAMP), put(RAMP)), **given)
    np.testing.assert_allclose(to_host(there), here, atol=2e-3)


@pytest.mark.costly
@pytest.mark.parametrize("method", ["auto", "pbb", "multilevel", "photometric"])
def test_jax_whose_arrays_cannot_be_written_to(picture, method):
    check(pytest.importorskip("jax.numpy").asarray, *picture, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_a_device_without_doubles(picture, method):
    xp = pytest.importorskip("array_api_strict", "2.6")
    check(
        lambda a: xp.asarray(a, device=xp.Device("no_x64")),
        *picture,
        method=method,
        mask=RAMP < 1.4,
    )


def blurs():
    rng, shape = np.random.default_rng(0), (12, 9)
    taps, matrix = rng.random((4, 21)), rng.random((50, 108))
    for boundary in ("unknown", "reflect", "periodic", "zero"):
        yield operators.Convolution(taps, shape, boundary=boundary)
        yield operators.SpaceVariant(rng.random((2, 2, 3, 4)), shape, boundary=boundary)
    yield operators.CrossChannel(rng.random((3, 3, 3)), (*shape, 3), mixing=rng.random((3, 3)))
    yield operators.as_operator(matrix, shape)
    yield operators.as_operator(sparse.csr_array(matrix), shape)
    yield operators.as_operator((np.flipud, np.flipud), shape)


@pytest.mark.parametrize("blur", list(blurs()), ids=lambda blur: type(blur).__name__)
def test_operators(put, rng, blur):
    for product, shape in ((blur.forward, blur.input_shape), (blur.adjoint, blur.output_shape)):
        given = put(array := rng.random(shape, np.float32))
        np.testing.assert_allclose(back(product(given), given), product(array), 1e-5, 1e-6)
    with pytest.raises(ValueError, match="x must have the operator's input_shape"):
        blur.forward(put(np.ones((2, 2))))


@pytest.mark.parametrize("method", ["auto", "multilevel", "active_set", "tv"])
def test_a_matrix(put, rng, method):
    matrix, sharp = rng.random((60, 40)) ** 8, np.sin(np.arange(40) / 5) + 1
    blurred = matrix @ sharp + rng.normal(0, 0.05, 60)
    check(put, blurred, operators.as_operator(matrix), sharp, method=method, noise_level=0.05)


DROP_INS = {
    "lucy": lambda *args, **how: restoration.richardson_lucy(*args, 8, **how),
    "wiener": lambda *args, **how: restoration.wiener(*args, 0.01, **how),
    "complex": lambda *args, **how: restoration.wiener(*args, 0.01, None, False, False, **how),
    "sampler": lambda *args, **how: restoration.unsupervised_wiener(*args, rng=0, **how)[0],
}


@pytest.mark.parametrize("boundary", ["zero", "unknown", "reflect", "periodic"])
@pytest.mark.parametrize("name", DROP_INS)
def test_drop_ins(put, name, boundary):
    (blurred, kernel, _), how = colour(), {"boundary": boundary, "channel_axis": -1}
    there = DROP_INS[name](given := put(blurred), put(kernel), **how)
    here = DROP_INS[name](blurred, kernel, **how)
    np.testing.assert_allclose(back(there, given), here, atol=2e-3)
