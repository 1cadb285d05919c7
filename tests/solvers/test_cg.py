from itertools import islice

import numpy as np
import pytest
from scipy.sparse.linalg import cg as scipy_cg

from skdeblur._optimize import InnerStopping
from skdeblur._optimize.krylov import ConjugateGradients, scaling
from skdeblur._optimize.objective import LeastSquares, Step


def newton_step(case, factors, count):
    objective = LeastSquares(case.problem)
    point, step = objective.start(), Step.empty(case.problem)
    gradient = case.gradient(point.x[0])
    cg = ConjugateGradients(objective, None if factors is None else scaling(factors[None]))
    reports = list(islice(cg.steps(gradient[None], point.residual, step, 1e-12), count))
    return point.x[0], step.x[0], reports


@pytest.mark.parametrize("factors", [None, np.linspace(0.1, 3, 9)])
@pytest.mark.parametrize("count", [1, 4])
def test_steps_are_scipys(dense, factors, count):
    case = dense(0, nu=0.5)
    x, step, reports = newton_step(case, factors, count)
    inverse = None if factors is None else np.diag(factors)
    assert step == pytest.approx(
        scipy_cg(case.hessian, -case.gradient(x), maxiter=count, M=inverse)[0]
    )
    gains, misfits = np.transpose(reports)
    assert gains.sum() == pytest.approx(case.value(x) - case.value(x + step))
    assert misfits[-1] == pytest.approx(case.misfit(x + step))


def test_zero_factors_confine_it_to_a_face(dense):
    case, free = dense(1), np.arange(9) % 3 > 0
    x, step, reports = newton_step(case, free.astype(float), 100)
    assert not step[~free].any()
    assert case.gradient(x + step)[free] == pytest.approx(0, abs=1e-8)
    assert len(reports) <= free.sum() + 1


def test_watch_stops_at_the_target_and_at_a_stall(dense):
    stopping = InnerStopping(dense(0, target=1.0).problem)
    assert [stopping.stops_at(misfit) for misfit in (3, 2, 1)] == [False, False, True]
    assert stopping.confirm(2.0) is None
    assert any(stopping.stops_at(2.0) for _ in range(10))


def test_promises_that_the_bounds_broke_are_no_stall(dense):
    stopping = InnerStopping(dense(0, target=1.0).problem)
    assert not any(stopping.stops_at(misfit) for misfit in np.geomspace(100, 2, 30))
    assert stopping.confirm(50.0) is None
