"""``device="cuda"`` on a real GPU, through each library. All of it skips where there is none."""

from unittest.mock import Mock

import numpy as np
import pytest
from skimage import data

from skdeblur import datasets, deblur, io, psf
from skdeblur._apps.cli import main
from skdeblur._backend import devices

KERNEL = psf.gaussian(1.5)


@pytest.fixture(params=["torch on a GPU", "cupy"])
def device(request, libraries, monkeypatch):
    libraries[request.param]()
    if request.param != "cupy":
        monkeypatch.setattr(devices, "_by_cupy", Mock(side_effect=ModuleNotFoundError))
    return devices.find_device("cuda")


@pytest.fixture(scope="module")
def case():
    """A blurred picture, and a check that a result is as good as the CPU's to within so many dB."""
    sharp = np.tile(data.camera() / np.float32(255), (3, 3))
    blurred = datasets.blur(sharp, KERNEL, noise_level=0.01, rng=0)
    error = np.linalg.norm(deblur(blurred, KERNEL) - sharp)
    return (
        blurred,
        lambda result, dB: abs(20 * np.log10(np.linalg.norm(result - sharp) / error)) < dB,
    )


def test_a_file(device, case, tmp_path):
    io.write(source := tmp_path / "in.npy", case[0])
    words = [str(source), "--psf", "gaussian:1.5", "--device", "cuda", "-o", f"{tmp_path}/out.npy"]
    assert main(["restore", *words]) == 0
    assert case[1](np.load(tmp_path / "out.npy"), 0.05)


def test_a_dask_array(device, case):
    lazy = pytest.importorskip("dask.array").from_array(case[0], chunks=768)
    assert case[1](deblur(lazy, KERNEL, device="cuda").compute(), 0.1)


def test_a_large_read_arrives_whole(device):
    array = np.arange(2**25, dtype=np.int32).reshape(2**12, -1)
    np.testing.assert_array_equal(devices.to_host(device.put(array).T), array.T)


def test_more_than_the_card_holds(device):
    with pytest.raises(MemoryError, match="The device cuda is full"), device.working():
        device.xp.ones(2**40, device=device.place)
    assert 0 < device.free_bytes() < 2**40


def test_a_card_that_is_not_there(device):
    with pytest.raises(ValueError, match="'cuda:99' cannot be used"):
        deblur(np.ones((32, 32)), KERNEL, device="cuda:99")
