"""The task graph that applies a function to each tile of a Dask array."""

import math
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.array.overlap import overlap

from .._backend.kernels.threads import thread_count, thread_limit
from .._model import Observation
from .._typing import Array, Shape
from ..noise._sampling import block_shape
from .grid import LARGEST_TILE, Grid

#: Takes a tile with its overlap, the index of its image and its position in that. It is pickled.
Work = Callable[[Observation, Shape, Shape], Array]


def map_tiles(work: Work, images: Observation, grid: Grid) -> Any:
    """What `work` makes of the tiles of (*leading, channels, *space), as one lazy array."""
    values, ndim = images.pixels, len(grid.sizes)
    # Small images that are not cut share a task.
    most = 1 if grid.count > 1 else max(LARGEST_TILE // math.prod(values.shape[-ndim - 1 :]), 1)
    batch = block_shape(values.chunksize[: -ndim - 1], most)
    tiles = images.apply(lambda layer: layer.rechunk((*batch, -1, *grid.sizes)))
    threads = max(thread_count() // tiles.pixels.npartitions, 1)
    chunks = tiles.pixels.chunks
    if grid.count > 1:
        depth = dict(enumerate(grid.overlap, values.ndim - ndim))
        ends = {axis: "periodic" if grid.wraps and n else "none" for axis, n in depth.items()}
        tiles = tiles.apply(lambda layer: overlap(layer, depth, ends, allow_rechunk=False))
    return da.map_blocks(
        partial(_on_block, work, images.apply(lambda _: None), grid, batch, threads),
        *tiles.arrays,
        chunks=chunks,
        meta=np.empty((0,) * values.ndim, images.dtype),
        name=f"deblur-{uuid.uuid4().hex}",
    )


def _on_block(
    work: Work,
    bare: Observation,
    grid: Grid,
    batch: Shape,
    threads: int,
    *arrays: Any,
    block_id: Shape = (),
) -> Array:
    """`bare` is the observation without its `arrays`, and `batch` a full block's leading axes."""
    block, rank = bare.with_arrays(*arrays), len(batch)
    leading, position = block.pixels.shape[:rank], block_id[rank + 1 :]
    first = np.multiply(block_id[:rank], batch)
    done = []
    with thread_limit(threads):
        for index in np.ndindex(leading):
            tile = work(block.cut(index), tuple((first + index).tolist()), position)
            done.append(tile[:, *grid.core(position)])
    return np.stack(done).reshape(*leading, *done[0].shape)
