import numpy as np
import pytest

from skdeblur._methods.lanczos_tr import circulant, hessian_diagonal
from skdeblur._optimize.problem import Problem
from skdeblur.operators import Convolution
from skdeblur.operators._base import over_channels


def blur_problem(rng, boundary):
    operator = Convolution(rng.uniform(0.5, 1, (3, 4)), (6, 7), boundary=boundary, dtype=float)
    weights = rng.uniform(0.5, 1, (1, 6, 7))
    return operator, Problem(over_channels(operator, 1), np.ones((1, 6, 7)), 0.01, weights)


@pytest.mark.parametrize("boundary", ["zero", "periodic", "unknown"])
def test_diagonal_of_a_blur_is_exact_above_its_floor(rng, boundary):
    operator, problem = blur_problem(rng, boundary)
    matrix = problem.root_weights.reshape(-1, 1) * (operator.to_scipy().T @ np.eye(42)).T
    exact = np.sum(matrix**2, axis=0)
    assert hessian_diagonal(problem).ravel() == pytest.approx(np.maximum(exact, 0.1 * exact.mean()))


@pytest.mark.parametrize(("rows", "tolerance"), [(14, 1e-9), (400, 0.3)])
def test_diagonal_of_a_matrix(dense, rows, tolerance):
    case = dense(0, (rows, 9), nu=0.5)
    found = hessian_diagonal(case.problem)[0]
    assert found[1:-1] == pytest.approx(np.diag(case.hessian)[1:-1], rel=tolerance)


@pytest.mark.parametrize("boundary", ["reflect", "unknown"])
def test_circulant_is_symmetric_positive_and_bounded(rng, boundary):
    _, problem = blur_problem(rng, boundary)
    precondition, size = circulant(problem), problem.new_scene().size
    units = np.eye(size).reshape(size, *problem.operator.input_shape)
    columns = np.empty_like(units)
    products = [precondition(out, unit) for out, unit in zip(columns, units, strict=True)]
    matrix = columns.reshape(size, size)
    assert matrix == pytest.approx(matrix.T)
    assert products == pytest.approx(np.diag(matrix))
    assert 0.5 < np.linalg.eigvalsh(matrix).min() < np.linalg.eigvalsh(matrix).max() <= 20
