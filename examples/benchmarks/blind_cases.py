"""Seeded pictures whose blur is not given, as a sensor or a camera leaves them."""

import functools
from dataclasses import dataclass
from itertools import product

import numpy as np
from awkward_cases import flawed, jpeg, shake
from scipy import ndimage, signal
from skimage import color, data, transform

from skdeblur import psf

#: Each is made smaller by this factor, so that it has next to no blur of its own.
PHOTOGRAPHS = {"astronaut": 1.3, "camera": 1, "chelsea": 1, "coffee": 1.2, "coins": 1, "page": 1}
PHOTOGRAPHS |= {"rocket": 1, "gravel": 1.5, "grass": 1.3, "immunohistochemistry": 1.5}
PHOTOGRAPHS |= {"stereo_motorcycle": 1.2, "hubble_deep_field": 2, "brick": 1.5}
BLURS = ["gaussian", "disk", "motion", "shake", "shake", "long shake", "soft shake"]
CONDITIONS = ["linear", "noisy", "sRGB", "JPEG", "clipped", "uneven", "hot pixels", "padding"]
SIDE, MARGIN = 400, 15


@dataclass
class Case:
    name: str
    image: np.ndarray
    kernel: np.ndarray
    sharp: np.ndarray

    def psnr(self, image):
        """At the best shift, to a quarter of a pixel: nothing tells where the scene stood."""
        white = 255 if self.image.dtype == np.uint8 else 1
        x, sharp = np.clip(image / white, 0, 1), self.sharp[MARGIN:-MARGIN, MARGIN:-MARGIN]
        squares = signal.fftconvolve(x**2, np.ones(sharp.shape), "valid", (0, 1))
        errors = squares - 2 * signal.fftconvolve(x, sharp[::-1, ::-1], "valid", (0, 1))
        errors = errors.reshape(*errors.shape[:2], -1).sum(axis=-1)[1:-1, 1:-1]
        row, column = np.unravel_index(errors.argmin(), errors.shape)
        near = [
            (x[row + i :, column + j :][: len(sharp), : sharp.shape[1]] - sharp).ravel()
            for i, j in product(range(3), repeat=2)
        ]
        weights = np.clip(1 - abs(np.arange(-0.75, 1, 0.25)[:, None] - [-1, 0, 1]), 0, 1)
        weights = np.kron(weights, weights)
        least = np.sum(weights @ np.inner(near, near) * weights, axis=1).min() / sharp.size
        return float(-10 * np.log10(least))


@functools.cache
def photograph(name):
    image = getattr(data, name)()
    image = (image[0] if isinstance(image, tuple) else image) / 255
    axis = -1 if image.ndim == 3 else None
    return transform.rescale(image, 1 / PHOTOGRAPHS[name], order=3, channel_axis=axis)


def kernel_of(blur, rng):
    if blur == "none":
        return np.ones((1, 1))
    if blur == "gaussian":
        return psf.gaussian(rng.uniform(1.2, 4))
    if blur == "disk":
        return psf.disk(rng.uniform(2.2, 9))
    if blur == "motion":
        return psf.motion(rng.uniform(6, 40), rng.uniform(0, 180))
    path = shake(rng)
    if blur == "long shake":
        path = ndimage.zoom(path, 53 / len(path), order=1) ** 2
    elif blur == "soft shake":
        path = ndimage.gaussian_filter(path, rng.uniform(0.7, 1.2))
    return path / path.sum()


