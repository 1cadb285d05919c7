"""The score against originals, and the one that needs none."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data, util
from skimage.metrics import peak_signal_noise_ratio

from skdeblur import ProjectedBarzilaiBorwein as PBB
from skdeblur import (
    RegularizingActiveSet,
    RestorationWarning,
    TotalVariation,
    Wiener,
    datasets,
    psf,
)
from skdeblur._apps.settings import estimator_class
from skdeblur._methods.registry import METHODS
from skdeblur._methods.wiener import WIENER
from skdeblur._model.blur import Blur
from skdeblur._model.observation import Observation
from skdeblur._pipeline.scoring import neutral_calibration

KERNEL = psf.disk(3)
SHARP = data.camera()[80:176, 180:276].astype(float)
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=3, rng=0)


def loss(models, blurred, sharp=SHARP):
    """How many dB the favourite of the score without an original is behind the true best."""
    fitted = [model.fit(blurred) for model in models]
    truth = [peak_signal_noise_ratio(sharp, model.restore(), data_range=255) for model in fitted]
    assert max(truth) - min(truth) > 1
    return max(truth) - truth[np.argmax([model.score(blurred) for model in fitted])]


def test_psnr_is_that_of_scikit_image_with_the_originals_peak():
    X, y = np.stack([BLURRED, BLURRED.T / 2]), np.stack([SHARP, SHARP.T / 2])
    model = Wiener(KERNEL, noise_level=3).fit(X)
    pairs = zip(y, model.transform(X), strict=True)
    expected = [peak_signal_noise_ratio(a, b, data_range=a.max()) for a, b in pairs]
    assert model.score(X, y) == pytest.approx(np.mean(expected))


def test_eight_bit_originals_are_converted_along_with_the_images():
    X, y = BLURRED.clip(0, 255).astype(np.uint8), SHARP.astype(np.uint8)
    plain, unit = (Wiener(KERNEL, preserve_range=keep).fit(X).score(X, y) for keep in (True, False))
    assert unit == pytest.approx(plain, abs=0.1)


@pytest.mark.parametrize("value", [0.0, 0.5])
def test_perfect_and_empty_images_have_finite_scores(value):
    flat = np.full((32, 32), value)
    model = Wiener(KERNEL).fit(flat)
    assert model.score(flat, flat) == pytest.approx(120)
    assert 60 < model.score(flat) <= 120


def test_bad_pixels_of_an_original_are_left_out():
    model = Wiener(KERNEL).fit(BLURRED)
    holed = SHARP.copy()
    holed[:64] = np.nan
    error = (model.restore() - SHARP)[64:]
    expected = 10 * np.log10(SHARP[64:].max() ** 2 / np.mean(error**2))
    assert model.score(BLURRED, holed) == pytest.approx(expected)
    with pytest.raises(ValueError, match="y holds an image with no good pixel"):
        model.score(BLURRED, holed * np.nan)


@pytest.mark.parametrize("method", METHODS)
def test_without_an_original_it_is_repeatable_and_ignores_labels(method):
    X = np.stack([BLURRED[:48, :48], BLURRED[48:96, :48]])
    model = estimator_class(method)(KERNEL).fit(X)
    assert 25 < model.score(X) == model.score(X, [0, 1]) == model.set_params(n_jobs=1).score(X) < 45


@settings(max_examples=6)
@given(st.integers(-15, 15))
def test_neither_score_depends_on_the_units(power):
    X, y, factor = BLURRED[:48, :48], SHARP[:48, :48], 10.0**power
    plain, scaled = Wiener(KERNEL).fit(X), Wiener(KERNEL).fit(X * factor)
    assert scaled.score(X * factor) == pytest.approx(plain.score(X), abs=1e-3)
    assert scaled.score(X * factor, y * factor) == pytest.approx(plain.score(X, y), abs=1e-3)


@pytest.mark.parametrize("nu", [1e-4, 1e-2, 1])
def test_it_estimates_the_error_against_a_second_exposure(nu):
    first, second = (
        datasets.blur(
            data.camera()[80:208, 180:308], KERNEL, boundary="periodic", noise_level=3, rng=seed
        )
        for seed in (1, 2)
    )
    model = Wiener(KERNEL, nu=nu, boundary="periodic").fit(first)
    error = np.mean((model.inverse_transform(model.restore()) - second) ** 2)
    expected = 10 * np.log10(np.percentile(first, 99.9) ** 2 / error)
    assert model.score(first) == pytest.approx(expected, abs=0.2)


@pytest.mark.costly
def test_a_candidate_is_not_judged_by_its_own_noise_level():
    # Only the product of the two reaches the solver, so these are one method.
    pairs = [(3, 1.0), (6, 0.5), (1.5, 2.0)]
    models = [PBB(KERNEL, noise_level=n, tau=t, noise_model="gaussian") for n, t in pairs]
    assert np.ptp([model.fit(BLURRED).score(BLURRED) for model in models]) < 1e-6
    levels = [TotalVariation(KERNEL, noise_level=level) for level in (0.5, 1.5, 3, 6, 12)]
    assert loss(levels, BLURRED) < 0.2


def weights(**params):
    return [TotalVariation(KERNEL, nu=nu, **params) for nu in np.geomspace(2e-5, 2e-2, 7)]


@pytest.mark.costly
def test_it_chooses_nu_and_tau():
    assert loss(weights(), BLURRED) < 0.2
    with pytest.warns(RestorationWarning, match="noise floor"):
        assert loss([PBB(KERNEL, tau=tau) for tau in (0.7, 0.95, 1, 1.2, 2)], BLURRED) < 0.2


def test_every_psf_is_judged_by_the_same_white_noise():
    blurred = datasets.blur(data.camera()[80:208, 180:308], psf.gaussian(2), noise_level=8, rng=0)
    pictures = [Observation(blurred[None])]
    blurs = [Blur(psf.gaussian(sigma), "unknown") for sigma in (0.5, 1, 1.5, 2, 2.5)]
    (level,) = {
        neutral_calibration(pictures, blur, WIENER.settings()).noise.level for blur in blurs
    }
    assert level == pytest.approx(8, rel=0.03)


@pytest.mark.costly
def test_it_copes_with_photon_noise():
    assert loss(weights(), datasets.blur(SHARP, KERNEL, photons=1000, rng=0)) < 0.3


@pytest.mark.costly
def test_it_copes_with_correlated_noise(rng):
    noise = ndimage.gaussian_filter(rng.standard_normal(SHARP.shape), 0.8)
    blurred = datasets.blur(SHARP, KERNEL, noise_level=0.3, rng=0) + 3 * noise / noise.std()
    assert loss(weights(), blurred) < 0.5


@pytest.mark.costly
def test_it_copes_with_holes_and_clipping(rng):
    blurred = np.where(rng.random(SHARP.shape) < 0.1, np.nan, np.minimum(BLURRED, 200))
    assert loss(weights(), blurred) < 0.3


@pytest.mark.costly
def test_it_copes_with_hot_pixels():
    speckled = 255 * util.random_noise(BLURRED / 255, "s&p", amount=0.03, rng=0)
    model = {"psf": KERNEL, "p": 1, "penalty": "gradient", "nu_decay": 1, "tau": None}
    models = [RegularizingActiveSet(**model, nu=nu) for nu in (0.01, 0.1, 1, 10)]
    assert loss(models, speckled) < 0.5


def test_colour_with_alpha_and_an_array_of_bounds():
    colour = datasets.blur(
        data.astronaut()[:48, 200:240], KERNEL, noise_level=3, channel_axis=-1, rng=0
    )
    rgba = np.dstack([colour, np.zeros((48, 40), np.float32)])
    plain = Wiener(KERNEL, channel_axis=-1, bounds=(0, 250))
    with_alpha = Wiener(KERNEL, channel_axis=-1, alpha=True, bounds=(0, np.full(rgba.shape, 250)))
    assert with_alpha.fit(rgba).score(rgba) == pytest.approx(
        plain.fit(colour).score(colour), abs=0.01
    )
