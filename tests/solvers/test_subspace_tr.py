import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from skdeblur import SubspaceTrustRegion, datasets, deblur, metrics, psf
from skdeblur._methods.subspace_tr import (
    Subspace,
    minimise_in_plane,
    next_radius,
    subspace_trust_region,
)
from skdeblur._optimize import InnerStopping
from skdeblur._optimize.objective import LeastSquares, Point


def subspace_at(case, x):
    objective = LeastSquares(case.problem)
    point = objective.evaluate(Point(x[None].copy(), case.problem.new_image()))
    subspace = Subspace(objective, unit=1.0)
    gradient_norm = subspace.move_to(point, case.gradient(x)[None])
    assert subspace.span(InnerStopping(case.problem), 1e-12, 0.0)
    return subspace, gradient_norm


def affine_scaling(case, x):
    return np.minimum(np.where(case.gradient(x) > 0, x - case.lower, case.upper - x), 1)


@given(st.integers(0, 999), st.sampled_from([0.01, 1.0, 100.0]))
def test_no_point_of_the_ellipse_beats_the_planes_minimiser(seed, radius):
    rng = np.random.default_rng(seed)
    hessian, metric = (part.T @ part for part in rng.standard_normal((2, 4, 2)) * [1e-3, 1e3])
    slope = rng.standard_normal(2) * [1e-3, 1e3]
    alpha, _ = minimise_in_plane(hessian, metric, slope, radius, 1e-14)
    disc = np.outer(np.linspace(0, radius, 40), np.exp(1j * np.linspace(0, 7, 400))).ravel()
    rivals = np.linalg.solve(np.linalg.cholesky(metric).T, [disc.real, disc.imag])
    least = np.min(slope @ rivals + 0.5 * np.sum(rivals * (hessian @ rivals), axis=0))
    assert alpha @ metric @ alpha <= radius**2 * (1 + 1e-6)
    assert slope @ alpha + 0.5 * alpha @ hessian @ alpha <= least + 1e-9


def test_parallel_directions_count_as_one():
    both = np.array([[1.0, 2], [2, 4]])
    alpha, _ = minimise_in_plane(3 * both, both, np.array([-6.0, -12]), 10.0, 1e-12)
    assert alpha @ [1, 2] == pytest.approx(2)


def test_plane_holds_the_scaled_gradient_and_the_radius_is_scaled(dense):
    case, x = dense(0, nu=0.3, bounds=(0, 3)), np.linspace(0.1, 2.9, 9)
    subspace, gradient_norm = subspace_at(case, x)
    scale, gradient = affine_scaling(case, x), case.gradient(x)
    assert gradient_norm == pytest.approx(np.linalg.norm(scale * gradient))
    assert subspace.descent.x[0] == pytest.approx(-(scale**2) * gradient)
    assert subspace.propose(0.2).on_boundary
    assert np.linalg.norm(subspace.step.x[0] / scale) == pytest.approx(0.2)


@settings(max_examples=100)
@given(st.integers(0, 999), st.sampled_from([0.1, 3.0, 1e3]), st.sampled_from([0, 0.3]))
def test_trial_step_stays_inside_and_keeps_its_share_of_the_cauchy_gain(dense, seed, radius, nu):
    case = dense(seed, nu=nu, bounds=(0, 0.6))
    x = np.random.default_rng(seed).choice([0.001, 0.3, 0.599], 9)
    subspace, _ = subspace_at(case, x)
    trial = subspace.propose(radius)
    step = subspace.step.x[0]
    assert np.all((x + step > 0) & (x + step < 0.6))
    assert subspace.step.response[0] == pytest.approx((case.matrix @ step)[:14], abs=1e-9)
    assert trial.change == pytest.approx(case.value(x + step) - case.value(x))

    scale, gradient = affine_scaling(case, x), case.gradient(x)
    descent = -(scale**2) * gradient
    room = np.min(np.where(descent < 0, x, 0.6 - x) / np.abs(descent))
    longest = min(0.9995 * room, radius / np.linalg.norm(scale * gradient))
    cauchy = minimize_scalar(lambda t: case.value(x + t * descent), bounds=(0, longest))
    assert trial.change <= 0.1 * (cauchy.fun - case.value(x))


def test_a_step_that_climbs_is_blended_with_the_cauchy_step(dense):
    case, x = dense(0, bounds=(-9, 9)), np.zeros(9)
    subspace, _ = subspace_at(case, x)
    gradient, descent = case.gradient(x), subspace.descent.x[0]
    length = -gradient @ descent / (descent @ case.hessian @ descent)
    overshoot = 2.5 * (case.minimiser() - x)
    subspace.step.x[0] = overshoot
    bent = case.hessian @ overshoot
    change = subspace._blend(gradient @ overshoot, bent @ overshoot, bent @ descent, length)

    blends = [t * overshoot + (1 - t) * length * descent for t in 0.9 ** np.arange(10)]
    enough = 0.1 * (case.value(x + length * descent) - case.value(x))
    first = next(i for i, s in enumerate(blends) if case.value(x + s) - case.value(x) <= enough)
    assert first > 0
    assert subspace.step.x[0] == pytest.approx(blends[first])
    assert change == pytest.approx(case.value(x + blends[first]) - case.value(x))


@pytest.mark.parametrize(
    ("ratio", "signal", "image"), [(0.5, 2.0, 1.5), (0.95, 1.5, 1.1), (0.9995, 0.8, 0.6)]
)
def test_radius_rule(ratio, signal, image):
    assert (next_radius(1.0, ratio, 1), next_radius(1.0, ratio, 2)) == (signal, image)


@given(st.integers(0, 999), st.integers(3, 14), st.sampled_from([0, 2.0]))
def test_every_step_is_feasible_and_descends(dense, seed, rows, nu):
    upper = np.append(0, np.linspace(0.2, 2, 8))  # the first entry has no room at all
    case = dense(seed, (rows, 9), nu=nu, bounds=(0, upper))
    values = [case.value(x) for x in case.path(subspace_trust_region(case.problem), 30)]
    assert np.all(np.diff(values) <= 1e-12 * values[0])


def test_a_step_that_would_come_back_for_ever_ends_the_run():
    blurred = datasets.blur(datasets.geometric(48), psf.box(3), noise_level=5, rng=0)
    model = SubspaceTrustRegion(psf.box(3), tau=None, epsilon=0, nu=0.05).fit(blurred)
    assert model.result_.stop_reason == "no_progress"
    assert model.n_iter_ < 30


def test_a_dark_scene_does_not_end_it_early():
    kernel = psf.gaussian(1.5)
    blurred, sharp = datasets.blur(
        datasets.geometric(96), kernel, boundary="unknown", noise_level=1, rng=0, return_sharp=True
    )
    errors = [
        metrics.relative_error(sharp, deblur(blurred, kernel, method=method, noise_level=1))
        for method in ("subspace_tr", "pbb")
    ]
    assert errors[0] < 1.2 * errors[1]
