"""Restoring one image, without an estimator."""

from dataclasses import FrozenInstanceError
from functools import cache

import numpy as np
import pytest
from skimage import data

from skdeblur import datasets, deblur, psf
from skdeblur._methods.registry import METHODS, method_named
from skdeblur._model.blur import Blur
from skdeblur._model.observation import Observation
from skdeblur._pipeline.calibrating import calibrate
from skdeblur._pipeline.solving import restore_image

KERNEL = psf.gaussian(1.5)
BLUR = Blur(KERNEL, "unknown")
SHARP = data.camera()[100:196, 200:296].astype(float)
OBSERVED = Observation(datasets.blur(SHARP, KERNEL, noise_level=2, rng=0)[None])


@cache
def calibrated(method):
    return calibrate([OBSERVED], BLUR, method_named(method).settings())


def run(method, **options):
    return restore_image(
        OBSERVED, BLUR, calibrated(method), method_named(method).settings(), **options
    )


@pytest.mark.parametrize("method", METHODS)
def test_it_is_what_deblur_runs(method):
    expected = deblur(OBSERVED.pixels[0], KERNEL, method=method)
    np.testing.assert_array_equal(run(method).image[0], expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_watch_sees_each_step_and_can_cancel(method):
    images = []
    result = run(method, watch=lambda state: images.append(state.image) or True)
    assert (result.n_iter, result.stop_reason, result.converged) == (1, "callback", False)
    np.testing.assert_array_equal(images, [result.image])


def test_cancelling_also_ends_channels_that_are_solved_one_by_one(rng):
    faint = 0.01 * OBSERVED.pixels + rng.normal(0, 2, OBSERVED.pixels.shape)
    both, shapes = Observation(np.concatenate([OBSERVED.pixels, faint])), []
    settings = method_named("tv").settings()
    known = calibrate([both], BLUR, settings)
    result = restore_image(
        both, BLUR, known, settings, watch=lambda state: shapes.append(state.image.shape) or True
    )
    assert (result.n_iter, result.stop_reason) == (1, "callback")
    assert shapes == [both.pixels.shape] * 2


def test_its_values_are_frozen():
    settings = method_named("tv").settings()
    calibration = calibrate([OBSERVED], BLUR, settings)
    for value, name in [(settings, "tau"), (OBSERVED, "mask"), (calibration, "peak")]:
        with pytest.raises(FrozenInstanceError):
            setattr(value, name, 1)
