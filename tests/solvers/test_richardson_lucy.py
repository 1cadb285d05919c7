from itertools import islice

import numpy as np
import pytest
from skimage import data

from skdeblur import RichardsonLucy, datasets, psf
from skdeblur._methods.richardson_lucy import richardson_lucy
from skdeblur._optimize.problem import Problem
from skdeblur.operators import Convolution, as_operator
from skdeblur.operators._base import over_channels


def test_plain_steps_are_the_textbook_ones(rng):
    blur = Convolution(rng.random((3, 4)) + 1, (6, 7), boundary="zero", dtype=np.float64)
    problem = Problem(over_channels(blur, 1), rng.random((1, 6, 7)) + 0.5, 0.1, lower=0.0)
    matrix, x = blur.to_scipy() @ np.eye(42), problem.start().ravel()
    for iterate in islice(richardson_lucy(problem, accelerate=False), 10):
        np.testing.assert_allclose(iterate.x.ravel(), x, rtol=1e-10)
        x = x * (matrix.T @ (problem.data.ravel() / (matrix @ x))) / matrix.sum(axis=0)


def test_acceleration_reaches_the_noise_in_far_fewer_steps():
    kernel = psf.disk(4)
    blurred = datasets.blur(data.coins()[:128, :128], kernel, noise_level=0.3, rng=0)
    fast, slow = (RichardsonLucy(accelerate=on).fit(blurred, kernel) for on in (True, False))
    assert fast.result_.stop_reason == "discrepancy"
    assert 3 * fast.n_iter_ < slow.n_iter_


def test_an_operator_with_negative_entries_is_refused_by_name(rng):
    with pytest.raises(ValueError, match=r"RichardsonLucy needs.*negative"):
        RichardsonLucy().restore(np.ones(20), as_operator(rng.standard_normal((20, 20))))
