"""How the time and the memory of every method grow."""

import tracemalloc
from functools import partial

from common import cut_short, ms, number, observe, seconds, size, table
from solvers import GAUSSIAN

import skdeblur
from skdeblur._apps.settings import estimator_class
from skdeblur._methods.registry import METHODS

SMALL, TENFOLD, MEDIUM, LARGE = (640, 640), (2024, 2024), (2048, 2048), (4096, 4096)
#: For the default: on either side of the size from which it works in tiles.
UNTILED, TILED = (1600, 1600), (5060, 5060)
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
    """The peak of what a call allocates, in float32 copies of the image."""
    tracemalloc.start()
    run(image, method, **params)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (4 * image.size)


def time_by_size():
    rows = []
    for methods, shapes in [(["auto"], (UNTILED, TILED)), (METHODS, (SMALL, TENFOLD))]:
        images = [observe(shape, GAUSSIAN)[0] for shape in shapes]
        for method in methods:
            run(images[0], method)
            small, large = (seconds(partial(run, x, method), 0.7) for x in images)
            growth = number(large / small)
            rows.append([method, " to ".join(map(size, shapes)), ms(small), ms(large), growth])
    table(
        "Ten times the pixels",
        "A whole float32 call with the method's defaults, and a Gaussian of 13 taps. In the first "
        "row, the larger image is restored in tiles.",
        ["Method", "Sizes", "Small, ms", "Large, ms", "Ratio"],
        rows,
    )


def memory():
    small = observe((160, 160), GAUSSIAN)[0]
    images, rows = {shape: observe(shape, GAUSSIAN)[0] for shape in (MEDIUM, LARGE)}, []
    for method in METHODS:
        stops = {"callback": forget_set_up, **endless(method)}
        run(small, method, max_iter=SHORT, **stops)
        short, long = (copies(small, method, max_iter=n, **stops) for n in (SHORT, LONG))
        growth = f"{long - short:+.1f}"
        for shape in images if method == "auto" else [MEDIUM]:
            rows.append([method, size(shape), f"{copies(images[shape], method):.1f}", growth])
    table(
        "Peak memory",
        "In float32 copies of the image, the result included, by ``tracemalloc``: a call with the "
        f"method's defaults, and what {LONG} steps take more than {SHORT} at {size(small.shape)} "
        "with the stopping rules off.",
        ["Method", "Image", "Copies", "Growth"],
        rows,
    )


def main():
    time_by_size()
    memory()


if __name__ == "__main__":
    main()
