import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse
from skimage import data

from skdeblur import RegularizingActiveSet, datasets, metrics, psf
from skdeblur._methods.active_set import (
    FeasibleNewton,
    LpLq,
    Model,
    Power,
    _blur_gain,
    regularizing_active_set,
)
from skdeblur._optimize.problem import Problem
from skdeblur._priors.penalties import penalty_rows
from skdeblur.operators import CrossChannel, as_operator
from skdeblur.operators._base import over_channels

SHAPE = (3, 4)
EXPONENTS = [(2, 2), (2, 1), (1.5, 1), (1.6, 1.1), (1, 2), (3, 4)]


def small_problem(rng, **fields):
    matrix = rng.normal(size=(20, 12))
    matrix /= np.linalg.norm(matrix, 2)
    operator = over_channels(as_operator(matrix, SHAPE), 1)
    return matrix, Problem(operator, 0.3 * rng.normal(size=(1, 20)), 0.05, **fields)


def dense_penalty(name):
    if name == "identity":
        return np.eye(12)
    units = np.eye(12).reshape(12, *SHAPE)
    return np.hstack([np.diff(units, axis=axis).reshape(12, -1) for axis in (1, 2)]).T


def power(t, exponent, delta):
    return 0.5 * np.sum((t**2 + delta**2) ** (exponent / 2))


def run(iterates):
    return [(step.x.ravel().copy(), step.nu) for step in iterates]


@pytest.fixture(scope="module")
def photo():
    sharp, kernel = data.camera()[60:260:2, 150:350:2] / 255, psf.gaussian(1.5)
    return sharp, kernel, datasets.blur(sharp, kernel, noise_level=0.005, rng=0)


@pytest.mark.parametrize("penalty", ["identity", "gradient"])
@pytest.mark.parametrize(("p", "q"), EXPONENTS)
def test_feasible_descent_to_the_minimiser(p, q, penalty, rng):
    matrix, problem = small_problem(rng, lower=0.0, upper=0.4, nu=0.05)
    steps = [x for x, _ in run(regularizing_active_set(problem, Model(p, q, penalty, 1.0)))]
    rows, prior, rounding = dense_penalty(penalty), steps[0], 0.01 / _blur_gain(problem)

    def objective(x):
        fit = power(matrix @ x - problem.data[0], p, problem.noise)
        return fit + problem.nu * power(rows @ (x - prior), q, rounding)

    assert np.min(steps) >= 0
    assert np.max(steps) <= 0.4
    assert np.diff([objective(x) for x in steps]).max() < 1e-12
    best = optimize.minimize(objective, prior, bounds=[(0, 0.4)] * 12, method="SLSQP", tol=1e-14)
    np.testing.assert_allclose(steps[-1], best.x, atol=1e-5)


def test_nonconvex_model_descends(rng):
    matrix, problem = small_problem(rng, lower=0.0)
    misfits = [
        power(matrix @ x - problem.data, 0.5, problem.noise)
        for x, _ in run(regularizing_active_set(problem, Model(p=0.5, q=0.5)))
    ]
    assert len(misfits) > 3
    assert np.diff(misfits).max() < 1e-12


def test_a_priori_image_is_two_exact_gradient_steps(rng):
    matrix, problem = small_problem(rng, nu=1.0)
    x = problem.start().ravel()
    for _ in range(2):
        gradient = matrix.T @ (matrix @ x - problem.data[0])
        x -= gradient * (gradient @ gradient) / np.sum((matrix @ gradient) ** 2)
    np.testing.assert_allclose(next(regularizing_active_set(problem, Model())).x.ravel(), x)


def test_cg_solves_the_reweighted_newton_equation_on_the_free_pixels(rng):
    matrix, problem = small_problem(rng, lower=0.0)
    objective = LpLq(problem, Power(1.5, 0.1), 1.0, 1.0)
    rows = penalty_rows("gradient", problem.operator, problem.data)
    objective.terms = [(block, Power(1.0, 0.1)) for block in rows]
    objective.nu = 0.01
    x = np.maximum(rng.normal(size=12), 0)
    working = FeasibleNewton(objective, x.reshape(1, *SHAPE))
    working.release()
    working.solve(50, 1e-13, None)

    differences, residual = dense_penalty("gradient"), matrix @ x - problem.data[0]
    fit = matrix.T * 0.75 * (residual**2 + 0.01) ** -0.25
    penalty = 0.01 * (differences.T * 0.5 * ((differences @ x) ** 2 + 0.01) ** -0.5) @ differences
    gradient, hessian = fit @ residual + penalty @ x, fit @ matrix + penalty
    free = (x > 0) | (gradient < 0)
    assert 0 < free.sum() < 12
    expected = np.zeros(12)
    expected[free] = -np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
    np.testing.assert_allclose(working.step.ravel(), expected, atol=1e-9)


@given(st.integers(0, 1000), st.integers(1, 15))
def test_vanishing_nu_leads_to_nonnegative_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    matrix, image = rng.normal(size=(size + 5, size)), rng.normal(size=size + 5)
    model = RegularizingActiveSet(
        tau=None, epsilon=0, nu=1e-3, bounds=(0, None), noise_model="gaussian"
    )
    with pytest.warns(UserWarning, match="nu will not govern .* nu_decay=1"):
        restored = model.restore(image, as_operator(matrix))
    np.testing.assert_allclose(restored, optimize.nnls(matrix, image)[0], atol=1e-5)


