"""Total variation and Wiener against SciPy's optimiser, through both kinds of data step."""

import tracemalloc
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize
from skimage import data
from sklearn.exceptions import ConvergenceWarning

from skdeblur import datasets, deblur, psf
from skdeblur._methods.tv import admm
from skdeblur._optimize.data_step import CompiledSystem, SpectralSystem, data_step
from skdeblur._optimize.problem import Problem
from skdeblur.operators import Convolution
from skdeblur.operators._base import over_channels


def small_problem(rng, boundary, shape, channels, **fields):
    kernel = rng.random((3, 2, 2)[: len(shape)]) + 0.5
    single = Convolution(kernel, shape, boundary=boundary, dtype=np.float64)
    blur = over_channels(single, channels)
    data = np.stack([single.forward(plane) for plane in rng.random(blur.input_shape) > 0.5])
    data += rng.normal(0, 0.05, data.shape)
    weights = rng.uniform(0.5, 1.5, data.shape) * (rng.random(data.shape) > 0.1)
    residual_cap = np.where(data > 0.8, 0, np.inf)
    return Problem(
        blur, np.minimum(data, 0.8), 0.05, weights, residual_cap, 0.1, 0.9, 0.02, **fields
    )


def difference_matrices(shape, wrap):
    """Per axis, the differences to the next and to the previous pixel."""
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    for axis, size in enumerate(shape):
        for shift in 1, -1:
            other = np.arange(size) + shift
            moved = basis.take(other, axis + 1, mode="wrap" if wrap else "clip")
            yield (moved - basis).reshape(len(basis), -1).T


def dense_objective(problem, quadratic, wrap):
    single = problem.operator.single.to_scipy()
    one = single @ np.eye(single.shape[1])
    matrix = problem.root_weights.reshape(-1, 1) * np.kron(np.eye(len(problem.data)), one)
    target, residual_cap = (
        (problem.root_weights * problem.data).ravel(),
        problem.residual_cap.ravel(),
    )
    differences = np.array(list(difference_matrices(problem.operator.input_shape[1:], wrap)))

    def objective(x):
        residual = np.minimum(matrix @ x - target, residual_cap)
        steps = differences @ x.reshape(len(problem.data), -1).T
        squares = 0.5 * np.sum(steps**2, axis=(0, 2))
        length = np.sqrt(squares + 1e-10)
        penalty, slope = (
            (0.5 * squares, np.ones_like(length)) if quadratic else (length, 1 / length)
        )
        prior = 0.5 * np.einsum("dij,dic,i->cj", differences, steps, slope).ravel()
        value = 0.5 * residual @ residual + problem.nu * penalty.sum()
        return value, matrix.T @ residual + problem.nu * prior

    return objective


@pytest.mark.parametrize("squares", [False, True])
@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
@pytest.mark.parametrize(("shape", "channels"), [((12,), 1), ((5, 6), 2), ((3, 4, 3), 1)])
def test_it_reaches_the_minimum(rng, squares, boundary, shape, channels):
    problem = small_problem(rng, boundary, shape, channels)
    *_, last = islice(admm(problem, squares=squares), 500)
    objective = dense_objective(problem, squares, boundary == "periodic")
    start = np.full(last.x.size, 0.5)
    options = {"ftol": 1e-13, "gtol": 1e-9}
    best = minimize(objective, start, jac=True, bounds=[(0.1, 0.9)] * start.size, options=options)
    assert objective(last.x.clip(0.1, 0.9).ravel())[0] == pytest.approx(best.fun, rel=1e-3)


def test_correlated_noise_with_uneven_weights_converges(rng):
    problem = small_problem(rng, "unknown", (30, 30), 1, correlated=0.95)
    *_, last = islice(admm(problem), 600)
    assert last.change < 1e-4


@pytest.mark.parametrize(
    ("boundary", "shape", "channels", "correlated"),
    [
        ("unknown", (130, 141), 2, 0.5),
        ("periodic", (128, 135), 1, 0),
        ("unknown", (15, 24, 37), 1, 0),
    ],
)
def test_the_fused_solve_takes_the_steps_of_the_plain_one(
    rng, monkeypatch, boundary, shape, channels, correlated
):
    problem = small_problem(rng, boundary, shape, channels, correlated=correlated)
    upper = rng.uniform(0.7, 1, problem.operator.input_shape)

    def fifth_step(kind):
        assert isinstance(data_step(problem).system, kind)
        *_, last = islice(admm(replace(problem, upper=upper)), 6)
        return last

    fused = fifth_step(CompiledSystem)
    monkeypatch.setattr("skdeblur._optimize.data_step.compiled_transform", lambda *_, **__: None)
    plain = fifth_step(SpectralSystem)
    np.testing.assert_allclose(fused.x, plain.x, atol=1e-10)
    assert (fused.misfit, fused.change) == pytest.approx((plain.misfit, plain.change))


@pytest.mark.parametrize("kernel", [psf.gaussian(1), psf.disk(6)], ids=["separable", "dense"])
def test_a_step_knows_the_misfit_of_any_scene(rng, kernel):
    blur = over_channels(Convolution(kernel, (130, 140), dtype=np.float64), 2)
    problem = Problem(blur, rng.random(blur.output_shape), 0.1, rng.random(blur.output_shape))
    step, scene = data_step(problem), rng.random(blur.input_shape)
    for given, meant in ((None, step.x[step.scene].copy()), (scene, scene)):
        expected = problem.rms(problem.residual(meant, problem.new_image()))
        assert step.misfit(given) == pytest.approx(expected)


@pytest.mark.parametrize("kernel", [psf.gaussian(2), psf.disk(13)], ids=["separable", "dense"])
def test_the_default_needs_fourteen_copies_of_the_image(kernel):
    sharp = np.pad(data.camera(), ((0, 530), (0, 530)), "symmetric").astype(np.float32)
    image = datasets.blur(sharp, kernel, noise_level=2, rng=0)
    deblur(image[:200, :200], kernel)  # compiling takes memory too
    tracemalloc.start()
    try:
        deblur(image, kernel)
        assert tracemalloc.get_traced_memory()[1] < 14 * image.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("steps", [2, 3])
def test_a_start_that_is_cut_short_does_not_end_on_an_overshoot(steps):
    sharp, kernel = data.camera()[80:176, 200:296] / 255, psf.motion(9, 30)
    blurred = datasets.blur(sharp, kernel, noise_level=0.01, rng=0)
    with pytest.warns(ConvergenceWarning):
        short, plain = (deblur(blurred, kernel, method=m, max_iter=steps) for m in ("pnp", "tv"))
    assert np.std(short - sharp) < 1.1 * np.std(plain - sharp)
