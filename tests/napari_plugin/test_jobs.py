"""The run and the preview in the background. No napari is needed."""

import subprocess
import sys
import threading
import warnings
from functools import partial

import numpy as np
import pytest

from skdeblur import psf
from skdeblur._apps.napari import preview as previews
from skdeblur._apps.napari.job import Job, condensed
from skdeblur._apps.napari.psfs import Measured, Model, model_from
from skdeblur._apps.napari.restoring import restore
from skdeblur._apps.napari.source import (
    Pixels,
    Source,
    check_axes,
    from_file,
    from_labels,
    guess_axes,
)
from skdeblur._apps.napari.task import Memo, Task
from skdeblur._apps.settings import descriptions, folded_parameters, params_from
from skdeblur._backend.kernels import threads
from skdeblur._messages import Message, warn
from skdeblur._methods.registry import METHODS
from skdeblur._model.blur import Blur, Estimate
from skdeblur.io import ImageInfo
from skdeblur.operators import SpaceVariant

GAUSSIAN = Model("gaussian:1.5")


def test_only_the_widgets_import_qt():
    code = """if True:
        import sys, skdeblur
        [getattr(skdeblur, name) for name in ("deblur", "psf", "io")]
        from skdeblur._apps.napari import preview, psfs, saving, viewing
        print(*sys.modules)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"napari", "qtpy", "PySide6", "PyQt5", "PyQt6", "dask"} & set(done.stdout.split())


@pytest.mark.parametrize(
    ("shape", "labels", "spaced", "axes"),
    [
        ((40, 64, 64), "", "", "ZYX"),
        ((3, 64, 64), "", "", "CYX"),
        ((3, 64, 64), "", "012", "ZYX"),
        ((64, 64, 2), "", "", "YXC"),
        ((13, 13, 3), "", "", "YXC"),
        ((40, 2, 64, 64), "", "", "ZCYX"),
        ((9, 2, 40, 64, 64), "", "", "TCZYX"),
        ((40, 9, 64, 64), "", "023", "ZTYX"),
        ((1, 1, 40, 64, 64), "", "", "PPZYX"),
        ((40, 64, 64), "Time(s) -2 -1", "", "TYX"),
        ((64, 64, 40), "x y z", "", "XYZ"),
        ((64, 64), "t x", "", "YX"),
    ],
)
def test_guessing_axes(shape, labels, spaced, axes):
    is_spaced = [str(i) in spaced for i in range(len(shape))]
    assert guess_axes(shape, [from_labels(labels.split())], is_spaced, False) == axes


def test_a_layer_may_show_a_file_or_one_of_its_channels():
    info = ImageInfo((7, 2, 1, 30, 40), "uint16", "TCZYX")
    assert from_file(info, (7, 2, 30, 40)) == "TCYX"
    assert from_file(info, (7, 1, 30, 40)) == "TQYX"
    assert from_file(info, (7, 30, 30)) is None


@pytest.mark.parametrize(("axes", "words"), [("ZZYX", "Only one axis"), ("TZX", "must be y")])
def test_axes_that_cannot_be(axes, words):
    with pytest.raises(ValueError, match=words):
        check_axes(axes)


@pytest.mark.parametrize(
    ("na", "wavelength", "words"),
    [
        ("", "520", "Fill in"),
        ("x", "520", "a number"),
        ("1", "0.5", "nano"),
        ("1,4", "520", "along z"),
    ],
)
def test_a_model_says_what_it_lacks(na, wavelength, words):
    image = Source(Pixels(np.zeros((5, 9, 9))), "ZYX", (("X", 0.1), ("Y", 0.1)))
    with pytest.raises(ValueError, match=words):
        model_from("widefield", {"na": na, "wavelength": wavelength}, image, True)


@pytest.mark.parametrize(
    ("spec", "in_depth", "shape"),
    [
        ("widefield:1.4,520,100x100", True, (239, 17, 17)),
        ("widefield:1.4,520,100x100", False, (17, 17)),
        ("gaussian:1x5x1", True, (7, 17, 7)),
        ("gaussian:1x5x1", False, (17, 7)),
    ],
)
def test_a_typed_model_is_sized_for_the_layer(spec, in_depth, shape):
    import skdeblur

    made = Model(spec).kernel(Source(Pixels(np.zeros((120, 9, 9))), "ZYX"), in_depth)
    assert made.array.shape == shape
    np.testing.assert_array_equal(eval(made.code, {"skdeblur": skdeblur}), made.array)


def test_the_folded_form_can_state_every_default():
    for method in METHODS:
        folded = folded_parameters(method)
        assert params_from(method, {name: text for name, (text, _) in folded.items()}) == {}
        assert folded.keys() <= descriptions(method).keys()


def test_a_psf_layer_in_the_wrong_unit_is_refused():
    bead = Source(Pixels(psf.gaussian(2)), "YX", (("X", 100), ("Y", 100)), "bead")
    with pytest.raises(ValueError, match="times in size"):
        Measured(bead).kernel(Source(Pixels(np.ones((9, 9))), "YX", (("X", 0.1), ("Y", 0.1))), True)


def test_a_psf_layer_may_hold_each_channel_in_depth():
    kernels = np.stack([psf.gaussian(s, ndim=3, radius=4) for s in (1, 2)], axis=1)
    second = Measured(Source(Pixels(kernels), "ZCYX"), channel=1)
    image = Source(Pixels(np.ones((9, 20, 20))), "ZYX")
    np.testing.assert_array_equal(second.kernel(image, True).array, kernels[:, 1])
    np.testing.assert_array_equal(second.kernel(image, False).array, kernels[4, 1])
    assert second.kernel(image, True).words.startswith("channel 1 of")


def test_a_psf_layer_whose_channels_pass_for_planes_is_warned_of():
    both = Measured(Source(Pixels(np.stack([psf.gaussian(1)] * 2)), "CYX"))
    with pytest.warns(UserWarning, match="channel axis, which was taken as z"):
        both.kernel(Source(Pixels(np.ones((9, 20, 20))), "ZYX"), True)


def test_advice_names_the_widgets_controls(ended, blurred):
    image = Source(Pixels(blurred((32, 32))), "YX")
    tasks = [Task(image, (GAUSSIAN,), method="wiener", params=(("tau", 0.2),))]
    job = ended(Job(partial(restore, tasks, Memo())))
    assert job.warnings[0].endswith("To state the noise itself, set noise_level=0.2.")
    tasks = [Task(Source(Pixels(np.full((32, 32), np.nan)), "YX"), (GAUSSIAN,))]
    job = ended(Job(partial(restore, tasks, Memo())))
    assert job.error == "The image has no good pixel: all are NaN, infinite or masked."


@pytest.mark.parametrize(
    ("psfs", "phase", "n_iter", "most_whole"),
    [
        ((), "Estimating", 0, 2**24),
        ((GAUSSIAN,), "Restoring", 0, 2**24),
        ((GAUSSIAN,), "Restoring", 2, 2**24),
        ((GAUSSIAN,), "Restoring", 2, 100),
    ],
    ids=["estimate", "calibration", "solver", "tiles"],
)
def test_a_cancelled_job_does_no_more_work(
    ended, blurred, monkeypatch, psfs, phase, n_iter, most_whole
):
    monkeypatch.setattr("skdeblur._apps.large.LARGEST_WHOLE", most_whole)
    late = []

    class Impatient(Job):
        def pulse(self, step=None):
            late.extend([step] * self.is_cancelled)
            super().pulse(step)
            if self.phase.startswith(phase) and self.n_iter >= n_iter:
                self.cancel()

    tasks = [Task(Source(Pixels(blurred((64, 64))), "YX"), psfs, method="tv")]
    job = ended(Impatient(partial(restore, tasks, Memo())))
    assert (job.is_cancelled, job.value, job.error, job.n_iter) == (True, None, None, n_iter)
    assert 1 <= len(late) <= threads.thread_count()


def test_a_job_takes_the_warnings_of_its_own_threads_alone(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 2)
    both, all_three = threading.Barrier(2, timeout=60), threading.Barrier(3, timeout=60)

    def work(word):
        both.wait()
        warn(word)
        all_three.wait()

    job = Job(lambda _: threads.thread_map(work, ["one", "two"]))
    job.start()
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn("elsewhere")
    all_three.wait()
    job.join()
    assert sorted(job.warnings) == ["one", "two"]
    assert [str(one.message) for one in caught] == ["elsewhere"]


def test_a_result_that_cannot_fit_is_refused_in_words(ended):
    huge = np.broadcast_to(np.uint8(0), (2**20, 2**20))
    job = ended(Job(partial(restore, [Task(Source(Pixels(huge), "YX"), ())], Memo())))
    assert "Save settings" in job.error


def test_an_empty_frame_is_named(ended, blurred):
    pytest.importorskip("dask")
    frames = blurred((5, 40, 40)).astype(np.float32)
    frames[3] = np.nan
    tasks, view = [Task(Source(Pixels(frames), "TYX"), (GAUSSIAN,))], np.s_[3:4, 0:40, 0:40]
    run = ended(Job(partial(restore, tasks, Memo())))
    assert run.error.startswith("Image 3 has no good pixel")
    preview = ended(Job(partial(previews.preview, tasks, [view], Memo())))
    assert "only NaN or infinite pixels in view" in preview.error


@pytest.mark.parametrize("fewest_to_cut", [2**14, 2**24], ids=["tiles", "whole"])
def test_progress_counts_tiles_and_no_trials(ended, blurred, monkeypatch, fewest_to_cut):
    monkeypatch.setattr("skdeblur._tiling.in_memory.FEWEST_VALUES", fewest_to_cut)
    seen = []

    class Followed(Job):
        def pulse(self, step=None):
            super().pulse(step)
            seen.append((self.share, self.status))

    source = Source(Pixels(blurred((300, 300))), "YX")
    tasks = [Task(source, (GAUSSIAN,), method="photometric", params=(("n_jobs", 1),))]
    assert ended(Followed(partial(restore, tasks, Memo()))).error is None
    shares = [share for share, status in seen if "iteration" in status]
    assert (np.maximum.accumulate(shares) - shares).max() < 0.01
    assert any("tile 2 of" in status for _, status in seen) == (fewest_to_cut < 300**2)


def test_frames_do_not_flood_the_findings():
    said = [Message("bad_pixels", f"Filled in {n} bad pixels.", count=n) for n in (3, 14, 3)]
    assert condensed(said) == ["Filled in 3 bad pixels. (Other images have other figures.)"]
    job = Job()
    for job.subject in ("Channel 0", "Channel 1"):
        job.find(said[0])
    job.find(Message("bad_lines", "Filled in 1 row.", axis=0))
    job.find(Message("bad_lines", "Filled in 1 column.", axis=1))
    job.find("Saved a.")
    job.find("Saved b.")
    assert condensed(job.findings) == job.findings


@pytest.mark.parametrize("method", ["auto", "tv"])
def test_a_preview_is_bounded_and_agrees_with_the_run(blurred, finished, monkeypatch, method):
    pytest.importorskip("dask")
    monkeypatch.setattr(previews, "MOST_PIXELS", 80 * 80)
    image, memo = blurred((2, 120, 130)), Memo()
    tasks = [Task(Source(Pixels(image), "CYX"), (Model("gaussian:1"), GAUSSIAN), method=method)]
    view = (slice(1, 2), slice(10, 120), slice(20, 110))
    monkeypatch.setattr(previews, "DRAFT_SECONDS", 0)
    job = finished(partial(previews.preview, tasks, [view], memo))
    (patch,), (last_draft,) = job.value, job.draft
    np.testing.assert_allclose(last_draft.image, patch.image, rtol=0.05)
    assert previews.covers(view, patch.region)
    assert 40 * 40 <= patch.image.size < 80 * 80
    whole = finished(partial(restore, tasks, memo)).value[0].image[patch.region]
    assert np.abs(patch.image - whole).mean() < 0.05 * np.abs(image[patch.region] - whole).mean()


def test_a_preview_of_one_frame_is_calibrated_with_its_series(blurred, finished):
    pytest.importorskip("dask")
    image, memo = blurred((3, 40, 48)), Memo()
    tasks = [Task(Source(Pixels(image), "TYX"), (GAUSSIAN,), method="wiener")]
    view = (slice(1, 2), slice(0, 40), slice(0, 48))
    (patch,) = finished(partial(previews.preview, tasks, [view], memo)).value
    np.testing.assert_array_equal(
        patch.image, finished(partial(restore, tasks, memo)).value[0].image[view]
    )


@pytest.mark.parametrize("most_pixels", [2**19, 40 * 40], ids=["whole", "part"])
def test_a_preview_warns_once_of_an_idle_epsilon(blurred, finished, monkeypatch, most_pixels):
    pytest.importorskip("dask")
    monkeypatch.setattr(previews, "MOST_PIXELS", most_pixels)
    source, params = Source(Pixels(blurred((64, 64))), "YX"), (("epsilon", 1e-9),)
    tasks, memo = [Task(source, (GAUSSIAN,), method="pbb", params=params)], Memo()
    for _ in range(2):  # the second finds its calibration in the memo
        job = finished(partial(previews.preview, tasks, [(slice(0, 64),) * 2], memo))
        assert [said.code for said in job.warnings] == ["idle_epsilon"]


def test_a_part_is_previewed_under_an_estimate_that_varies(blurred, finished, monkeypatch):
    image = blurred((80, 400))
    varying = SpaceVariant([[psf.gaussian(1), psf.gaussian(1.5)]], image.shape)
    found = Blur(varying, "unknown", Estimate("found", "It varies."))
    monkeypatch.setattr("skdeblur._pipeline.driver.estimate_blur", lambda *_, **__: found)
    monkeypatch.setattr("skdeblur._apps.napari.preview.MOST_PIXELS", 20_000)
    tasks, memo = [Task(Source(Pixels(image), "YX"), (), method="wiener")], Memo()
    (whole,) = finished(partial(restore, tasks, memo)).value
    (patch,) = finished(partial(previews.preview, tasks, [np.s_[0:80, 300:380]], memo)).value
    assert patch.image.shape[1] < 200
    assert np.std(patch.image - whole.image[patch.region]) < 0.1 * np.std(whole.image - image)
