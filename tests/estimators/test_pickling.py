"""A pickle holds plain values, and gives back the same estimator."""

import copy
import dataclasses
import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skdeblur import AutoDeblur, Result, Wiener, datasets, psf
from skdeblur._apps.settings import estimator_class
from skdeblur._estimators.pickling import FORMAT_VERSION, PlainPickle
from skdeblur._methods.registry import METHODS
from skdeblur.model_selection import DeblurSearch
from skdeblur.operators import Convolution

KERNEL = psf.disk(2)
BLURRED = datasets.blur(datasets.geometric(48), KERNEL, noise_level=2, rng=0)


def classes_in(model):
    """What its pickle refers to, NumPy aside."""
    found = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            if not module.startswith("numpy"):
                found.add(name)
            return super().find_class(module, name)

    Listing(io.BytesIO(pickle.dumps(model))).load()
    return found


@pytest.mark.parametrize("method", METHODS)
def test_round_trip(method):
    model = estimator_class(method)().fit(BLURRED, KERNEL, mask=BLURRED < 240)
    assert classes_in(model) == {type(model).__name__}
    assert len(pickle.dumps(model)) < 2 * BLURRED.nbytes
    for loaded in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert isinstance(loaded.result_, Result)
        assert_array_equal(loaded.restore(), model.restore())
        assert_array_equal(loaded.transform(BLURRED.T), model.transform(BLURRED.T))


def test_findings_keep_their_codes():
    holed = np.where(np.arange(48)[:, None] * np.arange(48) == 121, np.nan, BLURRED)
    model = Wiener(np.fft.ifftshift(np.pad(KERNEL, 4))).fit(holed)
    assert classes_in(model) == {"Wiener"}
    said = [(one, vars(one)) for one in model.result_.findings]
    assert {"non_finite_pixels", "psf_centred"} <= {fields["code"] for _, fields in said}
    loaded = pickle.loads(pickle.dumps(model))
    redone = loaded.restore(holed, return_result=True)
    for result in (loaded.result_, redone, pickle.loads(pickle.dumps(model.result_))):
        assert [(one, vars(one)) for one in result.findings] == said


def test_a_fit_on_dask_leaves_its_graph_and_its_input_behind():
    lazy = pytest.importorskip("dask.array").from_array(BLURRED, chunks=24)
    model = Wiener(KERNEL).fit(lazy, mask=lazy < 240)
    assert classes_in(model) == {"Wiener"}
    assert len(pickle.dumps(model)) < BLURRED.nbytes
    loaded = pickle.loads(pickle.dumps(model))
    with pytest.raises(ValueError, match=r"not stored.*transform"):
        loaded.restore()
    assert_array_equal(loaded.transform(lazy).compute(), model.restore().compute())


def test_an_operator_leaves_its_caches_behind():
    operator = Convolution(KERNEL, BLURRED.shape)
    assert classes_in(Wiener(operator).fit(BLURRED)) == {"Wiener", "Convolution"}


def test_a_search_pickles_likewise():
    search = DeblurSearch(Wiener()).fit(BLURRED, KERNEL)
    assert classes_in(search) == {"DeblurSearch", "Wiener"}
    loaded = pickle.loads(pickle.dumps(search))
    assert loaded.best_params_ == search.best_params_
    assert_array_equal(loaded.transform(BLURRED), search.restore())


@pytest.mark.parametrize("model", [Wiener(KERNEL), DeblurSearch(Wiener(KERNEL))])
def test_a_newer_format_is_refused(model, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr("skdeblur._estimators.pickling.FORMAT_VERSION", FORMAT_VERSION + 1)
        saved = pickle.dumps(model)
    with pytest.raises(ValueError, match=r"newer skdeblur.*Upgrade"):
        pickle.loads(saved)


def test_a_parameter_added_since_takes_its_default():
    state = Wiener(KERNEL).fit(BLURRED).__getstate__()
    del state["preserve_range"]
    loaded = object.__new__(Wiener)
    loaded.__setstate__(state)
    assert loaded.get_params()["preserve_range"] is True
    assert np.isfinite(loaded.transform(BLURRED)).all()


def test_a_field_added_since_takes_its_default():
    old = dataclasses.make_dataclass("Old", [("level", float)])
    new = dataclasses.make_dataclass("New", [("level", float), ("added", int, 7)])
    saved, loaded = (type("Holder", (PlainPickle,), {"_records": {"r": r}})() for r in (old, new))
    saved.r = old(2.0)
    loaded.__setstate__(saved.__getstate__())
    assert loaded.r == new(2.0, 7)


def test_a_loaded_estimator_keeps_its_method_under_a_new_rule(monkeypatch):
    model = AutoDeblur().fit(BLURRED, KERNEL)
    saved = pickle.dumps(model)
    monkeypatch.setattr("skdeblur._selection.choice.choose_method", lambda calibration: "landweber")
    assert_array_equal(pickle.loads(saved).transform(BLURRED), model.restore())
