import tracemalloc

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import skdeblur
from skdeblur import RestorationWarning, combine, deblur, psf
from skdeblur._pipeline import frames as pipeline

PAD, KERNEL = 24, psf.gaussian(1.5)
SCENE = data.camera()[60:236, 170:346] / 255
SHARP = SCENE[PAD:-PAD, PAD:-PAD]
SHIFTS = np.array([(0, 0), (3.3, -5.6), (-7.2, 2.4), (1.5, 9.5)])
STREAKS = [psf.motion(11, angle) for angle in (0, 45, 90, 135)]


def shots(kernels=(KERNEL,) * 4, shifts=SHIFTS, noise=0.01, scene=SCENE, turn=0):
    rng, frames = np.random.default_rng(0), []
    for number, (kernel, shift) in enumerate(zip(kernels, shifts, strict=False)):
        seen = ndimage.rotate(scene, turn * number, reshape=False, order=5) if turn else scene
        seen = ndimage.shift(seen, -np.asarray(shift), order=5, mode="nearest")
        frame = ndimage.convolve(seen, kernel)[PAD:-PAD, PAD:-PAD]
        frames.append(frame + rng.normal(0, np.resize(noise, 4)[number % 4], frame.shape))
    return [frame.astype(np.float32) for frame in frames]


def db(image, sharp=SHARP):
    return -10 * np.log10(np.mean((image - sharp) ** 2))


def found(result):
    return next(one for one in result.findings if one.code == "frames_combined").values


@pytest.fixture(scope="module")
def frames():
    return shots()


@pytest.fixture(scope="module")
def plain(frames):
    return combine(frames, KERNEL, return_result=True)


def test_shifts_are_found_and_four_frames_are_as_good_as_one_with_half_the_noise(plain):
    np.testing.assert_allclose(found(plain)["shifts"], SHIFTS, atol=0.03)
    assert plain.noise_level == pytest.approx(0.005, rel=0.1)
    assert db(plain.image) > db(deblur(shots(noise=0.005)[0], KERNEL)) - 0.2
    assert (found(plain)["outliers"], plain.image.dtype) == (0, np.float32)


def test_the_coadd_comes_close_to_solving_under_all_frames():
    frames, params = shots(STREAKS), {"method": "tv", "noise_level": 0.01}
    whole = skdeblur.operators.Frames(STREAKS, SHARP.shape, shifts=SHIFTS)
    joint = deblur(np.stack(frames), whole, **params)
    assert db(combine(frames, STREAKS, shifts=SHIFTS, **params)) > db(joint) - 1
    assert db(joint) > db(deblur(frames[0], STREAKS[0])) + 3


def test_a_burst_needs_no_psf():
    frames = shots(STREAKS, noise=0.02)
    assert db(combine(frames)) > db(deblur(frames[0], STREAKS[0])) + 0.5


def test_sharp_frames_are_averaged():
    frames = shots([np.ones((1, 1))] * 4, np.rint(SHIFTS), noise=0.02)
    assert db(combine(frames)) > db(frames[0]) + 4.5


def test_exposure_and_background_do_not_matter(frames, plain):
    scaled = [
        g * f + b for f, g, b in zip(frames, (1, 2, 0.5, 100), (0, 0.3, -0.1, 1e3), strict=True)
    ]
    np.testing.assert_allclose(combine(scaled, KERNEL), plain.image, atol=0.02)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_units_do_not_matter(frames, plain, scale):
    result = combine([frame * np.float32(scale) for frame in frames], KERNEL)
    np.testing.assert_allclose(result / scale, plain.image, atol=1e-3)


def test_frames_that_were_blurred_in_light():
    frames = [np.clip(f, 0, 1) ** (1 / 2.2) for f in shots(STREAKS, noise=0.002, scene=SCENE**2.2)]
    assert db(combine(frames, STREAKS, transfer=2.2)) > db(combine(frames, STREAKS)) + 2


def test_lamps_come_back_as_points():
    scene = 0.2 * SCENE**2.2
    scene[50:130:35, 50:130:35] = 60
    kernels = [ndimage.gaussian_filter(np.pad(kernel, 2), 0.7) for kernel in STREAKS]
    frames = [np.clip(f, 0, 1) ** (1 / 2.2) for f in shots(kernels, np.rint(SHIFTS), 2e-4, scene)]
    sharp = np.minimum(scene, 1)[PAD:-PAD, PAD:-PAD] ** (1 / 2.2)
    params = {"bounds": (0, 1), "transfer": 2.2}
    one = deblur(frames[0], kernels[0], **params)
    assert db(combine(frames, kernels, **params), sharp) > db(one, sharp)


def test_a_slight_turn_is_undone(plain):
    assert db(combine(shots(turn=0.7), KERNEL)) > db(plain.image) - 0.2


def test_what_one_frame_alone_shows_is_left_out(frames, plain):
    spoiled = np.array(frames)
    spoiled[0, 60:90, 70:90], spoiled[2, 20:40, 90:110] = 1.0, 0.0
    spoiled[1, 100:102, 30:36] += 5
    assert abs(combine(spoiled, KERNEL) - plain.image).max() < 0.15


