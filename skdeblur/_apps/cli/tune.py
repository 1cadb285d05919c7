"""``skdeblur tune``."""

import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from ..._messages import Message, warn
from ..._model import Observation
from ..._pipeline import driver
from ..._tiling.samples import sample
from ...io import ImageInfo, read, read_info
from ...io._formats import named_format
from ...io._read import choose_images
from ...model_selection import DeblurSearch, plot_search
from ..large import is_large
from ..settings import Settings, estimator_class, write_json
from ..work import blur_for
from .file_image import FileImage
from .maps import maps_for
from .messages import about, reworded, say
from .paths import refuse_collisions, write_figure
from .plan import Choices
from .psf_sources import FilePsfs, PsfSource, load_psfs

#: The parameters that the file, its maps or its PSF may settle.
_SETTLED = ("channel_axis", "alpha", "mosaic", "transfer", "boundary", "noise_level")


def run(args: Namespace) -> int:
    choices, target = Choices(args, [args.input]), args.output
    settings, info = choices.stated.checked(), read_info(args.input, image=args.image)
    psfs = load_psfs(choices.psfs, [info])
    choices.check_outputs(target, args.plot)
    if named_format(target.name) and target.suffix.lower() != ".txt":
        raise ValueError(f"tune writes settings, such as settings.json; got -o {str(target)!r}.")
    refuse_collisions([("-o", target), ("--plot", args.plot)])
    try:
        search = _search(info, psfs, choices)
    except ValueError as error:
        raise ValueError(about(str(args.input), reworded(error))) from None
    best = search.best_params_
    for name in best.keys() & settings.params.keys():
        fact = f"{name} is what is searched, so its value from --set was not used."
        warn(Message("searched_not_set", fact, name=name))
    write_json(target, Settings(settings.method, settings.params | best).as_json(), args.overwrite)
    if args.plot is not None:
        from matplotlib.figure import Figure

        axes = plot_search(search, ax=Figure(layout="constrained").subplots())
        write_figure(args.plot, axes.figure, args.overwrite)
    say(f"wrote {target}: {', '.join(f'{name}={value:g}' for name, value in best.items())}")
    return 0


def _search(info: ImageInfo, psfs: list[PsfSource], choices: Choices) -> DeblurSearch:
    args, asked = choices.args, choices.settings
    number, name = next(iter(choose_images(args.input, args.image)[0].items()))
    pixels = read(args.input, lazy=is_large(info), image=args.image)
    image = FileImage(str(args.input), info, pixels, FilePsfs(psfs, info, asked.params), asked)
    image.use_maps(maps_for(info, number, name, choices.maps))
    blur = (seen := driver.find_psf(image.read(image.blurred, image.mask))).full_blur
    if blur.estimate is not None and not blur.is_found:
        raise ValueError(f"There is nothing to tune. {blur.estimate.cause}")
    image.settle(seen)
    images, mask, own, ndim = image.blurred, image.mask, image.settings, image.axes.ndim
    own = replace(own, transfer=(blur.estimate and blur.estimate.transfer) or own.transfer)
    if (region := image.header.pop("region", None)) is not None:  # candidates are rated within it
        mask = np.broadcast_to(region[..., None], images.shape) & (True if mask is None else mask)
    if is_large(info):
        images, mask, own = _sampled(images, mask, own, ndim)
    blur = blur_for(image.kernels or [blur.psf], images[0] if is_large(info) else images, own)
    if own.transfer == "auto" and (image.header["stated"] or image.header["from_camera"]):
        # The search sees only pixels, and restore will go by the file too.
        known = driver.calibrate(driver.read(images, blur, own, mask, **image.header))
        own = replace(own, transfer=known.transfer)
    settled: dict[str, Any] = {name: getattr(own, name) for name in _SETTLED} | {"verbose": False}
    model = estimator_class(asked.method)(blur.psf, **asked.params | settled)
    verbose = asked.params.get("verbose", sys.stderr.isatty())
    return DeblurSearch(model, verbose=verbose).fit(images, mask=mask)


def _sampled(images: Any, mask: Any, settings: Any, ndim: int) -> tuple[Any, Any, Any]:
    """The parts of a large image that restore will calibrate on, so that ν keeps its scale."""
    sigma = settings.noise_level if np.ndim(settings.noise_level) else None
    whole = Observation(images, mask, noise_map=sigma)
    parts = sample(whole.apply(lambda x: np.moveaxis(x, -1, -ndim - 1)), ndim)
    if parts[0].space != images.shape[-ndim - 1 : -1]:
        settings = replace(settings, boundary="unknown")
    parts = [part.apply(lambda x: np.moveaxis(x, 0, -1)) for part in parts]
    if sigma is not None:
        settings = replace(settings, noise_level=[part.noise_map for part in parts])
    masks = None if mask is None else [part.mask for part in parts]
    return [part.pixels for part in parts], masks, settings
