"""Output appears whole or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._messages import coded
from ._formats import is_zarr
from ._info import ImageInfo, n_bytes

#: The folders of the writes that are under way.
_DRAFTS: set[Path] = set()


def check_destination(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that must not be written. It is cheap, so call it before long work too."""
    wants_folder = path.suffix.lower() == ".zarr"
    target = path.resolve()
    for source in (source.resolve() for source in inputs):
        same = target.exists() and source.exists() and target.samefile(source)
        if same or target in source.parents or source in target.parents:
            fact = f"Cannot write {str(path)!r}: an input is never overwritten."
            raise coded(ValueError, "output_is_input", fact, path=str(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", str(path.parent))
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(errno.EACCES, "The folder is read-only", str(path.parent))
    if not target.exists():
        return
    if not overwrite:
        fact, advice = f"{str(path)!r} exists;", "pass overwrite=True to replace it."
        raise coded(FileExistsError, "file_exists", fact, advice, path=str(path))
    if target.is_dir():
        replaceable = wants_folder and (is_zarr(target) or not any(target.iterdir()))
    else:
        replaceable = target.is_file() and not wants_folder
    if not replaceable:
        kind = "a Zarr folder" if wants_folder else "a file"
        raise FileExistsError(f"Cannot write {str(path)!r}: it exists, and is not {kind}.")


def check_space(path: Path, infos: Iterable[ImageInfo], packing: float = 1) -> None:
    """Refuse images that the disk has no room for, even at 1 / `packing` of their size."""
    needed = sum(map(n_bytes, infos)) / packing
    if needed > (free := shutil.disk_usage(path.resolve().parent).free) > 0:
        words = f"No space for {needed / 2**30:.3g} GiB, as {free / 2**30:.3g} GiB are free"
        raise OSError(errno.ENOSPC, words, str(path))


@contextmanager
def staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """Give a temporary path, and move what was written there to `path` if all went well."""
    target = path.resolve()
    folder = target.with_name(f".skdeblur-{uuid.uuid4().hex[:12]}.part")
    _DRAFTS.add(folder)
    try:
        folder.mkdir()  # not mkdtemp: on Windows the result would keep its private permissions
        draft = folder / path.name
        yield draft
        _publish(draft, target, overwrite)
    except OSError as error:
        if error.errno and (error.filename is None or ".skdeblur-" in str(error.filename)):
            raise type(error)(error.errno, error.strerror, str(path)) from error
        if type(error) is OSError and not error.errno:  # NumPy's short write has no number
            raise OSError(f"Cannot write {str(path)!r}; is the disk full? ({error})") from error
        raise
    finally:
        _discard(folder)
        _DRAFTS.discard(folder)


def discard_drafts() -> None:
    """For a process that must end without unwinding."""
    for folder in list(_DRAFTS):
        _discard(folder)


def _discard(folder: Path) -> None:
    # Renamed first, so that tasks which are still running can add nothing to it.
    with suppress(OSError):
        folder.rename(folder.with_suffix(".gone"))
    for name in (folder, folder.with_suffix(".gone")):
        shutil.rmtree(name, ignore_errors=True)


def _publish(draft: Path, target: Path, overwrite: bool) -> None:
    for path in filter(Path.is_file, [draft, *draft.rglob("*")]):
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    if not overwrite:
        # Unlike a rename, a link fails if the file appeared meanwhile. Folders and FAT have none.
        with suppress(OSError):
            os.link(draft, target)
            return
        check_destination(target, overwrite)
    elif target.exists():
        shutil.copymode(target, draft)
    if not target.is_dir():
        os.replace(draft, target)
        return
    previous = draft.with_name("previous")
    try:
        os.replace(target, previous)
        os.replace(draft, target)
    finally:
        if not target.exists():
            os.replace(previous, target)
