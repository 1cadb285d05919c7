import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from skdeblur import LanczosTrustRegion, datasets, metrics, psf
from skdeblur._methods import lanczos_tr
from skdeblur._optimize import InnerStopping
from skdeblur._optimize.krylov import ConjugateGradients, scaling
from skdeblur._optimize.objective import LeastSquares
from skdeblur.operators import as_operator


def solve_subproblem(case, metric, share, truncate=False):
    """Solve it for a radius that is `share` of the Newton step's length."""
    objective = LeastSquares(case.problem)
    point = objective.start()
    gradient = case.gradient(point.x[0])
    cg = ConjugateGradients(objective, scaling(1 / metric[None]))
    subproblem = lanczos_tr.Subproblem(cg, InnerStopping(case.problem), truncate)
    subproblem.radius = share * np.sqrt(metric @ np.linalg.solve(case.hessian, gradient) ** 2)
    on_boundary = subproblem.solve(point, gradient[None])
    step = subproblem.step.x[0]
    assert subproblem.step.response[0] == pytest.approx((case.matrix @ step)[: point.residual.size])
    return point.x[0], step, subproblem.radius, on_boundary


@pytest.mark.parametrize("metric", [np.ones(9), np.linspace(0.5, 4, 9)])
@pytest.mark.parametrize("share", [0.05, 0.9, 1.5])
def test_subproblem_reaches_the_dense_solution(dense, monkeypatch, metric, share):
    monkeypatch.setattr(lanczos_tr, "_INNER_TOLERANCE", 1e-10)
    monkeypatch.setattr(lanczos_tr, "_BOUNDARY_TOLERANCE", 1e-10)
    case = dense(0, nu=0.2)
    x, step, radius, on_boundary = solve_subproblem(case, metric, share)

    def damped(multiplier):
        return -np.linalg.solve(case.hessian + multiplier * np.diag(metric), case.gradient(x))

    def overshoot(multiplier):
        return metric @ damped(multiplier) ** 2 - radius**2

    assert on_boundary == (share < 1)
    assert step == pytest.approx(damped(brentq(overshoot, 0, 1e6) if share < 1 else 0), abs=1e-6)


def test_second_pass_gives_the_stored_vectors_step(dense, monkeypatch):
    monkeypatch.setattr(lanczos_tr, "_BOUNDARY_TOLERANCE", 1e-3)
    steps, products = [], []
    for stored in (0, 20):
        monkeypatch.setattr(lanczos_tr, "_STORED_VECTORS", stored)
        case = dense(2)
        steps.append(solve_subproblem(case, np.linspace(1, 2, 9), 0.7)[1])
        products.append(case.problem.tally.products)
    assert steps[0] == pytest.approx(steps[1])
    assert products[0] > products[1]


@given(st.integers(0, 999), st.floats(0.1, 0.7))
def test_lanczos_gains_more_than_steihaug_on_the_same_boundary(dense, seed, share):
    case, metric = dense(seed, (20, 9)), np.linspace(0.5, 4, 9)
    values = []
    for truncate in (False, True):
        x, step, radius, _ = solve_subproblem(case, metric, share, truncate)
        assert np.sqrt(metric @ step**2) == pytest.approx(radius)
        values.append(case.value(x + step))
    assert values[0] <= values[1] * (1 + 1e-7) < case.value(x)


@given(st.integers(0, 999), st.integers(3, 14), st.booleans())
def test_steps_descend_within_a_radius_that_at_most_doubles(dense, seed, rows, truncate):
    case = dense(seed, (rows, 9), nu=0.1)
    path = case.path(lanczos_tr.lanczos_trust_region(case.problem, truncate=truncate), 12)
    assert np.all(np.diff([case.value(x) for x in path]) <= 1e-12)
    g = case.gradient(path[0])
    first = np.linalg.norm(g) ** 3 / (g @ case.hessian @ g)
    lengths = np.linalg.norm(np.diff(path, axis=0), axis=1)
    assert lengths[0] == pytest.approx(first)
    assert np.all(lengths <= 1.001 * first * 2.0 ** np.arange(len(lengths)))


def test_circulant_saves_products_and_keeps_the_picture():
    kernel = psf.disk(4)
    blurred, sharp = datasets.blur(
        datasets.geometric(96), kernel, boundary="unknown", noise_level=1, rng=0, return_sharp=True
    )
    plain, circulant = (
        LanczosTrustRegion(kernel, noise_level=1, preconditioner=name).fit(blurred).result_
        for name in (None, "circulant")
    )
    assert circulant.n_matvec < 0.6 * plain.n_matvec
    errors = [metrics.relative_error(sharp, result.image) for result in (plain, circulant)]
    assert errors[1] < 1.1 * errors[0]


def test_diagonal_saves_products_on_badly_scaled_columns(rng):
    matrix = rng.standard_normal((60, 30)) * np.logspace(-2, 2, 30)
    data = rng.standard_normal(60)
    plain, diagonal = (
        LanczosTrustRegion(as_operator(matrix), tau=None, epsilon=1e-10, preconditioner=name)
        .fit(data)
        .result_
        for name in (None, "diagonal")
    )
    assert diagonal.n_matvec < 0.5 * plain.n_matvec
    assert diagonal.image == pytest.approx(plain.image, rel=1e-3)


def test_circulant_refuses_a_matrix_that_is_no_blur(rng):
    model = LanczosTrustRegion(as_operator(rng.random((6, 4))), preconditioner="circulant")
    with pytest.raises(ValueError, match="preconditioner='circulant' needs a PSF"):
        model.set_params(noise_level=0.1).fit(rng.random(6))


def test_it_has_no_bounds():
    assert "bounds" not in LanczosTrustRegion().get_params()
    blurred = datasets.blur(datasets.geometric(48), psf.box(5))
    assert LanczosTrustRegion(psf.box(5), noise_level=1).fit(blurred).restore().min() < -1
