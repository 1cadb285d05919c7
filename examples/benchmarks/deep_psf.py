"""Widefield stacks under a PSF that is deeper than they are, beside scikit-image.

python examples/benchmarks/deep_psf.py                    a simulated stack
python examples/benchmarks/deep_psf.py STACK PSF ...      your own; a PSF is a file or a spec
"""

import argparse
import math
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from common import in_turns, number, ratio, size, table
from scipy import ndimage
from skimage import restoration

from skdeblur import datasets, deblur, io, psf

STACK, OPTICS = (32, 96, 96), (1.4, 0.52, (0.25, 0.1))
STEPS = 50


def simulated():
    """A mottled nucleus, whose real PSF has an aberration that the given one lacks."""
    rng = np.random.default_rng(0)
    radius = np.linalg.norm(
        np.meshgrid(*(np.linspace(-1, 1, n) for n in STACK), indexing="ij"), axis=0
    )
    mottle = ndimage.gaussian_filter(rng.standard_normal(STACK), (1, 2, 2))
    sharp = 5000 * (radius < 0.7) * np.exp(0.4 * mottle / mottle.std())
    real = psf.widefield(*OPTICS, sample_index=1.4, depth=3, like=STACK)
    counts = rng.poisson(100 + datasets.blur(sharp, real, boundary="zero"))
    return "simulated", counts, psf.widefield(*OPTICS)


def read(stack, source):
    kernel = io.read(source) if Path(source).is_file() else psf.from_spec(source)
    return Path(stack).stem, io.read(stack), kernel


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def row(name, stack, kernel):
    stack, kernel = stack.astype(np.float32), (kernel / kernel.sum()).astype(np.float32)
    lucy = partial(restoration.richardson_lucy, stack, kernel, clip=False)
    default = partial(deblur, stack, kernel)
    default()  # may compile
    ours, theirs = in_turns(default, partial(lucy, STEPS), turns=2)
    copy = 4 * math.prod(n + k - 1 for n, k in zip(stack.shape, kernel.shape, strict=True))
    copies = (f"{peak_bytes(call) / copy:.1f}" for call in (default, partial(lucy, 2)))
    return [name, size(stack.shape), size(kernel.shape), number(ours), ratio(theirs, ours), *copies]


def main(cases=()):
    table(
        "A widefield stack under a deep PSF",
        f"``deblur`` with nothing tuned, beside {STEPS} steps of scikit-image's "
        "``richardson_lucy`` with the same PSF. They take turns, in float32. Peak memory is by "
        "``tracemalloc``, in float32 copies of the padded stack, which is stack + PSF − 1 along "
        "each axis.",
        ["Stack", "Shape", "PSF", "Seconds", "Faster", "Copies", "scikit-image's"],
        [row(*case) for case in cases or [simulated()]],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("pairs", nargs="*", metavar="STACK PSF")
    pairs = parser.parse_args().pairs
    if len(pairs) % 2:
        parser.error(f"{pairs[-1]} has no PSF; give a file or a spec after each stack")
    main(list(map(read, pairs[::2], pairs[1::2])))
