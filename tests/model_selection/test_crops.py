"""The crops that stand for a large image."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skdeblur._model.observation import Observation
from skdeblur.model_selection._trials import choose_crops


@given(
    st.lists(st.integers(1, 60), min_size=1, max_size=3), st.integers(1, 3), st.integers(1, 5000)
)
def test_crops_are_never_empty_nor_more_than_the_images(space, count, max_pixels):
    values = np.random.default_rng(0).random((count, 2, *space))
    pictures = [Observation(one) for one in values]
    crops = choose_crops(pictures, (3,) * len(space), max_pixels)
    parts = [crop.of(pictures[crop.index]).pixels for crop in crops]
    assert sum(crop.weight for crop in crops) == pytest.approx(1)
    assert sum(part.size for part in parts) <= values.size
    assert all(np.greater_equal(part.shape[1:], np.minimum(space, 12)).all() for part in parts)


def test_a_lone_object_is_chosen_and_weighed_by_its_area(rng):
    sky = rng.normal(size=(1, 1000, 1000))
    sky[0, 120:180, 720:780] *= 100
    crops = choose_crops([Observation(sky)], (5, 5), 4 * 100**2)
    estimate = sum(crop.weight * crop.of(Observation(sky)).pixels.var() for crop in crops)
    assert estimate == pytest.approx(sky.var(), rel=0.2)


def test_masked_parts_are_passed_over(rng):
    picture = Observation(rng.random((1, 1000, 1000)), np.zeros((1, 1000, 1000), bool))
    picture.mask[0, :100, :300] = True
    assert all(crop.of(picture).mask.all() for crop in choose_crops([picture], (5, 5), 4 * 100**2))
