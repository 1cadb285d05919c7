import gc
import os
import zlib
from itertools import groupby
from pathlib import Path

import joblib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from skdeblur._methods.registry import METHODS

# No deadline: the first call of a kernel compiles it.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Workers fill the cores. Threads of the linear algebra would only spin beside them."""
    if getattr(config.option, "numprocesses", None):
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
            os.environ.setdefault(name, "1")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Modules and tests last to the end, so the garbage collector need not go through them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)  # the compiler makes many objects, and keeps most
        gc.enable()


def slow_among(name, cases):
    """Of a test of all methods, three in four, in turn. Of a costly one, all but the first case."""
    specs = (getattr(case, "callspec", None) for case in cases)
    methods = [spec and spec.params.get("method") for spec in specs]
    if set(METHODS) <= {method for method in methods if isinstance(method, str)}:
        quick = {"auto", *list(METHODS)[zlib.crc32(name.encode()) % 4 :: 4]}
        return [case for case, method in zip(cases, methods, strict=True) if method not in quick]
    return (cases[1:] or cases) if cases[0].get_closest_marker("costly") else []


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for name, cases in groupby(items, lambda item: item.nodeid.split("[")[0]):
        for case in slow_among(name, list(cases)):
            case.add_marker(pytest.mark.slow)
    # While one worker compiles the common kernels, another runs tests that need none.
    first = [Path(__file__).parent / name for name in ("io", "psf")]
    items.sort(key=lambda item: item.path.parent not in first)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    return joblib.cpu_count()  # xdist would leave the second thread of each core idle


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def shared_data():
    """Third-party captures that may lie beside the checkout; they cannot be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs third-party captures that are not part of the repository")
    return folder
