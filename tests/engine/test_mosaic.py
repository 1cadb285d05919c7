import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from skdeblur import Wiener, datasets, deblur, psf
from skdeblur._methods.registry import METHODS
from skdeblur._pipeline.mosaic import doubled, halved, shows_mosaic
from skdeblur.model_selection import DeblurSearch
from skdeblur.operators import Convolution

KERNEL = psf.gaussian(1.5)


@pytest.fixture(scope="module")
def grey():
    return datasets.blur(data.camera()[100:180, 200:290], KERNEL, noise_level=2, rng=0)


def filtered(image, gains):
    return image * np.tile(np.reshape(gains, (2, 2)), np.array(image.shape) // 2)


@pytest.mark.parametrize("gains", [(0.5, 1, 1, 0.7), (1, 1.2, 0.8, 1), (0.9, 1, 1, 0.9)])
def test_a_mosaic_is_found(grey, gains):
    result = deblur(filtered(grey, gains), KERNEL, method="wiener", return_result=True)
    assert "mosaic of colour filters" in result.findings[0]


@pytest.mark.parametrize("gains", [(1, 1, 1, 1), (1, 1, 0.8, 0.8), (1, 0.8, 1, 0.8)])
def test_alternating_lines_are_no_mosaic(grey, gains):
    assert not shows_mosaic(filtered(grey, gains))


@pytest.mark.parametrize("photons", [0.03, 0.3, 3, 30])
def test_few_photons_are_no_mosaic(photons, rng):
    scene = ndimage.gaussian_filter(data.camera()[::8, ::8] / 128, 1.5)
    assert not any(shows_mosaic(rng.poisson(photons * scene)) for _ in range(200))


@pytest.mark.parametrize("size", [4, 5, 6, 7, 8])
def test_a_psf_stays_centred(size):
    point = np.zeros((size, size))
    point[size // 2, size // 2] = 1
    for kernel in (halved(point), doubled(point)):
        assert ndimage.center_of_mass(kernel) == pytest.approx(np.array(kernel.shape) // 2)


WIDE = psf.gaussian(2.5)


@pytest.fixture(scope="module")
def bayer():
    """Sharp and blurred, with odd sides."""
    sharp = data.astronaut()[30:191, 150:303] * np.array([1, 0.9, 0.6])
    blurred = datasets.blur(sharp, WIDE, noise_level=1, channel_axis=-1, rng=0)
    rows, columns = np.indices(sharp.shape[:2])
    return [image[rows, columns, rows % 2 + columns % 2] for image in (sharp, blurred)]


def gain(restored, sharp, blurred):
    return 10 * np.log10(np.mean((blurred - sharp) ** 2) / np.mean((restored - sharp) ** 2))


@pytest.mark.parametrize("method", METHODS)
def test_each_colour_is_restored(bayer, method):
    assert gain(deblur(bayer[1], WIDE, method=method), *bayer) > 1.5


@pytest.mark.parametrize("kernel", [WIDE, "auto", Convolution(WIDE, (161, 153))])
def test_an_estimator_keeps_to_the_full_grid(bayer, kernel):
    shapes = set()
    model = Wiener(kernel, callback=lambda state: shapes.add(state.image.shape)).fit(bayer[1])
    assert gain(model.restore(), *bayer) > 1.5
    np.testing.assert_allclose(model.transform(bayer[1]), model.restore())
    assert np.isfinite(model.score(bayer[1]))
    assert shapes == {model.result_.mask.shape} == {bayer[1].shape}
    assert getattr(model.psf_, "psf", model.psf_).max() == pytest.approx(WIDE.max(), rel=0.25)


def test_an_estimate_is_on_the_full_grid(bayer):
    assert psf.estimate(bayer[1], "gaussian").max() == pytest.approx(WIDE.max(), rel=0.25)


def test_maps_and_stacks_follow_the_colours(bayer):
    sharp, blurred = bayer
    good = np.ones(sharp.shape, bool)
    good[40, 41] = good[-1, -1] = False
    stack = np.stack([np.where(good, blurred, 1e4)] * 2)
    maps = {"noise_level": np.ones(good.shape), "bounds": (0, np.full(good.shape, 255))}
    for result in deblur(stack, WIDE, mask=good, mosaic=True, return_result=True, **maps):
        np.testing.assert_array_equal(result.mask, good)
        assert gain(result.image, *bayer) > 1.5


def test_tiles_and_searches_see_the_colours(bayer):
    da = pytest.importorskip("dask.array")
    sharp, blurred = bayer
    lazy = da.from_array(blurred, 95)
    assert gain(Wiener(WIDE).fit_transform(lazy).compute(), *bayer) > 1.5
    grid = {"psf": [psf.gaussian(1.2), WIDE, psf.gaussian(5)]}
    for X, y in [(blurred, sharp), (lazy, da.from_array(sharp, 95))]:
        assert DeblurSearch(Wiener(WIDE), grid).fit(X, y).best_params_["psf"] is WIDE


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
def test_the_caller_has_the_last_word(bayer):
    result = deblur(bayer[1], WIDE, method="wiener", mosaic=False, return_result=True)
    assert not any("own samples" in finding for finding in result.findings)
    with pytest.raises(ValueError, match="A mosaic needs grey planes"):
        deblur(np.dstack([bayer[1]] * 3), WIDE, mosaic=True)
