import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal
from skimage import data, restoration
from skimage.restoration import uft

from skdeblur import psf as psfs
from skdeblur.restoration import unsupervised_wiener, wiener

LOPSIDED = np.arange(1.0, 13).reshape(3, 4) / 78


def observe(sharp, psf, rng, noise=0.02):
    return ndimage.convolve(sharp, psf, mode="wrap") + noise * rng.standard_normal(sharp.shape)


@given(
    seed=st.integers(0, 10**6),
    ndim=st.integers(1, 3),
    dtype=st.sampled_from(["f2", "f4", "f8", "u1"]),
    balance=st.sampled_from([0.1, 2, np.float64(0.3), np.array(0.2)]),
    is_real=st.booleans(),
    clip=st.booleans(),
    own_reg=st.booleans(),
)
@settings(max_examples=120)
def test_wiener_gives_the_same_numbers(seed, ndim, dtype, balance, is_real, clip, own_reg):
    rng = np.random.default_rng(seed)
    image = (1.4 * rng.random(rng.integers(14, [0, 300, 200, 40][ndim], ndim))).astype(dtype)
    psf = rng.random(rng.integers(1, 8, ndim))
    reg = np.pad(np.full((1,) * ndim, 3.0**ndim), 1, constant_values=-1) if own_reg else None
    args = (image, psf, balance, reg, is_real, clip)
    ours, theirs = wiener(*args), restoration.wiener(*args)
    assert ours.dtype == theirs.dtype
    np.testing.assert_allclose(ours, theirs, atol=1e-4 if dtype in ("f2", "f4") else 1e-10)


@pytest.mark.parametrize("is_real", [True, False])
def test_transfer_functions_equal_their_filters(rng, is_real):
    image, reg = rng.random((20, 31)), np.array([[1.0, -1.0]])
    spectra = [uft.ir2tf(kernel, image.shape, is_real=is_real) for kernel in (LOPSIDED, reg)]
    np.testing.assert_allclose(
        wiener(image, spectra[0], 0.1, spectra[1], is_real),
        wiener(image, LOPSIDED, 0.1, reg, is_real),
    )
    np.testing.assert_allclose(
        unsupervised_wiener(image, *spectra, is_real=is_real, rng=0)[0],
        unsupervised_wiener(image, LOPSIDED, reg, is_real=is_real, rng=0)[0],
    )


def test_a_real_transfer_function_is_read_as_scikit_image_does(rng):
    image = rng.random((16, 16))
    args = (image, uft.ir2tf(psfs.box(3), image.shape, is_real=False).real, 0.1, None, False)
    np.testing.assert_allclose(wiener(*args), restoration.wiener(*args))
    with pytest.warns(UserWarning, match="read as a transfer function"):
        wiener(image, np.pad(psfs.box(4), 6) + 1e-3, 0.1, is_real=False)


def test_a_lopsided_penalty_solves_the_normal_equations(rng):
    image, reg = rng.random((6, 7)), np.array([[1.0, -1.0]])
    units = np.eye(42).reshape(42, 6, 7)
    blur, penalty = (
        ndimage.convolve(units, kernel[None], mode="wrap").reshape(42, 42).T
        for kernel in (LOPSIDED, reg)
    )
    expected = np.linalg.solve(blur.T @ blur + 0.1 * penalty.T @ penalty, blur.T @ image.ravel())
    np.testing.assert_allclose(wiener(image, LOPSIDED, 0.1, reg, clip=False).ravel(), expected)


