"""Large NumPy arrays, which are restored in tiles. Here a small one counts as large."""

import itertools
import re
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from skdeblur import AutoDeblur, RestorationWarning, _limits, datasets, deblur, io, operators, psf
from skdeblur._apps.cli import main
from skdeblur._backend.kernels import threads
from skdeblur._blind import views
from skdeblur._calibration.sky import Blocks
from skdeblur._model.blur import Blur
from skdeblur._model.calibration import Estimate
from skdeblur._model.observation import Observation
from skdeblur._pipeline import solving
from skdeblur._tiling import grid, in_memory, samples
from skdeblur.io._convert import convert
from skdeblur.noise import _sampling

KERNEL = psf.gaussian(1.2)
SHARP = data.camera()[60:260, 150:350].astype(np.float32) / 255


@pytest.fixture(scope="module")
def blurred():
    return datasets.blur(SHARP, KERNEL, noise_level=0.01, rng=0)


@pytest.fixture
def in_tiles(monkeypatch):
    """Call a function with the threshold lowered, and check that it worked in tiles."""

    def in_a_few(space, kernel, _):
        return grid.quickest_plan(space, kernel, 0.6 * np.prod(space))

    def call(function, *args, **params):
        blended, blend = [], in_memory.Tiles.blend
        with monkeypatch.context() as patch:
            patch.setattr(in_memory, "FEWEST_VALUES", 2**14)
            patch.setattr(in_memory, "quickest_plan", in_a_few)
            patch.setattr(in_memory, "_MOST_COPIES", 100)
            patch.setattr(in_memory.Tiles, "blend", lambda *a: blended.append(blend(*a)))
            result = function(*args, **params)
        assert len(blended) > 1
        return result

    return call


def gain(tiled, whole, sharp=SHARP):
    return 10 * np.log10(np.mean((whole - sharp) ** 2) / np.mean((tiled - sharp) ** 2))


@pytest.mark.parametrize(
    "params", [{}, {"method": "tv"}, {"method": "wiener", "boundary": "reflect"}], ids=str
)
def test_tiles_give_the_result_of_the_whole(blurred, in_tiles, params):
    whole = deblur(blurred, KERNEL, return_result=True, **params)
    tiled = in_tiles(deblur, blurred, KERNEL, return_result=True, **params)
    assert abs(gain(tiled.image, whole.image)) < 0.02
    assert np.abs(tiled.image - whole.image).max() < 0.02
    for name in ("n_iter", "stop_reason", "converged", "noise_level", "nu", "findings"):
        assert getattr(tiled, name) == pytest.approx(getattr(whole, name))
    assert tiled.residual_norms == pytest.approx(whole.residual_norms, rel=0.1)


def test_a_method_that_solves_it_whole_loses_nothing_by_corrections_in_tiles(in_tiles, rng):
    image = datasets.blur(SHARP**2.2, KERNEL) ** (1 / 2.2) + rng.normal(0, 0.005, SHARP.shape)
    image[:, 150], image[100, 100] = 2, 3
    options = {"method": "pbb", "transfer": 2.2, "return_result": True}
    whole, tiled = deblur(image, KERNEL, **options), in_tiles(deblur, image, KERNEL, **options)
    np.testing.assert_array_equal(tiled.mask, whole.mask)
    assert abs(gain(tiled.image, whole.image)) < 0.02


def test_flaws_are_reported_for_the_whole_image(blurred, in_tiles, rng):
    image = blurred + rng.normal(0, 0.02, (200, 1)).astype(np.float32)
    image[:, :10], image[:, 150], image[100, 100], image[30:33, 60:63] = 0, 2, 3, np.nan
    options = {"method": "wiener", "return_result": True}
    whole, tiled = deblur(image, KERNEL, **options), in_tiles(deblur, image, KERNEL, **options)
    assert [words[:30] for words in tiled.findings] == [words[:30] for words in whole.findings]
    assert len(tiled.findings) == 5
    np.testing.assert_array_equal(tiled.mask, whole.mask)
    assert not tiled.image[:, :10].any()
    # Tiles this small see little of each stripe.
    assert abs(gain(tiled.image[:, 10:], whole.image[:, 10:], SHARP[:, 10:])) < 0.25


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_tile_may_hold_no_data(blurred, in_tiles, value):
    image = blurred.copy()
    image[:, :140] = value
    result = in_tiles(deblur, image, KERNEL, method="wiener", return_result=True)
    assert np.isfinite(result.image).all()
    assert not result.mask[:, :140].any()


def test_a_tile_of_padding_may_have_holes(blurred, in_tiles):
    image = blurred.copy()
    image[60:], image[:, 60:], image[-3, -3], image[3, -3], image[-3, 3] = -9, -9, *[np.nan] * 3
    result = in_tiles(deblur, image, KERNEL, method="wiener", return_result=True)
    np.testing.assert_array_equal(result.mask, image > -9)
    assert (result.image[image == -9] == -9).all()


