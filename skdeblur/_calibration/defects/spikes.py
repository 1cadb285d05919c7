"""Hot and dead pixels, and the tracks of cosmic rays.

A pixel is one if it stands out of its neighbours, and much of its height lies at frequencies that
the blur does not pass. A star or a thin line stands out too, but has the PSF's spectrum.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..._priors.smoothing import fill_holes
from ..._typing import Array
from ...noise._local import robust_deviation
from ...noise._sampling import lattice, lattice_stride
from ...operators._boundary import Extension, psf_margins
from ...operators._fourier import Fourier
from .optics import MOST_LEAK, Optics

# Standard deviations, of the whole image's quiet band and of the pixel's surroundings. Lower
# limits find fainter defects, which do little harm, and flag noise.
_OVERALL, _LOCAL = 6.0, 5.5
# The quiet share of the local range that marks a defect lies this far from a star's towards 1.
# A lower margin takes stars under a PSF that is too wide.
_MARGIN = 0.3
_REACH, _SIGNAL_REACH = 3, 6  # of the surroundings: wider ones are steadier, and less local
# The quantile of the second differences that gives the local noise: a track spoils those above
# it. Then its value for a normal variable.
_LOCAL_QUANTILE, _NORMAL_QUANTILE = 0.4, 0.524
_BRIGHTEST = 0.03  # the share of the pixels that tells how the noise grows with the light
_CORE, _FEWEST_IN_CORE = 0.2, 3  # of the PSF's peak, and pixels; a smaller core fits a cosmic ray
_GLARE = 12.0  # times a suspect's height; a lower ratio overlooks defects beside bright things
_SKEW, _GOES_ON = 0.2, 0.3  # of a PSF's peak, and of a suspect's height
# The corners of a JPEG's blocks are sharp too. Few reach this many times their mean excess.
_BLOCK, _BLOCKY = 8, 30.0
_PASSES = 4  # a bright defect hides its faint neighbours until it is filled in
_SAMPLES, _BATCH, _LARGE_PLANE = 2**13, 2**15, 2**14


def _surroundings(image: Array, flat: Array, axes: tuple[int, ...]) -> Array:
    """For each flat index, a window over `axes` that is mirrored at the frame."""
    reach = _REACH if len(axes) > 1 else _SIGNAL_REACH
    padded = np.pad(image, [(reach * (axis in axes),) * 2 for axis in range(image.ndim)], "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, [2 * reach + 1] * len(axes), axes)
    return windows[np.unravel_index(flat, image.shape)]


def _ranked(windows: Array, share: float) -> Array:
    rows = windows.reshape(len(windows), -1)
    return np.partition(rows, rank := int(share * rows.shape[1]), axis=1)[:, rank]


def _noise_curve(light: Array, quiet: Array) -> Callable[[Array], Array]:
    """The deviation of the quiet band against the light, from samples of both."""
    usual, level = robust_deviation(quiet), float(np.median(light))
    count = max(int(_BRIGHTEST * light.size), 1)
    top = np.argpartition(light, -count)[-count:]
    rise = float(np.median(light[top])) - level
    growth = max(robust_deviation(quiet[top]) ** 2 - usual**2, 0) / rise if rise else 0

    def at(light: Array) -> Array:
        return np.sqrt(usual**2 + growth * np.maximum(light.astype(float) - level, 0))

    return at


def _sharpness(around: Array, quiet: Array, noise: Callable[[Array], Array], least: float) -> Array:
    """For each window, the middle's `quiet` height over the range; 0 unless it stands out."""
    axes = range(1, around.ndim)
    inner = around[(slice(None), *[slice(1, -1)] * len(axes))].reshape(len(around), -1)
    near = around[(slice(None), *(slice(n // 2 - 1, n // 2 + 2) for n in around.shape[1:]))]
    height = (inner[:, inner.shape[1] // 2] - _ranked(inner, 0.5)) * np.sign(quiet)
    bends = np.hstack([np.abs(np.diff(around, 2, axis)).reshape(len(around), -1) for axis in axes])
    local = _ranked(bends, _LOCAL_QUANTILE) / (_NORMAL_QUANTILE * np.sqrt(6))
    size = np.abs(quiet)
    stands_out = (height > np.maximum(_LOCAL * local, least)) & (2 * height > size)
    stands_out &= size > _OVERALL * noise(_ranked(near, 1 / 3))
    return np.divide(size, np.ptp(inner, axis=1), where=stands_out, out=np.zeros_like(size))


def beside_highlights(image: Array, optics: Optics) -> Array:
    """Round clipped light, which has corners that no blur leaves. It holds the PSF's core."""
    spot, top = max(optics.spots, key=np.max), image == image.max()
    core = spot >= _CORE * spot.max()
    if not _FEWEST_IN_CORE <= np.count_nonzero(core) <= np.count_nonzero(top):
        return np.zeros(image.shape, bool)
    across = [axis for axis in range(image.ndim) if axis not in optics.axes]
    core = np.expand_dims(core[ndimage.find_objects(core.view(np.int8))[0]], across)
    sizes = [2 * n - 1 + 2 * _REACH * (axis in optics.axes) for axis, n in enumerate(core.shape)]
    near = ndimage.maximum_filter(ndimage.binary_erosion(top, core, border_value=1) & top, sizes)
    return near & (image != 0)  # a dead pixel shows even there


def _may_be_real(image: Array, flat: Array, quiet: Array, optics: Optics) -> Array:
    """Whether real light could have given each suspect its quiet height."""
    brightest = ndimage.maximum_filter(image, optics.quiet_filter[0].shape)
    real = brightest.flat[flat] - image.flat[flat] > _GLARE * np.abs(quiet.flat[flat])
    if any(not np.allclose(s, np.flip(s, -1), atol=_SKEW * s.max()) for s in optics.spots):
        # The filter mirrors the frame, and a slanted streak's mirror image is no streak. But a
        # real one goes on inwards.
        place = np.unravel_index(flat, image.shape)
        at_frame = np.any([np.isin(place[a], (0, image.shape[a] - 1)) for a in optics.axes], axis=0)
        around = _surroundings(image, flat, optics.axes)
        ground = _ranked(around, 0.5)
        near = around[(slice(None), *(slice(n // 2 - 1, n // 2 + 2) for n in around.shape[1:]))]
        rise = image.flat[flat] - ground
        real |= at_frame & (rise > 0) & (_ranked(near, 0.8) - ground > _GOES_ON * rise)
    return real


def _blocking(heights: Array, flat: Array, axes: tuple[int, ...]) -> Array:
    """For each suspect, by how much the quiet band is stronger at its place in all blocks."""
    places = np.indices(heights.shape, sparse=True)
    phases = sum(places[a] % _BLOCK * _BLOCK**i for i, a in enumerate(axes))
    phases = np.broadcast_to(phases, heights.shape).ravel()
    means = np.bincount(phases, heights.ravel()) / np.bincount(phases)
    return (means - np.median(means))[phases[flat]]


def _filter_of(taps: Array, like: Array) -> Callable[[Array], Array]:
    """For images `like` this one. Large planes go one by one, which spares the FFT across them."""
    shape = like.shape
    if math.prod(taps.shape[:-2]) == 1 and math.prod(shape[-2:]) >= _LARGE_PLANE:
        shape, taps = shape[-2:], taps.reshape(taps.shape[-2:])
    fourier = Fourier(taps, Extension(shape, psf_margins(taps.shape), "reflect"), like.dtype)

    def apply(image: Array) -> Array:
        image = np.require(image, requirements=["C", "A", "W"])
        out = np.empty_like(image)
        for pair in zip(image.reshape(-1, *shape), out.reshape(-1, *shape), strict=True):
            fourier(*pair)
        return out

    return apply


def find_spikes(
    image: Array, good: Array | None, optics: Optics, least: float, sigma: Array | None = None
) -> Array:
    """In one finite channel, the `good` pixels that are such defects, at `least` so high.

    `sigma` is the noise of each pixel, if that is known.
    """
    taps, leak = optics.quiet_filter
    found = np.zeros(image.shape, bool)
    if leak > MOST_LEAK:
        return found
    high_pass, stride = _filter_of(taps, image), lattice_stride([image.shape], _SAMPLES)
    counted, spared = good, None
    for _ in range(_PASSES):
        quiet = high_pass(image)
        values, sample = (lattice(array, stride, counted) for array in (image, quiet))
        if sample.size == 0:
            break
        suspect = np.abs(quiet) > max(_OVERALL * robust_deviation(sample), least)
        if sigma is not None:
            suspect &= np.abs(quiet) > _OVERALL * sigma
        flat = np.flatnonzero(suspect if good is None else suspect & good)
        if flat.size:
            spared = beside_highlights(image, optics) if spared is None else spared
            flat = flat[~spared.flat[flat]]
        if flat.size == 0:
            break
        noise, sharp = _noise_curve(values - sample, sample), []
        for some in np.split(flat, range(_BATCH, len(flat), _BATCH)):
            around = _surroundings(image, some, optics.axes)
            sharpness = _sharpness(around, quiet.flat[some], noise, least)
            sharp.append(some[sharpness > leak + _MARGIN * (1 - leak)])
        if (new := np.concatenate(sharp)).size:
            lows = np.minimum(np.abs(quiet), least)  # so that defects hardly count
            new = new[np.abs(quiet.flat[new]) > _BLOCKY * _blocking(lows, new, optics.axes)]
        if not new.size or not (new := new[~_may_be_real(image, new, quiet, optics)]).size:
            break
        found.flat[new] = True
        good = ~found if good is None else good & ~found
        image = fill_holes(image[None], good[None])[0]
    return found
