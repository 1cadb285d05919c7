"""The default: which method it takes, and what its pictures are worth."""

import numpy as np
import pytest
from scipy.io import loadmat
from skimage import data, restoration
from skimage.metrics import peak_signal_noise_ratio
from sklearn.datasets import load_digits

from skdeblur import AutoDeblur, PlugAndPlay, datasets, deblur, psf
from skdeblur.operators import as_operator

CAMERA = data.camera()[::2, ::2] / 255


def psnr(restored, sharp=CAMERA):
    return peak_signal_noise_ratio(sharp, restored.clip(0, 1), data_range=1)


def test_the_rule(rng):
    stars = np.zeros((96, 96))
    stars.flat[rng.choice(stars.size, 12)] = 1
    for scene, kernel, method in [
        (CAMERA[:96, 80:176], psf.gaussian(2), "pnp"),
        (np.pad(CAMERA[:30, :30], 49), psf.gaussian(7), "tv"),
        (stars, psf.gaussian(1.5), "photometric"),
        (CAMERA[100], psf.gaussian(2, ndim=1), "tv"),
        (rng.random((16, 16, 16)), psf.gaussian(1, ndim=3), "tv"),
    ]:
        blurred = datasets.blur(scene, kernel, relative_noise=0.01, rng=0)
        model = AutoDeblur().fit(blurred, kernel)
        assert model.method_ == method
        # On a background, the trial may ask the method to smooth more.
        named = deblur(blurred, kernel, method=method, tau=model._calibration.noise_factor)
        np.testing.assert_array_equal(model.restore(), named)
    slit = datasets.long_slit()
    assert AutoDeblur(noise_level=1e-3).fit(slit.blurred, as_operator(slit.matrix)).method_ == "pbb"


@pytest.mark.parametrize("kernel", [psf.gaussian(1.5), psf.disk(4), psf.motion(13, 60)])
def test_it_beats_a_wiener_filter_that_was_tuned_on_the_original(kernel):
    blurred = datasets.blur(CAMERA, kernel, boundary="periodic", noise_level=0.01, rng=0)
    tuned = max(psnr(restoration.wiener(blurred, kernel, b)) for b in np.geomspace(1e-4, 1, 12))
    # The filter takes the boundary for periodic, as it is here, so a fair rival is told so too.
    # Under the Gaussian, that knowledge of the outermost pixels alone is worth 1 dB.
    assert psnr(deblur(blurred, kernel, boundary="periodic")) > tuned + 1
    assert psnr(deblur(blurred, kernel)) > tuned


@pytest.mark.parametrize("noise", [0.001, 0.01])
@pytest.mark.parametrize(
    ("true", "given"),
    [
        (psf.gaussian(2), psf.gaussian(2.3)),
        (psf.gaussian(2), psf.gaussian(1.7)),
        (psf.motion(20, 30), psf.motion(22, 30)),
        (psf.motion(10, 0), psf.motion(11, 0)),
    ],
)
@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")  # the blur is not the image's
def test_a_psf_that_is_a_little_wrong_still_helps(true, given, noise):
    blurred = datasets.blur(CAMERA, true, noise_level=noise, rng=0)
    assert psnr(deblur(blurred, given)) > psnr(blurred) + 0.5


def test_colour_together_beats_channel_by_channel():
    sharp, kernel = data.astronaut()[:192, 120:312] / 255, psf.motion(9, 20)
    blurred = datasets.blur(sharp, kernel, noise_level=0.02, channel_axis=-1, rng=0)
    apart = np.dstack(deblur(list(np.moveaxis(blurred, -1, 0)), kernel))
    assert psnr(deblur(blurred, kernel), sharp) > psnr(apart, sharp) + 0.5


def test_an_offset_changes_nothing_but_the_offset():
    blurred = datasets.blur(CAMERA, psf.disk(3), noise_level=0.01, rng=0)
    lifted = deblur(blurred + 20, psf.disk(3)) - 20
    assert psnr(lifted) == pytest.approx(psnr(deblur(blurred, psf.disk(3))), abs=0.1)


def test_a_denoiser_of_ones_own():
    blurred = datasets.blur(CAMERA, psf.disk(3), noise_level=0.01, rng=0)
    # Its second argument is a weight and no σ. One as large as σ smooths too much, by 0.5 dB.
    denoise = restoration.denoise_tv_chambolle
    model = PlugAndPlay(psf.disk(3), denoiser=lambda image, sigma: denoise(image, sigma / 2))
    assert psnr(model.restore(blurred)) > psnr(blurred) + 3
    with pytest.raises(ValueError, match="denoiser must return finite values in the shape"):
        model.set_params(denoiser=lambda image, sigma: image[1:]).restore(blurred)


@pytest.mark.parametrize(("method", "floor"), [("auto", 34), ("pbb", 32)])
def test_a_real_shaken_photograph(shared_data, method, floor):
    capture = loadmat(shared_data / "levin09_real" / "im05_flit05.mat")
    restored = deblur(capture["y"], capture["f"][::-1, ::-1], method=method)
    assert psnr(restored[4:-4, 4:-4], capture["x"][4:-4, 4:-4]) > floor


@pytest.mark.parametrize("method", ["wiener", "tv", "pnp"])
def test_a_given_noise_level_decides_the_weight_on_tiny_images(method):
    digits = load_digits().images[:20]
    blurred = datasets.blur(digits, psf.box(3), noise_level=0.1, rng=0)
    restored = deblur(blurred, psf.box(3), method=method, noise_level=0.1)
    assert np.std(restored - digits) < 0.7 * np.std(blurred - digits)
