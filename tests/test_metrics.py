import numpy as np
import pytest
from skimage.metrics import normalized_root_mse

from skdeblur import metrics


def test_relative_error_is_scikit_images_and_does_not_wrap_integers(rng):
    sharp, restored = rng.integers(0, 256, (2, 9, 7), dtype=np.uint8)
    expected = normalized_root_mse(sharp, restored)
    assert metrics.relative_error(sharp, restored) == pytest.approx(expected)


def test_data_rmse_is_relative_to_the_model_and_skips_its_zeros():
    assert metrics.data_rmse([1, 6, 5], [2, 4, 0]) == pytest.approx(0.5)


def test_edge_variation_sees_edges_but_no_offset():
    sharp = np.zeros((5, 5))
    spot = sharp + 7
    spot[2, 2] += 1
    assert metrics.edge_variation(sharp, spot) == pytest.approx(2 + np.sqrt(2))
    colour = np.dstack([spot, sharp, 2 * spot])
    total = metrics.edge_variation(0 * colour, colour, channel_axis=-1)
    assert total == pytest.approx(3 * (2 + np.sqrt(2)))


@pytest.mark.parametrize("name", metrics.__all__)
def test_shapes_are_not_broadcast(name):
    with pytest.raises(ValueError, match="same shape"):
        getattr(metrics, name)(np.ones((3, 1)), np.ones((3, 3)))


@pytest.mark.parametrize("metric", [metrics.relative_error, metrics.data_rmse])
def test_nothing_is_relative_to_zero(metric):
    with pytest.raises(ValueError, match="all zeros"):
        metric([0, 0], [0, 0])
