"""``skdeblur combine``: as ``restore`` on the first file, with the coadd for its image."""

from argparse import Namespace
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ..._checks import check_number
from ..._inputs.batch import has_lazy, in_memory
from ..._model import Blur
from ..._pipeline import driver
from ..._pipeline.frames import coadded
from ..._pipeline.reading import Images
from ...io._formats import FITS, require
from ...io._geo import finer_tags
from ..arrangement import Arrangement
from . import restore
from .file_image import FileImage
from .maps import maps_for
from .messages import one_line, reworded
from .plan import Choices, Plan, PlannedImage
from .psf_sources import FilePsfs, PsfSource
from .restoring import Restorer


def run(args: Namespace) -> int:
    check_number("--upsample", args.upsample, at_least=1, whole=True)
    return restore.run(args, _Combiner)


class _Combiner(Restorer):
    """The sources of its choices are a file for each frame, or one that holds them all."""

    def __init__(
        self, plan: Plan, choices: Choices, psfs: list[PsfSource], entry: dict[str, Any]
    ) -> None:
        super().__init__(plan, choices, psfs[:1], entry)  # the others may be for further frames
        wanted = plan.images[0].info.shape
        for path in choices.sources:  # a file that is missing, broken or unlike is told at once
            shape = io.read_info(path, image=plan.images[0].number).shape
            if np.prod(shape) != np.prod(wanted):  # axes may be in another order
                raise ValueError(f"{path} must be one image of the shape {wanted}; got {shape}.")
        images = [replace(one, info=self._result_info(one.info)) for one in plan.images]
        entry["frames"] = list(map(str, choices.sources))
        notes = [note for note in plan.notes if "copied as they are" not in note]
        self.plan, self.psfs = replace(plan, images=images, notes=notes), psfs

    def _axes(self, info: io.ImageInfo) -> tuple[Arrangement, tuple[int, ...]]:
        """Those of a file, and the ones among them that count images."""
        axes = FilePsfs(self.psfs[:1], info, self.choices.settings.params).axes
        return axes, axes.order[: -axes.ndim - 1]

    def _result_info(self, info: io.ImageInfo) -> io.ImageInfo:
        axes, counting = self._axes(info)
        step, metadata = self.choices.args.upsample, dict(info.metadata)
        if "signals" in metadata:
            raise ValueError("combine takes images. For a table's signals, use skdeblur.combine.")
        space = axes.order[-axes.ndim - 1 : -1]
        sizes = {i: n * step ** (i in space) for i, n in enumerate(info.shape) if i not in counting}
        letters = "".join(info.axes[axis] for axis in sizes)
        finer = {info.axes[axis] for axis in space}
        spacing = {axis: size / step ** (axis in finer) for axis, size in info.pixel_size.items()}
        if step > 1 and "fits_header" in metadata:
            metadata |= FITS.load().finer(metadata, step, [len(info.shape) - i for i in space])
        if step > 1 and "tiff_tags" in metadata:
            metadata["tiff_tags"] = finer_tags(metadata["tiff_tags"], step)
        metadata.pop("tiles", None)
        # Without a path, the first file's maps of errors and flags are not copied.
        shape = tuple(sizes.values())
        return io.ImageInfo(shape, info.dtype, letters, info.alpha, spacing, info.unit, metadata)

    def _read(self, planned: PlannedImage, pixels: Any) -> tuple[FileImage, Images, Any, Any]:
        asked, args, paths = self._settings_for(planned), self.choices.args, self.choices.sources

        @lru_cache(1)
        def opened(path: Path, own_psf: int | None) -> tuple[FileImage, Blur]:
            info = io.read_info(path, image=planned.number)
            sources = self.psfs if own_psf is None else [self.psfs[own_psf]]
            values = pixels if path == paths[0] else io.read(path, image=planned.number)
            image = FileImage(str(path), info, values, FilePsfs(sources, info, asked.params), asked)
            image.use_maps(maps_for(info, planned.number, planned.name, self.choices.maps))
            image.settle(images := image.read(image.blurred, image.mask))
            self.entry["maps"] += [f"{path.name}: {note}" for note in image.notes]
            return image, images.full_blur

        def read(number: int, mosaic: bool | str) -> Images:
            image, blur = opened(paths[number % len(paths)], number if is_each else None)
            place = places[number % len(places)]
            layers: Any = image.blurred, image.mask, image.settings.noise_level
            values, mask, level = (in_memory(one[place]) if np.ndim(one) else one for one in layers)
            settings = replace(image.settings, mosaic=mosaic, noise_level=level)
            return driver.read(values, blur, settings, mask, **image.header | {"region": None})

        axes, counting = self._axes(io.read_info(paths[0], image=planned.number))
        places = list(np.ndindex(*(axes.shape[axis] for axis in counting)))
        if places[1:] and paths[1:]:
            raise ValueError(f"It holds {len(places)} frames. Give one file, or one for each.")
        names = [f"Frame {n}" for n in range(len(places))] if places[1:] else list(map(str, paths))
        is_each = len(self.psfs) == len(names) > 1
        if self.psfs[1:] and not is_each and len(axes.order) > len(axes.shape):
            raise ValueError(f"Give one --psf, or one for each of the {len(names)} frames.")
        image, _ = opened(paths[0], 0 if is_each else None)
        if (region := image.header.get("region")) is not None:
            region = in_memory(region[places[0]])
        is_alike = bool(image.kernels[1:]) or (
            region is not None if image.psfs.word else not is_each
        )
        shifts = None if args.registered else "auto"
        given = names, image.settings, args.upsample, is_alike, shifts, region
        blurred, blur, image.settings, image.header, findings = coadded(read, *given)
        self.entry.setdefault("findings", []).extend(map(reworded, findings))
        image.tell(findings[-1])
        order = np.argsort(np.argsort(axes.order[len(counting) :])).tolist()
        image.axes = replace(axes, order=tuple(order), shape=planned.info.shape)
        image.info, image.pixels = planned.info, image.axes.undo(blurred)
        image.mask, image.gaps, image.noise, image.notes = None, None, None, []
        if has_lazy(pixels):  # it is large, or there is a cluster
            blurred = require("dask.array", "dask", "Tiles").from_array(blurred)
        said = f"skdeblur combined {', '.join(path.name for path in paths)}"
        planned.info.metadata["history"].append(one_line(f"{said}; upsample={args.upsample}"))
        return image, driver.read(blurred, blur, image.settings, **image.header), blurred, None
