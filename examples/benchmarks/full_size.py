"""A photograph and a stack of the size that people have, beside scikit-image.

Each job runs in a process of its own, so that its peak memory is its own too.
"""

import multiprocessing
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from common import NOISE, number, ratio, size, table
from scipy import ndimage
from skimage import data, restoration
from skimage import io as skimage_io

from skdeblur import datasets, deblur, io, operators, psf
from skdeblur._apps.cli import main as command

PHOTOGRAPH, STACK = (3000, 4000), (64, 1024, 1024)
DEFOCUS, FOCUS = "disk:4", psf.gaussian((2.0, 1.5, 1.5), ndim=3)
SHAKEN = {"by day": {}, "at night, with 600 lamps": {"lamps": 600}, "rolling 0.7°": {"roll": 0.7}}
#: scikit-image would take minutes for its default of steps on the stack, which all cost the same.
DEFAULT_STEPS, TIMED_STEPS = 50, 10


def patchwork(shape):
    """Bundled colour pictures at their own resolution."""
    pictures = [data.astronaut(), data.coffee(), data.rocket(), data.immunohistochemistry()]
    picks = np.random.default_rng(0).integers(len(pictures), size=[-(-n // 400) for n in shape])
    rows = [np.hstack([pictures[i][:400, :400] for i in row]) for row in picks]
    return np.vstack(rows)[: shape[0], : shape[1]]


def grains(shape):
    """Bright bodies on a dim ground, from 0 to 1."""
    field = np.random.default_rng(0).standard_normal([n // 4 for n in shape], np.float32)
    field = ndimage.gaussian_filter(field, 1.2)
    for axis in range(len(shape)):
        field = ndimage.uniform_filter1d(field.repeat(4, axis), 4, axis)
    return np.where(field > 0.12, np.float32(0.8), np.float32(0.1))


def write_photograph(folder, name, shape):
    sharp = patchwork(shape)
    blurred = datasets.blur(sharp, psf.from_spec(DEFOCUS), noise_level=2, rng=0, channel_axis=-1)
    io.write(folder / f"{name}.jpg", blurred.clip(0, 255), dtype=np.uint8)
    return sharp


def shakes(shape, roll):
    """A 5x7 grid of the PSFs of one path of a hand, which also rolls by so many degrees."""
    steps = np.random.default_rng(0).standard_normal((200, 3))
    path = ndimage.gaussian_filter1d(steps, 20, axis=0).cumsum(axis=0)
    down, right, angle = ((path - path.mean(0)) / np.ptp(path, 0) * (25, 25, np.radians(roll))).T
    grid, taps = np.zeros((5, 7, 71, 71)), np.arange(-35, 36)[:, None]
    for cell in np.ndindex(5, 7):
        y, x = (np.add(cell, 0.5) / (5, 7) - 0.5) * shape
        rows, columns = (
            (1 - abs(taps - move)).clip(0) for move in (down - angle * x, right + angle * y)
        )
        grid[cell] = rows @ columns.T / len(path)
    return grid


def write_shaken(folder, name, shape, lamps=0, roll=0.0):
    """Blurred in light. With lamps it is night, and they are 20 to 150 times as bright as white."""
    light, rng = (patchwork(shape) / np.float32(255)) ** 2.2, np.random.default_rng(0)
    light *= 0.25 if lamps else 1
    for y, x in rng.integers(np.subtract(shape, 4), size=(lamps, 2)):
        light[y : y + 4, x : x + 4] = rng.uniform(20, 150) * rng.uniform(0.5, 1, 3)
    grid = shakes(shape, roll)
    blur = operators.SpaceVariant(grid if roll else grid[:1, :1], shape, boundary="reflect")
    blurred = datasets.blur(light, blur, channel_axis=-1).clip(0) ** (1 / 2.2)
    blurred += rng.normal(0, 0.006, blurred.shape)
    io.write(folder / f"{name}.jpg", 255 * blurred.clip(0, 1), dtype=np.uint8, overwrite=True)
    return np.uint8(np.round(255 * light.clip(0, 1) ** (1 / 2.2)))


def write_stack(folder, name, shape):
    sharp = grains(shape)
    np.save(folder / f"{name}.npy", datasets.blur(sharp, FOCUS, noise_level=NOISE, rng=0).clip(0))
    return sharp


def our_photograph(spec, source, target):
    if status := command(["restore", str(source), "-o", str(target), "--psf", spec, "--overwrite"]):
        raise SystemExit(status)


def their_photograph(source, target):
    image, kernel = skimage_io.imread(source) / np.float32(255), psf.from_spec(DEFOCUS)
    channels = [restoration.richardson_lucy(image[..., i], kernel) for i in range(3)]
    skimage_io.imsave(target, (255 * np.dstack(channels)).round().astype(np.uint8))


def our_stack(source, target):
    np.save(target, deblur(np.load(source), FOCUS))


def their_stack(source, target):
    np.save(target, restoration.richardson_lucy(np.load(source), FOCUS, TIMED_STEPS))


def watched(job, source, target):
    """The seconds of a warm job, and by how many bytes it raises the resident memory."""
    warnings.simplefilter("ignore")
    job(source.with_stem("small"), target)
    process, done = psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            seen.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    job(source, target)
    done.set()
    return time.perf_counter() - start, max(seen) - seen[0]


def measured(job, source):
    """As `watched`, in a new process. The result is written beside the source, as "out"."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(watched, job, source, source.with_stem("out")).result()


def psnr_of(path, sharp):
    peak = 255 if sharp.dtype == np.uint8 else 1
    errors = (
        np.mean((a.astype(float) - b) ** 2) for a, b in zip(io.read(path), sharp, strict=True)
    )
    return f"{10 * np.log10(peak**2 / np.mean(list(errors))):.2f}"


def compare(source, sharp, theirs, ours):
    """Rows for the input, for scikit-image's job, and for each of ours."""
    rows, target, times = (
        [["blurred", "", "", psnr_of(source, sharp), "", ""]],
        source.with_stem("out"),
        [],
    )
    for name, job in (theirs | ours).items():
        seconds, peak = measured(job, source)
        times.append(seconds * (DEFAULT_STEPS / TIMED_STEPS if job is their_stack else 1))
        peak -= sharp.nbytes * (source.suffix == ".npy")  # the input is the caller's
        copies, is_ours = peak / (4 * sharp.size), name in ours
        memory = [number(peak / 1e9), f"{copies:.1f}"]
        speed = ratio(times[0], times[-1]) if is_ours else ""
        rows.append([name, number(times[-1]), speed, psnr_of(target, sharp), *memory])
    return rows


def main():
    header = ["", "Seconds", "As fast", "PSNR, dB", "Memory, GB", "Copies"]
    memory = "Memory is the rise of the resident peak, also in float32 copies of the image."
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_photograph(folder, "small", (400, 400))
        ours = {
            "``skdeblur restore --psf``": partial(our_photograph, DEFOCUS),
            "``skdeblur restore``, no PSF": partial(our_photograph, "auto"),
        }
        sharp = write_photograph(folder, "large", PHOTOGRAPH)
        rows = compare(folder / "large.jpg", sharp, {"scikit-image": their_photograph}, ours)
        table(
            "A photograph from file to file",
            f"A {size(PHOTOGRAPH[::-1])} colour JPEG under a disk of radius 4, to a JPEG. "
            "scikit-image runs ``imread``, ``richardson_lucy`` with its defaults and the true PSF "
            f"on each channel in float32, and ``imsave``. {memory}",
            header,
            rows,
        )
        shaken = []
        for label, how in SHAKEN.items():
            write_shaken(folder, "large", PHOTOGRAPH, **how)
            seconds, peak = measured(partial(our_photograph, "auto"), folder / "large.jpg")
            shaken.append(
                [label, number(seconds), ratio(float(rows[1][1]), seconds), number(peak / 1e9)]
            )
        table(
            "Shaken photographs from file to file",
            "``skdeblur restore`` with nothing given, on JPEGs of that size whose light was "
            "blurred by a hand's path of 25 pixels. The speed is against scikit-image above.",
            ["", "Seconds", "As fast", "Memory, GB"],
            shaken,
        )
        write_stack(folder, "small", (32, 64, 64))
        sharp = write_stack(folder, "large", STACK)
        theirs, ours = {"scikit-image": their_stack}, {"``deblur``": our_stack}
        table(
            "A stack",
            f"{size(STACK)} float32 voxels under a Gaussian of {size(FOCUS.shape)} taps, from one "
            f"NPY file to another. scikit-image's ``richardson_lucy`` takes {TIMED_STEPS} steps, "
            f"and its time is scaled to its default of {DEFAULT_STEPS}. {memory} The input "
            "does not count.",
            header,
            compare(folder / "large.npy", sharp, theirs, ours),
        )


if __name__ == "__main__":
    main()
