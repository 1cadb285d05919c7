"""Files that an earlier release wrote. Every later one must open them: never write them anew.

``estimators_v1.pkl`` maps a name to a fitted ``model`` and, as plain values and arrays, what was
true when it was saved: its ``params``, ``fitted`` attributes, ``blurred`` input, ``restored``
result and the ``sharp`` original.

``every_estimator_v1.pkl`` likewise has a ``model``, its ``blurred`` input, and what ``transform``
then ``restored``. ``tile_tasks_v1.pkl`` has tasks from the graphs that estimators store when they
are fitted on Dask arrays; the graphs themselves would tie the test to one version of Dask.
``second_edition.pkl`` and ``stars_v2.pkl`` are such entries in format 2, of the default on a
photograph and on stars.

``stored.zip`` has whole files as a user would have saved them, most after a fit on a Dask array,
each beside what was ``expected`` then. ``pickled_names.txt`` lists every name of this package that
the pickles of either release were seen to use.

``lazy_readers_v2.pkl`` maps a file's name to its bytes (``file``), the pickled ``reader`` that a
lazy result of format 2 holds for it, and the ``pixels`` that were then read.
"""

import json
import pickle
import subprocess
import sys
import warnings
import zipfile
from io import BytesIO
from pathlib import Path
from pkgutil import resolve_name

import joblib
import numpy as np
import pytest
from skimage import data, transform
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning

from skdeblur import Result, datasets, deblur, io, psf
from skdeblur._apps.cli import main
from skdeblur._estimators.pickling import PlainPickle
from skdeblur._methods.registry import METHODS

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(params=["auto_colour", "pbb_mask", "tv_operator", "wiener_counts", "search"])
def saved(request):
    return pickle.loads((FIXTURES / "estimators_v1.pkl").read_bytes())[request.param]


def test_parameters_are_kept(saved):
    for model in (saved["model"], clone(saved["model"])):
        params = model.get_params()  # it fails if a parameter that is new has no value
        np.testing.assert_equal({name: params[name] for name in saved["params"]}, saved["params"])


def test_fitted_values_are_kept(saved):
    fitted = {name: getattr(saved["model"], name) for name in saved["fitted"]}
    np.testing.assert_equal(fitted, saved["fitted"])


def test_the_stored_image_comes_back(saved):
    np.testing.assert_array_equal(saved["model"].restore(), saved["restored"], strict=True)


@pytest.mark.parametrize("step", ["transform", "fit_transform"])
def test_it_still_restores(saved, step):
    model, blurred = saved["model"], saved["blurred"]
    restored = getattr(model, step)(blurred, mask=saved["fitted"].get("mask_"))
    now, then, before = (
        np.linalg.norm(image - saved["sharp"]) for image in (restored, saved["restored"], blurred)
    )
    # A later release may do better, so the pixels need not be the same.
    assert now < min(1.1 * then, before)


def test_it_can_be_saved_again(saved):
    again = pickle.loads(pickle.dumps(saved["model"]))
    np.testing.assert_array_equal(again.restore(), saved["restored"])


def load(name):
    with warnings.catch_warnings():  # the pipeline is of another version of scikit-learn
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        return pickle.loads((FIXTURES / name).read_bytes())


OTHERS = "robust flawed photograph convolution space_variant cross_channel matrix pipeline search"
KINDS = [*list(METHODS)[:13], *OTHERS.split(), "second_edition", "stars_v2"]


def entry(name):
    is_own_file = (FIXTURES / f"{name}.pkl").exists()
    return load(f"{name}.pkl") if is_own_file else load("every_estimator_v1.pkl")[name]


def original(name, saved):
    """The scene that an entry was made from; None where that is not known."""
    if name == "photograph":
        return transform.downscale_local_mean(data.astronaut(), (2, 2, 1))[30:94, 80:144]
    if name == "cross_channel":
        return original("photograph", saved)[:24, :24]
    if name == "second_edition":
        return data.camera()[100:148, 200:256]
    if saved["blurred"].shape == (40, 40):
        return transform.downscale_local_mean(data.camera(), 2)[50:90, 100:140]
    return saved.get("sharp")


def assert_no_worse(restored, stored, sharp):
    assert np.linalg.norm(restored - sharp) < 1.1 * np.linalg.norm(stored - sharp)


RENAMED = {
    "is_picture": "has_psf",
    "focus": "psf_norm",
    "harm": "white_equivalent",
    "strictness": "noise_factor",
    "refunds_light": "corrects_flux",
}


def assert_holds(now, stored):
    """Records are stored as dicts. Some names have changed, and some fields have gone."""
    if isinstance(stored, dict) and not isinstance(now, dict):
        for name in stored.keys() - {"edition", "psf_doubt", "psf_power", "_skdeblur_format"}:
            assert_holds(getattr(now, RENAMED.get(name, name)), stored[name])
    elif now is not stored and not (isinstance(stored, str | tuple) and now == stored):
        np.testing.assert_equal(now, stored)


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_estimator_keeps_its_stored_values(name, monkeypatch):
    opened, set_state = [], PlainPickle.__setstate__

    def recording(model, state):
        opened.append((model, state))
        set_state(model, state)

    monkeypatch.setattr(PlainPickle, "__setstate__", recording)
    entry(name)
    assert any("_calibration" in state for _, state in opened)
    for model, state in opened:
        assert_holds(model, state)


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_estimator_restores_no_worse(name):
    saved = entry(name)
    for model in (saved["model"], pickle.loads(pickle.dumps(saved["model"]))):
        restored = model.transform(saved["blurred"])
        if (sharp := original(name, saved)) is None:
            np.testing.assert_allclose(restored, saved["restored"], atol=0.05)  # of 255
        else:
            assert_no_worse(restored, saved["restored"], sharp)


