"""The Python that repeats a run, in public names only."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..large import in_tiles
from .task import Plan

_IMPORTS = {
    "da.": "import dask.array as da",
    "viewer.": "import napari",
    "np.": "import numpy as np",
}


def script_for(plans: Sequence[Plan], paths: Sequence[Path | None] = ()) -> str:
    """It leaves the result in ``restored``, as a list if there are several layers.

    A layer is read from its file where `paths` has one, and else taken from the viewer.
    """
    pairs = zip(plans, paths or [None] * len(plans), strict=True)
    blocks = ["\n".join(_lines(plan, path)) for plan, path in pairs]
    if blocks[1:]:
        each = [f"{block}\nlayers.append(restored)" for block in blocks]
        blocks = ["layers = []", *each, "restored = layers"]
    body = "\n\n".join(blocks)
    imports = [line for name, line in _IMPORTS.items() if name in body]
    viewer = "viewer = napari.current_viewer()\n" * ("viewer." in body)
    return "\n".join([*imports, "import skdeblur", "", viewer + body, ""])


def _lines(plan: Plan, path: Path | None) -> list[str]:
    source, order, ndim = plan.task.image, plan.arrangement.order, plan.arrangement.ndim
    has_channels = len(order) == source.pixels.ndim
    order = order[: source.pixels.ndim]
    shape = tuple(source.pixels.shape[axis] for axis in order)
    if path is not None:
        lines = [f"image = skdeblur.io.read({str(path)!r}{', lazy=True' * plan.is_tiled})"]
    else:
        lines = [f"image = {'da' if plan.is_tiled else 'np'}.asarray({source.code})"]
    if is_moved := list(order) != sorted(order):
        letters = ", ".join(source.axes[axis] for axis in order)
        lines.append(f"image = image.transpose({order})  # {letters}")
    options = {"method": plan.task.method} if plan.task.method != "auto" else {}
    arguments = options | dict(plan.task.params)
    if has_channels:
        arguments |= {"channel_axis": -1} | ({"alpha": True} if plan.arrangement.alpha else {})
    rest = "".join(f", {name}={value!r}" for name, value in arguments.items())
    codes = [kernel.code for kernel in plan.kernels]
    if codes[1:]:
        lines += ["psf = [  # one for each channel", *(f"    {code}," for code in codes), "]"]
    else:
        lines.append(f"psf = {codes[0] if codes else repr('auto')}")

    def tiles(part: int) -> tuple[int, ...]:
        lazy = plan.arrangement.apply(source.pixels.lazy())
        sizes = in_tiles(lazy, plan.blurs[part].psf).chunksize[-ndim - 1 : -1]
        return (*[1] * (len(shape) - ndim - has_channels), *sizes, *[-1] * has_channels)

    if not codes and ndim == 3:
        one = shape[-ndim - has_channels :]
        lines += [
            "# image_shape makes the estimate span a volume, and not a plane.",
            *["# Its tiles differ from the viewer's, and so does the result, slightly."]
            * plan.is_tiled,
            f"rows = image.reshape(-1, {math.prod(one)})",
            f"restored = skdeblur.deblur(rows, psf, image_shape={one}{rest}).reshape(image.shape)",
        ]
    elif plan.is_tiled and codes[1:]:
        calls = (
            f"    skdeblur.deblur(image[..., {i}:{i + 1}].rechunk({tiles(i)}), psf[{i}]{rest}),"
            for i in range(len(codes))
        )
        lines += ["channels = [", *calls, "]", "restored = da.concatenate(channels, axis=-1)"]
    else:
        image = f"image.rechunk({tiles(0)})" if plan.is_tiled else "image"
        lines.append(f"restored = skdeblur.deblur({image}, psf{rest})")
    if is_moved:
        lines.append(f"restored = restored.transpose({tuple(np.argsort(order).tolist())})")
    return lines + ["restored = restored.compute()"] * plan.is_tiled
