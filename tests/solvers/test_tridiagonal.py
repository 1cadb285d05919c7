import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skdeblur._optimize.krylov import minimise_in_ball


@settings(max_examples=100)
@given(
    seed=st.integers(0, 999),
    size=st.integers(1, 12),
    radius=st.sampled_from([1e-3, 0.3, 1e3]),
    scale=st.sampled_from([1e-30, 1.0, 1e30]),
    singular=st.booleans(),
)
def test_solution_meets_the_optimality_conditions(seed, size, radius, scale, singular):
    rng = np.random.default_rng(seed)
    factor = np.diag(rng.uniform(0.3, 2, size)) + np.diag(rng.standard_normal(size - 1), 1)
    if singular and size > 1:
        factor[-1] = 0
    matrix, gradient = factor.T @ factor, factor.T @ rng.standard_normal(size)
    u, multiplier = minimise_in_ball(
        scale * np.diag(matrix), scale * np.diag(matrix, 1), scale * gradient, radius
    )
    assert matrix @ u + multiplier / scale * u == pytest.approx(-gradient, abs=1e-7)
    assert multiplier >= 0
    assert np.linalg.norm(u) <= radius * (1 + 1e-7)
    if multiplier > 1e-10 * scale:
        assert np.linalg.norm(u) == pytest.approx(radius)
