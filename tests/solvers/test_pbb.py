from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skdeblur._methods.pbb import Reference, projected_barzilai_borwein


def test_steps_have_the_barzilai_borwein_length(dense):
    case = dense(0, nu=0.3, bounds=(0, 1))
    path = case.path(projected_barzilai_borwein(case.problem, 10), 8)
    for before, here, after in zip(path, path[1:], path[2:], strict=False):
        s = here - before
        length = s @ s / (s @ case.hessian @ s)
        assert after == pytest.approx(np.clip(here - length * case.gradient(here), 0, 1))


@given(st.integers(0, 999))
def test_first_step_meets_the_armijo_condition(dense, seed):
    case = dense(seed, bounds=(0, 0.7))
    start, first = case.path(projected_barzilai_borwein(case.problem, 10), 2)
    assert case.value(first) <= case.value(start) + 1e-4 * case.gradient(start) @ (first - start)


def test_a_step_costs_two_products(dense):
    case = dense(0, bounds=(0, 1))
    counts = [case.problem.tally.products for _ in projected_barzilai_borwein(case.problem, 1)]
    assert set(np.diff(counts[1:])) == {2}


def test_reference_drops_to_the_worst_value_since_the_least():
    reference = Reference(10.0, lookback=3)
    seen = []
    for value in (5, 9, 6, 7, 8, 6, 6, 4):
        reference.record(value)
        seen.append(reference.value)
    assert seen == [np.inf, np.inf, np.inf, 9, 9, 9, 8, 8]


def test_values_may_rise_but_never_above_the_reference(dense):
    case = dense(1, (12, 12))
    values = [case.value(x) for x in case.path(projected_barzilai_borwein(case.problem, 2), 60)]
    assert any(after > before for before, after in pairwise(values))
    reference = Reference(values[0], 2)
    for value in values[1:]:
        assert value <= reference.value
        reference.record(value)
    assert reference.value < np.inf
