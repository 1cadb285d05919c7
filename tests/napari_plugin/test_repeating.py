"""A run, the copied Python and the saved settings give the same numbers. No napari is needed."""

import json
import shlex
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from skdeblur import deblur, io, psf
from skdeblur._apps.cli import main
from skdeblur._apps.napari.job import Job
from skdeblur._apps.napari.psfs import Measured, Model, microscope
from skdeblur._apps.napari.restoring import restore
from skdeblur._apps.napari.saving import save, script_for
from skdeblur._apps.napari.source import Outline, Pixels, Source
from skdeblur._apps.napari.task import Memo, Task, plans_for

GAUSSIAN, WIDER = Model("gaussian:1.5"), Model("gaussian:1.7")
QUICK = {"method": "pbb", "params": (("tau", 1.1), ("bounds", (0, None)))}


def source(array, axes, name="cells", path=None, **voxel):
    return Source(Pixels(array), axes, tuple(voxel.items()), name, path=path)


@pytest.fixture
def repeats(finished, tmp_path, monkeypatch):
    """Checks all three ways. Returns the results, the Python and the commands."""

    def check(*tasks, others=()):
        memo = Memo()
        results = [one.image for one in finished(partial(restore, tasks, memo)).value]
        plans = finished(partial(plans_for, tasks, memo)).value
        sources = [*(task.image for task in tasks), *others]
        viewer = SimpleNamespace(
            layers={one.name: SimpleNamespace(data=one.pixels.array) for one in sources}
        )
        monkeypatch.setitem(sys.modules, "napari", SimpleNamespace(current_viewer=lambda: viewer))
        code, names = script_for(plans), {}
        exec(code, names)
        again = names["restored"] if tasks[1:] else [names["restored"]]
        for ours, theirs in zip(results, again, strict=True):
            np.testing.assert_allclose(theirs, ours, rtol=1e-6, strict=True)

        commands = finished(partial(save, plans, tmp_path / "my run.json")).value
        assert (tmp_path / "my run-command.txt").read_text() == commands
        written = []
        for words in map(shlex.split, commands.splitlines()):
            assert main(words[1:]) == 0
            written.append(io.read(words[-1]).ravel())
        ours = np.concatenate([image.ravel() for image in results])
        np.testing.assert_allclose(np.concatenate(written), ours, rtol=1e-6, strict=True)
        return results, code, commands

    return check


def test_the_defaults_are_those_of_deblur(repeats, blurred, tmp_path):
    image = blurred((48, 56))
    (result,), *_ = repeats(Task(source(image, "YX"), (GAUSSIAN,)))
    np.testing.assert_array_equal(result, deblur(image, psf.gaussian(1.5)))
    saved = json.loads((tmp_path / "my run.json").read_text())
    assert saved == {"format_version": 1, "method": "auto", "params": {}}


def test_time_and_channels_in_any_order(repeats, blurred):
    image = blurred((2, 2, 32, 40))
    (result,), *_ = repeats(Task(source(image, "CTYX"), (GAUSSIAN, WIDER), **QUICK))
    alone = deblur(image[1], psf.gaussian(1.7), method="pbb", tau=1.1, bounds=(0, None))
    np.testing.assert_array_equal(result[1], alone)


