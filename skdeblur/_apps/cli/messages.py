"""What goes to standard error: one line each, in the words of the command line."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import in_words

# The library advises people who write Python.
_REWORDED = {
    r"pass overwrite=True": "pass --overwrite",
    r"\b([Pp]ass) (\w+=)": r"\1 --set \2",
    r"skdeblur\.psf\.gaussian\(2\.0\)": "gaussian:sigma=2",
    r"image= chooses": "--image chooses",
    r"^image must be": "--image must be",
    r"mosaic=True": "--mosaic yes",
    r"device='([\w:]+)'": r"--device \1",
    r"^device must be": "--device must be",
    r"pass a Dask array to stream the image through it in tiles, ": "",
    r"psf='auto'": "--psf auto",
    r"skdeblur\.psf\.prepare puts": "'skdeblur psf FILE -o OUT' puts",
    r"\b([Gg]ive) a (3-D )?psf\b": r"\1 a \2--psf",
    r"Add (\w+) values to param_grid": r"Try \1 values with 'skdeblur restore --set'",
    r"Raise max_iter or epsilon": "Raise max_iter or epsilon with --set",
    r"(Pass it as a Dask array to restore it in tiles|A TIFF, Zarr or NPY file can be streamed "
    r"with lazy=True)": "'skdeblur restore' streams a TIFF, Zarr or NPY file, given the dask "
    'extra: pip install ".[dask]"',
    r"If the arguments are swapped, pass the image first.*": "Are the image and --psf swapped?",
    r"Are they swapped\? The image comes first\.": "Are the image and --psf swapped?",
    r" Replace them, for example with numpy\.nan_to_num\.| Pass axes or dtype\.": "",
    r" mask must be True where a pixel is good\.": "",
}


def one_line(text: str) -> str:
    """File names may hold anything, so control characters are spelled out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(text: str) -> None:
    with suppress(OSError):  # the terminal may have closed
        print(f"skdeblur: {one_line(text)}", file=sys.stderr, flush=True)


def reworded(text: str) -> str:
    text = re.sub(r"\s*\n\s*", " ", text.strip())
    for pattern, replacement in _REWORDED.items():
        text = re.sub(pattern, replacement, text)
    return text


def explain(error: Exception) -> str:
    return in_words(error, reworded)


def about(name: str, text: str) -> str:
    """`text`, led by the file's name unless it has it already."""
    return text if not name or repr(name) in text else f"{name}: {text}"


@contextmanager
def tidy_warnings(name: str = "", seen: list[str] | None = None) -> Iterator[None]:
    """Show each warning once, as a line about the file `name`, and add it to those `seen`."""
    seen = [] if seen is None else seen

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := reworded(str(message))) not in seen:
            seen.append(text)
            say(f"warning: {about(name, text)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield
