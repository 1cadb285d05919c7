"""``skdeblur demo``."""

import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from skimage import data, metrics, restoration

from ... import datasets
from ..._estimators.function import deblur
from ..._typing import Array
from ...io._atomic import check_destination
from ...plotting import plot_before_after
from ...psf import from_spec
from .messages import say
from .paths import check_figure_name, write_figure

_SPEC = "motion:length=17,angle=30"
_NOISE = 0.01  # of the range: usual in a photograph, and enough to show ringing
_MARK = {"Title": "skdeblur demo"}


def run(args: Namespace) -> int:
    check_figure_name(path := args.output)
    overwrite = args.overwrite or _is_earlier_demo(path)
    check_destination(path, overwrite)
    kernel, scene = from_spec(_SPEC), data.astronaut().astype(np.float32) / 255
    how: Any = {"boundary": "unknown", "noise_level": _NOISE, "channel_axis": -1, "rng": 0}
    blurred, sharp = datasets.blur(scene, kernel, **how, return_sharp=True)

    def psnr(image: Array) -> float:
        return metrics.peak_signal_noise_ratio(sharp, np.clip(image, 0, 1), data_range=1)

    def lucy(plane: Array) -> Array:
        return restoration.richardson_lucy(np.maximum(plane, 0), kernel)

    def wiener(plane: Array) -> Array:
        return restoration.unsupervised_wiener(plane, kernel, rng=0)[0]

    def by_channel(function: Callable[[Array], Array]) -> Array:
        """Run a function of grey images. Without the padding it would ring at the border."""
        margin, planes = 2 * max(kernel.shape), np.moveaxis(blurred, -1, 0)
        padded = (np.pad(one, margin, "linear_ramp", end_values=one.mean()) for one in planes)
        return np.dstack(list(map(function, padded)))[margin:-margin, margin:-margin]

    found = deblur(blurred, return_result=True)  # the first call also loads the compiled code
    runs = {
        "skdeblur deblur, with no PSF": _timed(deblur, blurred),
        "skdeblur deblur": _timed(deblur, blurred, kernel),
        "scikit-image richardson_lucy": _timed(by_channel, lucy),
        "scikit-image unsupervised_wiener": _timed(by_channel, wiener),
    }
    height, width, _ = blurred.shape
    print(f"The astronaut, {width} x {height} RGB, with {_SPEC} and {_NOISE:.0%} noise")
    print(f"{found.findings[0]}\n")
    print(f"{'':34}{'PSNR':>8}{'time':>10}\n{'blurred':34}{psnr(blurred):5.2f} dB")
    for name, (image, seconds) in runs.items():
        print(f"{name:34}{psnr(image):5.2f} dB{seconds:8.2f} s")
    print(
        "\nThe last three are given the true PSF. All run with their defaults;\n"
        "scikit-image gets a padded image, which helps it.",
        flush=True,
    )

    best = max(list(runs)[2:], key=lambda name: psnr(runs[name][0]))
    panels = {
        "Blurred": blurred,
        "scikit-image with the PSF": runs[best][0],
        "skdeblur with no PSF": found.image,
    }
    first, second, third = (np.clip(image, 0, 1) for image in panels.values())
    titles = [f"{name}, {psnr(image):.1f} dB" for name, image in panels.items()]
    figure = plot_before_after(
        first, second, sharp=third, psf=found.psf, titles=titles, figure=Figure()
    )
    write_figure(path, figure, overwrite, metadata=_MARK if path.suffix.lower() == ".png" else None)
    say(f"wrote {path}")
    return 0


def _is_earlier_demo(path: Path) -> bool:
    """Only such a file is replaced unasked."""
    if path.is_file():
        with suppress(OSError, Image.DecompressionBombError), Image.open(path, "r", ["PNG"]) as png:
            return _MARK.items() <= png.info.items()
    return False


def _timed(function: Callable[..., Array], *args: object) -> tuple[Array, float]:
    start = time.perf_counter()
    return function(*args), time.perf_counter() - start
