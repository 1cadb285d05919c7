from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, ndimage, optimize
from scipy.sparse import linalg
from skimage.metrics import peak_signal_noise_ratio

from skdeblur import MultilevelActiveSet, datasets, psf
from skdeblur._methods.active_set import WorkingSet
from skdeblur._methods.multilevel import coarsen, multilevel_active_set
from skdeblur._optimize.krylov import lsqr
from skdeblur._optimize.objective import LeastSquares
from skdeblur._optimize.problem import Problem
from skdeblur._priors.penalties import diffuse
from skdeblur.noise._estimate import perona_malik_noise
from skdeblur.operators import Convolution, CrossChannel, SpaceVariant, as_operator
from skdeblur.operators._base import over_channels


def forward(operator, x):
    operator.forward(x, out := np.empty(operator.output_shape, x.dtype))
    return out


def matrix_problem(matrix, image, **fields):
    operator = over_channels(as_operator(np.array(matrix, float)), 1)
    return Problem(operator, np.array([image], float), 0.01, **fields)


@pytest.fixture(scope="module")
def shapes():
    sharp, kernel = datasets.geometric(96)[:, 3:] / 255, psf.gaussian(2.0)
    return sharp, kernel, datasets.blur(sharp, kernel, noise_level=0.01, rng=0)


@pytest.mark.parametrize("nu", [0.0, 0.7])
def test_lsqr_iterates_are_scipys(nu, rng):
    matrix, image = rng.normal(size=(20, 12)), rng.normal(size=20)
    objective = LeastSquares(matrix_problem(matrix, image, nu=nu))
    point, free = objective.start(), rng.random((1, 12)) < 0.7
    point.x += rng.normal(size=12)
    gradient, step = np.empty((1, 12)), np.zeros((1, 12))
    objective.gradient(objective.evaluate(point), gradient)
    stacked = np.vstack([matrix, np.sqrt(nu) * np.diff(np.eye(12), axis=0)])
    right = np.r_[image, np.zeros(11)] - stacked @ point.x[0]
    steps = lsqr(objective, point, gradient * free, free, step)
    for count, (misfit, slope) in enumerate(islice(steps, 5), 1):
        expected = linalg.lsqr(stacked * free, right, atol=0, btol=0, iter_lim=count)[0]
        np.testing.assert_allclose(step[0], expected, atol=1e-10)
        left = stacked @ expected - right
        assert misfit == pytest.approx(np.sqrt(np.mean(left[:20] ** 2)))
        assert slope == pytest.approx(np.linalg.norm(left @ stacked * free))
    assert count == 5


@pytest.mark.parametrize("shape", [(40, 41), (45, 5)])
@pytest.mark.parametrize("boundary", ["unknown", "reflect", "zero"])
def test_coarse_convolution_is_the_projected_fine_one(shape, boundary, rng):
    blur = over_channels(Convolution(rng.random((4, 5)), shape, boundary=boundary), 1)
    level = coarsen(Problem(blur, np.zeros((1, *shape)), 0.09), True)
    coarse = level.problem.operator
    x = rng.random(coarse.input_shape)
    image = forward(blur, level.grow(x))[0, :, :]
    for axis, length in enumerate(shape):
        if length >= 8:
            lines = image.swapaxes(0, axis)
            image = (lines[::2] if length % 2 else (lines[::2] + lines[1::2]) / 2).swapaxes(0, axis)
    inner = tuple(slice(3, -3) if n >= 8 else slice(None) for n in shape)
    np.testing.assert_allclose(forward(coarse, x)[0][inner], image[inner], atol=1e-5)
    assert level.problem.noise == pytest.approx(0.03)


@pytest.mark.parametrize("is_blur", [True, False])
def test_coarse_form_of_any_operator_has_the_right_adjoint(is_blur, rng):
    blur = CrossChannel(rng.random((2, 3, 4)), (17, 20, 2), mixing=rng.random((2, 2)))
    problem = Problem(over_channels(blur, 2), np.zeros((2, 17, 20)), 0.1)
    coarse = coarsen(problem, is_blur).problem.operator
    assert coarse.input_shape == (2, 10, 12)
    x, y = rng.random(coarse.input_shape), rng.random(coarse.output_shape)
    coarse.adjoint(y, spread := np.empty_like(x))
    assert np.vdot(forward(coarse, x), y) == pytest.approx(np.vdot(x, spread))


def test_restriction_averages_noise_away_and_keeps_jumps(rng):
    step = np.repeat([[[0.0, 1.0]]], 101, axis=1).repeat([50, 51], axis=2)
    blur = over_channels(Convolution(psf.box(3), (101, 101)), 1)
    coarse = coarsen(Problem(blur, step + rng.normal(0, 0.005, step.shape), 0.005), True).problem
    assert np.std(coarse.data - step[:, ::2, ::2]) == pytest.approx(0.005 / 3, rel=0.15)


def test_diffusion_below_the_contrast_is_the_heat_equation(rng):
    image = rng.random((2, 9, 10, 11))
    expected = image.copy()
    for _ in range(9):
        expected += ndimage.laplace(expected, axes=(1, 2, 3)) / 9
    np.testing.assert_allclose(diffuse(image, 1.0, 1e9), expected)


@pytest.mark.parametrize("shape", [(1, 4000), (3, 70, 80), (1, 20, 20, 20), (1, 1, 3000)])
def test_perona_malik_noise(shape, rng):
    scene = np.cumsum(rng.random(shape[-1]) < 0.002) * np.ones(shape)
    assert perona_malik_noise(scene + rng.normal(0, 0.02, shape)) == pytest.approx(0.02, rel=0.1)
    assert perona_malik_noise(np.ones(shape)) == perona_malik_noise(np.ones((3, 1))) == 0