@pytest.mark.parametrize(
    ("kernels", "noise"),
    [([KERNEL] * 4, (0.002, 0.1, 0.1, 0.1)), ([psf.gaussian(0.7), *[psf.gaussian(3)] * 3], 0.01)],
)
def test_poor_frames_do_not_spoil_a_good_one(kernels, noise):
    frames = shots(kernels, noise=noise)
    assert db(combine(frames, kernels)) > db(deblur(frames[0], kernels[0])) - 0.1


def test_each_frame_has_its_own_mask_and_noise(frames, plain):
    masks, spoiled = np.ones((4, *SHARP.shape), bool), np.array(frames[:2])
    masks[0, 30:60], masks[1, 80:100] = False, False
    spoiled[~masks[:2]] = 7
    result = combine(spoiled, KERNEL, mask=masks[:2], noise_level=[0.01, 0.01], return_result=True)
    assert db(result.image) > db(deblur(frames[0], KERNEL))
    assert result.noise_level == pytest.approx(0.01 / 2**0.5)
    maps = np.full(masks.shape, 0.01)
    maps[1, :, :64] = 1
    noisy = frames + np.random.default_rng(1).normal(0, 1, maps.shape) * (maps == 1)
    assert db(combine(noisy, KERNEL, shifts=SHIFTS, noise_level=maps)) > db(plain.image) - 0.5


@pytest.mark.parametrize("steps", [[(0, 0), (0, 1), (1, 0), (1, 1)], SHIFTS + 0.25 * (SHIFTS > 2)])
def test_dithered_frames_give_a_finer_grid(steps):
    fine = shots([psf.gaussian(1.0)] * 4, steps, noise=0.01)
    frames = [frame.reshape(64, 2, 64, 2).mean(axis=(1, 3)) for frame in fine]
    result, one = (combine(some, psf.gaussian(0.58), upsample=2) for some in (frames, frames[:1]))
    assert result.mean() == pytest.approx(SHARP.mean(), rel=0.005)
    assert db(result) > db(one) + 2


@pytest.mark.parametrize("widths", [(1.8,) * 4, (1.8, 1.3, 2.6, 2.0)])
def test_clipped_stars_keep_their_flux(widths):
    scene, rng = np.full((96, 96), 100.0), np.random.default_rng(0)
    scene[16::32, 16::32] += np.geomspace(5e3, 1.5e5, 9).reshape(3, 3)
    kernels = [psf.gaussian(width, radius=12) for width in widths]
    frames = [np.minimum(rng.poisson(ndimage.convolve(scene, k)), 2000) for k in kernels]
    stars = (combine(frames, kernels, shifts=None) - 100).reshape(3, 32, 3, 32)[:, 9:24, :, 9:24]
    np.testing.assert_allclose(stars.sum(axis=(1, 3)), scene[16::32, 16::32] - 100, rtol=0.08)


def test_two_views_of_a_volume():
    rng = np.random.default_rng(0)
    scene = 1.0 * (ndimage.gaussian_filter(rng.normal(size=(32, 32, 32)), 2) > 0)
    kernels = [psf.gaussian(sigma) for sigma in ((3, 0.7, 0.7), (0.7, 0.7, 3))]
    views = [ndimage.convolve(scene, k) + rng.normal(0, 0.05, scene.shape) for k in kernels]
    result = combine(views, kernels)
    assert db(result, scene) > db(deblur(views[0], kernels[0]), scene) + 2
    assert result.dtype == np.float64


def test_colour_with_alpha_and_a_region(frames):
    colour = [np.dstack([f, f / 2, 1 - f, np.full_like(f, n)]) for n, f in enumerate(frames, 1)]
    region = np.zeros(SHARP.shape, bool)
    region[:, :64] = True
    result = combine(colour, KERNEL, alpha=True, region=region, upsample=2)
    assert result.shape == (256, 256, 4)
    assert (result[..., 3] == 1).all()
    coarse = result[..., 0].reshape(128, 2, 128, 2).mean(axis=(1, 3))
    assert db(coarse[:, :50], SHARP[:, :50]) > db(frames[0][:, :50], SHARP[:, :50]) + 3
    assert db(coarse[:, 80:], frames[0][:, 80:]) > 38


def test_mosaics_keep_their_colours(frames):
    filters = np.tile([[1, 0.5], [0.5, 0.2]], (64, 64))
    result = combine([filters * frame for frame in frames], KERNEL, mosaic=True)
    assert db(result / filters) > db(deblur(filters * frames[0], KERNEL, mosaic=True) / filters)
    with pytest.raises(ValueError, match="no finer grid"):
        combine(frames, KERNEL, mosaic=True, upsample=2)


@pytest.mark.parametrize("method", ["pbb", "multilevel", "richardson_lucy"])
def test_other_methods_gain_too(method):
    frames = shots(STREAKS)
    one = deblur(frames[0], STREAKS[0], method=method)
    assert db(combine(frames, STREAKS, method=method)) > db(one) + 2


