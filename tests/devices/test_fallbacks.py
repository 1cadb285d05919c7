"""Each compiled loop against its fallback, and `DeviceArray` against NumPy."""

import copy
import ctypes
import functools
import importlib
import inspect
import os
import pkgutil
import shutil
import subprocess
import sys
import zlib
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import skdeblur
from skdeblur import psf
from skdeblur._backend import fusion
from skdeblur._backend import kernels as _kernels
from skdeblur._backend.arrays import on_device, on_host
from skdeblur._backend.devices import device_of, to_host
from skdeblur._backend.kernels import blind, jit
from skdeblur._backend.kernels.elementwise import Element
from skdeblur._backend.kernels.grid import Grid
from skdeblur._backend.kernels.splitting import measure_change, relax_data
from skdeblur._methods.tv import SplitTerms
from skdeblur._priors import penalties
from skdeblur._priors.denoising import denoise_dct, denoise_nonlocal
from skdeblur._priors.smoothing import smooth
from skdeblur.operators._boundary import Extension

xp = pytest.importorskip("array_api_strict")
DEVICE = device_of(xp.zeros(1, device=xp.Device("device1")))


def there(value):
    return on_device(value, DEVICE) if isinstance(value, np.ndarray) else value


def agree_on(device, function, *args, atol=1e-5):
    """In what it returns, and in what it writes to its arguments."""
    moved = [on_device(one, device) if isinstance(one, np.ndarray) else one for one in args]
    plain, compiled = function(*moved), function(*args)
    for got, expected in zip([plain, *moved], [compiled, *args], strict=True):
        if expected is not None:
            np.testing.assert_allclose(on_host(got), expected, 1e-4, atol)


@functools.cache
def built(formula, names, arrays, numbers, folder):
    """A fused formula as a C++ function for one element."""
    body, results = fusion.to_cpp(formula, names)
    loads = [f"T a{i} = in[{i}];" for i in range(arrays)]
    loads += [f"T n{i} = in[{arrays + i}];" for i in range(numbers)]
    stores = [f"out[{i}] = {result};" for i, result in enumerate(results)]
    source = f"""typedef float T; extern "C" {{ double sqrt(double); double fabs(double);
        void run(T *in, T *out, int n) {{ for (; n--; in += {len(loads)}, out += {len(stores)})
        {{ {" ".join([*loads, body, *stores])} }} }} }}"""
    path = folder / f"{zlib.crc32(source.encode())}.so"
    command = ["g++", "-w", "-shared", "-fPIC", "-nostartfiles", "-xc++", "-", "-o", path]
    subprocess.run(command, input=source, text=True, check=True)

    def run(natives, values):
        given = np.stack(np.broadcast_arrays(*map(to_host, natives), *values), -1, dtype=np.float32)
        given, out = given.copy(), np.empty((*given.shape[:-1], len(results)), np.float32)
        ctypes.CDLL(path).run(given.ctypes, out.ctypes, out[..., 0].size)
        return list(map(DEVICE.put, np.moveaxis(out, -1, 0)))

    return run


@pytest.fixture(params=["strict", "c++", "torch on a GPU", "cupy"])
def agree(request, monkeypatch, tmp_path_factory, libraries):
    if request.param == "c++":  # what a GPU would compile
        if not shutil.which("g++"):
            pytest.skip("needs g++")
        folder = tmp_path_factory.getbasetemp()
        monkeypatch.setattr(DEVICE, "is_cuda", True)
        monkeypatch.setattr(fusion, "_kernel", lambda *args: built(*args[:-1], folder))
    device = device_of(libraries.get(request.param, libraries["strict"])()(np.zeros(1)))
    return functools.partial(agree_on, device)


def fused_kernels():
    for module in pkgutil.iter_modules(_kernels.__path__, f"{_kernels.__name__}."):
        for function in vars(importlib.import_module(module.name)).values():
            is_own = inspect.isfunction(function) and function.__module__ == module.name
            if is_own and function.__code__.co_qualname.startswith("fused.<locals>"):
                yield function


