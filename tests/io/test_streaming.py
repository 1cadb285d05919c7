import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster

from skdeblur import io

LAYOUTS = [
    {},
    {"byteorder": ">", "bigtiff": True},
    {"rowsperstrip": 7, "compression": "lzw", "predictor": True},
    {"tile": (16, 32)},
    {"tile": (16, 16), "compression": "zlib", "byteorder": ">"},
]
KINDS = [
    ((45, 50), {}),
    ((45, 50, 3), {"photometric": "rgb"}),
    ((2, 3, 45, 50), {"photometric": "rgb", "planarconfig": "separate"}),
    ((2, 5, 45, 50), {"ome": True}),
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("shape", "kind"), KINDS)
def test_lazy_tiff_is_read_in_parts(tmp_path, rng, monkeypatch, shape, kind, layout):
    image = rng.integers(0, 60000, shape, np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", image, **kind, **layout)
    monkeypatch.delattr("skdeblur.io._tiff.read")
    for chunks in (None, tuple(n // 2 + 1 for n in shape)):
        lazy = pickle.loads(pickle.dumps(io.read(tmp_path / "a.tif", lazy=True, chunks=chunks)))
        np.testing.assert_array_equal(lazy.compute(), image, strict=True)
        np.testing.assert_array_equal(lazy[1, ::-3].compute(), image[1, ::-3])


def test_lazy_jpeg_tiles_and_scattered_pages(tmp_path, rng):
    image = rng.integers(0, 255, (2, 45, 50, 3), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", image, tile=(16, 16), compression="jpeg")
    for page in image:
        tifffile.imwrite(tmp_path / "b.tif", page, append=True, metadata=None)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(io.read(path, lazy=True, chunks=20), tifffile.imread(path))


@pytest.mark.parametrize("suffix", [".zarr", ".npy", ".png", ".fits"])
def test_other_formats_are_lazy_too(tmp_path, rng, suffix):
    image = rng.integers(0, 60000, (45, 50), np.uint16)
    io.write(tmp_path / f"a{suffix}", da.from_array(image, 20))
    lazy = io.read(tmp_path / f"a{suffix}", lazy=True, chunks=30)
    assert lazy.chunksize == (30, 30)
    np.testing.assert_array_equal(lazy.compute(), image, strict=True)


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_uneven_chunks_are_computed_once_and_clipping_is_counted(tmp_path, suffix):
    image, calls = np.arange(300.0).reshape(3, 10, 10), []
    lazy = da.from_array(image, ((1, 2), (2, 5, 3), (9, 1)))
    lazy = lazy.map_blocks(lambda block: calls.append(1) or block, meta=image[:0, :0, :0])
    with pytest.warns(UserWarning, match="44 values"):
        io.write(tmp_path / f"a{suffix}", lazy, dtype=np.uint8, axes="ZYX")
    assert len(calls) == lazy.npartitions
    np.testing.assert_array_equal(io.read(tmp_path / f"a{suffix}"), image.clip(0, 255))
    assert io.read_info(tmp_path / f"a{suffix}").axes == "ZYX"


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_disk_to_disk_holds_a_few_chunks(tmp_path, suffix):
    image = np.ones((2048, 2048), np.float32)
    io.write(tmp_path / "a.tif", image)
    io.write(tmp_path / f"warm{suffix}", io.read(tmp_path / "a.tif", lazy=True)[:9])
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        io.write(tmp_path / f"b{suffix}", io.read(tmp_path / "a.tif", lazy=True, chunks=(64, -1)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < image.nbytes / 3


def test_workers_in_other_processes_read_and_write(tmp_path, rng):
    image = rng.integers(0, 60000, (45, 50), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", image, tile=(16, 16), compression="zlib")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        for source, target in [("a.tif", "b.zarr"), ("b.zarr", "c.tif")]:
            io.write(tmp_path / target, io.read(tmp_path / source, lazy=True, chunks=20) + 1)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "c.tif"), image + 2)
