"""What holds for every method in the registry, with every operator."""

from functools import partial

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse
from skimage import data
from sklearn.exceptions import ConvergenceWarning

import skdeblur
from skdeblur import deblur, psf
from skdeblur._apps.settings import estimator_class
from skdeblur._methods.registry import METHODS
from skdeblur.operators import Convolution, CrossChannel, SpaceVariant, as_operator

pytestmark = pytest.mark.parametrize("method", METHODS)

KERNEL = psf.gaussian(1.3)
LOPSIDED = np.outer([1, 4, 3, 1], [2, 5, 3, 1, 1.0]) + np.eye(4, 5)
SHARP = data.camera()[100:196:2, 200:304:2] / 255
BLURRED = ndimage.convolve(SHARP, KERNEL) + np.random.default_rng(0).normal(0, 0.004, SHARP.shape)
SMOOTH = partial(ndimage.gaussian_filter, sigma=1.3, mode="constant")


def slit():
    """More measurements than unknowns, and far from a unit gain."""
    distance = np.linspace(0, 1, 300)[:, None] - np.linspace(0, 1, 60)
    return 50 * np.exp(-((distance / 0.03) ** 2))


OPERATORS = {
    **{
        boundary: partial(Convolution, LOPSIDED, SHARP.shape, boundary=boundary)
        for boundary in ("unknown", "reflect", "periodic", "zero")
    },
    "space_variant": lambda: SpaceVariant([[KERNEL, psf.gaussian(0.9, radius=4)]], SHARP.shape),
    "cross_channel": lambda: CrossChannel(
        [KERNEL] * 3, (*SHARP.shape, 3), mixing=0.1 + 0.7 * np.eye(3)
    ),
    "functions": lambda: as_operator((SMOOTH, SMOOTH), SHARP.shape),
    "dense": lambda: as_operator(slit()),
    "sparse": lambda: as_operator(sparse.csr_array(slit() * (slit() > 0.1))),
}


def rms(error):
    return np.sqrt(np.mean(np.square(error)))


def takes(method, name):
    return name in estimator_class(method)().get_params()


def test_it_is_exported_and_documents_each_parameter(method):
    cls = estimator_class(method)
    assert getattr(skdeblur, cls.__name__) is cls
    for name in cls().get_params():
        assert f"\n{name} : " in cls.__doc__


@pytest.mark.parametrize("name", OPERATORS)
def test_it_restores_through_every_operator(method, name, rng):
    blur = OPERATORS[name]()
    if len(blur.shape) == 1:
        sharp = scene = 1 + np.sin(np.linspace(0, 12, 60)) ** 2
    else:
        sharp = SHARP if len(blur.shape) == 2 else np.dstack([SHARP, SHARP**2, 1 - SHARP])
        grown = np.subtract(blur.input_shape, sharp.shape)
        scene = np.pad(sharp, [(extra // 2, extra - extra // 2) for extra in grown], "symmetric")
    blurred = blur.forward(scene)
    blurred += rng.normal(0, 0.003 * blurred.max(), blurred.shape).astype(np.float32)
    before = rms(blurred - sharp) if blurred.shape == sharp.shape else 0.3 * sharp.std()
    assert rms(deblur(blurred, blur, method=method) - sharp) < 0.85 * before


def test_the_result_tells_the_truth(method):
    blur = Convolution(KERNEL, SHARP.shape, boundary="reflect", dtype=np.float64)
    seen = []
    result = deblur(255 * BLURRED, blur, method=method, return_result=True, callback=seen.append)
    assert result.converged
    assert result.noise_level == pytest.approx(255 * 0.004, rel=0.15)
    assert [state.n_iter for state in seen] == list(range(1, result.n_iter + 1))
    assert [state.residual_norm for state in seen] == list(result.residual_norms[1:])
    assert result.n_matvec >= result.n_iter
    residual = rms(blur.forward(result.image) - 255 * BLURRED)
    assert result.residual_norms[-1] == pytest.approx(residual, rel=0.02)


def test_callback_and_max_iter_cut_it_short(method, capsys):
    images = []

    def stop_at_two(state):
        images.append(state.image)
        return state.n_iter == 2

    run = partial(deblur, BLURRED, KERNEL, method=method, tau=None, return_result=True)
    stopped = run(callback=stop_at_two)
    assert (stopped.n_iter, stopped.stop_reason, stopped.converged) == (2, "callback", False)
    np.testing.assert_array_equal(stopped.image, images[-1])
    assert capsys.readouterr() == ("", "")
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert run(max_iter=2, verbose=True).stop_reason == "max_iter"
    assert "2 steps" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:epsilon=0.0001 did not act.*'completed'")  # a fixed schedule
def test_each_shared_parameter_has_an_effect(method):
    run = partial(deblur, BLURRED, KERNEL, method=method, max_iter=60)
    usual = run()
    changes = {"tau": 4.0, "nu": 0.05, "noise_level": 0.02, "boundary": "zero", "saturation": 0.5}
    for name, value in {**changes, "noise_model": "poisson", "bounds": (0.2, 0.7)}.items():
        if takes(method, name):
            assert rms(run(**{name: value}) - usual) > 1e-5, name
    assert rms(run(tau=None, epsilon=0.3) - run(tau=None, epsilon=1e-4)) > 1e-5


@given(seed=st.integers(0, 10**6), power=st.floats(-10, 10))
@example(seed=1, power=0.0)  # two of the photometric method's weights tie
@settings(max_examples=4)
def test_scaling_flips_and_transposition_carry_over(method, seed, power):
    rng = np.random.default_rng(seed)
    kernel = rng.random((5, 3)) + 0.2
    image = ndimage.convolve(SHARP, kernel / kernel.sum()) + rng.normal(0, 0.005, SHARP.shape)
    run = partial(deblur, method=method, noise_level=0.005)
    expected = run(image, kernel)
    scaled = run(image * 10**power, kernel, noise_level=0.005 * 10**power)
    assert rms(scaled / 10**power - expected) < 1e-5
    # A twentieth of what restoring does: spectra are binned a little differently when turned.
    allowed = 0.05 * rms(expected - image)
    assert rms(run(image[::-1], kernel[::-1])[::-1] - expected) < allowed
    assert rms(run(image.T, kernel.T).T - expected) < allowed


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")  # nothing here was blurred
@given(seed=st.integers(0, 10**6), ndim=st.integers(1, 3), as_arrays=st.booleans())
@settings(max_examples=10)
def test_any_input_gives_finite_values_within_the_bounds(method, seed, ndim, as_arrays):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 14, ndim))
    image = (rng.standard_cauchy(shape) * 10.0 ** rng.integers(-5, 6)).astype(np.float32)
    lower, upper = np.quantile(image, [0.2, 0.9])
    if as_arrays:
        lower, upper = lower - np.abs(image), upper + np.abs(image)
    image.flat[1::7] = np.nan
    params = {"bounds": (lower, upper)} if takes(method, "bounds") else {}
    kernel = rng.random(rng.integers(1, 6, ndim))
    restored = deblur(image, kernel, method=method, max_iter=30, **params)
    assert np.isfinite(restored).all()
    if params:
        assert np.all((lower <= restored) & (restored <= upper))
