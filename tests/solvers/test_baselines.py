from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skdeblur import deblur
from skdeblur._methods.gpcg import gpcg
from skdeblur._methods.landweber import projected_landweber
from skdeblur._methods.projected_gradient import projected_gradient
from skdeblur.operators import as_operator


@pytest.mark.parametrize("solver", [projected_landweber, projected_gradient, gpcg])
@given(seed=st.integers(0, 999), rows=st.integers(3, 14), nu=st.sampled_from([0, 2.0]))
def test_every_step_is_feasible_and_descends(dense, solver, seed, rows, nu):
    case = dense(seed, (rows, 9), nu=nu, bounds=(0, np.linspace(0.2, 2, 9)))
    values = [case.value(x) for x in case.path(solver(case.problem), 15)]
    assert np.all(np.diff(values) <= 1e-12 * values[0])


def test_landweber_keeps_one_length_near_the_inverse_norm(dense):
    case = dense(0, nu=0.5)
    path = case.path(projected_landweber(case.problem), 6)
    lengths = np.array([(x - after) / case.gradient(x) for x, after in pairwise(path)])
    assert lengths == pytest.approx(lengths[0, 0])
    assert 1 <= lengths[0, 0] * np.linalg.norm(case.hessian, 2) < 1.5


def test_landweber_shortens_a_step_that_would_diverge():
    # The power method misses the stiff direction, which only the upper bound stirs up.
    operator = as_operator(np.array([[1, 1, 0], [0, 0, 0.5], [3, -3, 0]]))
    settings = {"tau": None, "epsilon": 1e-8, "bounds": (0, [0.97, 9, 9])}
    result = deblur([2, 0.1, 0], operator, method="landweber", noise_model="gaussian", **settings)
    assert result == pytest.approx([0.97, 0.976, 0.2], abs=1e-5)


def test_projected_gradient_takes_the_exact_step_for_two_products(dense):
    case = dense(0, nu=0.5)
    path = case.path(projected_gradient(case.problem), 6)
    for x, after in pairwise(path):
        g = case.gradient(x)
        assert after == pytest.approx(x - g @ g / (g @ case.hessian @ g) * g)
    assert case.problem.tally.products == 3 + 2 * 5


def test_gpcg_needs_few_rounds_once_it_has_the_face(dense):
    case = dense(3, (30, 20), bounds=(0, 1))
    assert case.path(gpcg(case.problem), 9)[-1] == pytest.approx(case.minimiser(), abs=1e-9)
