import numpy as np
import pytest
from scipy import ndimage

from skdeblur._priors.smoothing import least_nearby


@pytest.mark.parametrize("sizes", [(1, 3, 5), (9, 7, 1), (25, 17, 33)])
def test_the_least_nearby_is_scipys_minimum_filter(sizes, rng):
    x = rng.random((6, 20, 41), np.float32)
    np.testing.assert_array_equal(least_nearby(x, sizes), ndimage.minimum_filter(x, sizes))
