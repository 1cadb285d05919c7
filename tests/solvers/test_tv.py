"""Total variation and Wiener against SciPy's optimiser, through both kinds of data step."""

from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize

from skdeblur._problem.problem import Problem
from skdeblur._solvers.tv import total_variation, wiener
from skdeblur.operators import Convolution
from skdeblur.operators._base import over_channels


def small_problem(rng, boundary, shape, channels, **fields):
    kernel = rng.random((3, 2, 2)[: len(shape)]) + 0.5
    single = Convolution(kernel, shape, boundary=boundary, dtype=np.float64)
    blur = over_channels(single, channels)
    data = np.stack([single.forward(plane) for plane in rng.random(blur.input_shape) > 0.5])
    data += rng.normal(0, 0.05, data.shape)
    weights = rng.uniform(0.5, 1.5, data.shape) * (rng.random(data.shape) > 0.1)
    ceiling = np.where(data > 0.8, 0, np.inf)
    return Problem(blur, np.minimum(data, 0.8), 0.05, weights, ceiling, 0.1, 0.9, 0.02, **fields)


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
    target, ceiling = (problem.root_weights * problem.data).ravel(), problem.ceiling.ravel()
    differences = np.array(list(difference_matrices(problem.operator.input_shape[1:], wrap)))

    def objective(x):
        residual = np.minimum(matrix @ x - target, ceiling)
        steps = differences @ x.reshape(len(problem.data), -1).T
        squares = 0.5 * np.sum(steps**2, axis=(0, 2))
        length = np.sqrt(squares + 1e-10)
        penalty, slope = (
            (0.5 * squares, np.ones_like(length)) if quadratic else (length, 1 / length)
        )
        pull = 0.5 * np.einsum("dij,dic,i->cj", differences, steps, slope).ravel()
        value = 0.5 * residual @ residual + problem.nu * penalty.sum()
        return value, matrix.T @ residual + problem.nu * pull

    return objective


@pytest.mark.parametrize("solver", [total_variation, wiener])
@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
@pytest.mark.parametrize(("shape", "channels"), [((12,), 1), ((5, 6), 2), ((3, 4, 3), 1)])
def test_it_reaches_the_minimum(rng, solver, boundary, shape, channels):
    problem = small_problem(rng, boundary, shape, channels)
    *_, last = islice(solver(problem), 500)
    objective = dense_objective(problem, solver is wiener, boundary == "periodic")
    start = np.full(last.x.size, 0.5)
    options = {"ftol": 1e-13, "gtol": 1e-9}
    best = minimize(objective, start, jac=True, bounds=[(0.1, 0.9)] * start.size, options=options)
    assert objective(last.x.clip(0.1, 0.9).ravel())[0] == pytest.approx(best.fun, rel=1e-3)


def test_correlated_noise_with_uneven_weights_converges(rng):
    problem = small_problem(rng, "unknown", (30, 30), 1, correlated=0.95)
    *_, last = islice(total_variation(problem), 600)
    assert last.change < 1e-4
