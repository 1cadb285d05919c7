import numpy as np
import pytest
from skimage import data

from skdeblur import datasets, io, psf
from skdeblur._apps.cli import main


@pytest.fixture(scope="session")
def sharp():
    return data.camera()[80:176, 200:280].astype(np.float32)


@pytest.fixture(scope="session")
def blurred(sharp):
    image = datasets.blur(sharp, psf.gaussian(1.5), noise_level=2, rng=0)
    return image.round().clip(0, 255).astype(np.uint8)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, blurred):
    """The working folder, with a blurred picture in ``in.png``."""
    monkeypatch.chdir(tmp_path)
    io.write("in.png", blurred)
    return tmp_path


@pytest.fixture
def run(capsys):
    """Run a line of words, check its exit status, and return the lines of standard error."""

    def run(line, *more, status=0):
        assert main([*line.split(), *more]) == status
        return [text for text in capsys.readouterr().err.splitlines() if "compiling" not in text]

    return run


@pytest.fixture
def refused(run, folder):
    """Check that a line fails with one line of error and changes no file; return that line."""

    def snapshot():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    def refused(line, *more):
        before = snapshot()
        (message,) = run(line, *more, status=1)
        assert message.startswith("skdeblur: error: ")
        assert snapshot() == before
        return message

    return refused
