"""What a type checker makes of a user's program."""

import re
from pathlib import Path

import pytest

import skdeblur
from skdeblur._apps.settings import estimator_class
from skdeblur._methods.registry import METHODS

api = pytest.importorskip("mypy.api", reason="needs mypy, from the dev extra")

RIGHT = [
    "skdeblur.TotalVariation(skdeblur.psf.gaussian(2.0), nu='auto', tau=None, bounds=(0, None))",
    "skdeblur.ProjectedBarzilaiBorwein(lookback=5, nu=0.1).fit([1.0]).transform([1.0])",
    "skdeblur.deblur([1.0], [1.0], method='tv')",
    "skdeblur.model_selection.DeblurSearch(skdeblur.Wiener())",
    *(f"skdeblur.{estimator_class(method).__name__}()" for method in METHODS),
]
WRONG = [
    "skdeblur.TotalVariation(nu='x')",
    "skdeblur.TotalVariation(tua=1)",
    "skdeblur.Wiener(lookback=5)",
    "skdeblur.LanczosTrustRegion(subproblem='exact')",
    "skdeblur.psf.gausian(2.0)",
    "skdeblur.debur",
]


def test_mistakes_are_flagged_and_nothing_else(tmp_path, monkeypatch):
    lines = ["import skdeblur", *RIGHT, *WRONG]
    monkeypatch.chdir(Path(skdeblur.__file__).parents[1])  # for the project's settings and cache
    (program := tmp_path / "program.py").write_text("\n".join(lines))
    report = api.run([str(program)])[0]
    flagged = {lines[int(n) - 1] for n in re.findall(r"program.py:(\d+): error", report)}
    assert flagged == set(WRONG), report


def test_the_package_says_that_it_is_typed():
    assert (Path(skdeblur.__file__).parent / "py.typed").is_file()
