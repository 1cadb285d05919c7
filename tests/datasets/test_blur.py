import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from skdeblur import psf
from skdeblur.datasets import blur
from skdeblur.operators import Convolution

sides = st.tuples(st.integers(1, 6), st.integers(1, 6))


@pytest.mark.parametrize(
    ("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap"), ("zero", "constant")]
)
@given(sides)
def test_boundaries_are_ndimages(boundary, mode, shape):
    rng = np.random.default_rng(0)
    image, kernel = rng.random((2, 9, 11)), rng.random(shape)
    expected = ndimage.convolve(image, kernel[None] / kernel.sum(), mode=mode)
    np.testing.assert_allclose(blur(image, kernel, boundary=boundary), expected)


@given(sides)
def test_unknown_boundary_is_aligned_with_the_sharp_crop_and_the_operator(shape):
    image = np.random.default_rng(0).random((9, 11))
    point = np.zeros(shape)
    point[shape[0] // 2, shape[1] // 2] = 1
    blurred, sharp = blur(image, point, boundary="unknown", return_sharp=True)
    assert blurred.shape == (10 - shape[0], 12 - shape[1])
    np.testing.assert_allclose(blurred, sharp)
    for array in blur(image, Convolution(point, sharp.shape), return_sharp=True):
        np.testing.assert_allclose(array, sharp, atol=1e-6)


@pytest.mark.parametrize("how", [psf.box(3), Convolution(psf.box(3), (8, 8), boundary="reflect")])
def test_colour_stays_in_its_channel_and_units(how):
    red = np.zeros((8, 8, 3), np.uint8)
    red[..., 0] = 200
    blurred = blur(red, how, channel_axis=-1)
    assert blurred.dtype == np.float32
    np.testing.assert_allclose(blurred, red, atol=1e-3)


@pytest.mark.parametrize(
    ("noise", "sigma"),
    [
        ({"noise_level": 2}, 2),
        ({"relative_noise": 0.1}, 5),
        ({"photons": 25}, 10),
        ({"photons": 625, "noise_level": 1.5}, 2.5),
    ],
)
def test_noise_has_its_level_and_follows_the_seed(noise, sigma):
    flat = np.full((128, 128), 50.0)
    noisy = blur(flat, psf.box(3), rng=1, **noise)
    assert (noisy.mean(), noisy.std()) == pytest.approx((50, sigma), rel=0.02)
    np.testing.assert_array_equal(noisy, blur(flat, psf.box(3), rng=1, **noise))


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones((8, 8, 3)), {}, "channel_axis=-1"),
        (np.ones(8), {}, "more axes"),
        (np.ones((8, 3)), {"channel_axis": 1}, "more axes"),
        (np.ones((2, 8)), {"boundary": "unknown"}, "at least as large"),
        (np.ones((8, 8)), {"boundary": "wrap"}, "periodic"),
        (np.ones((8, 8)), {"noise_level": 1, "relative_noise": 1}, "not both"),
        (-np.ones((8, 8)), {"photons": 5}, "negative"),
        (np.full((8, 8), np.nan), {}, "finite"),
    ],
)
def test_bad_input(image, options, message):
    with pytest.raises(ValueError, match=message):
        blur(image, psf.box(3), **options)
