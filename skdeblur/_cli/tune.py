"""``skdeblur tune``."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from .._classes import estimator_class
from .._engine import Images, Observation
from .._engine.images import checked_blur
from .._estimators.function import read_images
from .._typing import Array
from .._warn import warn
from ..io._formats import as_path, is_image_name
from ..model_selection import DeblurSearch, plot_search
from .inputs import arrange, blur_for, fitted_to, load_psf, psf_file
from .messages import about, compiling_announced, explain, say
from .outputs import (
    check_figure_name,
    checked_path,
    refuse_collisions,
    write_figure,
    write_json,
)
from .settings import Settings, choose_settings
from .streaming import is_large


def run(args: Namespace) -> int:
    source, target = as_path(args.input), as_path(args.output)
    settings, kernel = choose_settings(args.method, args.set), load_psf(args.psf)
    inputs = [source, psf_file(args.psf)]
    checked_path(args.output, args.overwrite, inputs)
    if is_image_name(args.output) and not args.output.lower().endswith(".txt"):
        raise ValueError(f"tune writes settings, such as settings.json; got -o {args.output!r}.")
    check_figure_name(args.plot)
    plot = checked_path(args.plot, args.overwrite, inputs)
    refuse_collisions([("-o", target), ("--plot", plot)])
    try:
        with compiling_announced():
            search = _search(source, kernel, settings)
    except ValueError as error:
        raise ValueError(about(str(source), explain(error))) from None
    best = search.best_params_
    for name in best.keys() & settings.params.keys():
        warn(f"{name} is what is searched, so its value from --set was not used.")
    write_json(target, Settings(settings.method, settings.params | best).as_json(), args.overwrite)
    if plot is not None:
        from matplotlib.figure import Figure

        axes = plot_search(search, ax=Figure(layout="constrained").subplots())
        write_figure(plot, axes.figure, args.overwrite)
    say(f"wrote {target}: {', '.join(f'{name}={value:g}' for name, value in best.items())}")
    return 0


def _search(source: Path, given: Array | None, settings: Settings) -> DeblurSearch:
    info = io.read_info(source)
    kernel, ndim = fitted_to(given, info)
    axes = arrange(info, ndim, settings.params)
    images: Any = axes.apply(io.read(source, lazy=is_large(info)))
    header, engine = axes.header(info), settings.for_engine(**axes.layout)
    if kernel is None:
        with axes.in_file_terms():
            unknown = blur_for(None, images, ndim, engine)
            blur = read_images(images, None, unknown, engine, **header).blur
        if not blur.is_found:
            raise ValueError(f"There is nothing to tune. {blur.estimate.cause}")
        say(about(str(source), blur.estimate.finding))
        kernel, engine = (
            blur.psf,
            replace(engine, transfer=blur.estimate.transfer or engine.transfer),
        )
    params: dict[str, Any] = axes.layout | {"psf": kernel, "verbose": False}
    if is_large(info):
        from .._tiling.samples import sample

        # These are what restore will calibrate on, so ν keeps its scale.
        parts = sample(Observation(np.moveaxis(images, -1, -axes.ndim - 1)), axes.ndim)
        if parts[0].space != images.shape[-axes.ndim - 1 : -1]:
            params["boundary"] = "unknown"
        images = [np.moveaxis(part.pixels, 0, -1) for part in parts]
    verbose = settings.params.get("verbose", sys.stderr.isatty())
    with axes.in_file_terms():
        if engine.transfer != "auto":
            params["transfer"] = engine.transfer
        elif header["stated"] or header["from_camera"]:
            # The search sees only pixels, and restore will go by the file too.
            whole = Images(images, None, checked_blur(kernel, images, engine), engine, **header)
            params["transfer"] = whole.calibrate().transfer
        model = estimator_class(settings.method)(**settings.params | params)
        return DeblurSearch(model, verbose=verbose).fit(images)
