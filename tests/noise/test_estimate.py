import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from skdeblur import AutoDeblur, datasets, psf
from skdeblur.noise import estimate_noise
from skdeblur.operators import Convolution

CAMERA = data.camera()[::2, ::2] / 255
KERNEL = psf.gaussian(1.5)


@pytest.mark.parametrize("level", [0.002, 0.04])
@pytest.mark.parametrize("kernel", [psf.gaussian(0.7), psf.disk(5), psf.motion(17, 25)])
def test_white_noise_is_measured(kernel, level):
    blurred = datasets.blur(CAMERA, kernel, noise_level=level, rng=0)
    assert estimate_noise(blurred, kernel) == pytest.approx(level, rel=0.08)


@pytest.mark.parametrize("method", ["spectrum", "perona_malik"])
@pytest.mark.parametrize("shape", [(4000,), (30, 40, 50), (90, 90, 3)])
def test_without_a_psf_in_any_dimension(rng, method, shape):
    image = 100 + ndimage.gaussian_filter(rng.normal(0, 20, shape), 4) + rng.normal(0, 2, shape)
    assert estimate_noise(image, method=method) == pytest.approx(2, rel=0.1)


def test_noise_that_a_camera_has_smoothed_is_still_seen(rng):
    noise = ndimage.gaussian_filter(rng.standard_normal(CAMERA.shape), 0.8)
    kernel = psf.motion(15, 40)
    blurred = datasets.blur(CAMERA, kernel) + 0.01 * noise / noise.std()
    assert estimate_noise(blurred, kernel) == pytest.approx(0.01, rel=0.35)


def test_holes_and_clipped_lights_do_not_count_as_noise(rng):
    scene = 0.6 * CAMERA
    scene[30:42, 30:42] = scene[160:164, 100:104] = 10
    blurred = datasets.blur(scene, psf.disk(3), noise_level=0.005, rng=0).clip(0, 1)
    blurred[rng.random(blurred.shape) < 0.05] = blurred[:20] = np.nan
    assert estimate_noise(blurred, psf.disk(3)) == pytest.approx(0.005, rel=0.15)


def test_the_guesses_in_scattered_holes_do_not_count_as_faint_noise(rng):
    blurred = datasets.blur(CAMERA, KERNEL, noise_level=0.002, rng=0)
    mask = rng.random(blurred.shape) > 0.07
    assert estimate_noise(blurred, KERNEL, mask=mask) == pytest.approx(0.002, rel=0.1)


def test_stars_under_a_narrow_psf_do_not_count_as_noise(rng):
    sky = np.zeros((128, 128))
    sky.flat[rng.choice(sky.size, 25)] = 1e4
    blurred = datasets.blur(sky, psf.gaussian(0.5), noise_level=1, rng=0)
    assert estimate_noise(blurred, psf.gaussian(0.5)) == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize("kernel", [psf.gaussian(0.5), KERNEL])
def test_blank_padding_does_not_dilute_it(kernel):
    blurred = datasets.blur(CAMERA * np.hanning(256), kernel, noise_level=0.01, rng=0)
    padded = np.pad(blurred, ((0, 0), (200, 200)))
    assert estimate_noise(padded, kernel) == pytest.approx(0.01, rel=0.2)


def test_a_large_image_is_sampled_all_over(rng):
    image = rng.normal(0, 1, (1500, 1500))
    image[:750] *= 3
    assert estimate_noise(image, KERNEL) == pytest.approx(np.sqrt(5), rel=0.1)


def test_it_is_what_estimators_use():
    blurred = datasets.blur(CAMERA, KERNEL, noise_level=0.01, rng=0)
    level = estimate_noise(blurred, Convolution(KERNEL, blurred.shape))
    assert AutoDeblur().fit(blurred, KERNEL).noise_level_ == pytest.approx(level, rel=1e-3)


def test_no_noise_and_bad_input():
    assert estimate_noise(np.zeros((20, 20))) < 1e-12
    with pytest.raises(ValueError, match=r"method.*'spectrum'"):
        estimate_noise(CAMERA, method="mad")
    with pytest.raises(ValueError, match="image must have at least the PSF's 2 axes"):
        estimate_noise(CAMERA[0], KERNEL)
