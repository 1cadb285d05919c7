"""Two workers in processes of their own, on the loopback address."""

import dask.array as da
import numpy as np
import psutil
import pytest

from skdeblur import datasets, deblur, io, psf
from skdeblur._apps.cli import main

distributed = pytest.importorskip("distributed")
KERNEL = psf.gaussian(1.0)


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        silence_logs=50,
    ) as running:
        yield running


@pytest.fixture(scope="module")
def blurred(scene):
    return datasets.blur(np.tile(scene, (1, 2)), KERNEL, noise_level=0.01, rng=0)


@pytest.mark.costly
def test_the_command_line_uses_the_workers(cluster, blurred, tmp_path, capsys):
    source, target = tmp_path / "in.tif", tmp_path / "out.zarr"
    io.write(source, blurred)
    flags = ["--psf", "gaussian:1", "--method", "wiener", "--scheduler", cluster.scheduler_address]
    before = cluster.scheduler.n_tasks
    assert main(["restore", str(source), "-o", str(target), *flags]) == 0
    assert cluster.scheduler.n_tasks > before
    assert "100%" in capsys.readouterr().err
    np.testing.assert_array_equal(io.read(target), deblur(blurred, KERNEL, method="wiener"))


@pytest.mark.costly
def test_the_result_is_the_same_when_a_worker_is_lost(cluster, blurred):
    lazy = deblur(da.from_array(blurred[:256], 256), KERNEL)
    expected = lazy.compute(scheduler="threads")
    with distributed.Client(cluster, set_as_default=False) as client:
        running = client.persist(lazy)
        tiles = distributed.futures_of(running)
        first = next(distributed.as_completed(tiles, loop=client.loop))
        first.result()
        (address, *_) = client.who_has([first])[first.key]
        (nanny,) = [n for n in cluster.workers.values() if n.worker_address == address]
        psutil.Process(nanny.pid).kill()  # along with the tiles that it holds
        np.testing.assert_array_equal(client.compute(running).result(), expected)
        assert address not in client.nthreads()
