from itertools import islice

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from skdeblur._optimize.problem import Problem
from skdeblur.operators import as_operator


class Dense:
    """A small random problem, as solvers get it and as plain matrices to check them with."""

    def __init__(self, seed, shape=(14, 9), *, nu=0.0, bounds=(-np.inf, np.inf), **fields):
        rng = np.random.default_rng(seed)
        rows, size = shape
        matrix = rng.standard_normal(shape)
        data = matrix @ rng.uniform(-0.5, 1.5, size) + 0.1 * rng.standard_normal(rows)
        weights = rng.uniform(0.5, 2, rows)
        self.lower, self.upper = (np.broadcast_to(side, size).astype(float) for side in bounds)
        self.problem = Problem(
            operator=as_operator(matrix)._over_channels(1),
            data=data[None],
            noise=0.1,
            root_weights=weights[None],
            lower=self.lower[None],
            upper=self.upper[None],
            nu=nu,
            **fields,
        )
        differences = np.sqrt(nu) * np.diff(np.eye(size), axis=0)
        self.matrix = np.vstack([weights[:, None] * matrix, differences])
        self.data = np.append(weights * data, np.zeros(size - 1))
        self.hessian = self.matrix.T @ self.matrix

    def value(self, x):
        return 0.5 * np.sum((self.matrix @ x - self.data) ** 2)

    def gradient(self, x):
        return self.matrix.T @ (self.matrix @ x - self.data)

    def misfit(self, x):
        return np.sqrt(np.mean((self.matrix @ x - self.data)[: self.problem.data.size] ** 2))

    def minimiser(self):
        return lsq_linear(self.matrix, self.data, (self.lower, self.upper), "bvls", tol=1e-14).x

    def path(self, iterates, count):
        """Up to `count` scenes of a solver, each checked to be feasible and truly reported."""
        scenes = []
        for iterate in islice(iterates, count):
            x = iterate.x[0].copy()
            assert np.all((self.lower <= x) & (x <= self.upper))
            assert iterate.misfit == pytest.approx(self.misfit(x), rel=1e-6, abs=1e-10)
            scenes.append(x)
        return scenes


@pytest.fixture(scope="session")
def dense():
    return Dense
