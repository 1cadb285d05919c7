"""``psf.estimate`` finds the kernel that SciPy blurred with."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal
from skimage import data

from skdeblur import RestorationWarning, deblur, io, psf
from skdeblur.psf._diagnose import offset_of, width_of
from skdeblur.psf._estimate import framed


def likeness(found, kernel):
    """The cosine between two kernels at their best shift, apart from detail below a pixel."""
    a, b = (ndimage.gaussian_filter(np.pad(k, 3), 0.7) for k in (found, kernel))
    return signal.correlate(a, b).max() / np.linalg.norm(a) / np.linalg.norm(b)


FORMULAS = {"gaussian": psf.gaussian(2.2), "disk": psf.disk(4.5), "motion": psf.motion(19, 125)}


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("model", FORMULAS)
def test_a_formula_is_found(model, named, scene, photograph):
    found = psf.estimate(photograph(scene, FORMULAS[model]), model if named else "auto")
    assert likeness(found, FORMULAS[model]) > 0.98


@pytest.mark.parametrize("model", ["auto", "shake"])
def test_a_shake_is_found_the_right_way_round(model, scene, shake, photograph):
    found = psf.estimate(photograph(scene, shake), model)
    assert likeness(found, shake) > 0.93 > likeness(found, np.flip(shake))


def test_a_long_streak_is_found(photograph):
    kernel = psf.motion(85, 20)
    assert likeness(psf.estimate(photograph(data.camera() / 255, kernel)), kernel) > 0.95


@pytest.mark.parametrize("model", ["auto", "moffat"])
def test_stars_show_their_wings(model, rng, photograph):
    sky, kernel = np.zeros((256, 256)), psf.moffat(3.0, 2.5)
    sky[tuple(rng.integers(20, 236, (2, 30)))] = rng.uniform(10, 40, 30)
    found = psf.estimate(photograph(sky + 0.05, kernel, 0.002), model)
    assert abs(framed(found, kernel.shape) - kernel).sum() < 0.12


@pytest.mark.parametrize("kernel", [psf.gaussian(3, ndim=1), psf.box(9, ndim=1)])
def test_a_signal(kernel, rng, photograph):
    steps = np.repeat(rng.uniform(size=60), rng.integers(10, 60, 60))
    assert likeness(psf.estimate(photograph(steps, kernel, 0.003)), kernel) > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_sharp_peaks_in_a_signal_are_no_noise_under_a_blur(seed):
    rng = np.random.default_rng(seed)
    peaks = np.full(2000, 0.02)
    peaks[rng.integers(0, 2000, 30)] += rng.uniform(0.2, 1, 30)
    assert psf.estimate(peaks + rng.normal(0, 0.003, 2000)).size == 1


def test_a_volume_may_be_blurred_more_in_depth(rng, photograph):
    bodies = ndimage.gaussian_filter(rng.normal(size=(48, 80, 80)), 4) > 0.01
    found = psf.estimate(photograph(1.0 * bodies, psf.gaussian((2.5, 1.3, 1.3))), ndim=3)
    widths = [width_of(found.sum(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    np.testing.assert_allclose(widths, [2.5, 1.3, 1.3], rtol=0.2)


def test_a_model_of_a_plane_is_found_in_the_planes_of_a_volume(scene, photograph):
    volume = np.stack([photograph(scene, FORMULAS["disk"])] * 5)
    (found,) = psf.estimate(volume, "disk", ndim=3)
    assert likeness(found, FORMULAS["disk"]) > 0.98


def test_dense_spots_under_a_narrow_blur_are_no_noise_under_a_wide_one(rng, photograph):
    kernel = psf.confocal(1.4, 0.52, (0.2, 0.08, 0.08), shape=(7, 11, 11))
    spots = 1.0 * (rng.random((16, 96, 96)) < 0.003)
    assert likeness(psf.estimate(photograph(spots, kernel, 0.0006), ndim=3), kernel) > 0.95


@pytest.mark.parametrize("seed", range(2))
def test_solid_bodies_lend_the_blur_no_wings(seed, photograph):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(12, 80, 80)), 3)
    bodies, kernel = 1.0 * (field > np.quantile(field, 0.9)), psf.gaussian(1.0, ndim=3)
    found = psf.estimate(photograph(bodies, kernel, 0.02), ndim=3)
    assert width_of(found) == pytest.approx(width_of(kernel), rel=0.3)


@pytest.mark.costly
def test_a_stack_is_estimated_from_all_its_images(scene, photograph):
    kernel = psf.disk(4)
    pieces = [photograph(scene, kernel, seed=i)[i : i + 96, i : i + 96] for i in range(0, 180, 45)]
    flat = np.random.default_rng(0).normal(0.5, 0.005, (96, 96))
    for images in (np.stack([flat, *pieces]), [flat, *pieces, pieces[0][:80]]):
        assert likeness(psf.estimate(images), kernel) > 0.98


def test_a_large_image_is_learnt_from_where_it_has_detail(scene, shake, photograph):
    sky = np.linspace(0.6, 0.8, 1500) * np.ones((1100, 1))
    sky[800:1088, 1180:1468] = scene
    assert likeness(psf.estimate(photograph(sky, shake)), shake) > 0.9


def test_a_mask_chooses_the_part(scene, photograph):
    kernel = psf.motion(15, 30)
    image = np.hstack([photograph(scene, np.ones((1, 1))), photograph(scene, kernel)])
    right = np.indices(image.shape)[1] >= scene.shape[1]
    assert likeness(psf.estimate(image, mask=right), kernel) > 0.98
    with pytest.warns(RestorationWarning, match="No one PSF"):
        assert psf.estimate(np.hstack([scene, photograph(scene, psf.disk(5))])).shape == (1, 1)


@pytest.mark.parametrize(("model", "true"), [(psf.gaussian, 2), (psf.disk, 4)])
@pytest.mark.costly
def test_a_guess_is_refined_to_within_half_a_decibel(model, true, scene, photograph, psnr):
    image = photograph(scene, model(true))
    best = psnr(deblur(image, model(true)), scene)
    for guess in true + 1, true - 1:
        assert psnr(deblur(image, psf.estimate(image, start=model(guess))), scene) > best - 0.5


def test_a_refined_psf_lies_where_its_start_does(scene, photograph):
    start = np.pad(psf.disk(5), [(6, 0), (0, 0)])
    found = psf.estimate(photograph(scene, psf.disk(4)), start=start)
    np.testing.assert_allclose(offset_of(found), [3, 0], atol=0.5)


@settings(max_examples=12)
@given(
    st.sampled_from(["auto", "gaussian", "moffat", "disk", "motion", "shake"]),
    st.tuples(st.integers(32, 70), st.integers(32, 70)),
    st.none() | st.integers(1, 40),
    st.sampled_from([1e-20, 1, 1e20]),
)
@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
@pytest.mark.costly
def test_any_estimate_is_a_psf_of_the_size_asked_for(model, shape, size, unit):
    image = ndimage.gaussian_filter(data.coins()[50:, 50:][: shape[0], : shape[1]] * unit, 1.5)
    found = psf.estimate(image, model, size=size)
    assert found.min() >= 0
    assert found.sum() == pytest.approx(1)
    assert size is None or found.shape == (size, size)


@pytest.mark.parametrize(
    ("image", "params", "match"),
    [
        (np.ones((64, 64)), {"model": "airy"}, "model"),
        (np.ones((64, 64)), {"model": "gaussian"}, "image must have detail"),
        (np.ones((64, 64)), {"ndim": 3}, "3 axes"),
        (np.ones((64, 64)), {"size": 0}, "size"),
        (np.ones((64, 64, 64)), {"start": np.ones(3), "ndim": 3}, "start must have"),
        (np.sin(np.arange(500)), {"model": "shake"}, "needs 2-D"),
    ],
)
def test_bad_input_is_named(image, params, match):
    with pytest.raises(ValueError, match=match):
        psf.estimate(image, **params)


@pytest.mark.costly
def test_the_sharp_cores_of_stars_are_no_hot_pixels_in_either_memory_order(rng, photograph):
    core = np.pad(psf.gaussian(0.55, radius=2), 10)
    sky, kernel = np.zeros((256, 256)), 0.3 * core + 0.7 * psf.gaussian(4)
    sky[tuple(rng.integers(20, 236, (2, 25)))] = rng.uniform(10, 40, 25)
    image = photograph(sky, kernel, 0.001)
    found = psf.estimate(image)
    assert likeness(found, kernel) > 0.98
    np.testing.assert_array_equal(psf.estimate(np.asfortranarray(image)), found)


def test_a_mask_full_of_holes_does_not_pass_for_sharpness(photograph):
    sharp = data.camera()[60:260, 150:350] / 255
    with pytest.warns(RestorationWarning, match="may be blurred"):
        psf.estimate(photograph(sharp, psf.disk(4)), mask=sharp > 0.4)


def test_a_real_widefield_stack_is_blurred(shared_data):
    stack = io.read(shared_data / "deconwolf_dapi" / "dapi_001.tif")
    assert 1 < width_of(psf.estimate(stack, ndim=3)) < 4
