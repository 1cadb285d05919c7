"""The files to read and to write. Outputs are checked before the work starts."""

import glob
import os
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..._messages import errors_coded
from ...io import _formats
from ...io._atomic import staged
from ...io._formats import as_path, named_format, writable_format, writable_name

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")


def expanded(names: list[str]) -> list[str]:
    """With the patterns that the shell left as they were, as it does on Windows."""
    found = []
    for name in names:
        pattern = os.path.expanduser(name)
        found += [name] if os.path.lexists(pattern) else sorted(glob.glob(pattern)) or [name]
    return found


@errors_coded("bad_output")
def destinations(inputs: Sequence[Path], output: str) -> tuple[list[Path], Path | None]:
    """The output for each input, and the folder that must be made for them, if any."""
    path = as_path(output)
    is_folder = output.endswith(("/", os.sep)) or path.is_dir()
    is_image = named_format(path.name) and (not is_folder or path.suffix.lower() == ".zarr")
    if is_image and len(inputs) > 1:
        raise ValueError(f"{len(inputs)} inputs need a folder for -o; got the file {output!r}.")
    if is_image or not (len(inputs) > 1 or is_folder):
        try:
            writable_format(path)
        except ValueError as error:
            hint = "" if is_image else " The name of a new folder ends in a slash."
            raise ValueError(f"{error}{hint}") from None
        return [path], None
    if path.exists() and not path.is_dir():
        raise ValueError(f"{output!r} is a file, and -o needs a folder here.")
    return [path / _name_in_folder(source) for source in inputs], None if path.exists() else path


def _name_in_folder(source: Path) -> str:
    name = source.absolute().name
    try:
        return writable_name(name, _formats.readable_format(source))
    except (ValueError, OSError):  # that is told when the file's turn comes
        return writable_name(name, named) if (named := named_format(name)) else name


@errors_coded("bad_output")
def refuse_collisions(outputs: Iterable[tuple[str, Path | None]]) -> None:
    """Each output comes with what it is for. Some disks ignore case and the form of accents."""
    owners: dict[str, str] = {}
    for owner, path in outputs:
        if path is not None:
            key = unicodedata.normalize("NFC", str(path.resolve())).casefold()
            if key in owners:
                raise ValueError(
                    f"{owners[key]} and {owner} would both be written to {str(path)!r}. "
                    "Give them different names or folders."
                )
            owners[key] = owner


@errors_coded("bad_output")
def check_figure_name(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in _FIGURE_SUFFIXES:
        known = ", ".join(_FIGURE_SUFFIXES)
        raise ValueError(f"The name of a plot must end in one of {known}; got {str(path)!r}.")


def write_figure(path: Path, figure: Any, overwrite: bool, **options: Any) -> None:
    with staged(path, overwrite) as draft:
        figure.savefig(draft, dpi=130, **options)
