"""Defects are found and mended, and what only looks like one stays."""

import pickle
from functools import cache
from io import BytesIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import ndimage
from skimage import data, transform

from skdeblur import AutoDeblur, TotalVariation, datasets, deblur, operators, psf
from skdeblur._calibration.defects.optics import Optics
from skdeblur._calibration.defects.stage import find_defects
from skdeblur._methods.registry import METHODS
from skdeblur.model_selection import DeblurSearch

KERNEL = psf.gaussian(1.5)
SHARP = 0.1 + 0.8 * data.camera()[60:316:2, 120:408:2] / 255
CLEAN = datasets.blur(SHARP, KERNEL, noise_level=0.01, rng=0).astype(np.float32)
ROWS, COLUMNS = np.indices(CLEAN.shape)
WEDGE = (COLUMNS < ROWS // 3) | (ROWS > 118)
NOWHERE = np.zeros(CLEAN.shape, bool)


def scattered(share, seed=1):
    return np.random.default_rng(seed).random(CLEAN.shape) < share


def stripes(shape):
    return CLEAN + np.random.default_rng(2).normal(0, 0.02, shape)


TRACKS = ndimage.binary_dilation(scattered(0.0005), np.eye(5))
#: The image, where it is flawed, and a word of the finding.
FLAWS = {
    "hot": (CLEAN + 2 * scattered(0.003), scattered(0.003), "bad pixels"),
    "dead": (CLEAN * ~scattered(0.003), scattered(0.003) & (CLEAN > 0.4), "bad pixels"),
    "cosmic": (CLEAN + 2 * TRACKS, TRACKS, "cosmic"),
    "dead column": (CLEAN * (COLUMNS != 70), COLUMNS == 70, "1 dead or hot column"),
    "hot rows": (CLEAN + 0.3 * (ROWS // 2 == 20), ROWS // 2 == 20, "2 dead or hot rows"),
    "row stripes": (stripes((128, 1)), NOWHERE, "the rows had offsets"),
    "column stripes": (stripes(144), NOWHERE, "the columns had offsets"),
    "odd and even rows": (CLEAN + 0.02 * (-1) ** ROWS, NOWHERE, "the rows had offsets"),
}


def restore(image, kernel=KERNEL, **params):
    return deblur(image, kernel, return_result=True, **params)


def error(image, where=...):
    return np.sqrt(np.mean((image - SHARP)[where] ** 2))


@cache
def error_when_clean(method="auto"):
    return error(deblur(CLEAN, KERNEL, method=method))


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_found_named_and_costs_next_to_nothing(flaw):
    image, where, word = FLAWS[flaw]
    result = restore(image)
    assert not result.mask[where].any()
    assert result.mask.mean() > 0.98
    assert word in " ".join(result.findings)
    assert error(result.image) < 1.06 * error_when_clean()


@cache
def error_with_a_mask():
    return error(deblur(CLEAN, KERNEL, mask=~WEDGE), ~WEDGE)


@pytest.mark.parametrize("value", [0, -9999, 0.5, 65535, float(np.finfo(np.float32).min)])
def test_padding_comes_back_as_it_was(value):
    image = np.where(WEDGE, np.float32(value), CLEAN)
    result = restore(image)
    assert_array_equal(result.image[WEDGE], image[WEDGE])
    assert_array_equal(result.mask, ~WEDGE)
    assert error(result.image, ~WEDGE) < 1.03 * error_with_a_mask()
    assert "padding" in result.findings[0]


@pytest.mark.parametrize("hole", [scattered(0.01), np.hypot(ROWS - 60, COLUMNS - 70) < 15])
def test_no_data_inside_the_frame_stays_too(hole):
    restored = deblur(np.where(hole, -9999, CLEAN), KERNEL)
    assert np.all(restored[hole] == -9999)
    assert error(restored, ~hole) < 0.8 * error(CLEAN, ~hole)


@pytest.mark.parametrize("order", [0, 1, 3])
def test_the_corners_and_rim_of_a_rotation(order, gain):
    image, sharp, seen = (
        transform.rotate(x, 12, order=order) for x in (CLEAN, SHARP, 1.0 + NOWHERE)
    )
    inside = ndimage.binary_erosion(seen > 0.999, iterations=2)
    restored = deblur(image, KERNEL)
    assert gain(restored, image, sharp, inside) > (0 if order == 0 else 2)
    assert not restored[~ndimage.binary_dilation(seen > 0, iterations=2)].any()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gets_all_of_them_at_once(method):
    image = np.where(WEDGE, -9999, (stripes((128, 1)) + 2 * TRACKS) * (COLUMNS != 70))
    restored, ideal = deblur(image, KERNEL, method=method), deblur(CLEAN, KERNEL, method=method)
    assert error(restored, ~WEDGE) < 1.1 * error(ideal, ~WEDGE)


def test_a_signal(rng, gain):
    sharp, kernel = SHARP[40:48].ravel(), psf.gaussian(2.0, ndim=1)
    image = datasets.blur(sharp, kernel, noise_level=0.005, rng=0)
    spiked = image.copy()
    spiked[[100, 555, 900]] += 2
    spiked[-40:] = 0
    result = restore(spiked, kernel)
    assert_array_equal(np.flatnonzero(~result.mask), [100, 555, 900, *range(1112, 1152)])
    assert gain(result.image, image, sharp, np.s_[:-40]) > 1.5


def test_a_deskewed_stack_from_a_sensor_with_hot_pixels(rng, gain):
    field = ndimage.gaussian_filter(rng.normal(size=(24, 48, 64)), 2.5)
    sharp, kernel = 100 + 900.0 * (field > field.std()), psf.gaussian(1.3, ndim=3)
    image = datasets.blur(sharp, kernel, noise_level=8, rng=0)
    depth, _, across = np.indices(image.shape)
    outside, hot = (across < depth) | (depth == 23), rng.random((48, 64)) < 0.004
    result = restore(
        np.where(outside, 0, image + 3000 * hot).astype(np.uint16), kernel, method="tv"
    )
    assert not result.image[outside].any()
    assert not result.mask[:, hot].any()
    assert gain(result.image, image, sharp, ~outside) > 3


def test_a_defect_in_one_channel_is_masked_there_alone():
    image = np.dstack([CLEAN, FLAWS["hot"][0], CLEAN, 1 + NOWHERE])
    mask = restore(image, alpha=True).mask
    assert_array_equal(~mask, np.dstack([NOWHERE, FLAWS["hot"][1], NOWHERE, NOWHERE]))


@pytest.mark.parametrize("method", ["auto", "pbb", "multilevel"])
def test_in_tiles(method, monkeypatch):
    da = pytest.importorskip("dask.array")
    monkeypatch.setattr("skdeblur._pipeline.lazy.SMALLEST_TILE", 16)
    monkeypatch.setattr("skdeblur._pipeline.lazy.LARGEST_TILE", 16)
    flawed = (stripes((128, 1)) + 2 * TRACKS) * (COLUMNS != 70)
    image = np.pad(flawed, ((0, 0), (0, 300)), constant_values=-9999)
    restored = deblur(da.from_array(image, 80), KERNEL, method=method).compute()
    assert np.all(restored[:, 144:] == -9999)
    assert error(restored[:, :144]) < 1.15 * error_when_clean(method)


def test_a_finding_counts_the_holes_that_were_not_masked():
    image, good = CLEAN.copy(), np.ones(CLEAN.shape, bool)
    image[5, 5:9], image[20, 20], good[5, 5:7] = np.nan, np.inf, False
    result = deblur(image, KERNEL, method="tv", mask=good, return_result=True)
    assert result.findings == ("Filled in 3 pixels of NaN or infinity.",)


@pytest.mark.parametrize("has_holes", [False, True])
def test_samples_that_lie_wholly_in_a_fill_do_not_spoil_the_calibration(has_holes):
    da = pytest.importorskip("dask.array")
    image = np.full((1200, 1200), -9999, np.float32)
    if has_holes:
        image[::50, ::50] = np.nan
    image[:512, :576] = datasets.blur(np.tile(SHARP, (4, 4)), KERNEL, noise_level=0.01, rng=0)
    assert TotalVariation(KERNEL).fit(da.from_array(image, 600)).noise_level_ == pytest.approx(
        0.01, 0.1
    )


@pytest.mark.costly
def test_a_search_is_not_misled():
    flawed = np.where(WEDGE, -9999, FLAWS["hot"][0])
    clean, found = (
        DeblurSearch(TotalVariation(KERNEL)).fit(x).best_params_["nu"] for x in (CLEAN, flawed)
    )
    assert found == pytest.approx(clean, rel=0.55)


def test_none_trusts_every_pixel():
    result = restore(FLAWS["hot"][0], defects=None, noise_level=0.01)
    assert result.mask.all()
    assert result.image.max() > 2


def test_fit_keeps_the_sensor_and_not_the_cosmic_rays():
    hot = scattered(0.002, seed=5)
    frames = [(CLEAN + 2 * (hot | scattered(0.001, seed))) * (COLUMNS != 70) for seed in range(3)]
    model = pickle.loads(pickle.dumps(AutoDeblur(KERNEL).fit(frames)))
    later = model.restore(CLEAN + 2 * TRACKS, return_result=True)
    flawed = hot | TRACKS | (COLUMNS == 70)
    assert not later.mask[flawed].any()
    assert np.count_nonzero(~later.mask & ~flawed) <= 2  # the frames had some 55 rays
    assert model.restore(CLEAN[:100], return_result=True).mask.all()
    assert AutoDeblur(KERNEL).fit(frames[0]).restore(CLEAN, return_result=True).mask[:, :70].all()


KERNELS = [
    *map(psf.gaussian, (0.3, 0.6, 0.8, 1.2, 3)),
    psf.disk(2),
    psf.motion(9, 0),
    psf.motion(12, 40),
]


def searched(image, kernel, **params):
    """The search for defects comes before the solver, which therefore stops at its first step."""
    return restore(image, kernel, method="wiener", callback=lambda _: True, **params)


def restore_stars_and_lines(kernel, seed, sky, noisy):
    rng = np.random.default_rng(seed)
    scene = np.full((96, 96), float(sky))
    scene.flat[rng.choice(scene.size, 12)] += 10 ** rng.uniform(2, 6, 12)
    scene[rng.integers(8, 88)] += 500
    scene[:, rng.integers(8, 88)] += 2000
    image = datasets.blur(scene, kernel)
    return searched(rng.poisson(image) if noisy else image, kernel)


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
@pytest.mark.parametrize("kernel", KERNELS[:4])
@given(seed=st.integers(0, 10**6), sky=st.sampled_from([0, 0.1, 200]), noisy=st.booleans())
@settings(max_examples=6)
def test_stars_beads_and_thin_lines_stay_under_a_narrow_psf(kernel, seed, sky, noisy):
    result = restore_stars_and_lines(kernel, seed, sky, noisy)
    assert result.mask.all(), result.findings
    assert "stripes" not in " ".join(result.findings)


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
@pytest.mark.parametrize("kernel", KERNELS[4:])
@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 18), marks=pytest.mark.slow)])
def test_stars_beads_and_thin_lines_stay_under_a_wide_psf(kernel, seeds):
    # Of a streak that the frame cuts, a lone pixel may be left.
    allowed = 0 if kernel.shape[0] == kernel.shape[1] and np.allclose(kernel, kernel.T[::-1]) else 1
    for seed in seeds:
        result = restore_stars_and_lines(kernel, seed, [0.1, 200, 0][seed % 3], seed % 2 == 0)
        assert np.count_nonzero(~result.mask) <= allowed, result.findings
        assert "stripes" not in " ".join(result.findings)


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
@pytest.mark.parametrize("seed", [23, 65, 109, 115])
def test_zeros_among_the_rounding_errors_of_a_black_sky_are_not_dead(seed):
    assert np.count_nonzero(~restore_stars_and_lines(KERNELS[7], seed, 0, False).mask) <= 1


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("scene", ["white page", "black sky", "clipped stars", "drawing"])
def test_black_sky_and_a_white_page_stay(kernel, scene):
    sharp, noise = {
        "white page": (
            np.pad(np.where(data.page()[20:120, :200] > 110, 1.1, 0.1), 20, constant_values=1.1),
            0.01,
        ),
        "black sky": (0.8 * (np.hypot(ROWS - 64, COLUMNS - 70) < 35) - 0.03, 0.005),
        "clipped stars": (0.05 + 300 * scattered(0.001), 0.005),
        "drawing": (datasets.geometric(96) / 255, 0),
    }[scene]
    image = datasets.blur(sharp, kernel, noise_level=noise, rng=0).clip(0, 1)
    result = searched(np.uint8(np.round(255 * image)), kernel, transfer="linear")
    # Clipped text under a streak has sharp corners, and one of them may pass for a bad pixel.
    allowed = scene == "white page" and len(kernel) == 1
    assert np.count_nonzero(~result.mask) <= allowed, result.findings