@pytest.mark.parametrize(
    "restore",
    [
        lambda *args, **kwargs: wiener(*args, 0.003, **kwargs),
        lambda *args, **kwargs: unsupervised_wiener(*args, rng=0, **kwargs)[0],
    ],
)
def test_each_boundary_suits_its_own_scene(rng, restore):
    scene, psf = data.camera()[100:230, 150:300] / 255, psfs.box(7)
    sharp = scene[3:-3, 3:-3]
    for boundary, blurred in [
        ("unknown", signal.convolve(scene, psf, "valid")),
        ("reflect", ndimage.convolve(sharp, psf)),
    ]:
        blurred += 0.004 * rng.standard_normal(sharp.shape)
        error = (restore(blurred, psf, boundary=boundary) - sharp).std()
        assert error < 0.7 * min((blurred - sharp).std(), (restore(blurred, psf) - sharp).std())
    dark = np.pad(sharp, 8)
    blurred = observe(dark, psf, rng, 0.004)
    assert (restore(blurred, psf, boundary="zero") - dark).std() < 0.7 * (blurred - dark).std()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("shape", "is_real"), [((64, 64), True), ((50, 71), True), ((48, 48), False)]
)
@pytest.mark.parametrize("params", [None, {"threshold": 1e-6, "burnin": 5, "min_num_iter": 8}])
def test_the_sampler_draws_what_scikit_image_draws(rng, shape, is_real, dtype, params):
    sharp = data.camera()[100:, 200:][tuple(map(slice, shape))] / 255
    args = (observe(sharp, LOPSIDED, rng).astype(dtype), LOPSIDED, None, params, is_real)
    ours, chains = unsupervised_wiener(*args, rng=1)
    theirs, their_chains = restoration.unsupervised_wiener(*args, rng=1)
    assert ours.dtype == theirs.dtype
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    for name in ("noise", "prior"):
        np.testing.assert_allclose(chains[name], their_chains[name], rtol=1e-3)


@pytest.mark.parametrize(
    ("shape", "is_real"),
    [((4000,), True), ((16, 30, 40), True), ((33, 65), True), ((40, 90), False)],
)
def test_the_sampler_recovers_the_precisions_of_its_own_model(rng, shape, is_real):
    laplacian = uft.laplacian(len(shape), shape, is_real=False)[0]
    laplacian.flat[0] = np.inf
    sharp = np.fft.ifftn(np.fft.fftn(0.02 * rng.standard_normal(shape)) / laplacian).real
    psf = np.full((5,) * len(shape), 5.0 ** -len(shape))
    blurred = observe(sharp, psf, rng, 0.005)
    params = {"burnin": 400, "min_num_iter": 500, "max_num_iter": 500}
    restored, chains = unsupervised_wiener(
        blurred, psf, None, params, is_real=is_real, clip=False, rng=0
    )
    assert chains["noise"][-1] ** -0.5 == pytest.approx(0.005, rel=0.1)
    assert chains["prior"][-1] ** -0.5 == pytest.approx(0.02, rel=0.2)
    assert (restored.real - sharp).std() < (blurred - sharp).std()


def test_the_sampler_reports_settings_that_do_nothing(rng):
    image, samples = rng.random((12, 12)), []
    with pytest.warns(UserWarning, match="no use for.*max_iter"):
        unsupervised_wiener(image, LOPSIDED, user_params={"max_iter": 3})
    with pytest.warns(UserWarning, match="Raise it above 16"):
        unsupervised_wiener(image, LOPSIDED, None, {"max_num_iter": 3, "callback": samples.append})
    assert [sample.shape for sample in samples] == [(12, 7)] * 3


def test_a_division_by_zero_is_reported(rng):
    with pytest.warns(UserWarning, match="balance above 0"):
        wiener(rng.random((8, 8)), np.ones((2, 2)), 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: wiener(x, np.full((3, 3), 1j), 1), r"shape \(8, 5\)"),
        (lambda x: wiener(x, np.full((8, 5), 1j), 1, boundary="zero"), "periodic"),
        (lambda x: wiener(x * 1j, LOPSIDED, 1), "image must be an array of real"),
        (lambda x: wiener(x, LOPSIDED, np.nan), "balance"),
        (lambda x: wiener(x, LOPSIDED, 1, [1, -1]), "reg must have an axis"),
        (lambda x: unsupervised_wiener(x, LOPSIDED, None, {"max_num_iter": 0}), "max_num_iter"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.ones((8, 8)))
