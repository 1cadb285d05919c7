import itertools

import numpy as np
import pytest
import tifffile
from scipy.io import loadmat

from skdeblur import psf
from skdeblur.psf._diagnose import raw_psf_faults


def test_models_have_no_faults():
    kernels = [psf.box(n) for n in (1, 4, 15, (1, 99))]
    for width in (0.3, 1, 2.5, 7):
        kernels += [psf.disk(width), psf.motion(9 * width, 20), psf.motion(20 * width, 0)]
        kernels += [psf.airy(width, rings=rings) for rings in (0, 1, 3, 9)]
        for radius, ndim in itertools.product((None, 3, 8, 30), (1, 2)):
            kernels += [psf.gaussian(width, radius=radius, ndim=ndim)]
            kernels += [psf.moffat(width, b, radius=radius, ndim=ndim) for b in (0.5, 1, 2.5)]
    for shape in (None, 9, (65, 7, 7), (3, 31, 31), (33, 15, 15)):
        kernels += [psf.widefield(na, 500, (300, 130), shape=shape) for na in (0.7, 1.4)]
    assert [(i, kernel.shape) for i, kernel in enumerate(kernels) if raw_psf_faults(kernel)] == []


@pytest.mark.parametrize("shape", [(4, 4), (7, 7), (3, 20), (64,), (31, 31), (9, 9, 9)])
def test_random_and_lopsided_kernels_have_no_faults(shape, rng):
    for _ in range(50):
        uniform = rng.random(shape)
        for kernel in (uniform, uniform + 1, uniform**8, rng.lognormal(size=shape)):
            assert raw_psf_faults(kernel) == []
    assert raw_psf_faults(np.pad(psf.gaussian(1, ndim=len(shape)), (0, 12))) == []


def test_raw_measurements_are_named(rng):
    spot = np.pad(psf.gaussian(2.0), 12) * 25_000
    noise = rng.normal(0, 5, spot.shape)
    assert raw_psf_faults((spot + noise + 100).astype(np.uint16)) == ["sits on a pedestal"]
    assert raw_psf_faults(spot + 100) == ["sits on a pedestal"]
    assert raw_psf_faults((spot + noise)[6:]) == ["has noisy negative wings", "is off-centre"]


def test_only_the_raw_one_of_real_psfs_is_flagged(shared_data):
    lattice = tifffile.imread(shared_data / "lattice_psf/psf.tif")
    assert raw_psf_faults(lattice) == ["sits on a pedestal", "is off-centre"]
    ready = list(np.load(shared_data / "levin09_kernels/levin09_kernels.npz").values())
    ready += [tifffile.imread(shared_data / f"flowdec_{n}/kernel.tif") for n in ("bars", "bead")]
    for name, key in [("satellite", "PSF"), ("Text", "PSF"), ("star_cluster", "PSF1")]:
        ready.append(loadmat(shared_data / f"restoretools/{name}.mat")[key])
    for kernel in ready:
        assert raw_psf_faults(kernel) == []
        assert raw_psf_faults(kernel[(slice(1, None),) * kernel.ndim]) == []
