"""Where things are in the viewer: the part of a layer in view, and the place of a new layer."""

import itertools
from typing import Any

import numpy as np

from ..._typing import Array, Region
from .source import shape_of

#: How a layer looks. A result takes these from its source, and a preview follows them.
LOOKS = ["colormap", "contrast_limits", "gamma", "interpolation2d", "projection_mode"]
LOOKS += ["interpolation3d", "rendering", "attenuation", "iso_threshold"]  # as a volume
_SAMPLED, _SHOWN = 2**20, (0.1, 99.9)  # pixels, and the percentiles that fitted limits span
PLACE = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


def view_of(viewer: Any, layer: Any) -> Region | None:
    """A slice for each axis of the layer, at full resolution. None if it is out of sight.

    `Layer.corner_pixels` would be rounded to chunks, and is only set when the canvas is drawn.
    """
    dims, camera, shape = viewer.dims, viewer.scene.camera, np.array(shape_of(layer))
    shown = list(dims.displayed)
    middle, reach = np.array(dims.point, float), np.zeros(dims.ndim)
    middle[shown] = camera.center[-len(shown) :]
    half = np.array(viewer.canvas.size) / (2 * camera.zoom)
    reach[shown] = half if len(shown) == 2 else np.hypot(*half)  # a volume may be turned any way
    factors = np.ones(layer.ndim)
    if dims.units is not None:  # layers in nm and in µm share a world in one of the two
        pairs = zip(dims.units[-layer.ndim :], layer.units, strict=True)
        factors[:] = [(1 * a).m_as(b) if a.is_compatible_with(b) else 1 for a, b in pairs]
    ends = [{m - r, m + r} for m, r in zip(middle, reach, strict=True)][-layer.ndim :]
    corners = np.array([layer.world_to_data(factors * one) for one in itertools.product(*ends)])
    starts = np.maximum(np.round(corners.min(axis=0)), 0).astype(int)
    stops = np.minimum(np.round(corners.max(axis=0)) + 1, shape).astype(int)
    return tuple(map(slice, starts.tolist(), stops.tolist())) if (starts < stops).all() else None


def place_of(layer: Any, region: Region | None = None) -> dict[str, Any]:
    """Arguments for a layer that lies on `layer`, or on a `region` of it."""
    place = {name: getattr(layer, name) for name in PLACE}
    place["affine"] = layer.affine.affine_matrix.copy()
    if region is not None:
        corner = layer.data_to_world([span.start for span in region[: layer.ndim]])
        place["translate"] = layer.affine.inverse(corner)
    return place


def like(layer: Any, region: Region | None = None) -> dict[str, Any]:
    """Arguments for a layer that could take the place of `layer`, or of a `region` of it."""
    names = (*LOOKS, "rgb", "blending", "opacity")
    return place_of(layer, region) | {name: getattr(layer, name) for name in names}


def set_contrast(layer: Any, source: Any, image: Array, is_fitted: bool) -> None:
    """Peaks have grown in `image`. The slider reaches them, and if `is_fitted` so do the limits."""
    some = image.ravel()[:: image.size // _SAMPLED | 1]
    some = some[np.isfinite(some)]
    low, high = layer.contrast_limits
    ends = [low, high, *source.contrast_limits_range, some.min(initial=low), some.max(initial=high)]
    layer.contrast_limits_range = float(min(ends)), float(max(ends))
    if is_fitted and some.size and np.ptp(limits := np.percentile(some, _SHOWN)) > 0:
        low, high = limits.tolist()
    layer.contrast_limits = low, high  # napari stretches them along with the range


def pyramid(image: Array, shapes: list[tuple[int, ...]]) -> list[Array]:
    """Views of `image`, about as coarse as the levels of these `shapes`."""
    levels = [image]
    for shape in shapes[1:]:
        steps = (max(round(n / m), 1) for n, m in zip(image.shape, shape, strict=True))
        level = image[tuple(slice(step // 2, None, step) for step in steps)]
        levels += [level] * (level.size < levels[-1].size)
    return levels
