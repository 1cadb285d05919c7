"""How the time and the memory of every method grow."""

import math
import tracemalloc
from functools import partial

from common import cut_short, flag, ms, number, observe, seconds, size, table
from solvers import GAUSSIAN

import skdeblur
from skdeblur._classes import estimator_class
from skdeblur._engine.registry import METHODS

SMALL, TENFOLD, LARGE = (640, 640), (2024, 2024), (4096, 4096)
SHORT, LONG = 20, 60


def run(image, method, **params):
    with cut_short():
        skdeblur.deblur(image, GAUSSIAN, method=method, **params)


def endless(method):
    """The parameters that turn its stopping rules off."""
    known = estimator_class(method)().get_params()
    return {name: off for name, off in [("tau", None), ("epsilon", 0)] if name in known}


def forget_set_up(state):
    """On a small image the noise estimate sets the peak, and would hide a growth."""
    if state.n_iter == 1:
        tracemalloc.reset_peak()


def copies(image, method, **params):
    """The peak of what a call allocates, in float32 copies of the padded image."""
    padded = math.prod(n + k - 1 for n, k in zip(image.shape, GAUSSIAN.shape, strict=True))
    tracemalloc.start()
    run(image, method, **params)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (4 * padded)


def time_by_size():
    images, rows = [observe(shape, GAUSSIAN)[0] for shape in (SMALL, TENFOLD)], []
    for method in METHODS:
        run(images[0], method)
        small, large = (seconds(partial(run, x, method), 0.7) for x in images)
        rows.append([method, ms(small), ms(large), flag(number(large / small), large > 14 * small)])
    table(
        "Ten times the pixels",
        "A whole float32 call with the method's defaults, and a Gaussian of 13 taps.",
        ["Method", f"{size(SMALL)}, ms", f"{size(TENFOLD)}, ms", "Ratio"],
        rows,
    )


def memory():
    small, large = (observe(shape, GAUSSIAN)[0] for shape in ((160, 160), LARGE))
    rows = []
    for method in METHODS:
        stops = {"callback": forget_set_up, **endless(method)}
        run(small, method, max_iter=SHORT, **stops)
        short, long = (copies(small, method, max_iter=n, **stops) for n in (SHORT, LONG))
        peak = copies(large, method)
        growth = flag(f"{long - short:+.1f}", long - short > 1)
        rows.append([method, flag(f"{peak:.1f}", peak >= 24), growth])
    table(
        "Peak memory",
        "In float32 copies of the padded image, by ``tracemalloc``: a call with the method's "
        f"defaults at {size(LARGE)}, and what {LONG} steps take more than {SHORT} at "
        f"{size(small.shape)} with the stopping rules off.",
        ["Method", "Copies", "Growth"],
        rows,
    )


def main():
    time_by_size()
    memory()


if __name__ == "__main__":
    main()
