"""What goes to standard error: one line each, in the words of the command line."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..._messages import Message, as_message
from ..wording import Wording

_SWAPPED = "Are the image and --psf swapped?"
_MORE_NOISE = "state a higher noise with --set noise_level=N."
_A_SPEC = "Give a --psf instead, such as widefield:na=1.4,wavelength=520,voxel_size=250x100x100."
_LEFT, _USED = "The image was left as it is.", "It was used all the same"
reworded = Wording(
    advice={
        "amplified_pattern": "Filter it out first, or state its size with --set noise_level=N.",
        "background_too_high": "Give it in the image's units, or pass --set background=auto.",
        "below_noise_floor": "Raise tau or noise_level; --set tau=none turns this stop off.",
        "beyond_white": "Divide it by its white, or store it as integers.",
        "best_at_edge_of_grid": "Try {beyond} values with 'skdeblur restore --set'.",
        "blur_faint": f"{_LEFT} Give a --psf, or restore a part with clear edges alone.",
        "blur_mixed": f"{_LEFT} Restore the blurred part alone, or give a --psf.",
        "blur_unclear": f"{_LEFT} Give a --psf.",
        "device_full": "Free some of its memory, or use --device cpu.",
        "device_not_installed": "Install the build for your card, or use --device cpu.",
        "device_unusable": "Name another card, or use --device cpu.",
        "estimate_misfit": "Restore a part with even blur and clear edges alone, give a --psf, or "
        + _MORE_NOISE,
        "file_exists": "pass --overwrite to replace it.",
        "first_image_only": "--image chooses one.",
        "idle_epsilon": "Or pass --set tau=none.",
        "low_tau": "To state the noise itself, pass --set noise_level={tau:g}.",
        "max_iter_reached": "Raise max_iter or epsilon with --set.",
        "mosaic_impossible": "Pass --mosaic no.",
        "no_bright_spot": "If it has no background, pass --set background=0.",
        "no_good_pixel": "",
        "no_points": "",
        "noise_exceeds_contrast": "With preserve_range off, the image lies within [-1, 1].",
        "noise_not_separable": "State it with --set noise_level=N.",
        "not_for_ome_tiff": "",
        "nu_decays_to_zero": "Pass --set nu_decay=1 to keep nu.",
        "optics_missing": _A_SPEC,
        "psf_for_each_image": "If they are the planes of one volume, give a 3-D --psf instead.",
        "psf_has_more_axes": _SWAPPED,
        "psf_is_a_picture": _SWAPPED,
        "psf_misfit": f"{_USED}, and --psf auto would estimate one.",
        "psf_not_finite": "",
        "psf_off_centre": f"{_USED}; 'skdeblur psf FILE -o OUT' centres it.",
        "psf_sum_not_positive": "Try gaussian:sigma=2.",
        "psf_too_wide": f"Try a narrower --psf, or {_MORE_NOISE}",
        "psf_turned": f"{_USED}.",
        "too_large_for_memory": "'skdeblur restore' streams a TIFF, Zarr or NPY file, given the "
        'dask extra: pip install ".[dask]".',
        "unexplained_pixels": "Leave them out with --mask, or check --psf.",
        "unexplained_residual": f"Check --psf, restore the blurred part alone, or {_MORE_NOISE}",
        "unknown_microscope": _A_SPEC,
    },
    names={"image": "--image", "device": "--device", "psf": "The PSF"},
)


def one_line(text: str) -> str:
    """File names may hold anything, so control characters are spelled out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(text: str) -> None:
    with suppress(OSError):  # the terminal may have closed
        print(f"skdeblur: {one_line(text)}", file=sys.stderr, flush=True)


def about(name: str, text: str) -> Message:
    """`text`, led by the file's name unless it has it already."""
    said = as_message(text, "note")
    return said if not name or said.values.get("path") == name else said.prefixed(f"{name}: ")


@contextmanager
def tidy_warnings(name: str = "", seen: list[Message] | None = None) -> Iterator[None]:
    """Show each warning once, as a line about the file `name`, and add it to those `seen`."""
    seen = [] if seen is None else seen

    def show(warning: Warning | str, *_: Any, **__: Any) -> None:
        if (said := reworded(warning)) not in seen:
            seen.append(said)
            say(f"warning: {about(name, said)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield
