"""What can be measured in a result, and how often the default is wrong about a glowing scene."""

import warnings

import numpy as np
from common import table
from joblib import Parallel, delayed
from scipy import ndimage
from skimage import color, data

import skdeblur
from skdeblur import datasets, psf

METHODS = [
    "auto",
    "photometric",
    "richardson_lucy",
    "tv",
    "pnp",
    "wiener",
    "pbb",
    "subspace_tr",
    "lanczos_tr",
    "active_set",
    "multilevel",
    "landweber",
    "projected_gradient",
    "gpcg",
]
PICTURES = [
    "camera",
    "astronaut",
    "coins",
    "moon",
    "text",
    "cell",
    "rocket",
    "coffee",
    "retina",
    "hubble_deep_field",
]
SEEDS = range(500, 512)
MARGIN = 1.0  # dB


def between(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def points(rng, shape):
    scene, count = np.zeros(shape), int(between(rng, 5, 150))
    scene[tuple(rng.integers(0, n, count) for n in shape)] = between(rng, 0.01, 1, count)
    return ndimage.gaussian_filter(scene, rng.choice([0, 0.7, 1, 2]))


def clouds(rng, shape):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), rng.uniform(3, 12))
    return np.maximum(field / field.std() - rng.uniform(0, 1), 0) ** 2


def mixed(rng, shape):
    stars, glow = points(rng, shape), clouds(rng, shape)
    return stars / stars.max() + between(rng, 0.02, 0.3) * glow / glow.max()


def cells(rng, shape):
    return ndimage.gaussian_filter((clouds(rng, shape) > 0.2).astype(float), 0.6)


def membranes(rng, shape):
    inside = clouds(rng, shape) > 1
    return ndimage.gaussian_filter((inside & ~ndimage.binary_erosion(inside)).astype(float), 0.5)


def photograph(rng, shape):
    picture = getattr(data, rng.choice(PICTURES))()
    picture = color.rgb2gray(picture) if picture.ndim == 3 else picture / 255
    starts = [rng.integers(0, n - size + 1) for n, size in zip(picture.shape, shape, strict=True)]
    return picture[tuple(map(slice, starts, np.add(starts, shape)))]


#: name: (scene, shape, the range of its peak in photons)
KINDS = {
    "points": (points, (160, 160), (300, 1e5)),
    "points, 3-D": (points, (20, 56, 56), (300, 1e5)),
    "lines, 1-D": (points, (2000,), (300, 1e5)),
    "points on clouds": (mixed, (160, 160), (300, 1e5)),
    "clouds": (clouds, (160, 160), (30, 1e4)),
    "flat cells": (cells, (160, 160), (30, 1e4)),
    "few photons": (cells, (160, 160), (0.3, 10)),
    "photographs": (photograph, (160, 160), (10, 1e4)),
    "membranes": (membranes, (160, 160), (30, 1e4)),
}


def exposure(kind, seed):
    """The image, its PSF and the scene, through a camera with a gain, an offset and read noise."""
    draw, shape, peaks = KINDS[kind]
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    scene, peak = draw(rng, shape), between(rng, *peaks)
    scene = peak * (scene / scene.max() + between(rng, 1e-3, 0.03))
    kernel = psf.gaussian(tuple(rng.uniform(1.2, 2.6, len(shape))))
    if len(shape) == 2:
        kernel = [kernel, psf.moffat(rng.uniform(2, 3.5)), psf.disk(rng.uniform(2, 4))][seed % 3]
    counts = rng.poisson(datasets.blur(scene, kernel).clip(0))
    counts = counts + rng.normal(0, rng.uniform(0, 3) * (peak > 10), shape)
    gain, offset = between(rng, 0.3, 5), rng.choice([0, 100, 2000])
    return (gain * counts + offset).astype(np.float32), kernel, gain * scene + offset


