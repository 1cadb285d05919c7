"""Inputs that people really bring, for every method."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

from skdeblur import AutoDeblur, deblur, psf
from skdeblur._methods.registry import METHODS
from skdeblur.operators import as_operator

KERNEL = psf.gaussian(1.5)
SCENE = data.camera()[90:186, 200:296] / 255
every_method = pytest.mark.parametrize("method", METHODS)
# Without noise there is nothing to stop at, and slow methods use up their iterations.
may_run_out = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
# For inputs that the PSF does not explain, on purpose.
may_not_fit = pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")


def photograph(scene=SCENE, kernel=KERNEL, noise=0.004):
    """The blurred frame, into which light falls from outside, and the sharp one."""
    blurred = signal.convolve(scene, kernel / kernel.sum(), "valid")
    blurred += noise * np.random.default_rng(1).standard_normal(blurred.shape)
    starts = [k - 1 - k // 2 for k in kernel.shape]
    return blurred, scene[
        tuple(slice(a, a + n) for a, n in zip(starts, blurred.shape, strict=True))
    ]


def rms(error):
    return np.sqrt(np.mean(np.square(error)))


def spots():
    scene = np.zeros((74, 74))
    scene[20:60:13, 17:60:11] = 1
    return ndimage.gaussian_filter(scene, 0.8) * 4


BLURRED, SHARP = photograph()


@cache
def usual(method):
    return deblur(BLURRED, KERNEL, method=method)


@every_method
@pytest.mark.parametrize("level", [0.5, 0.0, -2.0])
def test_a_flat_image_stays_flat(method, level):
    np.testing.assert_allclose(
        deblur(np.full((40, 40), level), psf.box(5), method=method), level, atol=1e-5
    )


@every_method
def test_an_object_cut_by_the_frame_leaves_no_ring_and_no_ghost(method):
    scene = np.full((74, 74), 0.1)
    scene[25:50, :15] = 1
    blurred, sharp = photograph(scene)
    error = np.abs(deblur(blurred, KERNEL, method=method) - sharp)
    assert error[:, -10:].max() < 0.03
    assert error[27:38, :3].max() < 0.1


def big_endian(image):
    return image.astype(">u2")


def read_only(image):
    image = image.astype(np.float32)
    image.flags.writeable = False
    return image


COUNTS = np.round(BLURRED * 250).clip(0)


# Solvers get a converted copy, so the test after next tries all methods on one odd array only.
@pytest.mark.parametrize("method", ["auto", "pbb"])
def test_every_type_and_memory_layout_gives_the_same_picture(method, tmp_path):
    mapped = np.memmap(tmp_path / "image", np.uint16, "w+", shape=COUNTS.shape)
    mapped[:] = COUNTS
    expected = deblur(COUNTS.astype(np.float32), KERNEL, method=method)
    for image in [
        *(COUNTS.astype(kind) for kind in (np.uint8, np.uint16, np.int16, np.int64, np.float16)),
        big_endian(COUNTS),
        read_only(COUNTS),
        np.asfortranarray(COUNTS, np.float32),
        np.repeat(COUNTS.astype(np.float32), 2, axis=1)[:, ::2],
        mapped,
    ]:
        before = np.array(image)
        restored = deblur(image, KERNEL, method=method)
        assert type(restored) is np.ndarray
        assert restored.dtype == np.float32
        np.testing.assert_allclose(restored, expected, atol=1e-3)
        np.testing.assert_array_equal(image, before)
    assert deblur(COUNTS.astype(">f8"), KERNEL, method=method).dtype == np.float64


@pytest.mark.parametrize("method", ["auto", "pbb"])
@may_not_fit
def test_a_two_valued_image(method):
    np.testing.assert_array_equal(
        deblur(COUNTS > 100, KERNEL, method=method),
        deblur(np.float32(COUNTS > 100), KERNEL, method=method),
    )


@every_method
def test_no_method_minds_the_layout_or_changes_the_type(method):
    image = np.asfortranarray(big_endian(COUNTS))
    image.flags.writeable = False
    restored, expected = (deblur(x, KERNEL, method=method) for x in (image, np.float32(COUNTS)))
    assert (restored.dtype, usual(method).dtype) == (np.float32, np.float64)
    np.testing.assert_allclose(restored, expected, atol=1e-3)


@every_method
def test_extreme_scales(method):
    image = BLURRED.astype(np.float32)
    expected = deblur(image, KERNEL, method=method)
    for factor in 1e-15, 1e15:
        scaled = deblur(image * np.float32(factor), KERNEL, method=method)
        np.testing.assert_allclose(scaled / factor, expected, atol=1e-3)


@may_run_out
@every_method
@pytest.mark.parametrize(
    "shape", [(45, 45), (7, 13, 19), (1, 200), (5, 6), (1, 1), (30,), (1,), (5, 4, 6, 7)]
)
@may_not_fit
def test_the_shape_comes_back(method, shape, rng):
    sigma, radius = (1.5, None) if len(shape) < 3 else (0.6, 5 - len(shape))
    kernel = psf.gaussian(sigma, ndim=len(shape), radius=radius)
    image = ndimage.convolve(rng.random(shape), kernel, mode="nearest") + 0.01 * rng.random(shape)
    restored = deblur(image, kernel, method=method)
    assert restored.shape == shape
    assert np.abs(restored - image).max() < 2


@may_run_out
@every_method
@pytest.mark.parametrize(
    "kernel", [np.outer([1, 3, 4, 2], [2, 4, 3, 1.0]), np.triu(np.ones((5, 6)))]
)
def test_a_point_stays_where_it_is(method, kernel, rng):
    scene = np.full((40, 40), 0.02)
    scene[17, 22] = 1
    blurred = ndimage.convolve(scene, kernel / kernel.sum()) + rng.normal(0, 2e-4, scene.shape)
    restored = deblur(blurred, kernel, method=method, max_iter=1000)
    assert np.unravel_index(restored.argmax(), scene.shape) == (17, 22)


def test_the_psf_is_normalised():
    counts = np.round(KERNEL / KERNEL.max() * 60000).astype(np.uint16)
    expected = deblur(BLURRED, counts / counts.sum())
    for kernel in counts, 0.882 * counts / counts.sum():
        np.testing.assert_allclose(deblur(BLURRED, kernel), expected, atol=1e-5)


@every_method
def test_flux_is_kept(method):
    assert usual(method).mean() == pytest.approx(SHARP.mean(), rel=0.01)


# Infinity is read as NaN, and a masked array as a mask, before any method has a say.
@pytest.mark.parametrize(
    ("method", "kind"),
    [
        *((name, kind) for name in METHODS for kind in ("one", "border", "mask")),
        ("auto", "infinite"),
        ("auto", "masked"),
    ],
)
def test_bad_pixels_are_filled_in(method, kind, rng):
    bad = np.zeros(BLURRED.shape, bool)
    bad[40, 40] = True
    if kind == "border":
        bad[:8] = bad[:, -8:] = True
    if kind.startswith("mask"):
        bad = rng.random(bad.shape) < 0.03
    image = np.where(
        bad, {"one": np.nan, "border": np.nan, "infinite": np.inf}.get(kind, 1e6), BLURRED
    )
    restored = deblur(
        np.ma.array(image, mask=bad) if kind == "masked" else image,
        KERNEL,
        method=method,
        mask=~bad if kind == "mask" else None,
    )
    assert np.abs(restored).max() < 2
    assert rms((restored - SHARP)[~bad]) < 1.12 * rms((usual(method) - SHARP)[~bad])


@may_run_out
@every_method
@pytest.mark.parametrize(
    "scene", [spots(), SCENE, np.pad(np.ones((30, 30)), 20)], ids=["spots", "photo", "square"]
)
def test_noise_free_images_get_no_worse(method, scene):
    blurred = ndimage.convolve(scene, KERNEL)
    restored = deblur(blurred, KERNEL, method=method, max_iter=1000)
    assert rms(restored - scene) < rms(blurred - scene)


@every_method
def test_noise_around_zero(method):
    blurred, sharp = photograph(spots(), noise=0.01)
    assert blurred.min() < 0
    assert rms(deblur(blurred, KERNEL, method=method) - sharp) < 0.85 * rms(blurred - sharp)


@every_method
def test_signed_data_keeps_its_sign(method):
    restored = deblur(BLURRED - 0.5, KERNEL, method=method)
    assert rms(restored + 0.5 - SHARP) < 0.85 * rms(BLURRED - SHARP)


@pytest.mark.parametrize("peak", [5, 50, 5000])
def test_photon_counts_are_recognised(peak, rng):
    blurred, sharp = photograph(data.camera()[::3, ::3] / 255 * peak, noise=0)
    counts = rng.poisson(blurred)
    model = AutoDeblur().fit(counts, KERNEL)
    assert model.noise_level_ == pytest.approx(blurred.mean() ** 0.5, rel=0.1)
    plain = deblur(counts, KERNEL, noise_model="gaussian")
    assert rms(model.restore() - sharp) < rms(plain - sharp)
    np.testing.assert_array_equal(model.restore(), deblur(counts, KERNEL, noise_model="poisson"))


# No method has a say in finding the level, so one stands for all in the other types.
@pytest.mark.parametrize(
    ("method", "top", "dtype"),
    [
        *((name, 255, np.uint8) for name in METHODS),
        ("tv", 4095, np.uint16),
        ("tv", 1.0, np.float32),
    ],
)
def test_clipped_highlights_leave_no_rings(method, top, dtype):
    scene = SCENE * 0.6
    scene[30:42, 30:42] = scene[60:66, 55:75] = 3
    kernel = psf.disk(3)
    blurred, sharp = photograph(scene, kernel, 0.005)
    image = (blurred.clip(0, 1) * top).astype(dtype)
    around = ndimage.binary_dilation(sharp > 1, iterations=10) & (blurred < 1)

    def error(**params):
        params["transfer"] = "auto" if method == "auto" else "linear"  # nor in finding the curve
        return rms((deblur(image, kernel, method=method, **params) / top - sharp)[around])

    assert (found := error()) < error(saturation=None)
    if method in ("auto", "tv"):
        assert found == error(saturation=top)


@every_method
def test_colours_do_not_leak(method):
    image = np.zeros((*BLURRED.shape, 3))
    image[..., 0] = BLURRED
    restored = deblur(image, KERNEL, method=method)
    assert np.abs(restored[..., 1:]).max() < 1e-4
    assert rms(restored[..., 0] - SHARP) < 0.85 * rms(BLURRED - SHARP)


FOUR = np.stack([BLURRED, BLURRED.T, BLURRED[::-1], BLURRED[:, ::-1]], axis=-1)


@every_method
def test_a_fourth_channel_is_restored(method):
    restored = deblur(FOUR, KERNEL, method=method)
    assert rms(restored[..., 3] - SHARP[:, ::-1]) < 0.85 * rms(BLURRED - SHARP)


# A method gets its channels first, and never sees alpha.
@pytest.mark.parametrize("method", ["auto", "pbb"])
def test_alpha_and_channels_first(method):
    image, restored = FOUR, deblur(FOUR, KERNEL, method=method)
    first = deblur(np.moveaxis(image, -1, 0), KERNEL, method=method, channel_axis=0)
    np.testing.assert_allclose(np.moveaxis(first, 0, -1), restored, atol=1e-6)
    with_alpha = deblur(image, KERNEL, method=method, alpha=True)
    np.testing.assert_array_equal(with_alpha[..., 3], image[..., 3])
    np.testing.assert_allclose(with_alpha[..., :3], deblur(image[..., :3], KERNEL, method=method))


@every_method
def test_a_stack_with_a_bright_and_a_dim_dye(method):
    kernel = psf.gaussian(1.0, ndim=3, radius=2)
    dyes = [data.binary_blobs(20, 0.3, 3, 0.2, rng=seed) * 1.0 for seed in (0, 1)]
    blurred, sharp = zip(*(photograph(dye, kernel, 0.01) for dye in dyes), strict=True)
    gains = np.array([1000, 5])[:, None, None]
    restored = deblur(np.stack(blurred, 1) * gains, kernel, method=method, channel_axis=1) / gains
    for dye in range(2):
        assert rms(restored[:, dye] - sharp[dye]) < 0.9 * rms(blurred[dye] - sharp[dye])


@pytest.mark.parametrize(
    ("image", "kernel", "params", "message"),
    [
        (KERNEL, BLURRED, {}, "swapped"),
        (KERNEL, np.stack([BLURRED] * 3, -1), {}, "swapped"),
        (KERNEL, data.hubble_deep_field()[:200, :200, 0], {}, "swapped"),
        (BLURRED, np.zeros((3, 3)), {}, "psf.*all zeros"),
        (BLURRED, [[1, np.nan]], {}, "psf must be finite"),
        (BLURRED, np.ones((3, 3, 3)), {}, "psf has 3 axes"),
        (BLURRED, np.ones((0, 3)), {}, "psf is empty"),
        (BLURRED, None, {}, "psf is missing"),
        (BLURRED, "gaussian:sigma=2", {}, "from_spec"),
        (np.ones((0, 5)), KERNEL, {}, "image is empty"),
        ([], KERNEL, {}, "image is empty"),
        (BLURRED + 0j, KERNEL, {}, "image must be an array of real"),
        (BLURRED.astype(str), KERNEL, {}, "image must be an array of real"),
        ("photo.png", KERNEL, {}, "image must be an array of real"),
        (None, KERNEL, {}, "image must be an array of real"),
        (BLURRED * np.nan, KERNEL, {}, "no good pixel"),
        (BLURRED, KERNEL, {"mask": np.ones((3, 3), bool)}, r"mask.*\(86, 86\).*\(3, 3\)"),
        (BLURRED, KERNEL, {"mask": BLURRED}, "mask must be boolean"),
        (BLURRED, KERNEL, {"bounds": (1, 0)}, "bounds.*lower 1 and upper 0"),
        (BLURRED, KERNEL, {"bounds": (np.zeros(5), None)}, "bounds.*one restored image"),
        (BLURRED, KERNEL, {"bounds": 0}, r"bounds must be \(lower, upper\)"),
        (BLURRED, KERNEL, {"method": "magic"}, "method.*'pbb'.*'magic'"),
        (BLURRED, KERNEL, {"method": "lanczos_tr", "bounds": (0, 1)}, "no parameter 'bounds'"),
        (BLURRED, KERNEL, {"noise_level": -1}, "noise_level.*at least 0.*-1"),
        (BLURRED, KERNEL, {"nu": "big"}, "nu.*'auto'.*'big'"),
        (BLURRED, KERNEL, {"max_iter": 10**9}, "max_iter.*at most"),
        (BLURRED, KERNEL, {"channel_axis": 0}, "one for channel_axis"),
        (BLURRED, KERNEL, {"alpha": True}, "alpha=True needs a channel_axis"),
        (BLURRED, KERNEL, {"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input_is_named_at_once(image, kernel, params, message):
    with pytest.raises((ValueError, TypeError), match=message):
        deblur(image, kernel, **params)


def test_a_small_tau_names_noise_level():
    with pytest.warns(UserWarning, match="noise_level=0.01"):
        deblur(BLURRED, KERNEL, method="wiener", tau=0.01, nu=0.01)


def test_colour_without_channel_axis_is_refused_by_estimators():
    with pytest.raises(ValueError, match="channel_axis=-1"):
        AutoDeblur().fit(np.ones((20, 20, 3)), KERNEL)


@every_method
def test_a_noisy_channel_is_not_ruined_by_clean_ones(method, rng):
    soft = photograph(noise=0)[0]
    image = soft[..., None] + rng.normal(0, [0.002, 0.002, 0.1], (*soft.shape, 3))
    result = deblur(image, KERNEL, method=method, return_result=True)
    assert len(result.residual_norms) == result.n_iter + 1
    before, after = (np.std(a - SHARP[..., None], axis=(0, 1)) for a in (image, result.image))
    assert np.all(after < 0.85 * before)


@may_run_out
@pytest.mark.parametrize("method", ["auto", "pbb", "richardson_lucy"])
@pytest.mark.parametrize("kernel", [psf.airy(2), KERNEL], ids=["airy", "gaussian"])
@pytest.mark.parametrize("photons", [False, True])
@pytest.mark.costly
def test_stars_are_not_taken_for_noise(method, kernel, photons):
    rng, sky = np.random.default_rng(2), np.zeros((128, 128))
    sky[rng.integers(0, 128, 30), rng.integers(0, 128, 30)] = rng.uniform(600, 3000, 30)
    soft = ndimage.convolve(sky, kernel)
    image = rng.poisson(soft) if photons else soft + rng.normal(0, 3, sky.shape)
    assert rms(deblur(image, kernel, method=method) - sky) < 0.85 * rms(image - sky)


@pytest.mark.parametrize("method", ["auto", "pbb", "multilevel", "richardson_lucy"])
@pytest.mark.parametrize("kind", ["rows", "random"])
def test_half_of_the_pixels_may_be_missing(method, kind, rng):
    blurred, sharp = photograph(noise=0.01)
    good = np.indices(sharp.shape)[0] % 2 == 0 if kind == "rows" else rng.random(sharp.shape) < 0.5
    assert rms(deblur(blurred, KERNEL, method=method, mask=good) - sharp) < rms(blurred - sharp)


@pytest.mark.parametrize(
    ("image", "kernel", "params", "message"),
    [
        (np.uint8(BLURRED * 200), KERNEL, {"preserve_range": False, "noise_level": 2}, "converted"),
    ],
)
@may_not_fit
def test_likely_mistakes_warn(image, kernel, params, message):
    with pytest.warns(UserWarning, match=message):
        deblur(image, kernel, method="wiener", **params)


def test_rough_data_under_a_matrix_asks_for_the_noise_level(rng):
    matrix = rng.standard_normal((200, 80))
    with pytest.warns(UserWarning, match="Pass noise_level"):
        deblur(matrix @ rng.random(80), as_operator(matrix))


@pytest.mark.parametrize(
    ("fitted", "later", "message"),
    [(BLURRED, BLURRED - 0.5, "signed"), (np.minimum(BLURRED, 0.8), BLURRED + 0.5, "clipped")],
)
def test_transform_warns_when_sign_or_clipping_has_changed(fitted, later, message):
    model = AutoDeblur(KERNEL).fit(fitted)
    with pytest.warns(UserWarning, match=message):
        model.transform(later)


def test_a_ragged_psf_is_not_called_a_picture_beside_a_colour_image(rng):
    image = np.dstack([BLURRED] * 3)
    with pytest.warns(UserWarning, match="psf does not fit"):
        assert deblur(image, rng.random((17, 17)), method="wiener", nu=0.1).shape == image.shape


@pytest.mark.parametrize("leading", [(), (2,)])
def test_a_list_of_psfs_has_none_for_alpha(leading, rng):
    kernels = [psf.gaussian(sigma, radius=4) for sigma in (1.0, 1.2, 1.4)]
    image = ndimage.gaussian_filter(rng.random((*leading, 32, 32, 4)), 1.4, axes=(-3, -2))
    options = {"method": "wiener", "channel_axis": -1, "noise_level": 0.01}
    restored = deblur(image, kernels, alpha=True, **options)
    np.testing.assert_array_equal(restored[..., :3], deblur(image[..., :3], kernels, **options))
    np.testing.assert_array_equal(restored[..., 3], image[..., 3])
