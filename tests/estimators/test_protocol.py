"""What fit, transform, restore and their kin promise."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data
from sklearn.exceptions import NotFittedError

from skdeblur import GPCG, AutoDeblur, Result, TotalVariation, Wiener, datasets, psf
from skdeblur import ProjectedBarzilaiBorwein as PBB
from skdeblur._apps.settings import estimator_class
from skdeblur._methods.registry import METHODS
from skdeblur.operators import as_operator

KERNEL = psf.gaussian(1.0, radius=3)
SHARP = np.stack([data.camera()[r : r + 48, 200:240] for r in (90, 130, 170)]).astype(float)
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=2, rng=0)
IMAGE = BLURRED[0]
every_class = pytest.mark.parametrize("cls", [estimator_class(method) for method in METHODS])


def test_the_three_ways_to_pass_a_psf_agree():
    expected = PBB(KERNEL).fit(IMAGE).restore()
    assert_array_equal(PBB().fit(IMAGE, KERNEL).restore(), expected)
    assert_array_equal(PBB().fit(IMAGE, psf=KERNEL).restore(), expected)
    assert_array_equal(PBB(psf.box(9)).fit(IMAGE, psf=KERNEL).restore(), expected)
    model = PBB().fit(IMAGE, 7 * KERNEL)
    assert model.psf is None
    assert_allclose(model.psf_, KERNEL)


@pytest.mark.parametrize("y", [SHARP, list(SHARP), [0, 1, 0], np.array(["a", "b", "a"])])
def test_with_a_psf_set_fit_ignores_y(y):
    assert_array_equal(PBB(KERNEL).fit_transform(BLURRED, y), PBB(KERNEL).fit_transform(BLURRED))


@pytest.mark.parametrize("y", [KERNEL, SHARP[:2], SHARP[:, :-1], [0, 1], [[0], [1], [0]], 3.0])
def test_any_other_y_is_refused(y):
    with pytest.raises(
        ValueError, match=r"y must be sharp images in the shape of X, \(3, 48, 40\)"
    ):
        PBB(KERNEL).fit(BLURRED, y)
    with pytest.raises(ValueError, match="y must be sharp images"):
        PBB(KERNEL).fit(BLURRED).score(BLURRED, y)


@pytest.mark.parametrize(
    ("X", "y"),
    [(BLURRED, [0, 1, 1]), (BLURRED, SHARP), (list(BLURRED), list(SHARP)), (IMAGE, SHARP[0])],
)
def test_without_a_psf_labels_and_originals_are_refused_with_both_readings(X, y):
    with pytest.raises(ValueError, match=r"(?s)(?=.*\by\b)(?=.*PSF).*psf= in the constructor"):
        PBB().fit(X, y)


def test_a_missing_psf_is_named():
    for call in (PBB().fit, PBB().restore):
        with pytest.raises(ValueError, match="psf is missing"):
            call(IMAGE)


@every_class
def test_the_cases_of_restore(cls):
    model = cls().fit(IMAGE, KERNEL)
    assert model.n_iter_ == model.result_.n_iter
    assert 1.5 < model.noise_level_ < 3
    assert_array_equal(model.restore(), model.transform(IMAGE))
    assert_array_equal(model.restore(), cls().restore(IMAGE, KERNEL))


# How the images of a stack are calibrated is the same for all classes.
@pytest.mark.parametrize("cls", [AutoDeblur, PBB])
def test_the_cases_of_restore_for_a_stack(cls):
    model = cls().fit(IMAGE, KERNEL)
    assert_array_equal(model.restore(BLURRED), model.transform(BLURRED))
    # With a PSF, or with no fit, each image of a list is calibrated alone.
    alone = [cls(KERNEL).fit(image).restore() for image in BLURRED]
    assert_array_equal(model.restore(list(BLURRED), KERNEL), alone)
    assert_array_equal(cls(KERNEL).restore(list(BLURRED)), alone)
    assert_array_equal(model.restore(BLURRED, KERNEL), cls(KERNEL).restore(BLURRED))


@every_class
@pytest.mark.costly
def test_no_call_but_fit_changes_state(cls):
    for model in (cls(KERNEL), cls(KERNEL).fit(IMAGE)):
        before = pickle.dumps(model)
        model.restore(BLURRED[1], psf.box(3))
        model.restore(BLURRED[1])
        if hasattr(model, "result_"):
            model.restore()[:] = 0
            model.restore(return_result=True).image[:] = 0
            model.restore(return_result=True).residual_norms[:] = 0
            model.inverse_transform(IMAGE)
            model.score(IMAGE)
        assert pickle.dumps(model) == before


def test_restore_without_an_image():
    with pytest.raises(NotFittedError, match=r"restore\(X, psf\)"):
        PBB(KERNEL).restore()
    with pytest.raises(ValueError, match=r"3 images.*transform"):
        PBB(KERNEL).fit(BLURRED).restore()
    with pytest.raises(ValueError, match="X is missing"):
        PBB(KERNEL).fit(IMAGE).restore(psf=KERNEL)
    with pytest.raises(TypeError, match="X must be"):
        PBB(KERNEL).fit(IMAGE).transform(None)
    assert PBB(KERNEL).fit(BLURRED[:1]).restore().shape == (1, 48, 40)


def test_results_are_one_or_a_list():
    model = PBB(KERNEL).fit(IMAGE)
    assert isinstance(model.restore(return_result=True), Result)
    assert isinstance(model.restore(IMAGE, return_result=True), Result)
    results = model.restore(BLURRED, return_result=True)
    assert_array_equal([result.image for result in results], model.transform(BLURRED))


def test_a_result_does_not_depend_on_its_neighbours():
    model = TotalVariation(KERNEL, noise_level=2).fit(BLURRED)
    assert_array_equal(model.transform([5 * BLURRED[1], IMAGE])[1], model.transform(IMAGE))


def interrupt(state):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("X", "params"), [(np.full((2, 20), np.nan), {}), (IMAGE[:, :20], {"callback": interrupt})]
)
def test_a_failed_fit_changes_nothing(X, params):
    for model in (PBB([1, 2, 1]), PBB([1, 2, 1]).fit(IMAGE)):
        before = pickle.dumps(model.set_params(**params))
        with pytest.raises((ValueError, KeyboardInterrupt)):
            model.fit(X)
        assert pickle.dumps(model) == before


def test_no_image_is_solved_twice():
    starts = []
    model = PBB(KERNEL, callback=lambda state: starts.append(state.n_iter))
    restored = model.fit_transform(BLURRED)
    assert starts.count(1) == 3
    assert_array_equal(model.result_.image, restored[0])
    assert not np.shares_memory(model.result_.image, restored)
    model.fit(BLURRED)
    model.fit(IMAGE).restore()
    assert starts.count(1) == 5


def test_the_mask_of_one_image_is_the_default_for_later_calls():
    mask = np.ones(IMAGE.shape, bool)
    mask[20:24, 10:14] = False
    spoilt = np.where(mask, BLURRED, 1e4)
    model = PBB(KERNEL).fit(spoilt, mask=mask)
    assert_array_equal(model.mask_, mask)
    assert not np.shares_memory(model.mask_, mask)
    assert_array_equal(model.transform(spoilt), model.transform(np.where(mask, BLURRED, np.nan)))
    assert model.score(spoilt) == model.score(BLURRED)
    everything = np.ones_like(mask)
    assert not np.array_equal(model.transform(IMAGE, mask=everything), model.transform(IMAGE))
    assert model.fit(spoilt, mask=np.broadcast_to(mask, spoilt.shape)).mask_ is None
    assert model.fit(BLURRED).mask_ is None


def test_a_list_gives_a_list():
    images, originals = [IMAGE, BLURRED[1, :30, :35]], [SHARP[0], SHARP[1, :30, :35]]
    model = PBB(KERNEL)
    restored = model.fit_transform(images, originals)
    for output in (restored, model.transform(images), model.inverse_transform(restored)):
        assert isinstance(output, list)
        assert [image.shape for image in output] == [(48, 40), (30, 35)]
    each = [model.score(*pair) for pair in zip(images, originals, strict=True)]
    assert model.score(images, originals) == pytest.approx(np.mean(each))


@settings(max_examples=6)
@given(count=st.integers(1, 3), height=st.integers(5, 12), channels=st.sampled_from([(), (3,)]))
@pytest.mark.costly
def test_flat_rows_are_the_same_images(count, height, channels):
    images = np.random.default_rng(0).random((count, height, 9, *channels))
    params = {"psf": psf.box(3), "channel_axis": -1 if channels else None, "noise_level": 0.2}
    shaped = Wiener(**params).fit(images)
    rows = images.reshape(count, -1)
    flat = Wiener(**params, image_shape=images.shape[1:]).fit(rows)
    assert_array_equal(flat.transform(rows), shaped.transform(images).reshape(count, -1))
    assert_array_equal(flat.inverse_transform(rows).ravel(), shaped.inverse_transform(images).flat)
    assert flat.score(rows) == shaped.score(images)
    assert flat.score(rows, rows) == shaped.score(images, images)
    assert flat.n_features_in_ == rows.shape[1]
    with pytest.raises(ValueError, match="features"):
        flat.transform(rows[:, 1:])


@pytest.mark.parametrize(
    ("boundary", "mode"), [("unknown", "reflect"), ("periodic", "wrap"), ("zero", "constant")]
)
def test_inverse_transform_blurs(boundary, mode):
    lopsided = np.arange(1.0, 16).reshape(3, 5) / 120
    model = Wiener(lopsided, boundary=boundary, noise_level=2).fit(IMAGE)
    assert_allclose(
        model.inverse_transform(SHARP), ndimage.convolve(SHARP, lopsided[None], mode=mode)
    )


@pytest.mark.parametrize("factor", [0.1, 8])
def test_a_clear_change_of_noise_warns(factor):
    sharp = data.camera()[100:228, 200:328]
    usual, changed = (datasets.blur(sharp, KERNEL, noise_level=n, rng=0) for n in (3, 3 * factor))
    model = Wiener(KERNEL).fit(usual)
    with pytest.warns(UserWarning, match="Image 1 has a noise level of about") as caught:
        model.transform([usual, changed, changed])
    assert [warning.filename for warning in caught] == [__file__]
    # Neither a modest change, nor a level that was stated, nor a calibration of its own warns.
    model.transform(datasets.blur(sharp, KERNEL, noise_level=5, rng=1))
    model.restore(changed, KERNEL)
    Wiener(KERNEL, noise_level=3).fit(usual).transform(changed)


def test_another_number_of_channels_is_refused():
    model = Wiener(KERNEL, channel_axis=0).fit(BLURRED)
    with pytest.raises(ValueError, match=r"3 channel.*got 2"):
        model.transform(BLURRED[:2])


@pytest.mark.parametrize(
    ("scene", "image", "flat"),
    [
        ((20,), (30,), False),
        ((4, 5), (5, 6), False),
        ((4, 5), (30,), False),
        ((4, 5), (5, 6), True),
    ],
)
def test_an_operator_whose_result_has_another_shape(scene, image, flat, rng):
    matrix, sharp = rng.random((30, 20)), 1 + rng.random((3, 20))
    X, y = sharp @ matrix.T, sharp
    if not flat:
        X, y = X.reshape(3, *image), y.reshape(3, *scene)
    operator = as_operator(matrix, scene, image)
    model = GPCG(operator, tau=None, epsilon=1e-10, image_shape=image if flat else None)
    assert_allclose(model.fit_transform(X, y), y, atol=1e-4)
    assert_allclose(model.inverse_transform(y), X)
    assert model.score(X, y) > 80
    assert np.isfinite(model.score(X))
    assert model.fit(X[0]).restore().shape == y[0].shape
    with pytest.raises(ValueError, match=r"\by\b"):
        model.score(X, X)
