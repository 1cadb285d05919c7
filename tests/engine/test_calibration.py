import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from skdeblur import datasets, deblur, psf
from skdeblur._methods.tv import TV
from skdeblur._model.blur import Blur
from skdeblur._model.observation import Observation
from skdeblur._pipeline.calibrating import calibrate

KERNEL = psf.gaussian(1.5)
SOFT = datasets.blur(data.camera()[::2, ::2] * 1.0, KERNEL)


def measure(image, **settings):
    return calibrate([Observation(image[None])], Blur(KERNEL, "unknown"), TV.settings(**settings))


def test_the_noise_model_goes_by_variance_and_not_by_type(rng):
    assert not measure(np.round(SOFT + rng.normal(0, 3, SOFT.shape)).astype(np.int16)).noise.grows
    noise = measure(0.01 * rng.poisson(SOFT)).noise
    assert noise.slopes[0] * noise.means[0] == pytest.approx(1, rel=0.15)
    assert not measure(rng.poisson(SOFT), noise_model="gaussian").noise.grows


def test_the_law_of_the_noise_is_the_same_when_the_image_is_turned(rng):
    counts = rng.poisson(SOFT)
    assert measure(counts.T[::-1]).noise.slopes == pytest.approx(measure(counts).noise.slopes, 1e-3)


def test_saturation_is_a_pile_up_at_the_maximum(rng):
    noisy = SOFT + rng.normal(0, 2, SOFT.shape)
    assert measure(np.minimum(noisy, 200)).saturation == 200
    for image in noisy, noisy.round(), np.ones((50, 50)), noisy > 100:
        assert measure(image).saturation is None


def test_noise_below_zero_is_not_a_signed_scene(rng):
    dark = np.maximum(SOFT - 150, 0) + rng.normal(0, 3, SOFT.shape)
    assert not measure(dark).signed
    assert measure(dark - 30).signed


def test_clipped_stars_between_the_samples_are_found(rng):
    sky = rng.normal(100, 3, (1100, 1100))
    sky[262:267, 262:267] = 4095
    assert measure(sky).saturation == 4095


@pytest.mark.parametrize("method", ["auto", "tv", "pbb"])
def test_a_faint_negative_source_among_positive_ones_is_kept(method, rng):
    scene, kernel = np.zeros((96, 96)), psf.gaussian(2)
    scene[:, :40] = 3000 * ndimage.gaussian_filter(rng.standard_normal((96, 40)), 4).clip(0)
    scene[45:50, 70:75] = -6
    image = datasets.blur(scene, kernel, noise_level=1, rng=0)
    assert deblur(image, kernel, method=method)[40:55, 65:80].sum() == pytest.approx(-150, rel=0.4)
