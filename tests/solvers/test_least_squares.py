"""The six methods that minimise the same quadratic, through the public API."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage
from scipy.optimize import lsq_linear, nnls
from skimage import data

from skdeblur import datasets, deblur, metrics, psf
from skdeblur.operators import as_operator

BOUNDED = ["pbb", "subspace_tr", "landweber", "projected_gradient", "gpcg"]
VARIANTS = {method: {"method": method} for method in [*BOUNDED, "lanczos_tr"]} | {
    "steihaug": {"method": "lanczos_tr", "subproblem": "steihaug"},
    "diagonal": {"method": "lanczos_tr", "preconditioner": "diagonal"},
    "circulant": {"method": "lanczos_tr", "preconditioner": "circulant"},
}
TO_THE_END = {"tau": None, "epsilon": 1e-10, "noise_model": "gaussian", "max_iter": 20_000}
LOPSIDED = np.array([[0, 1, 0.5], [1, 6, 2], [0.5, 0, 1]]) / 12

every_variant = pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)


def accuracy(method):
    """The acceptance rule of the subspace method ends it a little short of the minimiser."""
    return 3e-3 if method == "subspace_tr" else 1e-6


@pytest.fixture(scope="module")
def photograph():
    sharp = data.camera()[100:228:2, 180:320:2] / 255
    return datasets.blur(sharp, LOPSIDED, noise_level=0.005, rng=0), sharp


@pytest.mark.parametrize("method", BOUNDED)
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_agrees_with_nnls(rng, method, scale, dtype):
    matrix = rng.standard_normal((30, 12))
    observed = (matrix @ rng.uniform(-1, 2, 12)).astype(dtype)
    expected = nnls(matrix, observed)[0]
    assert 0 < np.count_nonzero(expected) < 12
    settings = TO_THE_END | {"epsilon": 1e-10 if dtype is np.float64 else 1e-6}
    found = deblur(
        observed, as_operator(scale * matrix), method=method, bounds=(0, None), **settings
    )
    assert found.dtype == dtype
    assert scale * found == pytest.approx(
        expected, abs=max(accuracy(method), 1e-4 * (dtype is np.float32))
    )


@every_variant
@pytest.mark.parametrize("nu", [0.0, 0.05])
def test_agrees_with_lsq_linear_on_a_masked_image(rng, variant, nu):
    shape, size = (6, 7), 42
    units = np.eye(size).reshape(size, *shape)
    matrix = ndimage.convolve(units, LOPSIDED[None], mode="reflect").reshape(size, size).T
    differences = np.hstack([np.diff(units, axis=axis).reshape(size, -1) for axis in (1, 2)]).T
    observed = matrix @ rng.random(size) + 0.02 * rng.standard_normal(size)
    good = rng.random(size) > 0.1 if nu else np.ones(size, bool)  # only ν can fill a hole
    lower, upper = -np.inf, np.inf
    if variant["method"] in BOUNDED:
        lower, upper = 0.3, rng.uniform(0.5, 0.9, size)
        variant = variant | {"bounds": (lower, upper.reshape(shape))}
    expected = lsq_linear(
        np.vstack([matrix[good], np.sqrt(nu) * differences]),
        np.append(observed[good], np.zeros(len(differences))),
        (lower, upper),
        "bvls",
    ).x
    settings = {"mask": good.reshape(shape), "nu": nu, "boundary": "reflect"} | TO_THE_END
    found = deblur(observed.reshape(shape), LOPSIDED, **variant, **settings)
    assert found.ravel() == pytest.approx(expected, abs=accuracy(variant["method"]))


@every_variant
def test_flips_transposition_and_scale_carry_over(photograph, variant):
    blurred = photograph[0].astype(np.float32)

    def restore(image, kernel, factor=1.0):
        return deblur(factor * image, kernel, noise_level=0.005 * factor, **variant) / factor

    plain = restore(blurred, LOPSIDED)
    assert np.abs(restore(blurred[::-1], LOPSIDED[::-1])[::-1] - plain).max() < 1e-4
    assert np.abs(restore(blurred.T, LOPSIDED.T).T - plain).max() < 1e-4
    assert np.abs(restore(blurred, LOPSIDED, 1e-15) - plain).max() < 1e-4


@every_variant
@pytest.mark.parametrize("change", [{"epsilon": 0.5}, {"nu": 0.01}, {"tau": 3.0}])
def test_each_parameter_counts(photograph, variant, change):
    plain, changed = (
        deblur(photograph[0], LOPSIDED, noise_level=0.002, **variant, **extra)
        for extra in ({}, change)
    )
    assert np.abs(plain - changed).max() > 1e-3


@every_variant
@pytest.mark.parametrize("image", [np.zeros((5, 5)), np.full((9, 8), 0.5), np.array([[3.0]])])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_flat_images_stay_flat(variant, image, dtype):
    assert deblur(image.astype(dtype), LOPSIDED, **variant) == pytest.approx(image, abs=1e-5)


@every_variant
def test_three_samples_are_fitted_exactly(variant):
    found = deblur([2.0, 4.0, 3.0], [1, 4, 1], boundary="zero", **variant, **TO_THE_END)
    assert np.convolve(found, [1, 4, 1], "same") / 6 == pytest.approx([2, 4, 3])


@every_variant
def test_clipped_highlights_do_not_ring(variant):
    kernel = psf.gaussian(2.0)
    blurred, sharp = datasets.blur(
        data.camera()[::4, ::4] / 170, kernel, noise_level=0.01, rng=0, return_sharp=True
    )
    blurred, sharp = np.minimum(blurred, 1), np.minimum(sharp, 1)
    restored = np.minimum(deblur(blurred, kernel, noise_level=0.01, saturation=1, **variant), 1)
    assert metrics.relative_error(sharp, restored) < metrics.relative_error(sharp, blurred)


@every_variant
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_memory_is_bounded_whatever_the_iterations(variant):
    blurred = datasets.blur(data.camera()[::2, ::2], LOPSIDED, noise_level=2, rng=0)
    peaks = []
    for max_iter in (1, 2, 6):  # the first run compiles
        tracemalloc.start()
        deblur(blurred, LOPSIDED, tau=None, nu=0.01, epsilon=0, max_iter=max_iter, **variant)
        peaks.append(tracemalloc.get_traced_memory()[1] / blurred.nbytes)
        tracemalloc.stop()
    assert peaks[2] < min(peaks[1] + 1, 24)
