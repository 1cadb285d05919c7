import pickle

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from skdeblur import AutoDeblur, TotalVariation, deblur, psf
from skdeblur.model_selection import DeblurSearch
from skdeblur.operators import PerChannel

PSFS = [psf.gaussian(1.0), psf.disk(3), psf.motion(9, 30)]
SHARP = data.astronaut()[60:156, 170:290] / 255
CLEAN = np.dstack([ndimage.convolve(SHARP[..., i], kernel) for i, kernel in enumerate(PSFS)])
BLURRED = CLEAN + np.random.default_rng(0).normal(0, [0.003, 0.02, 0.006], SHARP.shape)
BLUR = PerChannel(PSFS, SHARP.shape)


def test_it_blurs_as_scipy_does_and_has_an_adjoint(rng):
    blur = PerChannel(PSFS, SHARP.shape, boundary="reflect", dtype=np.float64)
    np.testing.assert_allclose(blur.forward(SHARP), CLEAN, atol=1e-12)
    y = rng.normal(size=SHARP.shape)
    assert np.vdot(CLEAN, y) == pytest.approx(np.vdot(SHARP, blur.adjoint(y)))


@pytest.mark.parametrize("method", ["auto", "pbb", "multilevel"])
@pytest.mark.parametrize("given", [BLUR, PSFS], ids=["operator", "list"])
def test_each_channel_is_restored_as_if_alone(given, method):
    alone = [deblur(BLURRED[..., i], kernel, method=method) for i, kernel in enumerate(PSFS)]
    np.testing.assert_allclose(deblur(BLURRED, given, method=method), np.dstack(alone), atol=1e-9)


def test_findings_and_masks_name_their_channel():
    image = BLURRED.copy()
    image[:, 40, 2] = 3
    result = deblur(image, BLUR, return_result=True)
    assert "Channel 2: Filled in 1 dead or hot column." in result.findings
    assert result.mask[:, 40].mean(axis=0).tolist() == [1, 1, 0]


def test_a_list_serves_a_stack_of_volumes_with_channels(rng):
    kernels = [psf.gaussian(sigma, ndim=3, radius=4) for sigma in (0.9, 1.4)]
    sharp = 1.0 * (ndimage.gaussian_filter(rng.normal(size=(16, 32, 32)), 3) > 0)
    volumes = [ndimage.convolve(sharp, k) + rng.normal(0, 0.01, sharp.shape) for k in kernels]
    restored = deblur(np.stack(volumes), kernels, channel_axis=0)
    np.testing.assert_allclose(restored[1], deblur(volumes[1], kernels[1]), atol=1e-9)
    with pytest.raises(ValueError, match="pass channel_axis=1"):
        deblur(np.stack(volumes, axis=1), kernels[0], method="wiener")


@pytest.mark.parametrize("given", [BLUR, PSFS], ids=["operator", "list"])
def test_a_fitted_estimator_and_its_pickle_give_one_picture(given):
    model = AutoDeblur(given)
    restored = model.fit_transform(BLURRED)
    assert np.std(restored - SHARP) < 0.7 * np.std(BLURRED - SHARP)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).transform(BLURRED), restored)


@pytest.mark.parametrize("sharp", [None, SHARP], ids=["no original", "original"])
@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_a_search(sharp):
    search = DeblurSearch(TotalVariation(BLUR), {"tau": [0.5, 1.0, 1.01, 8.0]})
    assert search.fit(BLURRED, sharp).best_params_["tau"] < 8


@pytest.mark.parametrize(
    ("image", "given", "match"),
    [
        (BLURRED, PSFS[:2], "psfs must be"),
        (BLURRED[..., 0], PSFS, "list of 3 PSFs.*channel_axis"),
    ],
)
def test_a_list_that_does_not_match_the_channels_is_refused(image, given, match):
    with pytest.raises(ValueError, match=match):
        deblur(image, given)
    with pytest.raises(ValueError, match="psfs must be 3 PSFs"):
        PerChannel(PSFS[0], SHARP.shape)
