"""The compiled code among threads, forks, workers and caches."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from joblib import Parallel, delayed
from skimage import data

import skdeblur
from skdeblur import datasets, psf
from skdeblur.operators import Convolution

# One for each back end, on arrays that are large enough to be split among threads.
BLURS = {
    "low_rank": (psf.gaussian(2), (520, 530)),
    "slabs": (psf.gaussian(1, ndim=3), (22, 110, 120)),
    "stencil": (psf.motion(7, 30), (520, 530)),
    "fourier": (psf.disk(15), (520, 530)),
}

WORK = """
import numpy as np
import skdeblur
from skdeblur import operators, psf

def work():
    x = np.random.default_rng(0).random((520, 530), np.float32)
    blurred = operators.Convolution(psf.disk(15), x.shape, boundary="reflect").forward(x)
    return skdeblur.deblur(blurred + 0.03 * x, psf.gaussian(2), noise_level=0.01)
"""


def run(code, folder=None, **variables):
    """What a new interpreter prints."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture(scope="module")
def blurred():
    return datasets.blur(data.camera(), psf.disk(9), noise_level=2, rng=0)


@pytest.mark.parametrize("name", BLURS)
def test_threads_share_an_operator_and_their_number_changes_nothing(rng, cores, name):
    blur = Convolution(*BLURS[name], boundary="reflect")
    images = rng.random((8, *blur.shape), np.float32)

    def normal(x):
        return blur.adjoint(blur.forward(x))

    cores(5)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(normal, images))
    cores(1)
    np.testing.assert_array_equal(together, [normal(x) for x in images])


@pytest.mark.parametrize("method", ["auto", "pbb"])
def test_deblur_is_the_same_on_any_threads(cores, blurred, method):
    def restore(_=None):
        return skdeblur.deblur(blurred, psf.disk(9), method=method)

    cores(1)
    alone = restore()
    cores(3)
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(restore, range(2))), [alone, alone])


def test_joblib_workers_take_read_only_memory_maps(blurred):
    blur = Convolution(psf.disk(9), blurred.shape, boundary="reflect")
    jobs = [delayed(blur.forward)(blurred), delayed(skdeblur.deblur)(blurred, psf.disk(9))]
    results = Parallel(2, max_nbytes=0)(jobs)
    np.testing.assert_array_equal(results, [job(*args) for job, args, _ in jobs])


@pytest.mark.skipif(sys.platform != "linux", reason="forks are safe on Linux only")
def test_a_forked_child_has_threads_of_its_own():
    code = """
import multiprocessing, threading
from skdeblur._backend.kernels import threads

def child():
    return work(), threading.active_count()

threads._cores = lambda: 2
expected = work()
with multiprocessing.get_context("fork").Pool(1) as pool:
    result, count = pool.apply_async(child).get(300)
print(np.array_equal(result, expected), count)
"""
    assert run(WORK + code) == "True 2"


def test_importing_loads_nothing_heavy():
    code = "import sys, skdeblur; print({'numba', 'sklearn', 'scipy', 'skimage'} & {*sys.modules})"
    assert run(code) == "set()"


def test_the_drop_ins_do_without_scikit_learn():
    assert run("import sys, skdeblur.restoration; print('sklearn' in sys.modules)") == "False"


def test_a_second_process_compiles_nothing():
    exec(WORK + "work()", {})
    code = """
from skdeblur._backend.kernels.jit import on_first_compile
with on_first_compile(lambda: print("compiled")):
    work()
slow = {"numba.np.arraymath", "scipy.linalg", "scipy.sparse", "sklearn", "matplotlib"}
print(*slow & {*sys.modules})
"""
    assert run("import sys" + WORK + code) == ""


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache is not set by a variable")
def test_an_install_with_nowhere_to_cache_still_runs(tmp_path):
    package = tmp_path / "skdeblur"
    source = Path(skdeblur.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder should go stops root too, which permissions would not.
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    nowhere = str(package / "__pycache__" / "cache")
    code = """
import numpy as np, skdeblur
from skdeblur._backend.kernels.jit import on_first_compile
with on_first_compile(lambda: print("compiled")):
    sharp = skdeblur.deblur(np.full((20, 20), 3.0), skdeblur.psf.box(3), method="pbb")
print(np.allclose(sharp, 3), skdeblur.__file__)
"""
    before = sorted(tmp_path.rglob("*"))
    printed = run(code, tmp_path, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=nowhere)
    assert printed == f"compiled\nTrue {package / '__init__.py'}"
    assert sorted(tmp_path.rglob("*")) == before


def test_a_first_call_says_why_it_waits_and_any_vector_width_gives_the_same(tmp_path):
    """Processors with and without AVX-512 get other code. LLVM can make either run here."""
    code = """
import logging, sys
from skdeblur._backend.kernels import simd
simd.VECTOR_BYTES = 96 - simd.VECTOR_BYTES
logging.lastResort = logging.StreamHandler(sys.stdout)
"""
    printed = run(code + WORK + "np.save('other', work())", tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert printed == "skdeblur: compiling for this machine; later runs start sooner"
    exec(WORK, names := {})
    np.testing.assert_allclose(np.load(tmp_path / "other.npy"), names["work"](), atol=1e-5)