def choose(kind, seed):
    image, kernel, scene = exposure(kind, seed)

    def gain(restored):
        return 10 * np.log10(np.mean((image - scene) ** 2) / np.mean((restored - scene) ** 2))

    with warnings.catch_warnings(record=True, action="always") as caught:
        model = skdeblur.AutoDeblur().fit(image, kernel)
    took = model.method_ == "photometric"
    others = ["tv", "pnp"][: 1 + (image.ndim == 2)] if took else ["photometric"]
    with warnings.catch_warnings(action="ignore"):
        other = max(gain(skdeblur.deblur(image, kernel, method=name)) for name in others)
    own = gain(model.restore())
    wrong = other > own + MARGIN
    return own, took, wrong and not took, wrong and took, own < 0, bool(caught)


def spots(method):
    """Errors of the flux in per cent, of the position in pixels, and of a ratio in per cent."""
    rng, kernel = np.random.default_rng(1), psf.gaussian(2)
    grid = np.indices((32, 32)) - 16.0
    fluxes = rng.permutation(np.repeat([1e3, 1e5], 32))
    places = rng.uniform(-0.5, 0.5, (64, 2, 1, 1))
    shapes = np.exp(-0.5 * ((grid - places) ** 2).sum(axis=1) / 0.8**2)
    stamps = shapes * (fluxes / shapes.sum(axis=(1, 2)))[:, None, None]
    scene = stamps.reshape(8, 8, 32, 32).swapaxes(1, 2).reshape(256, 256)
    image = rng.poisson([datasets.blur(20 + share * scene, kernel) for share in (1, 0.25)])
    restored = skdeblur.deblur(image, kernel, method=method, channel_axis=0)
    cut = restored.reshape(2, 8, 32, 8, 32).swapaxes(2, 3).reshape(2, 64, 32, 32)
    radius, bright = np.hypot(*grid), fluxes > 1e4
    light = (cut - cut[..., radius > 12].mean(axis=-1)[..., None, None]) * (radius <= 7)
    sums = light.sum(axis=(2, 3))
    centres = (light[0, :, None] * grid).sum(axis=(2, 3)) / sums[0, :, None]
    moved = np.hypot(*(centres - places[..., 0, 0]).T)[bright]
    errors = (
        restored.sum() / image.sum(),
        *(np.mean((sums[0] / fluxes)[some]) for some in (~bright, bright)),
        4 * sums[1, bright].sum() / sums[0, bright].sum(),
    )
    return [*(f"{100 * (e - 1):+.1f}" for e in errors), f"{np.sqrt(np.mean(moved**2)):.3f}"]


def few_photons(method):
    rng, kernel = np.random.default_rng(2), psf.gaussian(1.5)
    image = rng.poisson(datasets.blur(0.02 + cells(rng, (192, 192)), kernel))
    return f"{100 * (skdeblur.deblur(image, kernel, method=method).sum() / image.sum() - 1):+.1f}"


def measure(method):
    with warnings.catch_warnings(action="ignore"):
        return [f"``{method}``", few_photons(method), *spots(method)]


def main():
    with Parallel(n_jobs=-1) as parallel:
        table(
            "Light that is kept",
            "Errors in per cent, with nothing tuned. Few is the total of cells of one photon a "
            "pixel. The rest is of 64 spots on a sky of 20 under a Gaussian of σ = 2: the total, "
            "the mean flux within 7 pixels of those with 1,000 and with 100,000 counts, and for "
            "the latter the ratio of two channels and the RMS error of the centroid in pixels.",
            ["Method", "Few", "Total", "Faint", "Bright", "Ratio", "Centroid"],
            parallel(map(delayed(measure), METHODS)),
        )
        rows = []
        for kind in KINDS:
            gains, *counts = zip(*parallel(delayed(choose)(kind, s) for s in SEEDS), strict=True)
            rows.append([kind, f"{np.mean(gains):.1f}", *map(sum, counts)])
    table(
        "Glowing scenes",
        f"{len(SEEDS)} seeded scenes of each kind, under varied PSFs, counts, gains and offsets. "
        "Taken counts those for which the default took ``photometric``. It was missed if it would "
        f"have been {MARGIN:g} dB better, and wrongly taken if ``tv`` or ``pnp`` would. Worse is "
        "than the input.",
        ["Scene", "Gain, dB", "Taken", "Missed", "Wrongly taken", "Worse", "Warned"],
        rows,
    )
