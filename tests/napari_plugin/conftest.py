"""Most of the plugin is tested without napari. The rest shares one real viewer."""

import gc
import os
import sys
import time
from importlib.util import find_spec

import numpy as np
import pytest
from scipy import ndimage

from skdeblur._apps.napari.job import Job


@pytest.fixture(scope="session")
def blurred():
    """Makes noisy counts of blobs, blurred along the given axes."""

    def make(shape, axes=(-2, -1), sigma=1.5, seed=0):
        rng = np.random.default_rng(seed)
        blobs = ndimage.gaussian_filter(rng.normal(size=shape), 3, axes=axes) > 0
        light = ndimage.gaussian_filter(300.0 + 900 * blobs, sigma, axes=axes)
        return (light + rng.normal(0, 8, shape)).astype(np.uint16)

    return make


@pytest.fixture(scope="session")
def ended():
    """Starts a job, and returns it once it has ended."""

    def run(job):
        job.start()
        job.join()
        return job

    return run


@pytest.fixture(scope="session")
def finished(ended):
    """Runs work as the widget does, and returns the job."""

    def run(work):
        job = ended(Job(work))
        assert job.error is None, job.details
        return job

    return run


@pytest.fixture(scope="session")
def napari(tmp_path_factory):
    if find_spec("napari") is None:
        pytest.skip("needs the napari extra")
    with pytest.MonkeyPatch.context() as patch:  # or the user's own settings would be changed
        patch.setenv("NAPARI_CONFIG", str(tmp_path_factory.mktemp("napari") / "settings.yaml"))
        import napari

        yield napari


@pytest.fixture(scope="session")
def window(napari):
    if sys.platform == "linux" and not any(map(os.environ.get, ["DISPLAY", "WAYLAND_DISPLAY"])):
        pytest.skip("needs a display: run the tests under xvfb-run")
    viewer = napari.Viewer()
    viewer.window.resize(800, 500)
    yield viewer
    viewer.close()
    gc.unfreeze()


@pytest.fixture
def viewer(window, monkeypatch):
    """Empty. An exception in a slot, which napari would show as a traceback, fails the test."""
    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda _, error, __: raised.append(error))
    monkeypatch.setattr("skdeblur._apps.napari.widgets.previewer.DELAY_MS", 10)
    for module in ("previewer", "dock"):
        monkeypatch.setattr(f"skdeblur._apps.napari.widgets.{module}.POLL_MS", 10)
    gc.freeze()  # napari collects garbage for each layer that it removes, which takes long
    yield window
    window.window.remove_dock_widget("all")
    window.layers.clear()
    window.dims.ndisplay = 2
    if raised:
        raise raised[0]


@pytest.fixture
def until(viewer):
    """Keeps the window alive until something is true."""
    from qtpy.QtWidgets import QApplication

    def wait(condition):
        end = time.monotonic() + 900  # only against a hang
        QApplication.processEvents()
        while not condition():
            assert time.monotonic() < end
            time.sleep(0.01)
            QApplication.processEvents()

    return wait