def test_the_fused_kernels_are_found():
    assert len(list(fused_kernels())) > 35


@pytest.mark.parametrize("kernel", list(fused_kernels()), ids=lambda kernel: kernel.__name__)
def test_fused(agree, rng, kernel):
    def draw(name, kind):
        if name in ("lower", "upper"):
            return np.full(77, 0.5 if name == "lower" else 1.5, np.float32)
        values = rng.choice([0.25, 0.5, 0.75, 1.5, 2], 77).astype(np.float32)
        is_signed = name in ("gradient", "direction", "step", "data", "excess")
        return values - 1 if is_signed and kind is not Element else values

    agree(kernel, *(draw(*one) for one in kernel.__annotations__.items() if one[0] != "return"))


@pytest.mark.parametrize("shape", [(1, 17), (2, 5, 19), (2, 4, 1, 6)])
def test_differences_and_smoothing(agree, rng, shape):
    x, out = rng.normal(size=(2, *shape)).astype(np.float32)
    agree(penalties.Roughness().square, x)
    agree(penalties.add_laplacian, out, 0.3, x)
    agree(penalties.squared_gradient, x, 0.1)
    agree(penalties.add_weighted_laplacian, out, 0.3, np.abs(x[0]), x)
    agree(smooth, x, 1.5)


@pytest.mark.parametrize("rule", ["reflect", "periodic", "zero"])
def test_margins_of_any_width_are_folded_back(rng, rule):
    extension = Extension((3, 5), ((7, 0), (5, 12)), rule)
    x, y = rng.random((2, 3, 5)), rng.random((2, *extension.extended_shape))
    folded = extension.folded(y.copy())
    assert np.vdot(extension.extended(x), y) == pytest.approx(np.vdot(x, folded))
    np.testing.assert_allclose(on_host(extension.folded(there(y))), folded)
    np.testing.assert_array_equal(on_host(extension.extended(there(x))), extension.extended(x))


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize("threshold", [None, 0.3])
@pytest.mark.parametrize("shape", [(1, 21), (3, 9, 20), (1, 6, 7, 8)])
def test_splitting(agree, rng, shape, threshold, wraps):
    region = (slice(0, shape[0]), *(slice(1, n - 2) for n in shape[1:]))

    def steps(first, second, low):
        grid = Grid(shape, first)
        x, state, rhs, spare = (grid.zeros() for _ in range(4))
        grid.view(x)[...], grid.view(state)[...] = first, second
        step = SimpleNamespace(
            grid=grid, scene=region, wraps=wraps, solution=x, rhs=rhs, spare=spare
        )
        terms = SplitTerms(step, (low, 1.0), threshold)
        for scene in (x, state):
            step.solution = scene
            terms.write_rhs((1.7, 1.7), 0.4, 0.6)
        window = grid.window(region)
        sums = grid.sweep(relax_data, 1, window, state, x, (low, low, 0.5), 0.7, 1.7)
        grid.view(inside := np.zeros(x.shape, bool, like=x))[region] = True
        sums += measure_change(x, state, inside)
        return np.concatenate([sums, *(on_host(grid.view(a)).ravel() for a in (rhs, state))])

    first, second, low = rng.normal(size=(3, *shape)).astype(np.float32)
    agree(steps, first, second, -np.abs(low[region]))


@pytest.mark.parametrize("how", [{}, {"wiener": True}, {"neighbour_share": 0.0}])
def test_the_sliding_dct(agree, picture, how, monkeypatch):
    monkeypatch.setattr(_kernels.sliding_dct, "_PIXELS", 500)  # in several bands
    agree(lambda plane: denoise_dct(plane, 0.02, **how), picture[0], atol=1e-4)


