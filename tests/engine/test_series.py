"""The images of one array share a calibration where they are alike."""

import numpy as np
import pytest
from skimage import data

from skdeblur import TotalVariation, Wiener, datasets, deblur, psf

KERNEL = psf.gaussian(1.5)
CLEAN = datasets.blur(data.camera()[100:164, 200:264].astype(float), KERNEL, noise_level=0)
RNG = np.random.default_rng(0)
BLEACHING = np.stack([share * CLEAN + RNG.normal(0, 2, CLEAN.shape) for share in (1, 0.7, 0.4)])
STARS = np.zeros(CLEAN.shape)
STARS[8::16, 8::16] = 2000
UNLIKE = {
    "noisier": CLEAN + RNG.normal(0, 4, CLEAN.shape),
    "longer exposure": 10 * CLEAN + RNG.normal(0, 2, CLEAN.shape),
    "only noise": RNG.normal(5, 2, CLEAN.shape),
    "on a pedestal": BLEACHING[0] + 1000,
    "signed": BLEACHING[0] - 30,
    "clipped": np.minimum(BLEACHING[0], 120),
    "stars": datasets.blur(STARS, KERNEL, noise_level=2, rng=0) + 10,
    "empty": 0 * CLEAN,
}


def figures(images, kernel=KERNEL, **params):
    results = deblur(images, kernel, method="tv", return_result=True, **params)
    return [(one.noise_level, one.nu) for one in results]


def test_an_array_shares_and_a_list_does_not():
    assert len(set(figures(BLEACHING))) == 1
    assert len(set(figures(list(BLEACHING)))) == 3
    assert len(set(figures([BLEACHING, BLEACHING[:2]]))) == 2


def test_it_is_what_a_fit_gives():
    model = TotalVariation(KERNEL)
    assert np.array_equal(model.restore(BLEACHING), model.fit_transform(BLEACHING))


@pytest.mark.filterwarnings("ignore:The result may be worse")  # Wiener's filter rings at stars
@pytest.mark.parametrize("name", UNLIKE)
def test_an_unlike_frame_is_restored_as_if_it_came_alone(name):
    restored = deblur(np.insert(BLEACHING, 1, UNLIKE[name], axis=0), KERNEL, method="wiener")
    assert np.array_equal(restored[1], deblur(UNLIKE[name], KERNEL, method="wiener"))
    assert np.array_equal(restored[[0, 2, 3]], deblur(BLEACHING, KERNEL, method="wiener"))


def test_two_exposures_in_turn_are_two_series():
    found = figures(np.stack([BLEACHING, 10 * BLEACHING], axis=1))
    assert len(set(found[::2])) == len(set(found[1::2])) == 1
    assert found[1][0] == pytest.approx(10 * found[0][0])


def test_every_channel_must_be_alike():
    faint = np.stack([BLEACHING[0], BLEACHING[1], UNLIKE["noisier"]]) / 100
    found = figures(np.stack([BLEACHING, faint], axis=-1), channel_axis=-1)
    assert found[0] == found[1] != found[2]


@pytest.mark.filterwarnings("ignore:The result may be worse")
@pytest.mark.parametrize("names", [("stars", "stars", "stars"), ("stars", "noisier", "stars")])
def test_a_channel_with_its_own_psf_is_its_own_series(names):
    channels = [BLEACHING, np.stack([UNLIKE[name] for name in names])]
    restored = deblur(np.stack(channels, -1), [KERNEL, KERNEL], channel_axis=-1)
    assert np.allclose(restored, np.stack([deblur(one, KERNEL) for one in channels], -1))


def test_a_given_saturation_does_not_part_them():
    assert len(set(figures(BLEACHING, saturation=150))) == 1


def test_a_dask_array_is_a_series_too():
    da = pytest.importorskip("dask.array")
    stack = np.concatenate([BLEACHING, [UNLIKE["noisier"], UNLIKE["empty"]]])
    lazy = deblur(da.from_array(stack, (1, -1, -1)), KERNEL, method="tv")
    assert np.allclose(lazy.compute(), deblur(stack, KERNEL, method="tv"))


def test_frames_that_were_not_sampled_find_their_series(monkeypatch):
    da = pytest.importorskip("dask.array")
    monkeypatch.setattr("skdeblur._tiling.samples._SERIES_IMAGES", (1, 1))
    stack = np.stack([UNLIKE["noisier"], BLEACHING[0], BLEACHING[1]])
    restored = deblur(da.from_array(stack, (1, -1, -1)), KERNEL, method="wiener").compute()
    assert np.allclose(restored[0], deblur(stack[0], KERNEL, method="wiener"))
    fitted = Wiener(KERNEL).fit(stack[1])
    assert np.allclose(restored[1:], fitted.transform(stack[1:]))
