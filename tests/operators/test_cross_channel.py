import pickle

import numpy as np
import pytest
from scipy import ndimage

import skdeblur
from skdeblur import datasets, psf
from skdeblur.operators import CrossChannel

LEAK = 0.7 * np.eye(3) + 0.1


@pytest.mark.parametrize("layout", [(), (3,), (3, 3)])
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_forward_is_the_sum_of_mixed_convolutions(layout, axis, rng):
    x, psfs, mixing = rng.random((3, 8, 9)), rng.random((*layout, 3, 4)), rng.normal(size=(3, 3))
    pairs = np.broadcast_to(psfs / psfs.sum((-2, -1), keepdims=True), (3, 3, 3, 4))
    expected = [
        sum(mixing[i, j] * ndimage.convolve(x[j], pairs[i, j]) for j in range(3)) for i in range(3)
    ]
    x = np.moveaxis(x, 0, axis)
    blur = CrossChannel(psfs, x.shape, mixing=mixing, channel_axis=axis, boundary="reflect")
    np.testing.assert_allclose(blur.forward(x), np.moveaxis(expected, 0, axis), atol=1e-5)


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic", "zero"])
def test_adjoint(boundary, rng):
    psfs = [[rng.random((i + 1, j + 2)) for j in range(3)] for i in range(3)]
    mixing = np.triu(rng.normal(size=(3, 3)))
    blur = CrossChannel(psfs, (6, 7, 3), mixing=mixing, boundary=boundary, dtype=np.float64)
    x, y = rng.random(blur.input_shape), rng.random(blur.output_shape)
    assert np.vdot(blur.forward(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)))


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("mixing", [LEAK, 3 * LEAK[::-1]])
def test_leaks_are_undone(axis, mixing):
    scene = np.moveaxis(datasets.color_scene(48), -1, axis)
    shape = tuple(n if n == 3 else n - 4 for n in scene.shape)
    psfs = [psf.gaussian(sigma, radius=2) for sigma in (0.6, 0.9, 0.7)]
    blur = CrossChannel(psfs, shape, mixing=mixing, channel_axis=axis)
    size = len(pickle.dumps(blur))
    blurred, sharp = datasets.blur(scene, blur, noise_level=0.002, rng=0, return_sharp=True)
    model = skdeblur.ProjectedBarzilaiBorwein(blur, noise_level=0.002)
    restored = model.fit_transform(blurred)
    assert np.std(restored - sharp) < 0.4 * np.std(blurred - sharp)
    assert np.std(model.inverse_transform(sharp) - blurred) < 0.03 * blurred.mean()
    assert len(pickle.dumps(blur)) == size


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"psfs": np.ones((2, 3, 3))}, "one PSF, 3, or 3 by 3"),
        ({"mixing": np.eye(2)}, "mixing must be"),
        ({"mixing": np.zeros((3, 3))}, "mixing must be"),
        ({"channel_axis": 3}, "channel_axis"),
        ({"shape": (8,)}, "include the channels"),
        ({"boundary": "wrap"}, "boundary"),
    ],
)
def test_bad_input(options, match):
    with pytest.raises(ValueError, match=match):
        CrossChannel(**{"psfs": np.ones((3, 3)), "shape": (8, 8, 3)} | options)


def test_image_with_other_channels_is_refused():
    with pytest.raises(ValueError, match="operator's shape"):
        skdeblur.deblur(np.ones((8, 8, 4)), CrossChannel(psf.box(3), (8, 8, 3)), method="pbb")
