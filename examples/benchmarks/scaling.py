"""How the time and the memory of every method grow."""

import math
import tracemalloc
from functools import partial

from common import flag, ms, number, observe, seconds, size, table
from solvers import GAUSSIAN, run_for

from skdeblur._estimators.registry import METHODS, estimator_class

SMALL, TENFOLD, LARGE = (640, 640), (2024, 2024), (4096, 4096)
STEPS = 6


def run_exactly(image, method, steps):
    """Run `method` with every stopping rule off that it has."""
    known = estimator_class(method)().get_params()
    never = {name: off for name, off in [("tau", None), ("epsilon", 0)] if name in known}
    return run_for(image, GAUSSIAN, method, steps, return_result=True, **never)


def copies(image, method, steps):
    """The peak of what a call allocates, in float32 copies of the padded image."""
    padded = math.prod(n + k - 1 for n, k in zip(image.shape, GAUSSIAN.shape, strict=True))
    tracemalloc.start()
    run_exactly(image, method, steps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (4 * padded)


def time_by_size():
    images, rows = [observe(shape, GAUSSIAN)[0] for shape in (SMALL, TENFOLD)], []
    for method in METHODS:
        run_exactly(images[0], method, STEPS)
        small, large = (seconds(partial(run_exactly, x, method, STEPS), 1) for x in images)
        rows.append([method, ms(small), ms(large), flag(number(large / small), large > 14 * small)])
    table(
        "Ten times the pixels",
        f"A whole float32 call of at most {STEPS} steps, with a Gaussian of 13 taps.",
        ["Method", f"{size(SMALL)}, ms", f"{size(TENFOLD)}, ms", "Ratio"],
        rows,
    )


def memory():
    small, large = (observe(shape, GAUSSIAN)[0] for shape in ((256, 256), LARGE))
    rows = []
    for method in METHODS:
        run_exactly(small, method, 20)
        short, long = (copies(small, method, steps) for steps in (20, 80))
        peak = copies(large, method, STEPS)
        growth = flag(f"{long - short:+.1f}", long - short > 1)
        rows.append([method, flag(f"{peak:.1f}", peak >= 24), growth])
    table(
        "Peak memory",
        f"In float32 copies of the padded image, by ``tracemalloc``: a call of {STEPS} steps at "
        f"{size(LARGE)}, and what 80 steps take more than 20 at {size(small.shape)}.",
        ["Method", "Copies", "Growth"],
        rows,
    )


def main():
    time_by_size()
    memory()


if __name__ == "__main__":
    main()
