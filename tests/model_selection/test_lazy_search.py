"""DeblurSearch on Dask arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage import data

from skdeblur import Wiener, datasets, psf
from skdeblur.model_selection import DeblurSearch
from skdeblur.operators import Convolution

da = pytest.importorskip("dask.array")

KERNEL = psf.disk(2)
SHARP = data.camera()[80:144, 180:244].astype(np.float32)
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=3, rng=0)
WEIGHTS = {"nu": [1e-5, 1e-2, 10]}


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr("skdeblur.noise._sampling._PATCH_PIXELS", 4 * 48**2)
    monkeypatch.setattr("skdeblur._tiling.samples.SAMPLED_PIXELS", 4 * 48**2)
    monkeypatch.setattr("skdeblur._tiling.samples.SMALLEST_TILE", 48**2)


@pytest.mark.parametrize("with_original", [False, True])
def test_most_of_a_large_array_is_never_read(small_samples, with_original):
    read = set()

    def mosaic(tile):
        def block(block_id):
            read.add(block_id)
            return tile

        return da.map_blocks(block, chunks=[(64,) * 20] * 2, meta=tile[:0], name=str(id(tile)))

    X, y = mosaic(BLURRED), mosaic(SHARP) if with_original else None
    search = DeblurSearch(Wiener(Convolution(KERNEL, X.shape)), WEIGHTS).fit(X, y)
    assert search.best_index_ == 1
    assert len(read) < 20
    assert isinstance(search.restore(), da.Array)


@pytest.mark.parametrize("y", [None, SHARP[None], [da.from_array(SHARP)]], ids=type)
def test_a_small_one_scores_as_in_memory(y):
    bounds = (0, np.full(SHARP.shape, 200))
    search = DeblurSearch(Wiener(KERNEL, bounds=bounds), WEIGHTS)
    in_memory, lazy = (
        search.fit(X, y).cv_results_["mean_test_score"]
        for X in (BLURRED[None], da.from_array(BLURRED[None], 32))
    )
    assert_allclose(lazy, in_memory)
