"""Tiled results against those of the whole image."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from skdeblur import datasets, deblur, psf
from skdeblur._methods.registry import METHODS

KERNEL = psf.gaussian(1.5)


def gain(tiled, whole, sharp):
    """How many dB the tiled result is above the whole one."""
    return 10 * np.log10(np.mean((whole - sharp) ** 2) / np.mean((tiled - sharp) ** 2))


def both(blurred, kernel, chunks, **params):
    lazy = deblur(da.from_array(blurred, chunks), kernel, **params)
    assert isinstance(lazy, da.Array)
    assert lazy.npartitions > 1
    whole, tiled = deblur(blurred, kernel, **params), lazy.compute()
    assert (tiled.shape, tiled.dtype) == (lazy.shape, lazy.dtype) == (whole.shape, whole.dtype)
    return tiled, whole


@pytest.mark.parametrize("method", ["auto", "tv", "wiener"])
@pytest.mark.parametrize("kernel", [KERNEL, psf.motion(15, 30)], ids=["gaussian", "motion"])
@pytest.mark.costly
def test_tiles_agree_with_the_whole_and_show_no_seam(scene, method, kernel):
    blurred = datasets.blur(scene, kernel, noise_level=0.01, rng=0)
    tiled, whole = both(blurred, kernel, 256, method=method)
    assert abs(gain(tiled, whole, scene)) <= 0.05
    # A step cannot be seen if it is under one grey level, or well under the grain of a flat part.
    visible = max(1 / 255, np.diff(whole[30:220, 290:490], axis=0).std() / 3)
    for axis in (0, 1):
        step = np.diff((tiled - whole).take([255, 256], axis), axis=axis)
        assert np.sqrt(np.mean(step**2)) < visible


def test_a_curve_under_a_boundary_of_zeros(scene, small_tiles):
    sharp = scene[256:352, :256]
    light = datasets.blur(sharp**2.2, KERNEL, noise_level=0.002, boundary="zero", rng=0)
    params = {"method": "wiener", "transfer": 2.2, "boundary": "zero"}
    assert abs(gain(*both(light.clip(0) ** (1 / 2.2), KERNEL, 128, **params), sharp)) <= 0.1


def test_clipped_highlights(scene):
    sharp = scene[:256]
    clipped = np.minimum(datasets.blur(sharp, KERNEL, noise_level=0.01, rng=0), 0.75)
    assert abs(gain(*both(clipped, KERNEL, 256), sharp)) <= 0.05


@pytest.mark.costly
def test_colour_counts_with_a_method_that_stops_early(scene, small_tiles):
    sharp = np.tile(scene, (1, 2))[..., None] * [200, 150, 90]
    counts = np.random.default_rng(0).poisson(datasets.blur(sharp, KERNEL, channel_axis=-1))
    tiled, whole = both(counts, KERNEL, (256, 512, 3), method="pbb")
    assert abs(gain(tiled, whole, sharp)) <= 0.3  # each tile finds its own step lengths


@pytest.mark.costly
def test_volume(rng):
    grains = ndimage.gaussian_filter(rng.standard_normal((32, 80, 160)), 2)
    sharp = (0.2 + 0.6 * (grains > 0.05)).astype(np.float32)
    sharp[..., 100:] = 0.2
    kernel = psf.gaussian((1.5, 1, 1), ndim=3)
    tiled, whole = both(datasets.blur(sharp, kernel, noise_level=0.01, rng=0), kernel, (32, 80, 80))
    assert abs(gain(tiled, whole, sharp)) <= 0.05


@pytest.mark.parametrize("method", ["pbb", "richardson_lucy", "landweber", "projected_gradient"])
def test_plain_steps_are_counted_once_for_all_tiles(scene, method, small_tiles):
    blurred = datasets.blur(scene, KERNEL, noise_level=0.01, rng=0)
    tiled, whole = both(blurred, KERNEL, 256, method=method)
    assert abs(gain(tiled, whole, scene)) <= 0.05


@pytest.mark.parametrize(
    "params",
    [{"method": name} for name in ("gpcg", "subspace_tr", "lanczos_tr", "active_set", "multilevel")]
    + [{"method": "lanczos_tr", "nu": 1e-3}, {"method": "active_set", "p": 1.5, "q": 3}],
    ids=str,
)
@pytest.mark.costly
def test_methods_with_inner_loops_stop_alike_in_all_tiles(scene, params, small_tiles):
    blurred = datasets.blur(scene, KERNEL, noise_level=0.01, rng=0)
    # The cuts at 192 and 384 cross the flat quarter, where a seam would show most.
    tiled, whole = both(blurred, KERNEL, 192, **params)
    assert abs(gain(tiled, whole, scene)) <= 0.3
    step = np.diff((tiled - whole)[30:220, 383:385])
    assert np.sqrt(np.mean(step**2)) < 2 / 255


@pytest.mark.parametrize("method", METHODS)
def test_a_flat_tile_is_restored_as_far_as_a_busy_one(scene, method, small_tiles):
    blurred = datasets.blur(scene[128:256, 128:384], KERNEL, noise_level=0.01, rng=0)
    tiled, whole = both(blurred, KERNEL, 128, method=method)
    flat = np.s_[16:112, 144:240]
    grain = [np.diff(image[flat], axis=0).std() for image in (tiled, whole)]
    assert grain[0] == pytest.approx(grain[1], rel=0.3, abs=2e-4)


@pytest.mark.parametrize("method", ["pbb", "multilevel"])
def test_early_stopping_is_cut_only_in_a_large_image(scene, method):
    blurred = datasets.blur(scene[:256], KERNEL, noise_level=0.01, rng=0)
    tiled = deblur(da.from_array(blurred, 128), KERNEL, method=method).compute()
    np.testing.assert_array_equal(tiled, deblur(blurred, KERNEL, method=method))


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero"])
def test_a_boundary_holds_at_the_edges_and_not_at_the_cuts(scene, boundary, small_tiles):
    sharp, kernel = scene[128:384, 128:384], np.triu(psf.gaussian(1.5)[3:7, 3:7])
    blurred = datasets.blur(sharp, kernel, noise_level=0.01, boundary=boundary, rng=0)
    tiled, whole = both(blurred, kernel, 128, boundary=boundary)
    assert abs(gain(tiled, whole, sharp)) <= 0.05
    assert np.abs(tiled - whole).max() < 0.03


@pytest.mark.costly
def test_colour_with_alpha_in_a_stack(scene, rng, small_tiles):
    sharp = np.stack([scene[:100, :200], scene[300:400, :200] / 4])[..., None] * [200, 150, 90]
    blurred = datasets.blur(sharp, KERNEL, noise_level=2, channel_axis=-1, rng=0)
    alpha = rng.integers(0, 256, (2, 100, 200, 1))
    pixels = np.concatenate([blurred.clip(0, 255), alpha], axis=-1).round().astype(np.uint8)
    tiled, whole = both(pixels, KERNEL, (2, 100, 100, 1), alpha=True)
    np.testing.assert_array_equal(tiled[..., 3:], alpha)
    for frame in range(2):
        assert abs(gain(tiled[frame, ..., :3], whole[frame, ..., :3], sharp[frame])) <= 0.05


@pytest.mark.parametrize("kind", ["nan", "mask", "lazy mask", "masked array"])
def test_bad_pixels(scene, rng, kind, small_tiles):
    sharp = scene[128:256, 128:384]
    blurred = datasets.blur(sharp, KERNEL, noise_level=0.01, rng=0)
    good = rng.random(sharp.shape) > 0.05
    blurred[~good] = np.nan if kind == "nan" else 50
    mask = {"mask": good, "lazy mask": da.from_array(255 * good.astype(np.uint8), 50)}.get(kind)
    if kind == "masked array":
        blurred = np.ma.masked_array(blurred, ~good)
    tiled, whole = both(blurred, KERNEL, 128, mask=mask)
    assert abs(gain(tiled, whole, sharp)) <= 0.05


@pytest.mark.parametrize("method", ["auto", "pbb", "gpcg"])
def test_a_tile_without_a_good_pixel_is_filled(scene, method, small_tiles):
    blurred = datasets.blur(scene[:128], KERNEL, noise_level=0.01, rng=0)
    blurred[:, 300:] = np.nan
    tiled = deblur(da.from_array(blurred, 128), KERNEL, method=method).compute()
    assert tiled[:, 400:] == pytest.approx(np.nanmean(blurred), abs=0.05)


@pytest.mark.parametrize("method", ["tv", "pbb", "gpcg"])
def test_array_bounds_are_cut_with_the_tiles(scene, method, small_tiles):
    sharp = scene[192:320, 192:320]
    blurred = datasets.blur(sharp, KERNEL, noise_level=0.01, boundary="reflect", rng=0)
    upper = np.linspace(0.7, 0.3, 128, dtype=np.float32)[:, None]
    params = {"bounds": (0.1, upper), "boundary": "reflect", "method": method}
    tiled, whole = both(blurred, KERNEL, 64, **params)
    assert np.all((tiled >= np.float32(0.1)) & (tiled <= upper))
    assert np.abs(tiled - whole).mean() < 0.01


@pytest.mark.costly
def test_clipped_stars_between_the_samples_do_not_ring(rng):
    sharp = np.full((1100, 1100), 100, np.float32)
    sharp[262:267, 262:267] = 20_000
    clipped = np.minimum(datasets.blur(sharp, KERNEL, noise_level=3, rng=0), 4095)
    star = np.s_[240:290, 240:290]
    lazy = da.from_array(clipped, 300)
    found, told, ignored = (
        deblur(lazy, KERNEL, method="tv", saturation=level, epsilon=0.02)[star].compute()
        for level in ("auto", 4095, None)
    )
    np.testing.assert_allclose(found, told, atol=0.05 * np.abs(ignored - told).max())


@pytest.mark.parametrize("penalty", ["gradient", "tv"])
def test_a_papers_method_survives_the_way_to_a_worker(scene, penalty, small_tiles):
    blurred = datasets.blur(scene[224:288, 192:320], KERNEL, noise_level=0.01, rng=0)
    lazy = deblur(da.from_array(blurred, 64), KERNEL, method="lanczos_tr", penalty=penalty)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)).compute(), lazy.compute())


def test_a_tile_of_a_fill_value_may_have_holes(scene, small_tiles):
    blurred = datasets.blur(scene[:128], KERNEL, noise_level=0.01, rng=0)
    blurred[:, 300:], blurred[64, 450] = -9999, np.nan
    tiled = deblur(da.from_array(blurred, 128), KERNEL, method="wiener").compute()
    assert (tiled[blurred == -9999] == -9999).all()
