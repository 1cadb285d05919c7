"""A cache that is damaged, or cannot be written, costs a compilation and nothing else."""

import errno
import importlib.util
import sys

import numba
import pytest

from skdeblur._backend.kernels import jit
from skdeblur._backend.kernels.jit import on_first_compile


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Load a kernel anew, run it, and tell whether it had to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    source = f"from {jit.__name__} import traced\n@traced\ndef twice(x) -> tuple[float]:\n"
    (tmp_path / "tiny.py").write_text(source + "    return (2 * x,)\n")

    def compiles():
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        monkeypatch.setitem(sys.modules, "tiny", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        seen = []
        with on_first_compile(lambda: seen.append(True)):
            assert module.twice(21.0) == (42,)
        return bool(seen)

    return compiles


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-40], lambda data: data[:400] + bytes(99) + data[499:]],
    ids=["emptied", "cut", "overwritten"],
)
def test_a_damaged_file_is_compiled_again_and_mended(tmp_path, compiles, pattern, damage):
    assert [compiles(), compiles()] == [True, False]
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_disk(tmp_path, compiles, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "refused")

    monkeypatch.setattr("os.replace", refuse)
    assert [compiles(), compiles()] == [True, True]
    assert not list(tmp_path.rglob("*.nb*"))
