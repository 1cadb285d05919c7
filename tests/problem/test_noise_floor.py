"""A target that lies under the noise."""

import numpy as np
import pytest
from skimage import data

from skdeblur import RestorationWarning, datasets, deblur, psf
from skdeblur._methods.registry import METHODS, method_named

KERNEL = psf.disk(3)
SHARP = data.camera()[80:208, 180:308].astype(np.float32)
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=6, rng=0)
STOPPING_EARLY = [name for name in METHODS if method_named(name).stops_by_discrepancy]


def restore(method="lanczos_tr", image=BLURRED, kernel=KERNEL, **params):
    return deblur(image, kernel, method=method, return_result=True, **params)


@pytest.mark.parametrize("method", STOPPING_EARLY)
def test_it_is_noticed_and_costs_little(method):
    usual = np.std(restore(method, noise_level=6).image - SHARP)
    for name, value in (("tau", 0.7), ("noise_level", 4.5)):
        with pytest.warns(RestorationWarning, match=f"{name}={value} asks for .* noise floor"):
            result = restore(method, **{name: value})
        assert (result.stop_reason, result.converged) == ("noise_floor", False)
        assert "noise floor" in result.findings[-1]
        assert np.std(result.image - SHARP) < 10 ** (1.5 / 20) * usual


def test_without_tau_the_noise_is_fitted_as_in_the_papers():
    result = restore(tau=None, epsilon=1e-3, noise_level=4.5)
    assert result.stop_reason == "tolerance"
    assert result.residual_norms[-1] < 4.5


def test_a_mild_blur_leaves_room_under_one():
    kernel = psf.gaussian(0.7)
    image = datasets.blur(SHARP, kernel, noise_level=0.5, rng=0)
    assert restore(image=image, kernel=kernel, tau=0.7).stop_reason == "discrepancy"


@pytest.mark.parametrize(
    ("sharp", "kernel"),
    [
        (data.text()[:128, 100:228], psf.motion(8, 80)),
        (data.grass()[:128, :128], psf.gaussian(0.55)),
    ],
)
def test_a_true_level_is_not_overruled_by_an_estimate_that_errs(sharp, kernel):
    image = datasets.blur(sharp, kernel, noise_level=0.3, rng=0)
    assert restore(image=image, kernel=kernel).noise_level > 0.6
    assert restore(image=image, kernel=kernel, noise_level=0.3).stop_reason == "discrepancy"
