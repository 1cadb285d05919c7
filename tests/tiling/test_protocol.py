"""Laziness, layouts and refusals."""

import pickle
import subprocess
import sys
import threading
import time

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skdeblur import AutoDeblur, TotalVariation, Wiener, datasets, deblur, operators, psf
from skdeblur._backend.kernels.threads import thread_count
from skdeblur._tiling.grid import LARGEST_TILE, SMALLEST_TILE, plan

KERNEL = psf.gaussian(1.0)


@pytest.fixture(scope="module")
def blurred(scene):
    return datasets.blur(scene, KERNEL, noise_level=0.01, rng=0)


@pytest.mark.costly
def test_only_samples_are_read_and_a_corner_needs_only_its_neighbours(blurred, watched):
    gigapixel = da.broadcast_to(da.from_array(blurred), (64, 64, 512, 512), (1, 1, 512, 512))
    image, read = watched(gigapixel.transpose(0, 2, 1, 3).reshape(2**15, 2**15), None)
    restored = deblur(image, KERNEL, method="wiener")
    assert 0 < len(read) <= 64
    read.clear()
    assert np.isfinite(restored[:10, :10].compute()).all()
    assert sorted(read) == [(0, 0), (0, 1), (1, 0), (1, 1)]


@pytest.mark.costly
def test_fit_measures_what_it_would_in_memory(blurred, watched):
    large = np.tile(blurred, (3, 3))
    image, read = watched(large, 64)
    lazy, whole = Wiener().fit(image, KERNEL), Wiener().fit(large, KERNEL)
    assert (lazy.noise_level_, lazy.nu_) == (whole.noise_level_, whole.nu_)
    assert len(set(read)) < image.npartitions
    assert isinstance(lazy.restore(), da.Array)
    np.testing.assert_allclose(lazy.restore()[:99, :99], whole.restore()[:99, :99], atol=0.01)


def test_good_pixels_between_the_samples_are_found(blurred):
    image = np.full((3000, 3000), np.nan, np.float32)
    image[300:812, 300:812] = blurred
    model = Wiener(epsilon=0.1).fit(da.from_array(image, 1000), KERNEL)
    assert model.noise_level_ == pytest.approx(0.01, rel=0.15)


def test_transform_keeps_the_calibration_and_the_mask(blurred, rng):
    good = rng.random((96, 96)) > 0.1
    frames = np.where(good, np.stack([blurred[:96, :96], blurred[300:396, :96]]), 9)
    model = AutoDeblur(KERNEL).fit(frames[0], mask=good)
    lazy = model.transform(da.from_array(frames, (1, 32, 32)))
    np.testing.assert_array_equal(lazy.compute(), model.transform(frames))
    with pytest.warns(UserWarning, match="noise level"):
        model.transform(da.from_array(10 * frames))
    with pytest.raises(ValueError, match="1 channel"):
        model.set_params(channel_axis=0).transform(da.from_array(frames))


@pytest.mark.parametrize(
    ("shape", "params"),
    [
        ((2, 3, 20, 24), {}),
        ((2, 3, 20, 24), {"channel_axis": 0}),
        ((3, 20, 2, 24), {"channel_axis": 2, "alpha": True}),
        ((20, 24, 4), {"channel_axis": -1, "alpha": True, "preserve_range": False}),
        ((20, 24, 4), {"channel_axis": -1, "alpha": True, "bounds": (np.full((20, 24), 99), None)}),
        ((3, 480), {"image_shape": (20, 24)}),
    ],
)
@pytest.mark.costly
def test_layouts_are_those_of_numpy(rng, shape, params):
    pixels = rng.integers(0, 256, shape, np.uint8)
    lazy, model = da.from_array(pixels, 7), TotalVariation(KERNEL, epsilon=0.1, **params)
    np.testing.assert_array_equal(model.restore(lazy).compute(), model.restore(pixels))
    tiled, first = model.fit_transform(lazy).compute(), model.result_.image.compute()
    np.testing.assert_array_equal(tiled, model.fit_transform(pixels))
    np.testing.assert_array_equal(first, model.result_.image)


