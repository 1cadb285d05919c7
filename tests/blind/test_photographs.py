"""Photographs as they go wrong: at night, compressed, and under a camera that turns."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

from skdeblur import deblur, psf
from skdeblur._blind.poses import Projection, is_path, levers_at
from skdeblur.operators import SpaceVariant

pytestmark = pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")


def jpeg(light, quality):
    pixels = np.uint8(255 * light.clip(0, 1) ** (1 / 2.2) + 0.5)
    Image.fromarray(pixels).save(file := BytesIO(), "JPEG", quality=quality)
    return np.array(Image.open(file))


@pytest.fixture(scope="module")
def light():
    return (data.astronaut()[:300, 60:460] / 255) ** 2.2


def enlarged(kernel, zoom):
    wide = ndimage.zoom(kernel, (round(8 * zoom) * 2 + 1) / len(kernel), order=1)
    return wide / wide.sum()


def with_lamps(light, shape=(2, 2)):
    rng, night = np.random.default_rng(0), light / 5
    for y, x in rng.integers(20, 270, (12, 2)):
        night[y : y + shape[0], x : x + shape[1]] = rng.uniform(30, 120)
    return night


def turned(image, angle):
    return ndimage.rotate(image, angle, reshape=False, order=1, mode="mirror")


def test_poses_project_as_a_turn_moves_points():
    shape, steps = (120, 160), 4
    poses = np.zeros((2 * steps + 1, 1, 1), np.float32)
    poses[-1] = 1
    places = np.array([[20.0, 30.0], [100.0, 130.0], [60.0, 80.0]])
    kernels = Projection(poses.shape, levers_at(places, shape)).forward(poses)
    angle = steps / (np.hypot(*shape) / 2)
    for place, kernel in zip(places, kernels, strict=True):
        spot = np.zeros((121, 161))
        spot[*place.astype(int)] = 1
        moved = ndimage.center_of_mass(turned(spot, np.degrees(angle))) - place
        found = ndimage.center_of_mass(kernel) - np.array(kernel.shape) // 2
        np.testing.assert_allclose(found, moved, atol=0.15)


def test_the_projection_has_its_adjoint(rng):
    projection = Projection((5, 7, 9), rng.uniform(-1, 1, (4, 2)))
    poses, kernels = rng.random((5, 7, 9)), rng.random((4, *projection.kernel_shape))
    there, back = np.array(projection.forward(poses)), projection.adjoint(list(kernels))
    assert np.sum(there * kernels) == pytest.approx(np.sum(poses * back))


def test_a_camera_that_turns_gets_an_operator(light, rng, psnr):
    times = np.linspace(-1, 1, 15)
    shots = (ndimage.shift(turned(light, 1.4 * t), (2 * t, 0, 0), order=1) for t in times)
    photo = jpeg(sum(shots) / len(times) + rng.normal(0, 0.002, light.shape), 92)[12:-12, 12:-12]
    result, sharp = deblur(photo, return_result=True), light[12:-12, 12:-12] ** (1 / 2.2)
    assert isinstance(result.psf, SpaceVariant)
    assert "turned by about" in result.findings[0]
    assert psnr(result.image / 255, sharp) > psnr(photo / 255, sharp) + 1
    assert isinstance(psf.estimate(photo), np.ndarray)


def test_a_long_shake_in_a_strong_jpeg_gets_one_kernel(light, shake, photograph, psnr):
    photo = jpeg(photograph(light, enlarged(shake, 2.5), 0.002), 50)
    result, sharp = deblur(photo, return_result=True), light ** (1 / 2.2)
    assert isinstance(result.psf, np.ndarray)
    assert psnr(result.image / 255, sharp) > psnr(photo / 255, sharp) + 4


def test_the_streaks_of_lamps_are_gathered(light, shake, photograph, psnr):
    night = with_lamps(light)
    photo = jpeg(photograph(night, enlarged(shake, 1.6), 0.002), 90)
    sharp = night.clip(0, 1) ** (1 / 2.2)
    assert psnr(deblur(photo) / 255, sharp) > psnr(photo / 255, sharp) + 4


@pytest.mark.parametrize("shape", [(2, 2), (3, 18), (12, 9)])
def test_like_lamps_in_a_sharp_picture_are_no_streaks(shape, light):
    photo = jpeg(with_lamps(light, shape), 90)
    np.testing.assert_array_equal(deblur(photo), photo)


@pytest.mark.parametrize("image", [data.page()[:, 192:], data.checkerboard()[:128, :128]])
def test_the_repeats_of_a_sharp_scene_are_no_shake(image):
    np.testing.assert_array_equal(deblur(image), image)


def test_a_shake_of_over_a_hundred_pixels_is_found(photograph):
    scene, kernel = ndimage.zoom(data.camera() / 255, 1.6, order=1), np.zeros((131, 131))
    along = np.linspace(-1, 1, 900)
    np.add.at(kernel, (np.int_(65 + 60 * along), np.int_(55 + 30 * along**2)), 1 / 900)
    found = psf.estimate(photograph(scene, kernel, 0.002))
    np.testing.assert_allclose(psf_spread(found), psf_spread(kernel), rtol=0.15)


def psf_spread(kernel):
    places = np.indices(kernel.shape).reshape(2, -1)
    return np.sqrt(np.diag(np.cov(places, aweights=kernel.ravel(), bias=True)))


def test_a_white_border_does_not_hide_blurred_print(shared_data):
    photo = np.array(Image.open(shared_data / "wild/text1.jpg"))
    assert max(psf.estimate(photo).shape) > 30


@pytest.mark.parametrize("turns", [0, 1])
def test_a_shaken_brick_wall_is_made_no_worse(turns, shake, photograph, psnr):
    wall = data.brick()[:330, 100:430] / 255
    image = photograph(wall, np.rot90(shake, turns), 0.002)
    assert psnr(deblur(image), wall) > psnr(image, wall) - 0.5


def test_a_wide_formula_is_trusted_as_if_it_were_given(light, photograph, psnr):
    photo = np.uint8(255 * photograph(light, psf.disk(8), 0.001).clip(0, 1) ** (1 / 2.2) + 0.5)
    sharp, known = light ** (1 / 2.2), deblur(photo, psf.disk(8))
    assert psnr(deblur(photo) / 255, sharp) > psnr(known / 255, sharp) - 2.5


@pytest.mark.slow
def test_a_turn_in_a_large_picture_is_refined_beyond_its_overview(rng, psnr):
    tiles = [data.astronaut()[:400, :400], data.coffee()[:, :400], data.rocket()[:400, :400]]
    light = (np.vstack([np.hstack(np.roll(tiles * 2, n, 0)[:4]) for n in range(3)]) / 255) ** 2.2
    times = np.linspace(-1, 1, 21)
    shots = (ndimage.shift(turned(light, 0.5 * t), (6 * t * t, 4 * t, 0), order=1) for t in times)
    photo = jpeg(sum(shots) / len(times) + rng.normal(0, 0.002, light.shape), 92)
    result, sharp = deblur(photo, return_result=True), light ** (1 / 2.2)
    assert isinstance(result.psf, SpaceVariant)
    part = np.s_[50:450, 50:550]
    gain = psnr(result.image[part] / 255, sharp[part]) - psnr(photo[part] / 255, sharp[part])
    assert gain > 3


def test_a_path_hangs_together_and_repeats_do_not(shake):
    assert is_path(shake)
    assert not is_path(np.hstack([shake, np.zeros((len(shake), 40)), shake]) / 2)


def test_a_shake_that_the_curve_hides_is_found_in_the_stored_values(shared_data):
    photo = np.array(Image.open(shared_data / "wild/wall.jpg"))
    assert max(psf.estimate(photo).shape) > 40