@given(st.integers(0, 1000), st.integers(1, 20), st.integers(1, 4))
def test_feasible_descent_to_the_bounded_least_squares_solution(seed, size, levels):
    rng = np.random.default_rng(seed)
    matrix, image = rng.normal(size=(size + 5, size)), rng.normal(size=size + 5)
    lower, upper = np.where(rng.random(size) < 0.3, -np.inf, -0.1), rng.random(size)
    problem = matrix_problem(matrix, image, lower=lower[None], upper=upper[None])
    steps = [
        s.x[0].copy() for s in multilevel_active_set(problem, levels, 0.0) if not s.provisional
    ]
    assert np.all((lower <= steps) & (steps <= upper))
    assert np.all(np.diff([np.linalg.norm(matrix @ x - image) for x in steps[1:]]) < 1e-12)
    best = optimize.lsq_linear(matrix, image, (lower, upper), "bvls", tol=1e-14)
    np.testing.assert_allclose(steps[-1], best.x, atol=1e-5)


@pytest.mark.parametrize("gap", [0.3, 1e-9])
def test_guard_descends_where_the_projected_step_would_climb(gap):
    matrix, start = np.array([[1, 1], [1, 1.1]]), np.array([gap, 1.0])
    newton = np.array([-20.0, 20.0])
    problem = matrix_problem(matrix, matrix @ (start + newton), lower=0.0)
    working = WorkingSet(LeastSquares(problem), start[None].copy())
    before = working.point.value
    assert np.sum((matrix @ np.maximum(start + newton, 0) - problem.data) ** 2) / 2 > before

    def solve(most):
        working.step[...] = newton if most > 1 else -0.2 * working.gradient
        return min(most, 2)

    working.release()
    assert working.advance(solve) > 0
    assert working.point.value < before
    assert working.point.x.min() >= 0


def test_many_indices_change_in_one_step(shapes):
    _, kernel, blurred = shapes
    blur = over_channels(Convolution(kernel, blurred.shape), 1)
    problem = Problem(blur, blurred[None], 0.01, lower=0.0, target=0.01)
    judged = (s.x == 0 for s in multilevel_active_set(problem, 2, 0.0) if not s.provisional)
    _, first, second = islice(judged, 3)
    assert np.count_nonzero(first != second) > 100
    unjudged = multilevel_active_set(replace(problem, target=None), 3, 0.0)
    assert [s.x.shape for s in islice(unjudged, 4)] == [blur.input_shape] * 4


@pytest.mark.parametrize("variant", [False, True])
def test_coarse_levels_give_the_finest_a_head_start(variant, shapes):
    sharp, kernel, blurred = shapes
    blur = SpaceVariant([[kernel, kernel]], sharp.shape) if variant else kernel
    result = MultilevelActiveSet(noise_level=0.01).restore(blurred, blur, return_result=True)
    assert result.residual_norms[2] < 0.5 * result.residual_norms[0]
    assert result.stop_reason == "discrepancy"
    assert np.std(result.image - sharp) < 0.65 * np.std(blurred - sharp)


def test_flips_and_transposition(shapes):
    _, _, blurred = shapes
    kernel = np.arange(1.0, 16).reshape(3, 5)
    restore = MultilevelActiveSet(noise_level=0.01, noise_model="gaussian", background=None).restore
    for turn in (np.flip, np.transpose):
        turned = turn(restore(turn(blurred), turn(kernel)))
        np.testing.assert_allclose(turned, restore(blurred, kernel), atol=1e-8)


def test_noise_level_out_of_reach_ends_where_lsqr_stalled(shapes, monkeypatch):
    sharp, kernel, blurred = shapes
    # Under a PSF the noise floor would be known, and would come first.
    monkeypatch.setattr("skdeblur.noise._profile.NoiseProfile.floor", 0.0)
    result = MultilevelActiveSet(noise_level=0.005).restore(blurred, kernel, return_result=True)
    assert result.stop_reason == "stalled"
    assert np.std(result.image - sharp) < np.std(blurred - sharp)


@pytest.mark.parametrize("options", [{"epsilon": 0.1}, {"nu": 0.01}, {"tau": 1.02}, {"levels": 1}])
def test_each_parameter_matters(options, shapes):
    _, kernel, blurred = shapes
    default = MultilevelActiveSet().restore(blurred, kernel)
    assert np.abs(MultilevelActiveSet(**options).restore(blurred, kernel) - default).max() > 1e-4


def test_satellite(shared_data):
    sharp, kernel = (
        255 * io.loadmat(shared_data / "irtools/satellite.mat")["image"],
        psf.gaussian(7, radius=8),
    )
    noise = 0.05 * np.sqrt(np.mean(datasets.blur(sharp, kernel, boundary="zero") ** 2))
    blurred = datasets.blur(sharp, kernel, boundary="zero", noise_level=noise, rng=0)
    model = MultilevelActiveSet(kernel, noise_level=noise, tau=1.01, boundary="zero")
    assert peak_signal_noise_ratio(sharp, model.restore(blurred), data_range=255) > 24.0


def test_noise_level_may_be_a_numpy_float32(shapes):
    _, kernel, blurred = shapes
    single, double = (
        MultilevelActiveSet(noise_level=kind(0.01)).restore(blurred, kernel)
        for kind in (np.float32, float)
    )
    np.testing.assert_allclose(single, double, atol=1e-4)