@pytest.mark.parametrize("method", ["auto", "tv", "gpcg"])
def test_a_stored_tile_restores_no_worse(method):
    pytest.importorskip("dask.array")
    saved = load("tile_tasks_v1.pkl")[method]
    restored = saved["task"](*saved["arrays"], block_id=saved["block_id"])
    assert_no_worse(restored, saved["restored"], data.camera()[100:140, 180:260])


def test_a_stored_tile_without_a_good_pixel_gets_the_mean():
    pytest.importorskip("dask.array")
    saved = load("tile_tasks_v1.pkl")["tv"]
    pixels = saved["arrays"][0]
    restored = saved["task"](pixels, np.zeros(pixels.shape, bool), block_id=saved["block_id"])
    assert (restored.shape, restored.dtype) == (saved["restored"].shape, saved["restored"].dtype)
    assert pixels.min() < restored.min() == restored.max() < pixels.max()


@pytest.mark.parametrize("line", (FIXTURES / "pickled_names.txt").read_text().splitlines())
def test_every_name_in_an_old_pickle_is_found(line):
    if "skdeblur.io._streaming" in line:
        pytest.importorskip("dask.array")
    if "skdeblur.io._nd2" in line:
        pytest.importorskip("nd2")
    assert callable(resolve_name(line.replace(" ", ":")))


@pytest.mark.parametrize(
    "name", ["frames.nd2", "signed.tif", "calibrated.tif", "inverted.tif", "stretched.tif"]
)
def test_the_reader_in_a_stored_lazy_result_gives_the_same_pixels(name, tmp_path, monkeypatch):
    pytest.importorskip("dask.array")
    if name.endswith(".nd2"):
        pytest.importorskip("nd2")
    saved = load("lazy_readers_v2.pkl")[name]
    monkeypatch.chdir(tmp_path)
    Path(name).write_bytes(saved["file"])
    region = tuple(slice(1, size) for size in saved["pixels"].shape)
    pixels = pickle.loads(saved["reader"]).read(region)
    np.testing.assert_allclose(pixels, saved["pixels"][region], rtol=1e-6, strict=True)


def test_old_names_cost_nothing_until_one_is_used():
    code = "import sys, skdeblur; assert not {'numpy', 'skdeblur._estimators'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    with pytest.raises(ModuleNotFoundError):
        resolve_name("skdeblur._engine.images:Images")


def unzipped(name):
    with zipfile.ZipFile(FIXTURES / "stored.zip") as archive:
        return joblib.load(BytesIO(archive.read(name)))


@pytest.mark.parametrize(
    "name",
    [
        "v1_dask_AutoDeblur.pkl",
        "v1_dask_intmask.joblib",
        "v2_dask_GPCG.joblib",
        "v2_dask_bounds.pkl",
        "v2_dask_alpha.pkl",
        "v2_dask_stack.pkl",
        "v2_search_dask.pkl",
    ],
)
def test_the_lazy_result_of_a_fit_on_dask_comes_back(name):
    if pytest.importorskip("dask").__version__ != "2026.11.0":
        pytest.skip("Dask opens only the graphs of its own version")
    model, then = unzipped(name), unzipped(f"{Path(name).stem}.expected")
    model = getattr(model, "best_estimator_", model)
    assert model.nu_ == then["nu"]
    image = model.result_.image.compute()
    assert image.dtype == then["image"].dtype
    # Of 255. Plug-and-play has changed since format 1; the input is over 5 away.
    most = 0.4 if "AutoDeblur" in name else 1e-4 * then["image"].max()
    assert np.sqrt(np.mean((image - then["image"]) ** 2)) < most
    again = pickle.loads(pickle.dumps(model)).transform(then["X"])
    np.testing.assert_allclose(again.reshape(-1, *image.shape)[0], image, atol=1e-3)


def test_a_psf_for_each_channel_opens():
    model, then = unzipped("v2_perchannel.pkl"), unzipped("v2_perchannel.expected")
    np.testing.assert_array_equal(model.restore(), then["image"])
    np.testing.assert_allclose(model.transform(then["X"]), then["image"], atol=0.05)


@pytest.mark.parametrize("name", ["v1_bare_result.pkl", "v2_bare_result.pkl"])
def test_a_bare_result_opens(name):
    result = unzipped(name)
    assert type(result) is Result
    assert result.image.shape == (40, 48)
    assert len(result.residual_norms) == result.n_iter + 1
    assert all(finding.code for finding in result.findings)


def test_old_findings_keep_their_words_and_are_notes():
    findings = entry("stars_v2")["model"].result_.findings
    assert [finding.code for finding in findings] == ["note", "note"]
    assert "background" in findings[0]


def test_settings_from_tune_are_applied(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kernel = psf.gaussian(1.0)
    blurred = datasets.blur(20 * datasets.geometric(32), kernel, noise_level=2, rng=0)
    io.write("in.tif", blurred)
    path = FIXTURES / "settings_v1.json"
    line = "restore in.tif --psf gaussian:1 -o out.tif --settings"
    assert main([*line.split(), str(path)]) == 0
    nu = json.loads(path.read_text())["params"]["nu"]
    expected = deblur(blurred, kernel, method="tv", bounds=(0, 255), nu=nu)
    np.testing.assert_array_equal(io.read("out.tif"), expected)
