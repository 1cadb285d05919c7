"""``skdeblur psf``."""

from argparse import Namespace

import numpy as np

from .. import io
from ..io._atomic import check_destination
from ..io._formats import as_path, format_of
from ..psf import from_spec, prepare
from .inputs import psf_file, read_spot
from .messages import say
from .settings import check_names, parse_assignments


def run(args: Namespace) -> int:
    source, target = psf_file(args.source), as_path(args.output)
    form, params = format_of(target), parse_assignments(args.set)
    if form.name == "JPEG":
        raise ValueError(f"A JPEG would change the PSF; write a TIFF in place of {args.output!r}.")
    check_destination(target, args.overwrite, filter(None, [source]))
    if source is None:
        if params:
            raise ValueError("--set applies to a measured PSF. A spec holds its own arguments.")
        kernel = from_spec(args.source)
    else:
        check_names(params, ["zoom", "shape", "background"], "A measured PSF")
        spot = read_spot(source)
        try:
            kernel = prepare(spot, **params)
        except ValueError as error:
            raise ValueError(f"Cannot prepare {args.source!r}: {error}") from None
    note = ""
    if form.name == "PNG":  # it holds only integers; the sum is scaled to 1 again when it is used
        kernel = np.rint(kernel / kernel.max() * (2**16 - 1)).astype(np.uint16)
        note = ", scaled to a peak of 65535"
    axes = "ZYX"[-kernel.ndim :].rjust(kernel.ndim, "Q")
    io.write(target, kernel, axes=axes, overwrite=args.overwrite)
    say(f"wrote {target}: {' x '.join(map(str, kernel.shape))} pixels{note}")
    return 0