def test_stars_under_the_sharpest_psf_of_a_grid_stay(rng):
    blur = operators.SpaceVariant(
        [[psf.gaussian(0.5), psf.gaussian(2.5)]], (96, 96), boundary="zero"
    )
    image = blur.forward(1000 * (rng.random((96, 96)) < 0.004)) + rng.normal(0, 1, (96, 96))
    assert searched(image, blur, noise_level=1).mask.all()


@pytest.mark.parametrize("seed", range(5))
def test_one_seam_of_a_mosaic_is_no_stripes(seed):
    image = np.random.default_rng(seed).normal(0.4, 0.01, (256, 256))
    image[85:] -= 0.09
    assert "stripes" not in " ".join(searched(image, psf.gaussian(1.0)).findings)


def bars(rng, size=128):
    return np.tile(
        np.repeat(30 + 200.0 * (np.arange(size) % 2), 3 * rng.integers(1, 5, size)), (size, 1)
    )[:, :size]


@pytest.mark.parametrize("kernel", [psf.gaussian(1.2), psf.box(5), psf.disk(3)])
@pytest.mark.parametrize("noise", [0, 0.5])
def test_bars_are_no_stripes_and_no_dead_lines(kernel, noise):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        image = ndimage.convolve(bars(rng), kernel) + rng.normal(0, noise, (128, 128))
        found = find_defects(image.astype(np.float32), None, Optics(kernel[None], image.shape))
        assert (found.stripes, found.lines, found.bad, found.padding) == ({}, {}, None, None)