def test_a_list_gives_a_list(blurred):
    images = [blurred[:40, :50].astype(float), blurred[:30, :30]]
    restored = deblur([da.from_array(images[0]), images[1]], KERNEL)
    for lazy, whole in zip(restored, deblur(images, KERNEL), strict=True):
        np.testing.assert_array_equal(lazy.compute(), whole, strict=True)


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")  # the blur is not the image's
def test_a_convolution_brings_its_boundary(blurred):
    image, operator = blurred[:64, :64], operators.Convolution(KERNEL, (64, 64), boundary="zero")
    np.testing.assert_array_equal(deblur(da.from_array(image), operator), deblur(image, operator))
    with pytest.raises(ValueError, match="operator's shape"):
        deblur(da.from_array(blurred), operator)


def test_a_psf_for_each_channel_is_refused_with_a_way_round():
    with pytest.raises(TypeError, match=r"one psf for all channels.*Restore each channel"):
        deblur(da.ones((32, 32, 3)), [KERNEL] * 3)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"return_result": True}, "return_result.*Dask"),
        ({"callback": print}, "callback.*Dask"),
        ({"psf": operators.as_operator(np.eye(8))}, "tiles, so psf"),
        ({"method": "active_set", "penalty": np.eye(8)}, "tiles, so penalty"),
        ({"method": "richardson_lucy", "psf": [[-1, 3, -1]]}, "negative"),
        ({"mask": da.ones((5, 5), dtype=bool)}, "mask must have the shape"),
        ({"image": da.ones((8, 8), dtype=complex)}, "Complex"),
        ({"image": da.ones((8, 8))[da.ones(8) > 0]}, "compute_chunk_sizes"),
    ],
)
def test_what_cannot_be_tiled_is_refused_at_once(params, message):
    with pytest.raises((TypeError, ValueError), match=message):
        deblur(**{"image": da.ones((8, 8)), "psf": KERNEL} | params)


def test_return_result_is_refused_before_anything_is_read(blurred, watched):
    image, read = watched(blurred, 256)
    with pytest.raises(ValueError, match=r"return_result.*Dask"):
        Wiener(KERNEL).restore(image, return_result=True)
    assert read == []


def test_tasks_pickle(blurred):
    lazy = deblur(da.from_array(blurred, 256), KERNEL, method="wiener")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)).compute(), lazy.compute())


def test_a_denoiser_runs_alone_and_tiles_do_not_multiply_threads(blurred):
    busy, calls = threading.Lock(), []

    def denoise(image, sigma):
        with_others = not busy.acquire(blocking=False)
        time.sleep(0.005)
        calls.append((with_others, thread_count()))
        with_others or busy.release()
        return image

    lazy = deblur(da.from_array(blurred, 256), KERNEL, method="pnp", denoiser=denoise, n_jobs=4)
    lazy.compute(num_workers=4)
    assert set(calls) == {(False, 1)}


@given(
    space=st.lists(st.integers(1, 30_000), min_size=1, max_size=3),
    chunk=st.integers(1, 40_000),
    sigma=st.floats(0.3, 6),
)
def test_tiles_cover_the_image_and_are_neither_tiny_nor_huge(space, chunk, sigma):
    chunks = tuple(min(chunk, n) for n in space)
    grid = plan(
        tuple(space), chunks, psf.gaussian(sigma, ndim=len(space)), "unknown", SMALLEST_TILE
    )
    assert [sum(sizes) for sizes in grid.sizes] == space
    for sizes, overlap in zip(grid.sizes, grid.overlap, strict=True):
        assert len(set(sizes[:-1])) <= 1
        assert overlap <= sizes[-1] <= sizes[0]
        assert len(sizes) == 1 or overlap >= 3 * sigma
    pixels = np.prod([sizes[0] for sizes in grid.sizes])
    assert pixels >= 0.9 * min(SMALLEST_TILE, np.prod(space))
    assert len(space) == 3 or pixels <= 1.1 * LARGEST_TILE


def test_numpy_input_does_not_import_dask():
    code = (
        "import sys, numpy, skdeblur; skdeblur.deblur(numpy.eye(16), skdeblur.psf.box(3));"
        "assert 'dask' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
