"""``--device``, on a stand-in for a card."""

import sys
from threading import get_ident

import numpy as np
import pytest

from skdeblur import deblur, io
from skdeblur._apps.cli import main
from skdeblur._backend import devices


@pytest.fixture
def restore(picture, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    io.write("in.tif", picture[0])
    return lambda *flags: main(["restore", "in.tif", "--psf", "gaussian:1.5", "-oout.tif", *flags])


def test_the_file_is_solved_there(restore, card, picture):
    assert restore("--device", "CUDA:0") == 0
    assert card.solved == [picture[0].shape]
    np.testing.assert_allclose(io.read("out.tif"), deblur(*picture[:2]), atol=1e-3)


def test_on_a_cluster_only_the_workers_need_a_card(restore, card, picture, monkeypatch):
    distributed, find, threads = pytest.importorskip("distributed"), devices._by_cupy, set()
    monkeypatch.setattr(devices, "_by_cupy", lambda name: threads.add(get_ident()) or find(name))
    with distributed.LocalCluster(
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:
        assert restore("--device", "cuda", "--scheduler", cluster.scheduler_address) == 0
    assert card.solved == [picture[0].shape]
    assert get_ident() not in threads
    np.testing.assert_allclose(io.read("out.tif"), deblur(*picture[:2]), atol=1e-3)


def is_refused(status, capsys, folder, words):
    assert status == 1
    assert words in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["in.tif"]


@pytest.mark.parametrize(
    ("name", "words"), [("cuda", "'cuda' needs CuPy or torch"), ("gpu", "--device must be")]
)
def test_no_such_device(restore, monkeypatch, capsys, tmp_path, name, words):
    for library in ("cupy", "torch"):
        monkeypatch.setitem(sys.modules, library, None)
    is_refused(restore("--device", name), capsys, tmp_path, words)


def test_a_full_card_leaves_no_file(restore, card, monkeypatch, capsys, tmp_path):
    def fail(*_, **__):
        raise MemoryError("Out of memory allocating 1,024 bytes")

    monkeypatch.setattr("array_api_strict.fft.rfftn", fail)
    words = "The device cuda is full. Free some of its memory, or use --device cpu."
    is_refused(restore("--device", "cuda"), capsys, tmp_path, words)
