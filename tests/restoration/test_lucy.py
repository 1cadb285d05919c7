import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal
from skimage import data, restoration

from skdeblur import psf as psfs
from skdeblur.restoration import richardson_lucy

DTYPES = ["f2", "f4", ">f4", "f8", "u1", "i2", "?"]


def reference(image, psf, *args, **kwargs):
    odd = np.pad(psf, [(0, 1 - size % 2) for size in psf.shape])
    return restoration.richardson_lucy(image, odd, *args, **kwargs)


def assert_same(ours, theirs):
    assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
    tolerance = 1e-4 if ours.dtype == np.float32 else 1e-10
    np.testing.assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max())


@given(
    seed=st.integers(0, 10**6),
    ndim=st.integers(1, 3),
    dtype=st.sampled_from(DTYPES),
    separable=st.booleans(),
    num_iter=st.integers(0, 8),
    filter_epsilon=st.sampled_from([None, 0, 1e-3]),
)
@settings(max_examples=120)
def test_same_numbers(seed, ndim, dtype, separable, num_iter, filter_epsilon):
    rng = np.random.default_rng(seed)
    image = (1 + 99 * rng.random(rng.integers(1, 90 // ndim, ndim))).astype(dtype)
    psf = 0.1 + rng.random(rng.integers(1, 10, ndim))  # lopsided, unnormalised, maybe the larger
    if separable:
        psf = np.prod(np.meshgrid(*(0.1 + rng.random(k) for k in psf.shape), indexing="ij"), 0)
    before = image.copy()
    args = (image, psf, num_iter, False, filter_epsilon)
    assert_same(richardson_lucy(*args), reference(*args))
    np.testing.assert_array_equal(image, before)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "psf",
    [
        psfs.gaussian(2),
        psfs.disk(9),
        psfs.motion(15, 30),
        psfs.moffat(3),
        psfs.gaussian(1.5) - 2e-4,
        np.random.default_rng(0).random((301, 150)),
    ],
    ids=["gaussian", "disk", "motion", "moffat", "signed", "larger"],
)
def test_same_picture_with_the_defaults(psf, dtype):
    image = ndimage.gaussian_filter(data.coins()[:140, :200] / 255, 2).astype(dtype)
    assert_same(richardson_lucy(image, psf), reference(image, psf))


def test_a_psf_that_sums_to_zero_is_taken(rng):
    image, psf = rng.random((1, 1)), np.outer([-1, 2, -1], [1, 2, 1])
    assert_same(richardson_lucy(image, psf, 2), reference(image, psf, 2))


def test_filter_epsilon_cuts_where_scikit_image_does():
    image = np.zeros((40, 40))
    image[10:14, 20:25] = 0.7
    args = (ndimage.uniform_filter(image, 5), psfs.box(5), 10, True, 0.05)
    assert_same(richardson_lucy(*args), reference(*args))


def test_an_even_psf_leaves_a_point_where_it_is():
    point, psf = np.zeros((21, 21)), np.arange(1.0, 17).reshape(4, 4) / 136
    point[10, 10] = 1
    assert richardson_lucy(ndimage.convolve(point, psf), psf, 200)[10, 10] > 0.99


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
def test_other_boundaries_keep_a_flat_image_flat(rng, boundary):
    restored = richardson_lucy(np.full((30, 40), 0.3), rng.random((4, 5)), boundary=boundary)
    np.testing.assert_allclose(restored, 0.3, atol=1e-9)


@pytest.mark.parametrize("psf", [psfs.motion(13, 40), psfs.gaussian(2), psfs.disk(12)])
def test_the_unknown_boundary_restores_a_cut_scene(psf):
    scene = (data.camera()[100:300, 150:350] / 255).astype(np.float32)
    blurred = signal.convolve(scene, psf.astype(np.float32), "valid")
    sharp = scene[tuple(slice(k // 2, -(k // 2)) for k in psf.shape)]
    restored = richardson_lucy(blurred, psf, boundary="unknown")
    assert (restored - sharp).std() < 0.8 * (blurred - sharp).std()


def test_divergence_is_reported(rng):
    with pytest.warns(UserWarning, match="diverged.*deblur"):
        richardson_lucy(0.01 * rng.standard_normal((64, 64)), psfs.box(5))
