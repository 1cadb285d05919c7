"""Noise that was smoothed on its way, and noise under a blur that hides nothing."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data, transform

from skdeblur import datasets, deblur, psf
from skdeblur.noise import estimate_noise

KERNEL = psf.gaussian(2.0)
STARS = data.hubble_deep_field()[300:500, 300:500, 1] / 255
PROCESSES = {
    "moved": lambda x: ndimage.shift(x, 0.5, order=1, mode="nearest"),
    "smoothed": lambda x: ndimage.gaussian_filter(x, 1.0),
    "enlarged": lambda x: transform.rescale(transform.downscale_local_mean(x, 2), 2, order=3),
    "median": lambda x: ndimage.median_filter(x, 3),
}


def error(image, sharp):
    return np.sqrt(np.mean((image - sharp) ** 2))


@pytest.mark.parametrize("method", ["auto", "tv", "wiener", "pbb", "richardson_lucy"])
@pytest.mark.parametrize("process", PROCESSES)
def test_what_is_left_of_the_noise_is_not_amplified(process, method):
    image = PROCESSES[process](datasets.blur(STARS, KERNEL, noise_level=0.01, rng=0))
    sharp = PROCESSES[process](STARS) if process == "moved" else STARS
    assert error(deblur(image, KERNEL, method=method), sharp) < 0.9 * error(image, sharp)


@pytest.mark.parametrize("process", ["moved", "smoothed", "enlarged"])
def test_the_estimate_does_not_collapse(process, rng):
    noise = PROCESSES[process](rng.normal(0, 0.02, STARS.shape))
    image = PROCESSES[process](datasets.blur(STARS, KERNEL)) + noise
    assert 0.5 < estimate_noise(image, KERNEL) / noise.std() < 1.3
    assert "smoothed" in " ".join(deblur(image, KERNEL, return_result=True).findings)


def test_a_pattern_is_not_taken_for_smoothed_noise(rng):
    field = rng.normal(size=(200, 200))
    maze = ndimage.gaussian_filter(field, 2.0) - ndimage.gaussian_filter(field, 2.6)
    image = datasets.blur(0.5 + 0.2 * maze / maze.std(), KERNEL, noise_level=0.003, rng=0)
    assert estimate_noise(image, KERNEL) == pytest.approx(0.003, rel=0.15)


@pytest.mark.parametrize("method", ["auto", "tv", "wiener", "pbb"])
@pytest.mark.parametrize("noise", [0.001, 0.004])
def test_texture_under_a_narrow_psf_is_not_noise(noise, method):
    sharp, kernel = data.grass()[:200, :200] / 255, psf.gaussian(0.35)
    image = datasets.blur(sharp, kernel, noise_level=noise, rng=0)
    assert error(deblur(image, kernel, method=method), sharp) < 0.8 * error(image, sharp)


@pytest.mark.parametrize("name", ["camera", "grass", "coins"])
@pytest.mark.parametrize(("noise", "most"), [(0.005, 1.01), (0.05, 0.95)])
def test_no_blur_costs_nothing_and_plain_noise_still_goes(name, noise, most, rng):
    sharp = getattr(data, name)()[50:250, 100:300] / 255
    image = sharp + rng.normal(0, noise, sharp.shape)
    assert error(deblur(image, [[1.0]]), sharp) < most * error(image, sharp)


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
@pytest.mark.parametrize("seed", range(4))
def test_resized_noise_is_seen_in_a_small_image(seed):
    sharp = np.pad([[200.0]], (12, 19)) + 10
    image = datasets.blur(sharp, KERNEL, noise_level=8, rng=seed)
    image = transform.resize(transform.rescale(image, 0.75, order=3), image.shape, order=3)
    assert error(deblur(image, KERNEL), sharp) < 1.122 * error(image, sharp)


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
@pytest.mark.parametrize("seed", range(3))
def test_the_ripples_of_a_jpeg_are_not_made_stars(seed):
    rng, kernel = np.random.default_rng(seed), psf.disk(1)
    sharp = 10 + (rng.random((128, 128)) < 0.005) * rng.uniform(30, 245, (128, 128))
    pixels = np.uint8(ndimage.convolve(sharp, kernel).round())
    Image.fromarray(pixels).save(file := BytesIO(), "JPEG", quality=50)
    image = np.array(Image.open(file))
    assert error(deblur(image, kernel), sharp) < 1.122 * error(image, sharp)
