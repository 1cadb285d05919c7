"""A result that is worse than its input warns, or is tried again."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from skdeblur import AutoDeblur, RestorationWarning, datasets, deblur, psf
from skdeblur._diagnostics import checking

KERNEL = psf.gaussian(2.0)
SHARP = data.camera()[40:296, 120:376] / 255
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=0.005, rng=0)
ROWS, COLUMNS = np.indices(SHARP.shape)
STREAKED = datasets.blur(SHARP, psf.motion(15, 30), noise_level=0.005, rng=0)
FAILURES = {
    "too wide": (BLURRED, psf.gaussian(3.2), {}),
    "wrong angle": (STREAKED, psf.motion(25, -45), {}),
    "not blurred": (ndimage.gaussian_filter(SHARP, 0.6), psf.disk(4), {}),
    "interference": (BLURRED + 0.03 * np.sin(0.9 * ROWS + 0.5 * COLUMNS), KERNEL, {}),
    "trusted padding": (BLURRED * (COLUMNS > 20), KERNEL, {"defects": None}),
}


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.costly
def test_a_failure_warns_and_names_what_to_set(failure, gain):
    image, kernel, params = FAILURES[failure]
    with pytest.warns(RestorationWarning, match="may be worse.*(psf|mask|noise_level)") as caught:
        result = deblur(image, kernel, return_result=True, **params)
    is_mended = failure in ("too wide", "wrong angle", "not blurred")  # by undoing less
    assert (gain(result.image, image, SHARP, COLUMNS > 20) > -1) == is_mended
    assert [warning.filename for warning in caught] == [__file__]
    assert str(caught[0].message) in result.findings


def test_a_sound_result_has_nothing_to_say():
    result = deblur(BLURRED, KERNEL, return_result=True)
    assert result.findings == ()
    assert result.mask.all()
    np.testing.assert_allclose(result.psf, KERNEL)


@pytest.mark.parametrize("params", [{"tau": 1.2}, {"noise_level": 0.005}, {"nu": 1e-4}])
def test_what_the_caller_has_tuned_is_left_alone(params):
    with pytest.warns(RestorationWarning, match="psf does not fit"):
        findings = deblur(
            BLURRED[:160, :160], psf.gaussian(3.2), return_result=True, **params
        ).findings
    assert not any("rings" in sentence or "again" in sentence for sentence in findings)


def test_a_second_try_is_kept_if_it_clears_the_signs(monkeypatch):
    verdicts = iter([(1.0, "too_wide"), (-5.0, "too_wide")])
    first = deblur(BLURRED, KERNEL, return_result=True)
    monkeypatch.setattr(checking, "weigh", lambda signs: next(verdicts))
    second = deblur(BLURRED, KERNEL, return_result=True)
    assert second.nu > 3 * first.nu
    assert "restored again" in second.findings[-1]


def test_transform_is_checked_too():
    model = AutoDeblur(psf.motion(15, 30)).fit(STREAKED)
    with pytest.warns(UserWarning, match=".") as caught:
        model.transform(STREAKED[::-1])
    assert RestorationWarning in [warning.category for warning in caught]


@pytest.mark.costly
def test_tiles_are_checked_once():
    da = pytest.importorskip("dask.array")
    image = np.hstack([STREAKED, STREAKED])
    with pytest.warns(RestorationWarning) as caught:
        deblur(da.from_array(image, 256), psf.motion(21, -45)).compute()
    assert len(caught) == 1


@pytest.mark.parametrize("factor", [1.5, 2])
@pytest.mark.parametrize("shape", [(768,), (128, 128), (24, 48, 48)])
@pytest.mark.costly
def test_a_psf_that_is_too_wide_is_narrowed_and_named(shape, factor, rng):
    sharp = 20 + 200.0 * (ndimage.gaussian_filter(rng.standard_normal(shape), 3) > 0)
    image = ndimage.gaussian_filter(sharp, 2) + rng.normal(0, 3, shape)
    with pytest.warns(RestorationWarning, match="psf"):
        result = deblur(image, psf.gaussian(2 * factor, ndim=len(shape)), return_result=True)
    assert any("of its width was undone" in sentence for sentence in result.findings)
    assert np.std(result.image - sharp) < 1.122 * np.std(image - sharp)


def test_a_true_psf_is_not_narrowed_for_a_signal_as_rough_as_noise(rng):
    kernel = psf.gaussian(1.2, ndim=1)
    image = datasets.blur(rng.random(2000), kernel, relative_noise=0.01, rng=0)
    assert not any("undone" in one for one in deblur(image, kernel, return_result=True).findings)