def test_a_curve_under_a_boundary_of_zeros(in_tiles):
    light = datasets.blur(SHARP**2.2, KERNEL, noise_level=0.0005, boundary="zero", rng=0)
    image = light.clip(0) ** (1 / 2.2)
    options = {"method": "wiener", "transfer": 2.2, "boundary": "zero"}
    whole, tiled = deblur(image, KERNEL, **options), in_tiles(deblur, image, KERNEL, **options)
    assert abs(gain(tiled, whole)) < 0.1


def test_colour_in_another_curve_with_alpha(in_tiles):
    sharp = data.astronaut()[40:168, 150:278] / 255
    light = datasets.blur(sharp**2.2, KERNEL, noise_level=0.002, rng=0, channel_axis=-1)
    image = np.uint8(255 * np.dstack([light.clip(0, 1) ** (1 / 2.2), sharp[..., 0]]))
    options = {"method": "wiener", "transfer": 2.2, "alpha": True}
    whole, tiled = deblur(image, KERNEL, **options), in_tiles(deblur, image, KERNEL, **options)
    np.testing.assert_array_equal(tiled[..., 3], image[..., 3])
    assert abs(gain(tiled[..., :3], whole[..., :3], 255 * sharp)) < 0.02


def test_stars_take_the_steps_of_the_whole(in_tiles, monkeypatch, rng):
    monkeypatch.setattr(samples, "SAMPLED_PIXELS", 2**12)
    monkeypatch.setattr(samples, "SMALLEST_TILE", 2**10)
    monkeypatch.setattr(_sampling, "patch_regions", lambda *_: CORNERS)
    sharp = np.full((200, 200), 100.0)
    sharp[50, 90], sharp[120, 60], sharp[150, 140] = 3e5, 1e5, 5e3
    sharp = ndimage.gaussian_filter(sharp, 0.7)
    image = rng.poisson(datasets.blur(sharp, KERNEL))
    options = {"method": "photometric", "tau": 1.5, "return_result": True}
    whole, tiled = deblur(image, KERNEL, **options), in_tiles(deblur, image, KERNEL, **options)
    assert (tiled.n_iter, tiled.findings) == (whole.n_iter, whole.findings)
    assert abs(gain(tiled.image, whole.image, sharp)) < 0.02


CORNERS = list(itertools.product([slice(0, 32), slice(168, 200)], repeat=2))


def test_few_steps_all_go_to_the_warm_start(blurred, in_tiles):
    with pytest.warns(UserWarning, match="max_iter=3") as caught:
        tiled = in_tiles(deblur, blurred, KERNEL, max_iter=3)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="max_iter=3"):
        assert abs(gain(tiled, deblur(blurred, KERNEL, max_iter=3))) < 0.02


def test_the_last_check_warns_once(blurred, in_tiles):
    with pytest.warns(RestorationWarning, match="psf does not fit") as caught:
        result = in_tiles(deblur, blurred, psf.gaussian(2.2), method="tv", return_result=True)
    assert [str(one.message) for one in caught] == [w for w in result.findings if "worse" in w]


def test_a_rule_for_steps_holds_for_all_tiles(blurred, in_tiles):
    options = {"method": "tv", "callback": lambda state: state.n_iter == 2, "return_result": True}
    tiled = in_tiles(deblur, blurred, KERNEL, **options)
    assert (tiled.n_iter, tiled.stop_reason, tiled.converged) == (2, "callback", False)
    assert abs(gain(tiled.image, deblur(blurred, KERNEL, **options).image)) < 0.02


def test_a_later_cancel_leaves_the_rest_as_it_came(blurred, in_tiles):
    starts = []

    def cancel_in_second_tile(state):
        starts.extend([state.image] * (state.n_iter == 1))
        return len(starts) == 2

    image = in_tiles(deblur, blurred, KERNEL, method="wiener", callback=cancel_in_second_tile)
    assert [one.shape for one in starts] == [blurred.shape] * 2
    for one in (image, starts[1]):
        np.testing.assert_array_equal(one[-20:, -20:], blurred[-20:, -20:])
        assert (one != blurred)[:20, :20].all()


