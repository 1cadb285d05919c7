"""Each library and device that this machine has. Those of a GPU skip where there is none."""

from types import SimpleNamespace

import numpy as np
import pytest
from skimage import data

from skdeblur import datasets, psf
from skdeblur._backend import arrays, devices
from skdeblur._methods import running


def strict(place):
    xp = pytest.importorskip("array_api_strict")
    return lambda array: xp.asarray(array, device=xp.Device(place))


def torch(place):
    library = pytest.importorskip("torch")
    if place == "cuda" and not library.cuda.is_available():
        pytest.skip("needs a GPU")
    return lambda array: library.asarray(np.ascontiguousarray(array), device=place, copy=True)


LIBRARIES = {
    "strict": lambda: strict("device1"),
    "torch": lambda: torch("cpu"),
    "torch on a GPU": lambda: torch("cuda"),
    "cupy": lambda: pytest.importorskip("cupy").asarray,
}


@pytest.fixture
def libraries():
    return LIBRARIES


@pytest.fixture(params=LIBRARIES)
def put(request):
    """What takes a NumPy array there."""
    return LIBRARIES[request.param]()


@pytest.fixture
def put_strict():
    """To a device that NumPy cannot read."""
    return strict("device1")


@pytest.fixture
def reads(monkeypatch):
    """The size of each array that a solver has read back."""
    sizes, to_host = [], arrays.to_host

    def counted(native):
        sizes.append(int(np.prod(native.shape)))
        return to_host(native)

    monkeypatch.setattr(arrays, "to_host", counted)
    return sizes


@pytest.fixture(scope="session")
def picture():
    """A blurred one, its PSF, and the sharp one."""
    sharp, kernel = (data.camera()[100:164, 200:270] / 255).astype(np.float32), psf.gaussian(1.5)
    return datasets.blur(sharp, kernel, noise_level=0.01, rng=0), kernel, sharp


@pytest.fixture
def card(monkeypatch, put_strict):
    """A stand-in for ``"cuda"``. It has `free` bytes, and notes the shapes that it `solved`."""
    state, pose = SimpleNamespace(free=2**36, solved=[]), running.pose

    def noted(observation, *args):
        if not isinstance(observation.pixels, np.ndarray):
            state.solved.append(observation.space)
        return pose(observation, *args)

    monkeypatch.setattr(devices, "_by_cupy", lambda _: put_strict(np.zeros(1)))
    monkeypatch.setattr(devices.Device, "free_bytes", lambda _: state.free)
    monkeypatch.setattr(running, "pose", noted)
    return state
