"""A camera's path, as the time that it spent in each pose: an array of (roll, down, right).

A step of roll moves the corners of the frame by one pixel. Elsewhere it shifts the picture by the
*lever* of that place, so the PSF there is the sum of the planes, each shifted by one lever more
than the last. See Whyte, Sivic, Zisserman and Ponce, "Non-uniform deblurring for shaken images".
With a single plane, the poses are an ordinary kernel.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import ndimage

from .._typing import Array, Shape
from ..psf._diagnose import width_of

_LEAST_COMPONENT = 0.03  # of the light; a separate part of a kernel with less is noise
# No good estimate of 83 shakes had a gap as wide as its σ between larger parts than this leaves.
_LIT, _MOST_LIGHT = 0.002, 0.85
_THINNING = 1.5  # fitted on simulated turns


def levers_at(places: Array, shape: Shape) -> Array:
    """For rows of (down, right) in a frame of `shape`."""
    return (places - np.divide(shape, 2))[:, ::-1] * (-2, 2) / math.hypot(*shape)


def roll_of(poses: Array) -> float:
    """The standard deviation of the roll, in its steps."""
    shares, steps = poses.sum(axis=(1, 2)), np.arange(len(poses))
    return float(np.sqrt(shares @ (steps - shares @ steps) ** 2))


class Projection:
    """From poses of `shape` to the kernels at some `levers`, and back."""

    def __init__(self, shape: Shape, levers: Array, kernel_shape: Shape | None = None) -> None:
        self.shape, rolls = shape, np.arange(shape[0]) - shape[0] // 2
        reach = np.ceil(rolls[-1] * abs(levers).max(axis=0)).astype(int)
        self.kernel_shape = kernel_shape or tuple((shape[1:] + 2 * reach).tolist())

        def shifts(axis: int) -> list[Array]:
            """For each place, a matrix for each plane. Places in one row or column share them."""
            to, source = (np.arange(n) - n // 2 for n in (self.kernel_shape[axis], shape[1 + axis]))
            apart, moves = (to[:, None] - source).astype("f4"), rolls.astype("f4")[:, None, None]
            each = levers[:, axis].tolist()
            made = {lever: np.maximum(1 - abs(apart - lever * moves), 0) for lever in set(each)}
            return [made[lever] for lever in each]

        self._shifts = list(zip(shifts(0), shifts(1), strict=True))

    def forward(self, poses: Array) -> list[Array]:
        return [(down @ poses @ right.mT).sum(axis=0) for down, right in self._shifts]

    def adjoint(self, kernels: Sequence[Array]) -> Array:
        pairs = zip(self._shifts, kernels, strict=True)
        return reduce(np.add, (down.mT @ one @ right for (down, right), one in pairs))


def pruned(kernel: Array, faint: float) -> Array:
    """Without what is `faint` along with its neighbours, and without specks."""
    smooth = ndimage.gaussian_filter(kernel, 0.7, mode="constant")
    labels, _ = ndimage.label(smooth > faint * smooth.max(), np.ones((3,) * kernel.ndim))
    light = np.bincount(labels.ravel(), kernel.ravel())
    light[0] = 0
    kept = light >= min(_LEAST_COMPONENT * light.sum(), light.max())
    kernel = np.maximum(kernel, 0) * kept[labels]
    return kernel / kernel.sum()


def is_path(kernel: Array) -> bool:
    """Whether most of its light hangs together, as the shutter stays open all the way."""
    distance = ndimage.distance_transform_edt(kernel < _LIT * kernel.max())
    labels, _ = ndimage.label(distance <= max(width_of(kernel) / 2, 1), np.ones((3, 3)))
    return np.bincount(labels.ravel(), kernel.ravel()).max() > _MOST_LIGHT


def thinned(poses: Array) -> Array:
    """With more of the light on its ridge. A path is a line, which the scene's softness widens."""
    smooth = ndimage.gaussian_filter(poses, 0.7, mode="constant")
    poses = poses * (smooth / (ndimage.maximum_filter(smooth, 3) + 1e-12)) ** _THINNING
    return poses / poses.sum()


def smoothed(poses: Array, sigma: float) -> Array:
    sigmas = [sigma * (len(poses) > 1), sigma, sigma]
    padded = np.pad(poses, [(math.ceil(2 * one),) * 2 for one in sigmas])
    return ndimage.gaussian_filter(padded, sigmas, mode="constant", truncate=2)


def reframed(
    poses: Array, zoom: float, margin: int = 0, sizes: Sequence[float] = (math.inf,) * 3
) -> Array:
    """Zoomed round its centre of light, in a frame of its extent plus `margin`, up to `sizes`."""
    framed = poses = smoothed(poses, 0.3 * math.sqrt(max(zoom**-2 - 1, 0)))
    for axis in range(len(poses) == 1, 3):
        light = poses.sum(axis=tuple({0, 1, 2} - {axis})) / poses.sum()
        centre, lit = light @ np.arange(len(light)), np.flatnonzero(light)
        centre = round(centre) if zoom == 1 else centre
        reach = math.ceil(max(centre - lit[0], lit[-1] - centre) * zoom) + margin
        if 2 * reach + 1 > max(sizes[axis], 3):  # a lopsided one may still fit
            most = max((sizes[axis] - 1) // 2, 1)
            slack = (reach - most) / zoom
            centre += round(np.clip((lit[0] + lit[-1]) / 2 - centre, -slack, slack))
            reach = int(most)
        apart = (np.arange(-reach, reach + 1) / zoom + centre)[:, None] - np.arange(len(light))
        lanczos = np.sinc(apart) * np.sinc(apart / 2) * (abs(apart) < 2)
        framed = np.moveaxis(np.tensordot(lanczos.round(9), framed, (1, axis)), 0, axis)
    framed = np.maximum(framed, 0)
    return np.ascontiguousarray(framed / framed.sum(), np.float32)
