import numpy as np
import pytest
from skimage import data

da = pytest.importorskip("dask.array")


@pytest.fixture(scope="session")
def scene():
    """Quarters that are busy, flat, and in between, so that tiles are not alike."""
    ramp = np.linspace(80, 100, 256) * np.ones((256, 1))
    quarters = [
        [data.camera()[50:306, 100:356], ramp],
        [data.gravel()[:256, :256], data.moon()[:256, :256]],
    ]
    return (np.block(quarters) / 255).astype(np.float32)


@pytest.fixture
def small_tiles(monkeypatch):
    """Let small images be cut, so that tests are quick."""
    monkeypatch.setattr("skdeblur._pipeline.lazy.SMALLEST_TILE", 16)
    monkeypatch.setattr("skdeblur._pipeline.lazy.LARGEST_TILE", 16)


@pytest.fixture
def watched():
    """Wrap an array in chunks, with the list of those that were read."""

    def watch(array, chunks):
        read = []

        def note(block, block_id=None):
            read.append(block_id)
            return block

        lazy = da.from_array(array, chunks, name=False) if isinstance(array, np.ndarray) else array
        return lazy.map_blocks(note, meta=lazy._meta, name=f"watched-{id(read)}"), read

    return watch