def test_single_photons_over_an_uneven_exposure_are_no_hot_pixels(rng):
    radius, kernel = np.hypot(*np.ogrid[-48:48, -48:48]), psf.moffat(fwhm=4, beta=2)
    exposure = 1 - 0.6 * (radius / 70) ** 2
    rate = rng.poisson((0.05 + 20 / (1 + (radius / 5) ** 2) ** 1.3) * exposure) / exposure
    result = deblur(rate, kernel, return_result=True)
    assert result.mask.all()
    assert result.image.sum() == pytest.approx(rate.sum(), rel=0.03)


@pytest.mark.parametrize("name", ["gravel", "grass", "brick"])
def test_the_corners_of_a_jpegs_blocks_are_no_bad_pixels(name):
    kernel = psf.gaussian(2.5)
    image = datasets.blur(getattr(data, name)()[:224, :224], kernel, noise_level=1, rng=0)
    Image.fromarray(np.uint8(image.round())).save(file := BytesIO(), "JPEG", quality=45)
    image, optics = np.array(Image.open(file), np.float32), Optics(kernel[None], image.shape)
    assert find_defects(image, None, optics).bad is None
    image[63, 64] = 255
    assert_array_equal(np.argwhere(find_defects(image, None, optics).bad), [[63, 64]])
