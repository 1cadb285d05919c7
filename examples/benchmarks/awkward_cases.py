"""Seeded images as people have them: flawed, processed, or with a PSF that does not fit."""

import functools
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import color, data, restoration, transform

from skdeblur import psf

PICTURES = [
    "astronaut",
    "brick",
    "camera",
    "cell",
    "chelsea",
    "coffee",
    "coins",
    "grass",
    "gravel",
    "hubble_deep_field",
    "immunohistochemistry",
    "moon",
    "page",
    "retina",
    "rocket",
    "text",
]
SIDE = 224


@dataclass
class Case:
    kind: str
    image: np.ndarray
    kernel: np.ndarray
    sharp: np.ndarray
    #: Where the image is scored, and where it has a defect that should be found.
    scored: np.ndarray
    defect: np.ndarray

    def gain(self, restored):
        """How many dB better than the input."""
        before, after = (
            np.mean((x - self.sharp)[self.scored] ** 2) for x in (self.image, restored)
        )
        return float(10 * np.log10(before / after))


@functools.cache
def picture(name):
    image = getattr(data, name)() / 255
    return color.rgb2gray(image) if image.ndim == 3 else image


def scene(rng, shape):
    """A part of a photograph, stars, or cells. Signals and volumes get one of the last two."""
    which = rng.integers(len(PICTURES) + 4) - 4 if len(shape) == 2 else rng.integers(-4, 0)
    if which >= 0:
        image = picture(PICTURES[which])
        if min(image.shape) > 400 and rng.random() < 0.5:
            image = transform.downscale_local_mean(image[:-1, :-1], 2)[:-1, :-1]
        corner = [
            rng.integers(max(n - size, 0) + 1) for n, size in zip(image.shape, shape, strict=True)
        ]
        return image[corner[0] : corner[0] + shape[0], corner[1] : corner[1] + shape[1]]
    if which < -2:
        points = (rng.random(shape) < 0.04 / 4 ** len(shape)) * rng.uniform(0.1, 1, shape)
        light = ndimage.gaussian_filter(points, rng.uniform(0.6, 1.2))
    else:
        blobs, grain = (ndimage.gaussian_filter(rng.normal(size=shape), s) for s in (5, 1.5))
        light = (blobs > 0.7 * blobs.std()) * (1 + 0.2 * grain / grain.std())
        light = ndimage.gaussian_filter(light, 0.7)
    return 0.05 + 0.9 * light / light.max()


def shake(rng):
    """The path of an unsteady hand, about its centre of light."""
    path = np.cumsum(ndimage.gaussian_filter1d(rng.normal(size=(300, 2)), 25, axis=0), axis=0)
    path -= path.mean(axis=0)
    path *= rng.uniform(4, 9) / np.abs(path).max()
    kernel = np.histogram2d(*path.T, bins=[np.arange(-11.5, 12)] * 2)[0]
    kernel = ndimage.gaussian_filter(kernel, 0.5)
    return kernel / kernel.sum()


def blur(rng, ndim):
    """A PSF's name and its arguments."""
    name = rng.choice(["gaussian", "gaussian", "moffat", "disk", "motion", "shake"])
    if name == "gaussian" or ndim != 2:
        return functools.partial(psf.gaussian, ndim=ndim), [rng.uniform(0.9, 2.5)]
    if name == "motion":
        return psf.motion, [rng.uniform(7, 17), rng.uniform(0, 180)]
    if name == "shake":
        kernel = shake(rng)
        return lambda _: kernel, [1]
    return getattr(psf, name), [rng.uniform(2, 4.5)]


def jpeg(image, quality):
    file = BytesIO()
    Image.fromarray(np.uint8(np.round(255 * image.clip(0, 1)))).save(file, "JPEG", quality=quality)
    return np.array(Image.open(file)) / 255


def flawed(kind, image, rng):
    """The image with a defect, and where that is."""
    where, sensor = np.zeros(image.shape, bool), image.shape[-2:]
    if kind == "hot pixels":
        where |= rng.random(sensor) < rng.choice([0.001, 0.004, 0.02])
        return image + where * rng.uniform(0.3, 3, sensor), where
    if kind == "salt and pepper":
        where = rng.random(image.shape) < rng.uniform(0.005, 0.05)
        flipped = np.where(where, rng.integers(0, 2, image.shape), image)
        return flipped, abs(flipped - image) > 0.3
    if kind == "cosmic rays":
        for start in rng.integers(0, image.shape, (10, image.ndim)):
            way = np.append(np.zeros(image.ndim - len(sensor)), rng.normal(size=len(sensor)))
            steps = np.outer(np.arange(0, rng.integers(1, 9), 0.5), way / np.linalg.norm(way))
            where[tuple(np.clip(start + steps, 0, np.array(image.shape) - 1).astype(int).T)] = True
        return image + where * rng.uniform(0.5, 3, image.shape), where
    if kind == "bad lines":
        axis = -rng.integers(1, len(sensor) + 1)
        for start in rng.integers(3, image.shape[axis] - 5, 2):
            np.moveaxis(where, axis, 0)[start : start + rng.integers(1, 3)] = True
        changed = np.where(where, [0, 1.5, image + 0.4][rng.integers(3)], image)
        return changed, abs(changed - image) > 0.1
    if kind == "stripes":
        shape = [(-1,), (-1, 1)][rng.integers(len(sensor))]
        return image + rng.normal(0, rng.uniform(0.005, 0.03), sensor[-len(shape)]).reshape(
            shape
        ), where
    fill = rng.choice([0, 0, 0, -9999])
    if kind == "rotated" and image.ndim == 2:
        seen = transform.rotate(np.ones(image.shape), rng.uniform(3, 40), order=1)
        return image * seen, seen < 0.5
    slant = np.indices(image.shape, sparse=True)
    where |= slant[-1] < rng.integers(1, 12) + (image.ndim > 1) * rng.uniform(0, 0.4) * slant[0]
    return np.where(where, fill, image), where


