import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage
from skimage import data, restoration

from skdeblur._priors.denoising import by_planes, decorrelating_basis, denoise_dct, denoise_nonlocal


def shrink_blocks(noisy, pilot, gain):
    def spectra(image):
        blocks = sliding_window_view(np.pad(image, 7, "symmetric"), (8, 8))
        return fft.dctn(blocks, axes=(2, 3), norm="ortho")

    gains = gain(spectra(pilot) ** 2)
    gains[..., 0, 0] = 1
    blocks = fft.idctn(gains * spectra(noisy), axes=(2, 3), norm="ortho")
    weights = 1 / np.sum(gains**2, axis=(2, 3))
    total = norm = 0
    for i, j in np.ndindex(8, 8):
        covering = np.s_[7 - i : 7 - i + noisy.shape[0], 7 - j : 7 - j + noisy.shape[1]]
        total, norm = total + (weights * blocks[..., i, j])[covering], norm + weights[covering]
    return total / norm


def average_neighbours(noisy, pilot):
    noisy, pilot = np.pad(noisy, 3, "symmetric"), np.pad(pilot, 3, "symmetric")
    total = norm = 0
    for shift in np.ndindex(5, 5):
        moved = [np.roll(image, np.subtract(shift, 2), (0, 1)) for image in (noisy, pilot)]
        weight = (1 + ndimage.uniform_filter((pilot - moved[1]) ** 2, 3)) ** -2
        total, norm = total + weight * moved[0], norm + weight
    return (total / norm)[3:-3, 3:-3]


def threshold(power, least):
    return (np.maximum(power, least) ** 4 - least**4) / (np.maximum(power, least) ** 4 + 2.7**8)


@pytest.mark.parametrize(("wiener", "share"), [(True, 0.25), (False, 0.6), (False, 0)])
@given(height=st.integers(1, 40), width=st.integers(1, 260))
def test_the_dct_kernels_match_plain_numpy(wiener, share, height, width):
    noisy = data.camera()[100 : 100 + height, 150 : 150 + width] / 10
    noisy = noisy + np.random.default_rng(width).standard_normal(noisy.shape)
    noisy[:, width // 2 :] = ndimage.gaussian_filter(noisy[:, width // 2 :], 1)  # rows to skip
    shrunk = pilot = shrink_blocks(noisy, noisy, lambda p: threshold(p, 0 if wiener else 2.3**2))
    if wiener:
        shrunk = shrink_blocks(noisy, pilot, lambda power: (power + 1e-4) / (power + 1 + 1e-4))
    expected = shrunk + share * (average_neighbours(noisy, pilot) - shrunk)
    found = denoise_dct(0.1 * noisy, 0.1 if wiener else 0.1 / 0.86, wiener, share)
    np.testing.assert_allclose(found, 0.1 * expected, atol=1e-4)


def test_both_beat_total_variation_and_groups_win_on_repeating_texture(rng):
    sharp = data.brick()[:160, :160] / 255
    noisy = sharp + rng.normal(0, 0.06, sharp.shape)
    groups, dct, tv = (
        np.std(denoise(noisy, 0.06) - sharp)
        for denoise in (denoise_nonlocal, denoise_dct, restoration.denoise_tv_chambolle)
    )
    assert groups < dct < tv


@pytest.mark.parametrize("denoise", [denoise_dct, denoise_nonlocal])
@pytest.mark.parametrize("shape", [(1, 1), (50,), (3, 70), (61, 9), (9, 12, 20), (2, 1, 9, 9)])
def test_any_shape_keeps_its_signal_and_loses_its_noise(denoise, shape, rng):
    image = rng.random(shape)
    np.testing.assert_allclose(by_planes(denoise)(image, 1e-4), image, atol=1e-3)
    assert by_planes(denoise)(image, 0.3).std() <= 0.6 * image.std()


def test_only_channels_that_share_their_detail_are_rotated(rng):
    assert decorrelating_basis(rng.random((2, 50, 50))) is None
    basis = decorrelating_basis(np.moveaxis(data.astronaut() / 255, -1, 0))
    np.testing.assert_allclose(basis @ basis.T, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(basis[-1], 3**-0.5, atol=0.05)
