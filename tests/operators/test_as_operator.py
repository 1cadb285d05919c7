import pickle
import re
from functools import partial

import numpy as np
import pytest
from scipy import ndimage, optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from skimage import data, filters

import skdeblur
from skdeblur import datasets, psf
from skdeblur.operators import Convolution, as_operator

smooth = partial(filters.gaussian, sigma=1.5, mode="reflect")


def as_functions(matrix):
    return lambda x: (matrix @ x.ravel()).reshape(2, 3), lambda y: matrix.T @ y.ravel()


@pytest.mark.parametrize(
    "wrap", [np.asarray, sparse.coo_array, sparse.csc_matrix, aslinearoperator, as_functions]
)
def test_products_are_those_of_the_matrix(wrap, rng):
    matrix, x, y = rng.normal(size=(6, 20)), rng.normal(size=(4, 5)), rng.normal(size=(2, 3))
    operator = as_operator(wrap(matrix), (4, 5), (2, 3))
    np.testing.assert_allclose(operator.forward(x).ravel(), matrix @ x.ravel())
    np.testing.assert_allclose(operator.adjoint(y).ravel(), matrix.T @ y.ravel())


def test_default_shapes_and_types():
    assert as_operator(np.ones((3, 5))).input_shape == (5,)
    assert as_operator(np.eye(6), (2, 3)).output_shape == (2, 3)
    assert as_operator(np.eye(6, dtype=int)).dtype == np.float32
    blur = Convolution([1, 1], (4,))
    assert as_operator(blur) is as_operator(blur, (5,), dtype=np.float32) is blur


def test_pylops_operator_brings_its_shapes(rng):
    pylops = pytest.importorskip("pylops")
    kernel, x = psf.gaussian(1.0), rng.random((20, 24))
    offset = (len(kernel) // 2,) * 2
    operator = as_operator(pylops.signalprocessing.Convolve2D(x.shape, kernel, offset=offset))
    np.testing.assert_allclose(operator.forward(x), ndimage.convolve(x, kernel, mode="constant"))
    np.testing.assert_allclose(operator._typical_psf, kernel, atol=1e-6)


def test_wrong_adjoint_is_refused_with_its_size():
    with pytest.raises(ValueError, match="adjoint") as error:
        as_operator((smooth, lambda y: 0.9 * smooth(y)), (64, 64))
    assert 0.03 < float(re.search(r"mismatch of (\S+)", str(error.value))[1]) < 0.3


def test_adjoint_that_is_wrong_only_at_the_border_of_a_large_image_is_refused():
    nearest = partial(filters.gaussian, sigma=1.5)
    with pytest.raises(ValueError, match="mismatch"):
        as_operator((nearest, nearest), (700, 700))


@pytest.mark.parametrize(
    ("args", "match"),
    [
        ((np.ones((2, 2, 2)),), "2 axes"),
        ((np.eye(2) * 1j,), "Complex"),
        ((sparse.eye_array(2) * 1j,), "real"),
        (([[1, np.nan]],), "finite"),
        ((sparse.csr_array([[1, np.inf]]),), "finite"),
        ((np.eye(6), (2, 2)), "input_shape must have 6"),
        ((smooth, (4, 4)), "pair"),
        (((smooth, smooth),), "input_shape is missing"),
        (((smooth, lambda y: y[1:]), (4, 4)), "adjoint function must map"),
        (((smooth, lambda y: y * np.nan), (4, 4)), "finite"),
        ((LinearOperator((2, 2), matvec=lambda x: x),), "rmatvec"),
        ((Convolution([1, 1], (4,)), (4,)), "already"),
    ],
)
def test_bad_input(args, match):
    with pytest.raises((ValueError, TypeError), match=match):
        as_operator(*args)


def test_functions_may_work_in_place():
    def double(x):
        x *= 2
        return x

    x = np.ones(3)
    assert as_operator((double, double), (3,)).forward(x).tolist() == [2, 2, 2]
    assert x.tolist() == [1, 1, 1]


@pytest.mark.parametrize("shape", [(32, 32), (31, 33)])
@pytest.mark.parametrize(
    "function", [np.flip, np.negative, lambda x: 3 * smooth(x), lambda x: x - smooth(x)]
)
def test_what_is_no_normalised_blur_has_no_typical_psf(function, shape):
    assert as_operator((function, function), shape)._typical_psf is None


def test_wrapped_filter_restores_as_its_psf_does():
    sharp = data.camera()[100:196, 200:296] / 255
    kernel = psf.gaussian(1.5, radius=6)
    blurred = datasets.blur(sharp, kernel, noise_level=0.01, rng=0)
    wrapped = skdeblur.deblur(blurred, as_operator((smooth, smooth), sharp.shape), method="pbb")
    direct = skdeblur.deblur(blurred, kernel, method="pbb", boundary="reflect")
    np.testing.assert_allclose(wrapped, direct, atol=1e-3)


def test_rectangular_matrix_is_not_normalised(rng):
    matrix, image = 50 * rng.random((30, 8)), rng.random(30)
    restored = skdeblur.deblur(
        image, as_operator(matrix), method="pbb", tau=None, epsilon=1e-10, noise_model="gaussian"
    )
    np.testing.assert_allclose(restored, optimize.nnls(matrix, image)[0], atol=1e-7)


def test_pickle_holds_no_cache():
    operator = as_operator(np.eye(50))
    size = len(pickle.dumps(operator))
    skdeblur.deblur(np.ones(50, np.float32), operator, method="pbb")
    assert len(pickle.dumps(operator)) == size
    assert pickle.loads(pickle.dumps(operator)).forward(np.ones(50)).sum() == 50