def blurred(scene, kernel):
    rest = [(0, 0)] * (scene.ndim - 2)
    wide = np.pad(scene, [(k // 2, k // 2) for k in kernel.shape] + rest, "symmetric")
    return signal.fftconvolve(wide, kernel[(..., *[None] * len(rest))], "valid", (0, 1)).clip(0)


def case(seed, blur=None, condition=None):
    """The condition "moving subject" blurs only a part, and "depth of field" all but a part."""
    rng = np.random.default_rng(seed)
    blur, condition = blur or BLURS[seed % 7], condition or CONDITIONS[seed % 8]
    name = rng.choice([n for n in PHOTOGRAPHS if n != "page" or blur != "long shake"])
    scene, kernel = photograph(name), kernel_of(blur, rng)
    row, column = (rng.integers(max(n - SIDE, 0) + 1) for n in scene.shape[:2])
    scene = scene[row : row + SIDE, column : column + SIDE]
    from_camera = condition in ("sRGB", "JPEG", "clipped", "uneven")
    is_8_bit = from_camera or condition == "8-bit"  # which was blurred as it is stored
    if scene.ndim == 3 and not is_8_bit:
        scene = color.rgb2gray(scene)
    power = 2.2 if from_camera else 1
    light = scene**power
    if condition == "clipped":
        light *= 1.3 / np.quantile(light, 0.97)
        light[tuple(rng.integers(0, light.shape[:2], (8, 2)).T)] += 100  # lamps
    image, grid = blurred(light, kernel), np.indices(scene.shape, sparse=True)
    if condition == "uneven":  # a camera also turns, and a subject has depth
        other = ndimage.rotate(np.pad(kernel, 2), rng.uniform(4, 8), reshape=False, order=1)
        image += grid[1] / scene.shape[1] * (blurred(light, other / other.sum()) - image)
    elif condition in ("moving subject", "depth of field"):
        centre, radius = rng.uniform(0.35, 0.65, 2) * scene.shape, rng.uniform(0.3, 0.42)
        inside = np.hypot(grid[0] - centre[0], grid[1] - centre[1]) < radius * min(scene.shape)
        share = ndimage.gaussian_filter(1.0 * (inside ^ (condition == "moving subject")), 4)
        image += share * (light - image)
    inner = (slice(6, -6),) * 2  # so that the border is no mirror
    image, sharp = image[inner] ** (1 / power), light[inner].clip(0, 1) ** (1 / power)
    level = 0.025 if condition == "noisy" else rng.choice([0.003, 0.006, 0.01])
    image = image + rng.normal(0, level, image.shape)
    if condition == "hot pixels":
        image = flawed(condition, image, rng)[0]
    elif condition == "padding":
        image[:, : rng.integers(3, MARGIN)] = image[-rng.integers(3, MARGIN) :] = 0
    if is_8_bit:
        image = jpeg(image, int(rng.integers(80, 96))) if condition == "JPEG" else image.clip(0, 1)
        image = np.uint8(np.round(255 * image))
    else:
        image = image.astype(np.float32)
    return Case(f"{name}, {blur}, {condition}", image, kernel, sharp)


#: Each mistake, and the blurs that it is made for.
MISTAKES = {
    "too wide": ["gaussian", "gaussian", "disk", "motion"],
    "too narrow": ["gaussian", "disk", "motion"],
    "wrong angle": ["motion"],
    "other blur": BLURS,
    "mirrored": ["shake", "soft shake"],
    "off-centre": ["gaussian", "disk", "motion", "shake"],
    "no blur": ["none"],
}


def mistaken(seed):
    """A mistake, a case, and the PSF that was taken for the case's."""
    rng = np.random.default_rng([seed, 1])
    mistake = list(MISTAKES)[seed % len(MISTAKES)]
    one = case(seed, rng.choice(MISTAKES[mistake]))
    if mistake in ("too wide", "too narrow"):
        factor = rng.uniform(1.2, 2) ** (1 if mistake == "too wide" else -1)
        middle, reach = np.array(one.kernel.shape) // 2, int(factor * max(one.kernel.shape) / 2) + 1
        places = np.mgrid[-reach : reach + 1, -reach : reach + 1] / factor + middle[:, None, None]
        given = ndimage.map_coordinates(one.kernel, places, order=1, mode="grid-constant")
    elif mistake == "wrong angle":
        given = one.kernel[::-1]
    elif mistake == "mirrored":
        given = one.kernel[::-1, ::-1]
    elif mistake == "off-centre":
        given = np.pad(one.kernel, [(2 * rng.integers(2, 6), 0), (0, 2 * rng.integers(4))])
    else:
        given = kernel_of(rng.choice(BLURS), rng)
    return mistake, one, given / given.sum()