@pytest.mark.parametrize("options", [{"nu_decay": 1}, {"penalty": "tv"}])
def test_without_tau_a_nu_that_is_held_governs_the_result(options, photo):
    _, kernel, blurred = photo
    for nu in (1e-3, 1e-1):
        model = RegularizingActiveSet(kernel, tau=None, nu=nu, **options)
        assert model.fit(blurred[:40, :40]).result_.nu == nu


def test_nu_shrinks_geometrically_but_with_tau_only_to_what_the_noise_needs(rng):
    def weights(target):
        _, problem = small_problem(rng, nu=8.0, target=target)
        return [nu for _, nu in run(regularizing_active_set(problem, Model(nu_decay=0.25)))[1:]]

    assert weights(None)[:6] == [8 * 0.25**k for k in range(6)]
    assert min(weights(1e-2)) == pytest.approx(1e-2, rel=0.3)


def test_bright_stars_are_not_held_back_by_the_least_nu(rng):
    sharp = np.where(rng.random((64, 64)) < 0.004, 1.0, 0.0)
    blurred = datasets.blur(sharp, psf.gaussian(1.5), noise_level=1e-3, rng=0)
    restored = RegularizingActiveSet(noise_level=1e-3).restore(blurred, psf.gaussian(1.5))
    assert metrics.relative_error(sharp, restored) < 0.5


@pytest.mark.parametrize("gain", [1e-10, 1e10])
@pytest.mark.parametrize("q", [1, 2])
def test_automatic_nu_follows_the_scale_of_a_matrix(gain, q, rng):
    matrix = rng.random((40, 30))
    image = (matrix @ rng.random(30) + rng.normal(0, 0.05, 40)).astype(np.float32)
    model = RegularizingActiveSet(q=q, noise_level=0.05)
    plain, scaled = (g * model.restore(image, as_operator(g * matrix)) for g in (1, gain))
    np.testing.assert_allclose(scaled, plain, atol=0.02)


@pytest.mark.parametrize("boundary", ["unknown", "reflect"])
def test_own_identity_matrix_acts_as_the_built_in_one(boundary, photo):
    sharp, kernel, blurred = photo
    own, built_in = (
        RegularizingActiveSet(penalty=penalty, q=1.5, boundary=boundary).restore(blurred, kernel)
        for penalty in (sparse.eye_array(sharp.size), "identity")
    )
    np.testing.assert_allclose(own, built_in, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"p": 0},
        {"q": -1},
        {"nu_decay": 1.5},
        {"penalty": "laplacian"},
        {"penalty": None},
        {"penalty": np.eye(5)},
    ],
)
def test_bad_parameter_is_named(options):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(options))} must"):
        RegularizingActiveSet(**options).restore(np.eye(8), psf.box(3))


@pytest.mark.parametrize(("share", "values"), [(0.003, [1000.0]), (0.02, [1.0]), (0.08, [0, 1.0])])
def test_p_of_one_ignores_impulses(share, values, photo, rng):
    sharp, kernel, blurred = photo
    spoilt = np.where(rng.random(sharp.shape) < share, rng.choice(values, sharp.shape), blurred)
    model = RegularizingActiveSet(p=1, penalty="gradient")
    clean = metrics.relative_error(sharp, model.restore(blurred, kernel))
    result = model.restore(spoilt, kernel, return_result=True)
    assert metrics.relative_error(sharp, result.image) < 1.15 * clean
    assert clean < 0.8 * metrics.relative_error(sharp, blurred)
    assert result.noise_level == pytest.approx(0.005, rel=0.4)


@pytest.mark.parametrize(("p", "q"), EXPONENTS[:4])
def test_blur_between_channels_is_restored(p, q):
    sharp = datasets.color_scene(64)
    psfs = [psf.gaussian(sigma) for sigma in (0.6, 0.7, 0.6)]
    blur = CrossChannel(psfs, sharp.shape, mixing=0.7 * np.eye(3) + 0.1, boundary="zero")
    blurred = datasets.blur(sharp, blur, noise_level=0.005, rng=0)
    restored = RegularizingActiveSet(p=p, q=q, noise_level=0.005).restore(blurred, blur)
    assert np.std(restored - sharp) < 0.5 * np.std(blurred - sharp)


@pytest.mark.parametrize(
    "options", [{"epsilon": 10}, {"nu": 1e-4}, {"tau": 1.1}, {"nu_decay": 0.9}]
)
def test_each_parameter_matters(options, photo):
    _, kernel, blurred = photo
    default = RegularizingActiveSet().restore(blurred, kernel)
    assert np.abs(RegularizingActiveSet(**options).restore(blurred, kernel) - default).max() > 1e-3


@pytest.mark.parametrize(("p", "q"), [(2, 2), (1, 1), (0.3, 0.3), (20, 20)])
@pytest.mark.parametrize("image", [np.zeros((6, 5)), np.ones((1, 1)), np.full((9, 9), 0.5)])
def test_flat_images_stay_flat(p, q, image):
    model = RegularizingActiveSet(p=p, q=q, penalty="gradient")
    np.testing.assert_allclose(model.restore(image.astype("f4"), psf.box(3)), image, atol=1e-5)
