"""Files that are restored in tiles: on which scheduler, and the progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...io._formats import require
from .messages import say

_CONNECT_SECONDS = 10  # long for a live scheduler, short for a mistyped address
_LOG_SECONDS = 30  # between progress lines in a log file


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    distributed = require("distributed", "dask", "Clusters")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"Cannot reach a Dask scheduler at {address!r}, which should be like "
            f"tcp://HOST:8786: {error}"
        ) from None
    import dask

    with client, dask.config.set(scheduler=client):
        if not client.nthreads():
            say("the cluster has no workers yet; waiting")
        yield client


@contextmanager
def scheduled(client: Any) -> Iterator[None]:
    """Compute on the cluster or on this machine's threads, and count the finished chunks."""
    import dask
    from dask.callbacks import Callback
    from dask.core import flatten
    from tqdm import tqdm

    from ..._backend.kernels.threads import thread_count

    threads = thread_count()

    def compute(graph: Any, keys: Any, **options: Any) -> Any:
        wanted = set(flatten(keys))
        pause = 0.1 if sys.stderr.isatty() else _LOG_SECONDS
        with tqdm(total=len(wanted), unit=" tiles", mininterval=pause, smoothing=0) as bar:
            if client is None:
                with Callback(posttask=lambda key, *_: bar.update(key in wanted)):
                    return dask.threaded.get(graph, keys, num_workers=threads, **options)
            from distributed import as_completed

            futures = client.get(graph, keys, sync=False)
            for future in as_completed(list(flatten(futures)), loop=client.loop):
                future.result()  # a failed tile ends the run at once
                bar.update()
            return client.gather(futures)

    with dask.config.set(scheduler=compute):
        yield
