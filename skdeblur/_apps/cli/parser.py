"""Every command and flag."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from os.path import expanduser
from pathlib import Path
from typing import Any

from ... import __version__
from ..._methods.registry import METHODS

_EXAMPLES = """\
examples:
  skdeblur demo
  skdeblur restore photo.jpg -o sharp.jpg
  skdeblur restore photo.png --psf motion:length=21,angle=30 -o sharp.png
  skdeblur restore raw/*.tif --psf psf.tif -o restored/
  skdeblur combine burst/*.jpg -o sharp.jpg
  skdeblur tune cells.tif --psf gaussian:sigma=2 -o settings.json
  skdeblur psf bead.tif -o psf.tif
  skdeblur psf photo.jpg --estimate -o psf.tif"""
_PSF = (
    "an image file, a text table, or a spec such as gaussian:sigma=2, disk:radius=4 or "
    "motion:length=21,angle=30; repeat it for each channel, or each frame. metadata builds them "
    "from each input's header, and stars measures them on its stars or beads. gaussian, moffat, "
    "disk, motion or shake estimates one of that kind from each input (default: auto, any kind)"
)
_NOISE = (
    "each pixel's standard deviation, or variance:FILE, weight:FILE (the inverse variance) or "
    "none; FILE[NAME] is one extension (default: a FITS input's ERR, VAR, IVAR or WHT)"
)
_MASK = "nonzero where a pixel is good, flags:FILE if zero is, or none (default: a FITS input's DQ)"
_IMAGE = "the number or the name of one image in a file that holds several"
_MOSAIC = "whether the pixels lie behind a 2 x 2 pattern of colour filters (default: auto)"
_DTYPE = (
    "the type to store, such as uint8, uint16 or float32 (default: a photograph's or a scan's own, "
    "and else floats)"
)
_DEVICE = "cpu (the default), cuda, cuda:N or mps, through CuPy if installed, else torch"
_UNCERTAINTY = "also write the standard deviations: as ERR in FITS, else as OUT_err.tif"


def _path(text: str) -> Path:
    return Path(expanduser(text))


def _add(commands: list[ArgumentParser], usage: str, purpose: str, **options: Any) -> None:
    """`usage` has the argument's names, and then that of its value. A switch has only one name."""
    *names, value = usage.split()
    options |= {"metavar": value} if names else {"action": "store_true"}
    for command in commands:
        command.add_argument(*(names or [value]), help=purpose, **options)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="skdeblur",
        description="Take the blur out of images.",
        epilog=_EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"skdeblur {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, purpose: str) -> ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)

    demo = command("demo", "blur a bundled image and restore it with no PSF, beside scikit-image")
    restore = command("restore", "take the blur out of image files")
    combine = command("combine", "restore one image from several frames of one scene")
    tune = command("tune", "search for the best settings, without the original")
    psf = command("psf", "make a PSF from a spec, prepare a measured one, or estimate one")
    restoring, solving = [restore, combine], [restore, combine, tune]
    tune.set_defaults(settings=None, device=None)

    files = "pictures, TIFF, FITS, Zarr, or a microscope's or a camera's own files"
    _add([restore], "inputs IN", files, nargs="+")
    _add([combine], "inputs IN", "a file for each frame, or one that holds them all", nargs="+")
    _add([combine], "--upsample N", "make the pixels N times as fine", type=int, default=1)
    _add([combine], "--registered", "do not look for shifts")
    _add([tune], "input IN", "a blurred image", type=_path)
    _add([psf], "source SPEC_OR_FILE", "a spec, or the picture of one bead or star")
    _add([psf], "--estimate", "the file is a blurred image: find its PSF")
    _add(solving, "--psf SPEC_OR_FILE", _PSF, action="append")

    output, a_file = "-o --output OUT", "a file, whose suffix names the format"
    _add([demo], output, "default: %(default)s", type=_path, default="skdeblur-demo.png")
    _add([restore], output, f"{a_file}, or a folder", required=True)
    _add([combine, psf], output, a_file, required=True)
    _add([tune], output, "the settings file to write, as JSON", type=_path, required=True)

    _add(solving, "--method M", f"{', '.join(METHODS)} (default: auto)", choices=METHODS)
    _add(solving, "--noise FILE", _NOISE)
    _add(solving, "--mask FILE", _MASK)
    _add(solving, "--region FILE", "nonzero where the blur is to be undone")
    for one, purpose in {
        restore: "a parameter of the method, such as amount=0.8, noise_level=3 or bounds=0,255",
        combine: "a parameter of the method, such as noise_level=3 for each frame",
        tune: "a parameter to keep fixed, such as noise_level=3",
        psf: "zoom, shape or background of a measured PSF, such as zoom=2,1,1; with "
        "--estimate, model, start, size, ndim or channel_axis",
    }.items():
        _add([one], "--set NAME=VALUE", f"{purpose}; repeatable", action="append", default=[])
    _add([*solving, psf], "--image N", _IMAGE, type=lambda x: int(x) if x.isdecimal() else x)
    answers = ("auto", "yes", "no")
    _add([*solving, psf], "--mosaic {auto,yes,no}", _MOSAIC, choices=answers, default="auto")
    _add([tune], "--plot FILE", "draw the scores of the search", type=_path)
    _add(restoring, "--dtype T", _DTYPE)
    _add(restoring, "--settings FILE", "use the settings that tune wrote")
    _add(restoring, "--plot FILE", "draw the image before and after, and the PSF", type=_path)
    _add(restoring, "--report FILE", "write what was done, as JSON", type=_path)
    _add(restoring, "--device D", _DEVICE)
    _add(restoring, "--scheduler ADDRESS", "restore in tiles on this dask.distributed cluster")
    _add(restoring, "--uncertainty", _UNCERTAINTY)
    _add([demo, *solving, psf], "--overwrite", "replace outputs that exist")
    return parser
