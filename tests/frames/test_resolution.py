import numpy as np
import pytest
from scipy import fft

from skdeblur import psf
from skdeblur.metrics import frc


@pytest.mark.parametrize("sigma", [(1.0, 2.5), (3.0, 1.2, 2.0), (2.0,)])
@pytest.mark.parametrize("ground", [0, -30, 1000])
def test_the_width_of_a_gaussian_between_pixels(sigma, ground):
    places = np.ix_(*[np.arange(-12, 13) - 0.3] * len(sigma))
    spot = ground + 50 * np.exp(
        -0.5 * sum((x / s) ** 2 for x, s in zip(places, sigma, strict=True))
    )
    sizes = [0.2, 3, 1][: len(sigma)]
    expected = 2.3548 * np.multiply(sigma, sizes)
    np.testing.assert_allclose(psf.fwhm(spot, voxel_size=sizes), expected, rtol=0.025)


@pytest.mark.parametrize(
    ("kernel", "width"), [(psf.disk(6), 12), (psf.box(9), 9), (psf.moffat(fwhm=5), 5)]
)
def test_the_widths_of_other_forms(kernel, width):
    np.testing.assert_allclose(psf.fwhm(kernel), width, rtol=0.02)


@pytest.mark.parametrize(
    ("shape", "sizes"), [((384, 512), (1, 1)), ((48, 96, 96), (0.2, 0.1, 0.1))]
)
def test_the_ring_correlation_is_the_share_of_the_signal(shape, sizes):
    rng, sigma, noise = np.random.default_rng(0), 1.25 * sizes[0], 0.05
    squares = sum(f**2 for f in np.ix_(*map(fft.fftfreq, shape, sizes)))
    blur = np.exp(-2 * (np.pi * sigma) ** 2 * squares)
    scene = fft.ifftn(fft.fftn(rng.normal(size=shape)) * blur).real
    found = frc(*(9 + scene + rng.normal(0, noise, (2, *shape))), voxel_size=sizes)
    power = np.exp(-((2 * np.pi * sigma * found.frequencies) ** 2))
    assert np.std(found.correlation - power / (power + noise**2)) < 0.04
    expected = 2 * np.pi * sigma / np.sqrt(np.log(6 / noise**2))
    assert found.resolution == pytest.approx(expected, rel=0.05)


def test_the_ends_of_the_scale():
    image = np.random.default_rng(0).normal(size=(32, 32))
    assert frc(image, image, voxel_size=3).resolution == 6
    assert frc(image, -image).resolution == frc(image, 0 * image).resolution == np.inf


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: psf.fwhm(np.zeros((9, 9))), "positive peak"),
        (lambda: psf.fwhm([1, np.nan, 1]), "finite"),
        (lambda: psf.fwhm(psf.box(3), voxel_size=(1, 1, 1)), "one for each of the 2 axes"),
        (lambda: psf.fwhm(psf.box(3), voxel_size=(1, np.inf)), "voxel_size must be a finite"),
        (lambda: frc(np.ones((9, 9)), np.ones((9, 8))), "same shape"),
        (lambda: frc(np.ones((9, 9, 3)), np.ones((9, 9, 3))), "grey"),
        (lambda: frc(np.ones((9, 9)), np.ones((9, 9)), voxel_size=0), "voxel_size .* above 0"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
