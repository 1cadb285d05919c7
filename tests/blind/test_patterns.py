"""Codes, gratings and walls have the spectra of blurs, and none may be invented for them."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from skdeblur import RestorationWarning, deblur, psf

Y, X = np.indices((128, 128))


def bars(rng, module, height):
    return np.tile(np.repeat(np.arange(41) % 2, module * rng.integers(1, 5, 41)), (height, 1))


def code(rng, side=6):
    return rng.integers(0, 2, (128, 128))[Y // side, X // side]


def wall(rng):
    along = X + Y // 18 % 2 * 14
    bricks = rng.uniform(0.2, 0.5, (8, 8))[Y // 18, along // 28]
    return np.where((Y % 18 < 2) | (along % 28 < 2), 1, bricks)


SHARP = {
    "code": code,
    "faint code": lambda rng: 0.4 + code(rng, 5) / 6,
    "code on black": lambda rng: np.pad(code(rng)[:64, :64], 60),
    "barcode": lambda rng: bars(rng, 3, 128)[:, :128],
    "checker": lambda rng: (Y // 14 + X // 14) % 2,
    "sine": lambda rng: 0.5 + np.sin(0.3 * X + 0.2 * Y) / 2,
    "wall": wall,
    "blobs": lambda rng: ndimage.gaussian_filter(rng.normal(size=(128, 128)), 1.2) > 0,
    "brick": lambda rng: data.brick()[:256, :256] / 255,
    "square wave": lambda rng: np.arange(500) // 23 % 2,
}


def stored(scene, rng):
    return np.uint8(np.rint(25 + 205.0 * scene + rng.normal(0, 1.5, scene.shape)))


def error(image, scene):
    return np.sqrt(np.mean((image - (25 + 205.0 * scene)) ** 2))


@pytest.mark.parametrize("kind", SHARP)
def test_a_sharp_pattern_is_left_alone(kind):
    rng = np.random.default_rng(0)
    image = stored(SHARP[kind](rng), rng)
    with pytest.warns(match="may be blurred") if kind in ("sine", "brick") else nullcontext():
        result = deblur(image, return_result=True)
    assert result.stop_reason == "no_psf"
    np.testing.assert_array_equal(result.image, image)


@pytest.mark.parametrize("seed", range(2))
def test_a_soft_barcode_is_no_motion_along_its_bars(seed, photograph):
    rng = np.random.default_rng(seed)
    scene = np.pad(bars(rng, 4, 80), 30, constant_values=1)
    image = stored(photograph(scene, psf.gaussian(1.6), 0), rng)
    assert error(deblur(image), scene) < 0.8 * error(image, scene)


def test_the_modules_of_a_soft_code_do_not_widen_its_blur(photograph):
    rng = np.random.default_rng(0)
    scene = np.pad(code(rng, 5)[:125, :125], 30, constant_values=1)
    image = stored(photograph(scene, psf.gaussian(1.4), 0), rng).astype(float)
    assert error(deblur(image), scene) < 0.7 * error(image, scene)


def test_a_barcode_whose_blur_cannot_be_told_says_so(photograph):
    rng = np.random.default_rng(2)
    scene = np.pad(bars(rng, 4, 80), 30, constant_values=1)
    image = stored(photograph(scene, psf.disk(3), 0), rng)
    with pytest.warns(RestorationWarning, match="may be blurred"):
        np.testing.assert_array_equal(deblur(image), image)


@pytest.mark.parametrize("kind", ["wall", "page", "stars"])
def test_a_true_blur_is_still_found_on_lines_and_points(kind, photograph):
    rng = np.random.default_rng(0)
    scene, kernel = {
        "wall": (wall(rng), psf.gaussian(1.5)),
        "page": (data.page()[:, :192] / 255, psf.motion(13, 0)),
        "stars": (1.0 * (rng.random((192, 192)) < 0.003), psf.motion(9, 0)),
    }[kind]
    image = stored(photograph(scene, kernel, 0), rng)
    assert error(deblur(image), scene) < 0.8 * error(image, scene)


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
def test_a_mortar_line_across_a_small_crop_is_no_star():
    crop = data.brick()[302:366, 220:284]
    np.testing.assert_array_equal(deblur(crop), crop)


def test_a_barcode_that_is_blurred_all_over_is_not_called_partly_sharp():
    rng = np.random.default_rng(2)
    scene = np.pad(bars(rng, 2, 80), 30, constant_values=1)
    image = stored(ndimage.convolve(1.0 * scene, psf.motion(7, 10)), rng).astype(float)
    with pytest.warns(RestorationWarning, match="may be blurred"):
        np.testing.assert_array_equal(deblur(image), image)