def test_block_matching(picture, monkeypatch):
    compiled = denoise_nonlocal(picture[0], 0.02)
    monkeypatch.setattr(jit, "IS_COMPILED", False)
    plain = denoise_nonlocal(picture[0], 0.02)
    assert 0 < np.std(plain - compiled) < 0.02 * np.std(compiled - picture[0])  # some matches tie


def blind_cases():
    rng, single = np.random.default_rng(0), np.float32
    scene, edges = rng.normal(size=(9, 12)), rng.normal(size=(2, 9, 12))
    gradients = single(scene), single(edges), single(0.4), single(2.1)
    yield "count_edges", (gradients, 7, 11, np.zeros(8))
    yield "shrink_edges", (gradients, rng.random(8), single(0.3))
    lags = ndimage.gaussian_filter(np.pad([[1.0]], ((3, 3), (4, 4))), 0.6)
    places = np.uint32(np.arange(63).reshape(7, 9)[:4, :5].ravel())
    yield "descend_taps", (rng.random(20), rng.normal(size=20), places, lags.ravel(), 3)


@pytest.mark.parametrize(("name", "args"), list(blind_cases()))
def test_blind(name, args, monkeypatch):
    ours = [a.astype(np.float32) if getattr(a, "dtype", "") == "f8" else a for a in args]
    theirs = copy.deepcopy(ours)
    getattr(blind, name)(*theirs)
    monkeypatch.setattr(jit, "IS_COMPILED", False)
    getattr(blind, name)(*ours)
    if isinstance(args[0], tuple):
        ours[:1], theirs[:1] = ours[0], theirs[0]
    for plain, compiled in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(plain, compiled, 1e-4, 1e-5)


PARTS = st.one_of(
    st.integers(-3, 2), st.builds(slice, st.integers(0, 2), st.sampled_from([None, 3, 99]))
)


@given(key=st.lists(PARTS, max_size=2).map(tuple), is_last=st.booleans())
def test_a_write_through_views_reaches_the_array_and_no_copy(key, is_last):
    def write(x):
        before, part = x.copy(), x.reshape(3, 4, 5)[(..., *key) if is_last else key]
        part[1:] *= 2
        part[None] += x[7]
        return before

    agree_on(DEVICE, write, np.arange(60.0))


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["turned off", "missing", "changed"])
def test_it_runs_without_the_compiler(tmp_path, picture, cause):
    blurred, kernel, sharp = picture
    methods = ["auto", "pbb", "photometric", "multilevel"]
    np.save(tmp_path / "in.npy", blurred)
    module = {"missing": "numba", "changed": "numba.core.caching"}.get(cause)
    code = f"""
import sys
if {cause == "changed"}: import numba
sys.modules[{module!r}] = None
import numpy as np, skdeblur
y, kernel = np.load("in.npy"), skdeblur.psf.gaussian(1.5)
results = [skdeblur.deblur(y, kernel, method=method) for method in {methods}]
np.savez("out.npz", *results, shake=skdeblur.psf.estimate(np.tile(y, (2, 2)), "shake", size=9))
assert "skdeblur._backend.kernels.compiler" not in sys.modules
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": str(int(cause == "turned off"))}
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert ("numba is of no use" in run.stderr) == (cause != "turned off")
    with np.load(tmp_path / "out.npz") as plain:
        for i, method in enumerate(methods):
            compiled = skdeblur.deblur(blurred, kernel, method=method)
            assert np.std(plain[f"arr_{i}"] - compiled) < 0.005 * np.std(compiled - sharp)
        shake = psf.estimate(np.tile(blurred, (2, 2)), "shake", size=9)
        np.testing.assert_allclose(plain["shake"], shake, atol=0.05 * shake.max())


def test_what_it_cannot_do_is_refused():
    x = there(np.ones(3))
    for call in (lambda: np.add(x, 1, where=x > 0), lambda: np.add.reduce(x), lambda: np.array(x)):
        with pytest.raises(TypeError):
            call()
