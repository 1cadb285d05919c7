"""scikit-learn's own checks and conveniences, for every estimator."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks, estimator_html_repr, get_tags

import skdeblur
from skdeblur._apps.settings import estimator_class
from skdeblur._methods.registry import METHODS
from skdeblur.model_selection import DeblurSearch
from skdeblur.operators import as_operator

TAPS = np.array([0.2, 0.6, 0.2])
CLASSES = [estimator_class(method) for method in METHODS]
SINGLE_SIGNAL = dict.fromkeys(
    ["check_fit1d", "check_fit2d_predict1d"], "a 1-D array is one signal, which is accepted"
)
every_class = pytest.mark.parametrize("cls", CLASSES)
PBB = skdeblur.ProjectedBarzilaiBorwein
SEARCH = DeblurSearch(PBB(TAPS, max_iter=3), {"tau": [1.0, 1.5]}, n_jobs=1)
# The checks are of the protocol, on thousands of rows. The default alone takes all its steps.
MODELS = [cls(TAPS) if cls is skdeblur.AutoDeblur else cls(TAPS, max_iter=3) for cls in CLASSES]
CHECKS = estimator_checks.parametrize_with_checks(
    [*MODELS, SEARCH], expected_failed_checks=lambda _: SINGLE_SIGNAL
)
# Each of these restores hundreds of rows, to try code that all estimators inherit.
LONG_CHECKS = {
    "check_dtype_object",
    "check_estimators_dtypes",
    "check_estimators_pickle",
    "check_fit1d",
    "check_fit2d_predict1d",
    "check_fit_idempotent",
    "check_fit_score_takes_y",
    "check_pipeline_consistency",
    "check_positive_only_tag_during_fit",
    "check_transformer_data_not_an_array",
    "check_transformer_general",
    "check_transformer_preserve_dtypes",
}


def marked(case):
    """The long checks are slow, but for one estimator and the search."""
    estimator, check = getattr(case, "values", case)
    name = getattr(check, "func", check).__name__
    slow = [pytest.mark.slow] * (name in LONG_CHECKS and type(estimator) not in (PBB, DeblurSearch))
    return pytest.param(estimator, check, marks=[*getattr(case, "marks", ()), *slow])


@pytest.mark.parametrize(CHECKS.args[0], [marked(case) for case in CHECKS.args[1]], **CHECKS.kwargs)
@pytest.mark.filterwarnings("ignore:The best .* edge of the grid|The search over tau changed")
@pytest.mark.filterwarnings("ignore:.*max_iter=3")
def test_estimator_checks(estimator, check):
    check(estimator)


# No method has a say in these, so one stands for all.
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_set_output_transform,
    ],
)
@pytest.mark.filterwarnings("ignore:.*max_iter=3")
def test_checks_of_names_and_output(check):
    check("ProjectedBarzilaiBorwein", PBB(TAPS, max_iter=3))


@every_class
def test_no_tag_switches_checks_off(cls):
    tags = get_tags(cls(TAPS))
    assert tags.input_tags.two_d_array
    assert tags.requires_fit
    assert not any([tags._skip_test, tags.no_validation, tags.non_deterministic])


@every_class
def test_clone_and_display(cls, rng):
    model = cls(TAPS, tau=1.25)
    assert "tau=1.25" in repr(model)
    assert cls.__name__ in estimator_html_repr(model)
    model.fit(rng.random((2, 30)))
    assert cls.__name__ in estimator_html_repr(model)
    twin = clone(model)
    np.testing.assert_equal(twin.get_params(), model.get_params())
    with pytest.raises(NotFittedError):
        twin.transform(rng.random((2, 30)))


@every_class
def test_every_parameter_is_validated_in_fit(cls, rng):
    for name in cls().get_params():
        model = cls(TAPS).set_params(**{name: "nonsense"})
        with pytest.raises((ValueError, TypeError), match=name):
            model.fit(rng.random((2, 30)))


@pytest.mark.parametrize("cls", [skdeblur.Wiener, skdeblur.TotalVariation])
def test_rows_of_pure_noise_converge_under_their_heavy_penalty(cls, rng):
    rows = rng.normal(size=(20, 8))
    results = cls(TAPS).fit(rows).restore(rows, return_result=True)
    assert all(result.stop_reason == "tolerance" for result in results)


def test_pandas_output_keeps_names_and_index(rng):
    table = pd.DataFrame(rng.random((3, 16)), index=list("abc")).add_prefix("pixel")
    model = skdeblur.Wiener(np.ones((2, 2)), image_shape=(4, 4))
    expected = model.fit_transform(table.to_numpy())
    model.set_output(transform="pandas")
    for output in (model.fit_transform(table), model.transform(table)):
        pd.testing.assert_frame_equal(output, pd.DataFrame(expected, table.index, table.columns))


def test_names_where_an_operator_changes_the_width(rng):
    model = skdeblur.GPCG(as_operator(rng.random((12, 5))), noise_level=0.3).set_output(
        transform="pandas"
    )
    assert list(model.fit_transform(rng.random((3, 12)))) == [f"gpcg{i}" for i in range(5)]


def test_images_have_no_width_and_no_names(rng):
    model = skdeblur.Wiener(TAPS).fit(rng.random((3, 12)))
    assert model.n_features_in_ == 12
    model.set_params(psf=np.ones((3, 3))).fit(rng.random((20, 20)))
    assert not hasattr(model, "n_features_in_")
    assert model.transform(rng.random((15, 25))).shape == (15, 25)
    with pytest.raises(ValueError, match="image_shape"):
        model.get_feature_names_out()
