"""A result that is worse than its input warns, or is tried again."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from skdeblur import AutoDeblur, RestorationWarning, datasets, deblur, psf

KERNEL = psf.gaussian(2.0)
SHARP = data.camera()[40:296, 120:376] / 255
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=0.005, rng=0)
ROWS, COLUMNS = np.indices(SHARP.shape)
STREAKED = datasets.blur(SHARP, psf.motion(15, 30), noise_level=0.005, rng=0)
FAILURES = {
    "too wide": (BLURRED, psf.gaussian(3.2), {}),
    "wrong angle": (STREAKED, psf.motion(25, -45), {}),
    "not blurred": (ndimage.gaussian_filter(SHARP, 0.6), psf.disk(4), {}),
    "trusted padding": (BLURRED * (COLUMNS > 20), KERNEL, {"defects": None}),
}


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.costly
def test_a_failure_is_mended_and_names_what_to_set(failure, gain):
    image, kernel, params = FAILURES[failure]
    with pytest.warns(RestorationWarning, match="may be worse.*(psf|mask|noise_level)") as caught:
        result = deblur(image, kernel, return_result=True, **params)
    assert gain(result.image, image, SHARP, COLUMNS > 20) > -1
    assert [warning.filename for warning in caught] == [__file__]
    assert str(caught[0].message) in result.findings


def test_a_sound_result_has_nothing_to_say():
    result = deblur(BLURRED, KERNEL, return_result=True)
    assert result.findings == ()
    assert result.mask.all()
    np.testing.assert_allclose(result.psf, KERNEL)


@pytest.mark.parametrize("params", [{"tau": 1.2}, {"noise_level": 0.005}, {"nu": 1e-4}])
def test_what_the_caller_has_tuned_is_left_alone(params):
    with pytest.warns(RestorationWarning, match="psf does not fit"):
        findings = deblur(
            BLURRED[:160, :160], psf.gaussian(3.2), return_result=True, **params
        ).findings
    assert not any("rings" in sentence or "again" in sentence for sentence in findings)


def test_interference_is_not_amplified(gain):
    image = BLURRED + 0.03 * np.sin(0.9 * ROWS + 0.5 * COLUMNS)
    result = deblur(image, KERNEL, return_result=True)
    assert gain(result.image, image, SHARP) > 1
    assert "restored again" in result.findings[-1]
    with pytest.warns(RestorationWarning, match="a pattern that repeats"):
        deblur(image, KERNEL, callback=lambda state: None)  # which allows no second try


def test_transform_is_checked_too():
    model = AutoDeblur(psf.motion(15, 30)).fit(STREAKED)
    with pytest.warns(UserWarning, match=".") as caught:
        model.transform(STREAKED[::-1])
    assert RestorationWarning in [warning.category for warning in caught]


@pytest.mark.costly
def test_tiles_are_checked_once():
    da = pytest.importorskip("dask.array")
    image = np.hstack([STREAKED, STREAKED])
    with pytest.warns(RestorationWarning) as caught:
        deblur(da.from_array(image, 256), psf.motion(21, -45)).compute()
    assert len(caught) == 1


def bodies(shape, rng):
    """A scene, and its image under a Gaussian of 2."""
    sharp = 20 + 200.0 * (ndimage.gaussian_filter(rng.standard_normal(shape), 3) > 0)
    return sharp, ndimage.gaussian_filter(sharp, 2) + rng.normal(0, 3, shape)


def assert_is_narrowed(sharp, image, kernel, **params):
    with pytest.warns(RestorationWarning, match="psf"):
        result = deblur(image, kernel, return_result=True, **params)
    assert any("of its width was undone" in sentence for sentence in result.findings)
    assert np.std(result.image - sharp) < 1.122 * np.std(image - sharp)


@pytest.mark.parametrize("factor", [1.5, 2])
@pytest.mark.parametrize("shape", [(256,), (768,), (48, 48), (128, 128), (24, 48, 48)])
@pytest.mark.costly
def test_a_psf_that_is_too_wide_is_narrowed_and_named(shape, factor, rng):
    assert_is_narrowed(*bodies(shape, rng), psf.gaussian(2 * factor, ndim=len(shape)))


@pytest.mark.parametrize("sigmas", [(4, 2), (4, 2, 2), (2, 3, 3), (1, 2, 4)])
@pytest.mark.costly
def test_a_psf_for_another_voxel_size_is_narrowed(sigmas, rng):
    shape = (96, 96) if len(sigmas) == 2 else (32, 40, 40)
    assert_is_narrowed(*bodies(shape, rng), psf.gaussian(sigmas, ndim=len(shape)))


@pytest.mark.parametrize("method", ["wiener", "tv", "pbb", "richardson_lucy", "photometric"])
def test_every_kind_of_method_narrows(method, rng):
    assert_is_narrowed(*bodies((96, 96), rng), psf.gaussian(3.5), method=method)


def test_steps_that_a_wide_psf_fits_closely_are_not_left_ringing():
    rng = np.random.default_rng(3)
    sharp = np.repeat(rng.uniform(10, 245, 60), rng.integers(5, 40, 60))[:768]
    image = ndimage.gaussian_filter(sharp, 1.5) + rng.normal(0, 0.5, sharp.shape)
    assert_is_narrowed(sharp, image, psf.gaussian(2.25, ndim=1))


@pytest.mark.parametrize("step", [0.125, 0.25, 0.5])
@pytest.mark.costly
@pytest.mark.filterwarnings("ignore:.*blurred again:skdeblur.RestorationWarning")
def test_a_widefield_psf_is_not_narrowed_and_its_z_step_does_no_harm(step, rng, gain):
    field = ndimage.gaussian_filter(rng.normal(size=(24, 40, 40)), (2, 4, 4))
    sharp = 1000 * ndimage.gaussian_filter(1.0 * (abs(field / field.std() - 1) < 0.25), 0.6)
    true, given = (
        psf.widefield(1.4, 0.52, (z, 0.1, 0.1), shape=(31, 41, 41)) for z in (0.25, step)
    )
    image = np.float32(rng.poisson(datasets.blur(sharp, true, boundary="zero").clip(0) + 50))
    assert gain(deblur(image, given), image, sharp + 50) > 1


def test_cosmic_rays_that_a_shake_hides_are_not_amplified(gain):
    kernel = np.zeros((15, 15))
    kernel[4, 2:7], kernel[5:10, 6], kernel[9, 7:11] = 1, 1, 1
    image = datasets.blur(SHARP, kernel, noise_level=0.005, rng=0)
    image[30:230:40, 30:230:40] = image[31:231:40, 30:230:40] = 2.5
    with warnings.catch_warnings(action="ignore"):
        assert gain(deblur(image, kernel, defects=None), image, SHARP) > 0


def test_a_noise_level_that_is_too_low_is_not_blamed_on_the_psf():
    assert deblur(BLURRED, KERNEL, noise_level=0.001, return_result=True).findings == ()


def test_spots_in_a_shallow_stack_are_not_drawn_into_points(rng):
    sharp = ndimage.gaussian_filter(1.0 * (rng.random((20, 36, 36)) < 1e-3), 1.3)
    sharp = 10 + 230 * sharp / sharp.max()
    image = ndimage.gaussian_filter(sharp, (2.2, 1.3, 1.3)) + rng.normal(0, 2, sharp.shape)
    assert_is_narrowed(sharp, image, psf.gaussian((4.4, 2.6, 2.6), ndim=3))


def test_an_image_that_was_restored_before_is_left_nearly_alone():
    assert_is_narrowed(SHARP, deblur(BLURRED, KERNEL), KERNEL)


@pytest.mark.parametrize("shape", [(2000,), (24, 40, 40)])
def test_a_true_psf_is_not_narrowed_for_a_scene_as_rough_as_noise(shape, rng):
    kernel = psf.gaussian(1.2, ndim=len(shape))
    image = datasets.blur(rng.random(shape), kernel, relative_noise=0.01, rng=0)
    assert not any("undone" in one for one in deblur(image, kernel, return_result=True).findings)


@pytest.mark.parametrize("sigma", [1.0, 2.0])
def test_a_true_psf_is_not_narrowed_for_a_page_of_text(sigma):
    kernel = psf.gaussian(sigma)
    image = datasets.blur(data.page().astype(float), kernel, noise_level=1, rng=0)
    assert not any("undone" in one for one in deblur(image, kernel, return_result=True).findings)


def test_thin_lines_on_black_are_no_ripples(rng):
    sharp, kernel = np.zeros((96, 96)), psf.gaussian(2.5)
    sharp[20:76, 24:72:16] = 4000
    image = rng.poisson(datasets.blur(sharp, kernel) + 5)
    assert not any("again" in one for one in deblur(image, kernel, return_result=True).findings)


def test_an_image_that_was_sharpened_before_gets_no_worse(gain):
    image = BLURRED + 1.5 * (BLURRED - ndimage.gaussian_filter(BLURRED, 2))
    with pytest.warns(RestorationWarning, match="psf"):
        assert gain(deblur(image, KERNEL), image, SHARP) > 0


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
def test_speckle_gets_no_worse(rng, gain):
    sharp, kernel = SHARP[:160, :160] + 0.1, psf.gaussian(1.5)
    echo = sharp * (rng.normal(size=sharp.shape) + 1j * rng.normal(size=sharp.shape))
    image = np.abs(ndimage.convolve(echo, kernel))
    image *= sharp.mean() / image.mean()
    assert gain(deblur(image, kernel), image, sharp) > -1


def test_the_sinc_of_an_mr_slice_fits_it(rng, gain):
    sharp, window = data.shepp_logan_phantom()[::2, ::2], np.abs(np.fft.fftfreq(200)) <= 0.25
    window = np.outer(window, window)
    image = np.fft.ifft2(np.fft.fft2(sharp) * window).real + rng.normal(0, 0.01, sharp.shape)
    kernel = np.fft.fftshift(np.fft.ifft2(window).real)[85:116, 85:116]
    assert gain(deblur(image, kernel), image, sharp) > 1


def test_a_mosaic_that_is_restored_as_one_plane_warns():
    blurred = datasets.blur(
        data.astronaut()[30:190, 150:302], KERNEL, noise_level=1, channel_axis=-1, rng=0
    )
    rows, columns = np.indices(blurred.shape[:2])
    with pytest.warns(RestorationWarning, match="may be worse"):
        deblur(blurred[rows, columns, rows % 2 + columns % 2], KERNEL, mosaic=False)


@pytest.mark.parametrize("corner", [(180, 240), (200, 200), (260, 220)])
@pytest.mark.costly
def test_a_true_psf_is_kept_for_a_scene_that_drifts_with_depth(corner):
    picture, kernel = (
        data.camera()[corner[0] :, corner[1] :] / 255,
        psf.gaussian((2.5, 1.5, 1.5), ndim=3),
    )
    sharp = np.array([picture[z : z + 96, z : z + 96] for z in range(64)])
    image = datasets.blur(sharp, kernel, noise_level=0.01, rng=0)[8:-8, 8:-8, 8:-8]
    assert not any("undone" in one for one in deblur(image, kernel, return_result=True).findings)


def test_a_true_psf_is_kept_for_a_smooth_volume():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(40, 64, 64)), 1.5)
    kernel = psf.gaussian(2.5, ndim=3)
    image = datasets.blur(1 + texture / texture.std() / 4, kernel, noise_level=0.01, rng=0)
    assert not any("undone" in one for one in deblur(image, kernel, return_result=True).findings)


def test_a_wave_along_one_axis_is_no_failure(rng):
    wave = 128 + 100 * np.sin(COLUMNS[:128, :128] / 3.2)
    deblur(datasets.blur(wave, psf.gaussian(1.3), noise_level=0.5, rng=0), psf.gaussian(1.3))


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
def test_fibres_whose_background_was_cut_off_gain(gain):
    rng, along, sharp = np.random.default_rng(0), np.arange(160), np.zeros((160, 160))
    for i in range(14):
        path = rng.uniform(20, 140) + rng.uniform(-1, 1) * along + 6 * np.sin(along / 20 + i)
        (sharp.T if i % 2 else sharp)[np.int_(path.round()) % 160, along] += rng.uniform(200, 900)
    sharp = ndimage.gaussian_filter(sharp, 0.7)
    light = ndimage.convolve(sharp, KERNEL) + 6 * ndimage.gaussian_filter(sharp, 18) + 100
    raw = rng.poisson(light).astype(float)
    image = np.uint16((raw - ndimage.gaussian_filter(raw, 10)).clip(0).round())
    assert gain(deblur(image, KERNEL), image, sharp) > 1.2


def test_a_true_psf_is_kept_where_the_spectrum_of_a_volume_looks_sharp():
    picture = np.pad(data.camera() / 255, (0, 512), "symmetric")[304:, 680:]
    kernel = psf.gaussian((2.5, 1.5, 1.5), ndim=3)
    sharp = np.array([picture[z : z + 80, z : z + 80] for z in range(72)])
    image = datasets.blur(sharp, kernel, noise_level=0.01, rng=0)[:-8, 8:-8, 8:-8]
    codes = {one.code for one in deblur(image, kernel, return_result=True).findings}
    assert not codes & {"psf_narrowed", "psf_misfit"}


def test_a_result_that_leaves_only_noise_costs_no_closer_look(monkeypatch):
    for name in ("_diagnostics.misfit._better", "_pipeline.narrowing.WidthTrial.is_too_wide"):
        monkeypatch.setattr(f"skdeblur.{name}", lambda *_, name=name: pytest.fail(name))
    kernel = psf.motion(15, 30)
    deblur(datasets.blur(data.camera() / 255, kernel, noise_level=0.01, rng=0), kernel)


@pytest.mark.parametrize("method", ["auto", "wiener", "tv"])
@pytest.mark.parametrize("kernel", [psf.disk(4), psf.motion(13, 30), psf.gaussian(1.5)])
@pytest.mark.costly
def test_a_second_restoration_does_no_harm(method, kernel, gain):
    once = deblur(datasets.blur(SHARP, kernel, noise_level=0.005, rng=0), kernel, method=method)
    with pytest.warns(RestorationWarning, match="psf"):
        assert gain(deblur(once, kernel), once, SHARP) > -1


def test_a_sharp_image_under_a_psf_comes_back_as_it_was(rng):
    image = ndimage.gaussian_filter(SHARP, 0.6) + rng.normal(0, 0.003, SHARP.shape)
    with pytest.warns(RestorationWarning, match="left as it is: psf"):
        result = deblur(image, psf.gaussian(2.5), amount=0.5, defects=None, return_result=True)
    np.testing.assert_array_equal(result.image, image)
    assert [one.values for one in result.findings if one.code == "psf_narrowed"] == [{"zoom": 0}]


def test_a_sharp_volume_under_a_widefield_psf_is_not_ruined(rng, gain):
    sharp = ndimage.gaussian_filter(1.0 * (rng.random((24, 48, 48)) < 1e-3), 1)
    sharp = 0.05 + 0.9 * sharp / sharp.max()
    image = sharp + rng.normal(0, 0.005, sharp.shape)
    with pytest.warns(RestorationWarning, match="psf"):
        restored = deblur(image, psf.widefield(1.2, 0.5, (0.3, 0.1, 0.1), shape=(31, 41, 41)))
    assert gain(restored, image, sharp) > -1
