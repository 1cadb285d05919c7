"""What the widget says, in the names of its controls."""

from collections.abc import Sequence
from typing import Any

from ..._messages import Message
from ..wording import Wording

_SWAPPED = "Are the two layers swapped?"
_MORE_NOISE = "set a higher noise_level."
_A_MODEL = "Choose a model instead, and fill in the rest."
_LEFT, _USED = "The image was left as it is.", "It was used all the same"
reworded = Wording(
    advice={
        "amplified_pattern": "Filter it out first, or set noise_level to its size.",
        "background_too_high": "Give it in the image's units, or set background to auto.",
        "below_noise_floor": 'Raise τ or noise_level; "off" beside τ turns this stop off.',
        "beyond_white": "Divide it by its white, or convert it to integers.",
        "blur_faint": f"{_LEFT} Give a PSF, or restore a part with clear edges alone.",
        "blur_mixed": f"{_LEFT} Restore the blurred part alone, or give a PSF.",
        "blur_unclear": f"{_LEFT} Give a PSF.",
        "device_full": "Free some of its memory, or set device to none.",
        "device_not_installed": "Install the build for your card, or set device to none.",
        "device_unusable": "Name another card, or set device to none.",
        "estimate_misfit": "Restore a part with even blur and clear edges alone, give a PSF, or "
        + _MORE_NOISE,
        "idle_epsilon": "Or turn τ off.",
        "low_tau": "To state the noise itself, set noise_level to {tau:g}.",
        "mosaic_impossible": "Set mosaic to false.",
        "no_bright_spot": 'If it has no background, choose "a finished PSF".',
        "no_good_pixel": "",
        "no_points": "",
        "noise_not_separable": "Set noise_level.",
        "nu_decays_to_zero": "Set nu_decay to 1 to keep nu.",
        "optics_missing": _A_MODEL,
        "psf_for_each_image": "If they are the planes of one volume, give a 3-D PSF instead.",
        "psf_has_more_axes": _SWAPPED,
        "psf_is_a_picture": _SWAPPED,
        "psf_misfit": f'{_USED}, and "Estimate it" would estimate one.',
        "psf_not_finite": "",
        "psf_off_centre": f'{_USED}; "one bead, to be cleaned up" centres it.',
        "psf_sum_not_positive": "",
        "psf_too_wide": f"Try a narrower PSF, or {_MORE_NOISE}",
        "psf_turned": f"{_USED}.",
        "too_large_for_memory": 'Use "Save settings": the command that it gives writes the result '
        "to a file, tile by tile.",
        "unexplained_pixels": "Check the PSF, and that defects is auto.",
        "unexplained_residual": f"Check the PSF, restore the blurred part alone, or {_MORE_NOISE}",
        "unknown_microscope": _A_MODEL,
    },
    names={"psf": "The PSF"} | dict.fromkeys(["measured", "image"], "The PSF's layer"),
)


def condensed(messages: Sequence[Message]) -> list[str]:
    """Without repeats. Of those that differ only in their figures, as frames do, the first."""
    alike: dict[tuple[Any, ...], list[str]] = {}
    for said in dict.fromkeys(messages):
        kind = said if said.code == "note" else said.code
        key = (kind, said.values.get("subject"), said.values.get("axis"))
        alike.setdefault(key, []).append(said)
    note = " (Other images have other figures.)"
    return [first + note * bool(more) for first, *more in alike.values()]
