"""Estimators, reads from the device, tiles, and what goes wrong."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from skimage import data

import skdeblur
from skdeblur import datasets, psf
from skdeblur._backend import devices
from skdeblur._backend.devices import to_host
from skdeblur.model_selection import DeblurSearch

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_an_estimator_gives_back_the_kind_that_it_got(put, picture):
    blurred, kernel, sharp = picture
    given, stack = put(blurred), put(blurred[None])
    model = skdeblur.TotalVariation().fit(given, put(kernel))
    expected = skdeblur.TotalVariation().fit(blurred, kernel)
    for image in (
        model.restore(),
        model.restore(return_result=True).image,
        model.restore(given, return_result=True).image,
        model.transform(stack)[0, ...],
        model.transform([given, given])[1],
        skdeblur.TotalVariation(kernel).fit_transform(stack, stack)[0, ...],
    ):
        assert (type(image), image.device) == (type(given), given.device)
        np.testing.assert_allclose(to_host(image), expected.restore(), atol=1e-3)
    assert type(model.inverse_transform(given)) is type(given)
    assert type(model.transform(blurred)) is np.ndarray
    assert model.score(given, put(sharp)) == pytest.approx(expected.score(blurred, sharp), abs=0.05)
    assert model.score(given) == pytest.approx(expected.score(blurred), abs=0.05)


def test_a_number_may_lie_there(put, picture):
    result = skdeblur.deblur(*picture[:2], noise_level=put(np.ones(1) / 64)[0], return_result=True)
    assert result.noise_level == pytest.approx(1 / 64)


def test_rows_of_signals(put, picture):
    model = skdeblur.Wiener(psf.gaussian(1.5, ndim=1))
    there = model.fit_transform(put(picture[0][:3]))
    np.testing.assert_allclose(to_host(there), model.fit_transform(picture[0][:3]), atol=1e-3)


def test_a_search(put, picture, reads):
    search = DeblurSearch(skdeblur.Wiener(), {"nu": [1e-4, 1e-2, 1.0]})
    best = search.fit(*picture[:2]).best_params_
    assert search.fit(given := put(picture[0]), picture[1]).best_params_ == best
    assert type(search.best_estimator_.restore()) is type(given)
    assert reads.count(picture[0].size) > 3


def test_a_stored_estimator_opens_without_the_library(put_strict, picture):
    blurred, kernel = map(put_strict, picture[:2])
    model = skdeblur.AutoDeblur(kernel, bounds=(0 * blurred, None))
    model.fit(blurred, mask=blurred < 0.8)
    code = (
        "import pickle, sys; sys.modules['array_api_strict'] = None;"
        "sys.stdout.buffer.write(pickle.load(sys.stdin.buffer).restore().tobytes())"
    )
    run = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(model), stdout=-1)
    assert run.stdout == to_host(model.restore()).tobytes()


def test_a_callback_and_a_denoiser_get_the_kind_that_came(put, picture):
    seen = set()

    def denoiser(image, sigma):
        seen.add(type(image))
        return image

    given, how = put(picture[0]), {"callback": lambda state: seen.add(type(state.image))}
    skdeblur.deblur(given, picture[1], method="pnp", denoiser=denoiser, **how)
    DeblurSearch(skdeblur.PlugAndPlay(picture[1], denoiser=denoiser, **how), {"tau": [1]}).fit(
        given
    )
    assert seen == {type(given)}


def test_tensors_of_half_precision_and_with_a_gradient(picture):
    torch = pytest.importorskip("torch")
    given = torch.asarray(picture[0]).to(torch.bfloat16).requires_grad_()
    for restored in (
        skdeblur.deblur(given, picture[1]),
        skdeblur.restoration.richardson_lucy(given, picture[1], 3),
    ):
        assert (restored.dtype, restored.requires_grad) == (torch.float32, False)


@pytest.mark.parametrize(
    "method", ["auto", "tv", "wiener", "pnp", "photometric", "richardson_lucy", "pbb", "landweber"]
)
def test_four_steps_take_one_read(put_strict, picture, reads, method):
    def count(steps):
        reads.clear()
        how = {"method": method, "max_iter": steps, "epsilon": 0, "tau": None}
        result = skdeblur.deblur(put_strict(picture[0]), picture[1], return_result=True, **how)
        assert result.n_iter == steps
        return len(reads)

    assert count(44) - count(12) == 8


def test_the_drop_in_takes_no_read_for_a_step(put_strict, picture, reads):
    skdeblur.restoration.richardson_lucy(put_strict(picture[0]), picture[1], 1)
    first = len(reads)
    skdeblur.restoration.richardson_lucy(put_strict(picture[0]), picture[1], 30)
    assert len(reads) == 2 * first


def test_no_library_is_imported_for_numpy():
    code = (
        "import sys, numpy, skdeblur; skdeblur.deblur(numpy.ones((16, 16)), skdeblur.psf.box(3));"
        "assert not {'torch', 'cupy', 'jax', 'array_api_strict'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_named_device_wins_and_the_kind_stays(card, put_strict, picture):
    assert type(skdeblur.deblur(*picture[:2], device="cuda")) is np.ndarray
    given = put_strict(picture[0])
    assert type(skdeblur.deblur(given, picture[1], device="cpu")) is type(given)
    assert card.solved == [picture[0].shape]


@pytest.mark.parametrize(("is_lazy", "method"), [(False, "tv"), (True, "tv"), (True, "pbb")])
def test_tiles_are_sized_by_the_memory(card, is_lazy, method):
    sharp, kernel = data.camera()[:400].astype(np.float32), psf.gaussian(1.0)
    given = blurred = datasets.blur(sharp, kernel, noise_level=2, rng=0)
    if is_lazy:
        given = pytest.importorskip("dask.array").from_array(blurred)
    whole = np.asarray(skdeblur.deblur(given, kernel, method=method, device="cuda"))
    assert card.solved == [blurred.shape]
    card.free, card.solved = 2**27, []
    tiled = np.asarray(skdeblur.deblur(given, kernel, method=method, device="cuda"))
    assert 1 < len(card.solved) < 12
    assert max(map(math.prod, card.solved)) * 4 * devices._COPIES <= card.free / 4
    assert np.std(tiled - sharp) == pytest.approx(np.std(whole - sharp), 0.01)


@pytest.mark.parametrize("said", ["CUDA out of memory. Tried", "RESOURCE_EXHAUSTED: 1 GiB"])
def test_a_full_device(card, picture, monkeypatch, said):
    def fail(*_, **__):
        raise RuntimeError(said)

    model = skdeblur.Wiener(picture[1], device="cuda").fit(picture[0])
    before = model.restore()
    monkeypatch.setattr("array_api_strict.fft.rfftn", fail)
    with pytest.raises(MemoryError, match=r"The device cuda is full.*Dask"):
        model.fit(picture[0][::-1])
    np.testing.assert_array_equal(model.restore(), before)


@pytest.mark.parametrize(("name", "needed"), [("cuda", "CuPy or torch"), ("mps", "torch")])
def test_a_missing_library(picture, monkeypatch, name, needed):
    for library in ("cupy", "torch"):
        monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=f"'{name}' needs {needed}"):
        skdeblur.deblur(*picture[:2], device=name)


def test_a_missing_card(picture):
    pytest.importorskip("torch")
    with pytest.raises(ValueError, match=r"'cuda:99' cannot be used \(.+\)\. Name another"):
        skdeblur.deblur(*picture[:2], device="cuda:99")


@pytest.mark.parametrize("name", ["gpu", "cuda:", 0])
def test_an_unknown_name(picture, name):
    with pytest.raises(ValueError, match="device must be 'cpu', 'cuda', 'mps'"):
        skdeblur.deblur(*picture[:2], device=name)


def test_chunks_of_cupy(picture):
    cupy, da = pytest.importorskip("cupy"), pytest.importorskip("dask.array")
    restored = skdeblur.deblur(da.from_array(cupy.asarray(picture[0])), picture[1]).compute()
    np.testing.assert_allclose(restored.get(), skdeblur.deblur(*picture[:2]), atol=1e-3)