def test_rgb_keeps_its_alpha(repeats, blurred):
    image = (blurred((32, 40, 4), (0, 1)) // 6).astype(np.uint8)
    (result,), *_ = repeats(Task(source(image, "YXS"), (GAUSSIAN,), **QUICK))
    np.testing.assert_array_equal(result[..., 3], image[..., 3])


@pytest.mark.parametrize("in_depth", [True, False])
def test_a_microscope(repeats, blurred, tmp_path, in_depth):
    image = source(blurred((5, 24, 28), (0, 1, 2)), "ZYX", Z=0.5, Y=0.2, X=0.25)
    model = microscope({"na": 0.8, "wavelength": 0.52}, image, in_depth)
    assert model.spec.endswith("0.5x0.2x0.25,like=5x24x28" if in_depth else "x0.2x0.25,like=24x28")
    repeats(Task(image, (model,), in_depth, **QUICK))
    assert io.read(tmp_path / "my run-psf.tif").ndim == 2 + in_depth


def test_a_bead_with_finer_pixels_is_resampled(repeats, blurred, tmp_path):
    bead = source(100 + 9000 * np.pad(psf.gaussian(3.0), (9, 14)), "YX", "bead", Y=0.05, X=0.05)
    image = source(blurred((40, 40)), "YX", Y=0.1, X=0.1)
    repeats(Task(image, (Measured(bead, "bead"),), **QUICK), others=[bead])
    kernel = io.read(tmp_path / "my run-psf.tif")
    np.testing.assert_allclose(kernel, psf.gaussian(1.5, radius=len(kernel) // 2), atol=3e-3)


def test_an_estimate_is_found_again_and_saved(repeats, blurred, tmp_path):
    image = blurred((80, 80), sigma=2)
    _, _, command = repeats(Task(source(image, "YX"), (), **QUICK))
    assert "--psf auto" in command
    assert io.read(tmp_path / "my run-psf.tif").max() == pytest.approx(psf.gaussian(2).max(), 0.3)


def test_channel_layers_of_one_file_take_one_command(repeats, blurred, tmp_path):
    image, path = blurred((2, 32, 40)), tmp_path / "two.ome.tif"
    io.write(path, image, axes="CYX")
    tasks = [
        Task(source(image[i], "YX", f"dye {i}", path), (model,), **QUICK)
        for i, model in enumerate([GAUSSIAN, WIDER])
    ]
    (command,) = repeats(*tasks)[2].splitlines()
    assert str(path) in command


def test_layers_without_a_file_take_a_command_each(repeats, blurred):
    layers = [source(blurred((32, 32), seed=i).astype(float), "YX", f"dye {i}") for i in (0, 1)]
    assert repeats(*(Task(one, (GAUSSIAN,), **QUICK) for one in layers))[2].count("\n") == 2


@pytest.mark.parametrize("is_changed", [False, True])
def test_a_file_stands_for_its_layer_only_while_they_agree(repeats, blurred, tmp_path, is_changed):
    image, path = blurred((2, 32, 40)), tmp_path / "plain.npy"
    np.save(path, image)
    image[0, 0, 0] += is_changed
    _, code, command = repeats(Task(source(image, "CYX", path=path), (GAUSSIAN, WIDER), **QUICK))
    assert (str(path) in code) == (str(path) in command) != is_changed


@pytest.mark.parametrize("psfs", [(GAUSSIAN,), (GAUSSIAN, WIDER)])
def test_a_large_lazy_layer_goes_in_tiles(repeats, blurred, tmp_path, monkeypatch, psfs):
    pytest.importorskip("dask")
    monkeypatch.setattr("skdeblur._apps.large.LARGEST_WHOLE", 100)
    axes = "CYX" if psfs[1:] else "TYX"
    io.write(path := tmp_path / "large.ome.tif", blurred((2, 32, 40)), axes=axes)
    code = repeats(Task(source(io.read(path, lazy=True), axes, path=path), psfs, **QUICK))[1]
    assert "lazy=True" in code


def test_a_failed_save_leaves_the_old_settings(ended, finished, blurred, tmp_path):
    tasks = [Task(source(blurred((32, 32)), "YX"), (GAUSSIAN,))]
    (path := tmp_path / "run.json").write_text("old")
    (tmp_path / "run-psf.tif").mkdir()
    job = ended(Job(partial(save, finished(partial(plans_for, tasks, Memo())).value, path)))
    assert "run-psf.tif" in job.error
    assert path.read_text() == "old"


@pytest.mark.parametrize(
    ("name", "words"),
    [("cells.tif", "an input"), ("bead.json", "an input"), ("other.json", "Choose another name")],
)
def test_saving_spares_the_files_of_the_user(ended, finished, blurred, tmp_path, name, words):
    names = ["bead-command.txt", "bead-psf.tif", "cells.tif", "other-psf.tif"]
    for one in names:
        (tmp_path / one).write_text("mine")
    bead = source(psf.gaussian(1.5), "YX", "bead", tmp_path / "bead-psf.tif")
    task = Task(source(blurred((32, 32)), "YX", path=tmp_path / "cells.tif"), (Measured(bead),))
    plans = finished(partial(plans_for, [task], Memo())).value
    assert words in ended(Job(partial(save, plans, tmp_path / name))).error
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys(names, "mine")


def test_a_cancelled_save_replaces_nothing(ended, finished, blurred, tmp_path):
    def saving(model):
        tasks = [Task(source(blurred((32, 32)), "YX"), (model,))]
        return partial(save, finished(partial(plans_for, tasks, Memo())).value, tmp_path / "a.json")

    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    finished(saving(GAUSSIAN))
    before, job = contents(), Job(saving(WIDER))
    job.cancel()
    ended(job)
    assert contents() == before
    finished(saving(WIDER))
    assert contents()["a-psf.tif"] != before["a-psf.tif"]


def test_the_command_leaves_out_the_maps_that_the_viewer_never_saw(repeats, blurred, tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    image, path = blurred((48, 56)).astype(np.float32), tmp_path / "sky.fits"
    error = fits.ImageHDU(np.full(image.shape, 12.0), name="ERR")
    fits.HDUList([fits.PrimaryHDU(image), error]).writeto(path)
    *_, command = repeats(Task(source(image, "YX", path=path), (GAUSSIAN,), **QUICK))
    assert "sky.fits" in command


TRIANGLE = ((2.0, 3.0), (5.0, 44.5), (45.0, 20.0))


@pytest.mark.parametrize("psfs", [(), (GAUSSIAN,)])
def test_shapes_an_amount_and_a_model(repeats, blurred, psfs):
    image, outline = blurred((2, 48, 50)), Outline((1, 48, 50), None, (TRIANGLE,))
    task = Task(source(image, "TYX"), psfs, True, "pbb", (("amount", 0.6),), "gaussian", outline)
    (result,), _, command = repeats(task)
    assert "--region" in command
    assert np.array_equal(result[:, 40:, 40:], image[:, 40:, 40:])
    assert (result != image)[:, 12:20, 15:25].all()


def test_labels_in_a_volume_with_channels(repeats, blurred):
    image, marks = blurred((2, 8, 40, 40), axes=(1, 2, 3)), np.zeros((8, 40, 40), int)
    marks[:, 10:, 5:30] = 7
    labels = source(marks, "ZYX", "labels")
    outline = Outline((1, 8, 40, 40), labels)
    task = Task(source(image, "CZYX"), (), model="gaussian", outline=outline, **QUICK)
    (result,), *_ = repeats(task, others=[labels])
    assert (result != image)[..., 11:, 6:29].all()
    assert (result == image)[:, marks == 0].all()