FLAWS = [
    "hot pixels",
    "salt and pepper",
    "cosmic rays",
    "bad lines",
    "stripes",
    "padding",
    "rotated",
]
PROCESSES = {
    "smoothed": lambda y, rng: ndimage.gaussian_filter(y, rng.uniform(0.6, 1.3)),
    "interpolated": lambda y, rng: ndimage.shift(
        ndimage.shift(y, 0.5, order=1, mode="nearest"), -0.5, mode="nearest"
    ),
    "median": lambda y, rng: ndimage.median_filter(y, 3),
    "denoised": lambda y, rng: restoration.denoise_tv_chambolle(y, rng.uniform(0.01, 0.04)),
    "jpeg": lambda y, rng: jpeg(y, int(rng.integers(40, 95))),
    "sharpened": lambda y, rng: y + rng.uniform(0.5, 2) * (y - ndimage.gaussian_filter(y, 1.5)),
    "hum": lambda y, rng: (
        y + 0.02 * np.sin(np.tensordot(rng.uniform(0.5, 2, y.ndim), np.indices(y.shape), 1))
    ),
}
MISFITS = ["too wide", "too narrow", "other blur", "not blurred", "partly sharp", "gamma"]
KINDS = ["clean"] * 4 + ["photons", "clipped", "narrow", *FLAWS, *PROCESSES, *MISFITS]


def case(seed, kind=None):
    rng = np.random.default_rng(seed)
    kind = kind or KINDS[seed % len(KINDS)]
    shapes = [(SIDE, SIDE)] * 10 + [(2000,), (32, 72, 72)]
    shape = shapes[rng.integers(len(shapes))]
    if kind == "jpeg" or (kind in ("stripes", "cosmic rays") and len(shape) == 1):
        shape = shapes[0]
    model, arguments = blur(rng, len(shape))
    true = given = (
        psf.gaussian(rng.uniform(0.2, 0.6), ndim=len(shape))
        if kind == "narrow"
        else model(*arguments)
    )
    if kind in ("too wide", "too narrow"):
        factor = rng.uniform(1.1, 1.8) ** (1 if kind == "too wide" else -1)
        given = model(arguments[0] * factor, *arguments[1:])
    elif kind == "other blur":
        model, arguments = blur(rng, len(shape))
        given = model(*arguments)
    whole = scene(rng, shape) * (rng.uniform(1.2, 2) if kind == "clipped" else 1)
    power = 2.2 if kind == "gamma" else 1
    light = np.pad(whole**power, [(k // 2, k // 2) for k in true.shape], "symmetric")
    inside = tuple(slice(4, -4) for _ in shape)  # so that the border is no mirror
    image, sharp = (
        signal.fftconvolve(light, true, "valid").clip(0)[inside] ** (1 / power),
        whole[inside],
    )
    if kind == "not blurred":
        image = ndimage.gaussian_filter(sharp, 0.6)
    elif kind == "partly sharp":
        near = ndimage.gaussian_filter(rng.normal(size=sharp.shape), 15)
        image = np.where(near > np.quantile(near, rng.uniform(0.5, 0.9)), sharp, image)
    if kind == "photons":
        photons = 10 ** rng.uniform(1, 3.5)
        image = rng.poisson(photons * image) / photons
    else:
        image = image + rng.normal(0, rng.choice([0.003, 0.01, 0.02]), image.shape)
    scored, defect = np.ones(image.shape, bool), np.zeros(image.shape, bool)
    if kind == "clipped":
        image, scored = np.minimum(image, 1), sharp < 1
    elif kind in FLAWS:
        image, defect = flawed(kind, image, rng)
        scored = ~ndimage.binary_dilation(defect) if kind in ("padding", "rotated") else scored
    elif kind in PROCESSES:
        image = PROCESSES[kind](image, rng)
    return Case(kind, image.astype(np.float32), given, sharp, scored, defect)
