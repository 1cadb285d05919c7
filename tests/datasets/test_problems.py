import numpy as np
import pytest
from scipy import integrate, stats

from skdeblur import datasets


def test_long_slit_is_the_papers_integral():
    problem = datasets.long_slit()
    theta = problem.grid[60]

    def integrand(phi):
        r = np.pi * (np.sin(theta) + np.sin(phi))
        source = np.exp(-4 * (phi - 0.5) ** 2) + np.exp(-4 * (phi + 0.5) ** 2)
        return (np.cos(theta) + np.cos(phi)) * (np.sin(r) / r) ** 2 * source

    expected = integrate.quad(integrand, -np.pi / 2, np.pi / 2)[0]
    assert problem.blurred[60] == pytest.approx(expected, rel=1e-4)
    assert np.linalg.cond(problem.matrix) > 1e16


def test_two_humps_has_no_quadrature_weight():
    problem = datasets.two_humps()
    np.testing.assert_allclose(
        problem.matrix[7], stats.norm.pdf(problem.grid, problem.grid[7], 0.7)
    )


@pytest.mark.parametrize("make", [datasets.long_slit, datasets.two_humps])
def test_signals_state_their_noise(make):
    problem = make(400, relative_noise=0.05, rng=0)
    noise = problem.blurred - problem.matrix @ problem.sharp
    assert noise.std() == pytest.approx(problem.noise_level, rel=0.1)


def test_images_fill_their_range():
    assert set(np.unique(datasets.geometric(64))) == {0, 40, 90, 150, 180, 200, 255}
    scene = datasets.color_scene(50)
    assert scene.shape == (50, 50, 3)
    assert 0 <= scene.min() < 0.9 < scene.max() <= 1
