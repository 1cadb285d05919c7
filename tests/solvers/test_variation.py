"""``penalty="tv"`` in the five methods of the papers."""

import numpy as np
import pytest
from scipy import ndimage, optimize
from skimage import data

from skdeblur import TotalVariation, datasets, deblur, psf
from skdeblur._apps.settings import estimator_class
from skdeblur._priors.penalties import Variation

METHODS = ["pbb", "subspace_tr", "lanczos_tr", "active_set", "multilevel"]
LOPSIDED = np.array([[0, 1, 0.5], [1, 6, 2], [0.5, 0, 1]]) / 12
KERNEL = psf.disk(3)
SHARP = data.camera()[80:176, 180:276].astype(np.float32)
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=3, rng=0)

every_method = pytest.mark.parametrize("method", METHODS)


def objective(x, observed, good, nu, rounding):
    """Ψ and its gradient for (rows, columns, channels), written out with no help from skdeblur."""
    x = x.reshape(observed.shape)
    residual = good * (ndimage.convolve(x, LOPSIDED[..., None], mode="wrap") - observed)
    gradient = ndimage.correlate(residual, LOPSIDED[..., None], mode="wrap")
    sides = [
        np.diff(x, axis=axis, **{end: x.take([index], axis)})
        for axis in (0, 1)
        for end, index in (("prepend", 0), ("append", -1))
    ]
    lengths = np.sqrt(np.sum(np.square(sides), axis=(0, 3)) / 2 + rounding**2)
    for side, (axis, shift) in zip(sides, [(0, -1), (0, 1), (1, -1), (1, 1)], strict=True):
        flux = nu * side / lengths[..., None] / 2
        gradient += shift * (np.roll(flux, shift, axis) - flux)
    return np.sum(residual**2) / 2 + nu * lengths.sum(), gradient.ravel()


@every_method
def test_it_reaches_scipys_minimiser(method, rng):
    scene = np.kron(rng.random((3, 3, 2)), np.ones((3, 4, 1)))
    observed = ndimage.convolve(scene, LOPSIDED[..., None], mode="wrap")
    observed += rng.normal(0, 0.02, scene.shape)
    good = np.broadcast_to(rng.random((9, 12, 1)) > 0.1, scene.shape)
    bounds = {} if method == "lanczos_tr" else {"bounds": (0.2, 0.8)}
    model = estimator_class(method)(LOPSIDED, penalty="tv", nu=0.01, epsilon=1e-10, **bounds)
    model.set_params(boundary="periodic", channel_axis=-1, noise_level=0.02, noise_model="gaussian")
    found = model.set_params(defects=None, background=None).fit(observed, mask=good).restore()

    peak, contrast = model._calibration.peak, model._calibration.contrast
    args = (observed, good, 0.01 * peak, 0.01 * contrast * np.sqrt(2))
    limits = [bounds.get("bounds", (None, None))] * scene.size
    best = optimize.minimize(objective, observed.ravel(), args, jac=True, bounds=limits, tol=1e-14)
    # The acceptance rule of the subspace method ends it a little short of the minimiser.
    assert found.ravel() == pytest.approx(best.x, abs=3e-3 if method == "subspace_tr" else 1e-4)


@pytest.fixture(scope="module")
def reference():
    return TotalVariation(KERNEL).fit(BLURRED)


@pytest.mark.parametrize(
    ("method", "options"),
    [(method, {}) for method in METHODS]
    + [("lanczos_tr", {"preconditioner": name}) for name in ("diagonal", "circulant")],
)
def test_the_name_alone_gives_the_picture_of_total_variation(method, options, reference):
    model = estimator_class(method)(KERNEL, penalty="tv", **options).fit(BLURRED)
    assert model.nu_ == model.result_.nu == reference.nu_
    assert np.std(model.restore() - SHARP) < 1.06 * np.std(reference.restore() - SHARP)


@every_method
@pytest.mark.parametrize("shape", [(1, 1), (7,), (5, 1, 9)])
def test_flat_images_stay_flat(method, shape):
    restored = deblur(
        np.full(shape, 0.5, "f4"), np.ones([3] * len(shape)), method=method, penalty="tv"
    )
    assert restored == pytest.approx(0.5, abs=1e-5)


def test_p_of_one_still_ignores_impulses(rng):
    spoilt = np.where(rng.random(SHARP.shape) < 0.03, 255, BLURRED)
    restored = deblur(spoilt, KERNEL, method="active_set", penalty="tv", p=1, defects=None)
    assert np.std(restored - SHARP) < 0.75 * np.std(BLURRED - SHARP)


def test_the_lengths_of_a_value_serve_only_its_own_scene_and_only_once(rng):
    x, other, step = rng.random((3, 1, 6, 7))

    def square_at(scene, variation):
        variation.reweigh(scene)
        return variation.square(step)

    used = Variation(0.1)
    for scene in (other, x):
        used.value(x)
        assert square_at(scene, used) == square_at(scene, Variation(0.1))
    x *= 2
    assert square_at(x, used) == square_at(x, Variation(0.1))