def test_arrays_of_another_library_come_back_as_such(frames, plain):
    xp = pytest.importorskip("array_api_strict")
    result = combine([xp.asarray(frame) for frame in frames], KERNEL)
    assert type(result) is type(xp.asarray(0))
    np.testing.assert_allclose(np.from_dlpack(result), plain.image, atol=0.02)


def test_many_frames_wait_on_disk(frames, plain, monkeypatch):
    def peak(count):
        tracemalloc.start()
        combine(frames * count, KERNEL, shifts=np.tile(SHIFTS, (count, 1)), n_jobs=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(10) < 1.2 * peak(3)
    monkeypatch.setattr(pipeline, "_MOST_FRAMES", 0)
    np.testing.assert_allclose(combine(frames, KERNEL), plain.image, atol=1e-5)


def test_one_frame_gives_what_deblur_gives(frames):
    np.testing.assert_array_equal(combine(frames[:1], [KERNEL]), deblur(frames[0], KERNEL))


@pytest.mark.parametrize(
    "other",
    [data.coins()[:128, :128] / 255, np.random.default_rng(0).random((128, 128)), 0 * SHARP],
)
def test_a_frame_of_something_else_is_named_and_left_out(frames, plain, other):
    with pytest.warns(RestorationWarning, match="Frame 2 was left out"):
        result = combine([*frames[:2], other, *frames[2:]], KERNEL)
    np.testing.assert_allclose(result, plain.image, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"frames": []}, "at least one image"),
        ({"frames": [SHARP, SHARP[1:]]}, "one shape"),
        ({"frames": [SHARP, SHARP[None]]}, "one shape"),
        ({"frames": [np.nan * SHARP, SHARP]}, "no good pixel"),
        ({"frames": [np.stack([SHARP] * 2)] * 2}, "must be one image"),
        ({"psf": [KERNEL] * 3}, "psf must be one for all frames, or one for each of the 2 .*got 3"),
        ({"psf": np.stack([KERNEL] * 3)}, "got 3"),
        ({"psf": [[1, -1]]}, "keep light"),
        ({"shifts": SHIFTS}, "each of the 2 frames"),
        ({"shifts": [(0, 0), (np.nan, 0)]}, "finite"),
        ({"shifts": "none"}, "shifts must"),
        ({"frames": [SHARP], "shifts": SHIFTS}, "each of the 1 frames"),
        ({"upsample": 1.5}, "whole number"),
        ({"mask": [None] * 3}, "mask must be one for all"),
        ({"noise_level": [1, 2, 3]}, "noise_level must be one for all"),
        ({"sigma": 1}, "no parameter 'sigma'"),
    ],
)
def test_bad_input_is_refused(change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        combine(**{"frames": [SHARP, SHARP], "psf": KERNEL} | change)


@pytest.mark.slow
def test_membranes_among_spots_are_smoothed_enough():
    rng = np.random.default_rng(5)
    field = ndimage.gaussian_filter(rng.standard_normal((48, 48, 48)), 5)
    spots = ndimage.gaussian_filter(2e4 * (rng.random(field.shape) < 4e-4), 0.8)
    scene = 10 + 300 * np.exp(-((4 * field / field.std()) ** 2)) + spots
    kernels = [psf.gaussian(sigma) for sigma in ((4, 1, 1), (1, 1, 4))]
    views = [rng.poisson(skdeblur.datasets.blur(scene, kernel)) for kernel in kernels]
    emitting, edged = (combine(views, kernels, method=name) for name in ("photometric", "tv"))
    assert db(emitting, scene) > db(edged, scene) - 0.5


def test_real_exposures_of_a_cluster(shared_data):
    frames = [skdeblur.io.read(path) for path in sorted((shared_data / "m13").glob("*.fits"))]
    result = combine(frames, psf.disk(6.5), return_result=True)
    np.testing.assert_allclose(found(result)["shifts"][-1], (-3.4, 46.2), atol=1)
    assert result.noise_level == pytest.approx(frames[0][400:].std() / 5**0.5, rel=0.15)


def test_faint_exposures_are_not_called_sharp(shared_data):
    frames = [skdeblur.io.read(path) for path in sorted((shared_data / "m13").glob("*.fits"))]
    with pytest.warns(RestorationWarning, match="may be blurred"):
        combine(frames)


def test_lamps_are_taken_out_of_a_frame_that_alone_passes_for_spots_on_a_sky():
    rng, scene = np.random.default_rng(0), 0.3 * data.camera()[60:260, 150:350] / 255
    scene[*rng.integers(9, 190, (2, 8))] = 30
    kernels = [psf.motion(15, angle) for angle in (0, 50, 110)]
    blurred = (ndimage.convolve(scene, kernel) for kernel in kernels)
    frames = [np.clip(one + rng.normal(0, 0.004, one.shape), 0, 1) for one in blurred]
    sharp = scene.clip(0, 1)
    best = max(db(deblur(*one).clip(0, 1), sharp) for one in zip(frames, kernels, strict=True))
    assert db(combine(frames, kernels).clip(0, 1), sharp) > best
