import numpy as np
import pytest
from skimage import data

from skdeblur import RestorationWarning, datasets, deblur, psf
from skdeblur._defects.mosaic import shows_mosaic

KERNEL = psf.gaussian(1.5)


@pytest.fixture(scope="module")
def grey():
    return datasets.blur(data.camera()[100:180, 200:290], KERNEL, noise_level=2, rng=0)


def filtered(image, gains):
    return image * np.tile(np.reshape(gains, (2, 2)), np.array(image.shape) // 2)


@pytest.mark.parametrize("gains", [(0.5, 1, 1, 0.7), (1, 1.2, 0.8, 1), (0.9, 1, 1, 0.9)])
def test_a_mosaic_warns(grey, gains):
    with pytest.warns(RestorationWarning) as caught:
        deblur(filtered(grey, gains), KERNEL, method="wiener")
    assert "look like a mosaic" in str(caught[0].message)


@pytest.mark.parametrize("gains", [(1, 1, 1, 1), (1, 1, 0.8, 0.8), (1, 0.8, 1, 0.8)])
def test_alternating_lines_are_no_mosaic(grey, gains):
    assert not shows_mosaic(filtered(grey, gains))