def test_threads_change_nothing(blurred, in_tiles, monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 3)
    one, three = (in_tiles(deblur, blurred, KERNEL, method="tv", n_jobs=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_an_estimator_and_the_command_line_tile_too(blurred, in_tiles, tmp_path, monkeypatch):
    model = in_tiles(AutoDeblur(KERNEL).fit, blurred)
    np.testing.assert_array_equal(in_tiles(model.transform, blurred), model.restore())
    monkeypatch.setattr("skdeblur._apps.large.LARGEST_WHOLE", 2**14)
    io.write(source := tmp_path / "in.tif", blurred)
    line = ["restore", str(source), "-o", str(tmp_path / "out.tif"), "--psf", "gaussian:1.2"]
    assert in_tiles(main, line) == 0
    np.testing.assert_array_equal(io.read(tmp_path / "out.tif"), model.restore())


def test_five_copies_are_enough(blurred, monkeypatch):
    """All that has a fixed size is made as small beside this image as it is beside a large one."""
    monkeypatch.setattr(in_memory, "FEWEST_VALUES", 600**2)
    monkeypatch.setattr(_sampling, "_SLAB_PIXELS", 2**15)
    monkeypatch.setattr(solving, "_CHECKED_PIXELS", 96**2)
    monkeypatch.setattr(_sampling, "_PATCH_PIXELS", 2**13)
    monkeypatch.setattr(_sampling, "MOST_PIXELS", 2**15)
    monkeypatch.setattr(samples, "SAMPLED_PIXELS", 2**15)
    monkeypatch.setattr(samples, "SMALLEST_TILE", 2**11)
    monkeypatch.setattr("skdeblur._pipeline.mosaic._SIDE", 64)
    image = np.pad(blurred, (0, 400), "symmetric")
    image[::50, ::50] = np.nan
    deblur(image[:160, :160], KERNEL, method="tv")  # loading the kernels would count
    tracemalloc.start()
    deblur(image, KERNEL, method="tv", return_result=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * image.nbytes


def test_the_guard_comes_before_a_noise_map_is_copied():
    image = np.broadcast_to(np.float32(1), (10**6, 10**6))
    with pytest.raises(ValueError, match="GiB of memory"):
        deblur(image, KERNEL, noise_level=image)


def test_the_guard_asks_for_what_tiles_need(monkeypatch):
    image = np.broadcast_to(np.float32(np.nan), (4096, 4096))
    monkeypatch.setattr(_limits, "memory_size", lambda: 4 * image.nbytes)
    with pytest.raises(ValueError, match="no good pixel"):  # which comes after the guard
        deblur(image, KERNEL)
    with pytest.raises(ValueError, match="GiB of memory"):
        deblur(image, KERNEL, method="pbb")
    monkeypatch.setattr(_limits, "memory_size", lambda: image.nbytes)
    with pytest.raises(ValueError, match="GiB of memory"):
        deblur(image, KERNEL)


@pytest.mark.parametrize(
    "space", [(4096, 4096), (4097, 9001), (100, 200_000), (64, 1024, 1024), (2**24 + 1,)]
)
def test_tiles_cover_a_large_image_and_are_small(space):
    tiles = in_memory.tiles_of((1, *space), Blur(psf.gaussian(2.0, ndim=len(space)), "unknown"))
    assert tuple(map(sum, tiles.grid.sizes)) == space
    assert all(min(n) >= more for n, more in zip(tiles.grid.sizes, tiles.grid.overlap, strict=True))
    assert tiles.scene_pixels <= np.prod(space) / 5


def test_what_tiles_cannot_serve_stays_whole():
    shape, foreign = (1, 4096, 4096), operators.as_operator(np.eye(2))
    assert in_memory.tiles_of(shape, Blur(foreign, "unknown")) is None
    assert in_memory.tiles_of(shape, Blur(KERNEL, "periodic")) is None
    assert in_memory.tiles_of((1, 4096, 4095), Blur(KERNEL, "unknown")) is None
    assert in_memory.tiles_of((1, 2**24), Blur(KERNEL[0], "zero")) is not None
    assert in_memory.tiles_of((64, 512, 512), Blur(np.ones((401, 401)), "unknown")) is None


def test_tiles_that_agree_join_exactly_and_others_fade(rng):
    tiles = in_memory.Tiles(grid.Grid(((9, 8, 9), (12, 10), (7, 7)), (6, 4, 5), False), None)
    whole, joined = rng.random((2, 2, 26, 22, 14))
    for position in tiles.grid.positions:
        tiles.blend(joined, position, whole[tiles.region(position)])
    np.testing.assert_array_equal(joined, whole)
    for position in tiles.grid.positions:
        tiles.blend(joined, position, whole[tiles.region(position)] + position[1])
    ramp = np.clip((np.arange(22) - 9.5) / 4, 0, 1)[:, None]
    np.testing.assert_allclose(joined - whole, np.broadcast_to(ramp, whole.shape), atol=1e-12)


def test_slabs_find_the_same_sky_and_edges(monkeypatch, rng):
    sky = rng.normal(100 + 0.1 * np.arange(203), 2, (150, 203)).astype(np.float32)
    sky[rng.random(sky.shape) < 0.001] += 500
    good = rng.random(sky.shape) > 0.02

    def found():
        floor, _ = Blocks(sky, good).floor(lambda plane: ndimage.uniform_filter(plane, 9), 4)
        return floor, views._strength(Observation(sky[None], good[None]))

    whole = found()
    monkeypatch.setattr(_sampling, "_SLAB_PIXELS", 2**12)
    for one, other in zip(found(), whole, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-4)


def test_a_large_result_is_stored_without_copies():
    pixels = np.full((2, 1000, 1000), 7.4, np.float32)
    pixels[1, -1, -3:] = -1, np.nan, np.inf
    tracemalloc.start()
    stored, counts = convert(pixels, np.dtype(np.uint8))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * pixels.nbytes
    assert (stored[1, -1, -4:].tolist(), counts[:2].tolist()) == ([7, 0, 0, 255], [2, 1])


def test_tiles_need_no_dask(blurred, in_tiles, monkeypatch):
    """That they do not import it at the start either is tested with the Dask arrays."""
    for name in [name for name in sys.modules if name.split(".")[0] == "dask"] or ["dask"]:
        monkeypatch.setitem(sys.modules, name, None)
    in_tiles(deblur, blurred, KERNEL, method="wiener")


@pytest.mark.parametrize(("boundary", "transfer"), [("unknown", 2.2), ("zero", "linear")])
def test_a_varying_blur_in_tiles_and_on_dask(in_tiles, monkeypatch, boundary, transfer):
    da = pytest.importorskip("dask.array")
    kernels = [[psf.motion(7, 60 * row + 30 * column) for column in range(3)] for row in range(2)]
    blur = operators.SpaceVariant(kernels, SHARP.shape, boundary=boundary)
    power = 1 if transfer == "linear" else transfer
    scene = np.pad(SHARP, (blur.input_shape[0] - len(SHARP)) // 2, "reflect")
    image = blur.forward(scene**power).clip(0) ** (1 / power)
    image += np.random.default_rng(0).normal(0, 0.005, image.shape).astype(np.float32)
    whole = deblur(image, blur, transfer=transfer)
    assert gain(whole, image) > 5
    assert abs(gain(in_tiles(deblur, image, blur, transfer=transfer), whole)) < 0.2
    monkeypatch.setattr("skdeblur._pipeline.lazy.SMALLEST_TILE", 16)
    monkeypatch.setattr("skdeblur._tiling.grid._SIDE_IN_OVERLAPS", (2,))
    lazy = deblur(da.from_array(image, 100), blur, transfer=transfer)
    assert lazy.npartitions == 4
    assert abs(gain(lazy.compute(), whole)) < 0.2


def test_a_grid_whose_psfs_differ_in_width_under_a_known_boundary(in_tiles, rng):
    kernels = [[psf.gaussian(sigma, radius=6) for sigma in (0.6, 0.6, 0.6, 0.8, 1.2, 2, 2)]]
    blur = operators.SpaceVariant(kernels, SHARP.shape, boundary="reflect")
    image = blur.forward(SHARP) + rng.normal(0, 0.005, SHARP.shape).astype(np.float32)
    tiled = in_tiles(deblur, image, blur, method="wiener")
    assert abs(gain(tiled, deblur(image, blur, method="wiener"))) < 0.1


def test_an_estimated_grid_is_checked_and_told_of(blurred, in_tiles):
    found = Blur(
        operators.SpaceVariant([[KERNEL, KERNEL]], SHARP.shape), "unknown", Estimate("found", "A.")
    )
    result = in_tiles(deblur, blurred, found, return_result=True)
    assert result.psf is found.psf
    assert result.findings[0].code == "blur_found"
    assert abs(gain(result.image, deblur(blurred, KERNEL))) < 0.3


def test_the_command_shows_its_progress(blurred, in_tiles, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("skdeblur._apps.cli.restoring._WORTH_A_BAR", 100)
    np.save(source := tmp_path / "in.npy", blurred)
    command = ["restore", str(source), "-o", str(tmp_path / "out.npy"), "--psf", "gaussian:1.2"]
    assert in_tiles(main, [*command, "--set", "max_iter=2"]) == 0
    said = capsys.readouterr().err
    assert re.search(r"(\d)/\1 tiles: \d+ steps", said)
    assert "Raise max_iter or epsilon with --set" in said


def test_tiles_of_a_shaken_photograph_lose_little_by_bending_its_brightness_alone(in_tiles):
    sharp, kernel = data.astronaut()[:300, 100:400], psf.motion(15, 30)
    light = datasets.blur((sharp / 255) ** 2.2, kernel, noise_level=5e-4, channel_axis=-1, rng=0)
    photo = np.uint8(np.round(255 * light.clip(0, 1) ** (1 / 2.2)))
    params = {"transfer": "srgb", "bounds": (0, 255)}
    whole, tiled = deblur(photo, "shake", **params), in_tiles(deblur, photo, "shake", **params)
    assert gain(tiled, whole, sharp) > -0.3
