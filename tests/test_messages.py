"""The codes of messages, and the advice that the front ends choose by them."""

import ast
import re
import string
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import skdeblur
from skdeblur._apps.cli import messages as cli
from skdeblur._apps.napari import job as napari
from skdeblur._blind.estimating import _FINDINGS
from skdeblur._checks import check_choice, check_number, check_psf, check_shape
from skdeblur._diagnostics.misfit import _FAILURES
from skdeblur._messages import Message, coded, errors_coded
from skdeblur._methods.registry import method_named
from skdeblur._pipeline import driver

PACKAGE = Path(skdeblur.__file__).parent
WORDINGS = {"cli": cli.reworded, "napari": napari.reworded}
PYTHON = re.compile(r"\b[Pp]ass\b|\w=|skdeblur\.|numpy\.|\bpsf\b|\bmask\b|param_grid|Dask")
# Their causes are operators, estimators, lists, or arguments that the front ends set themselves.
_ONLY_IN_PYTHON = """chunks_without_lazy circulant_needs_psf complex_array looks_like_colour
measurement_in_colour planes_may_be_channels psf_across_channels psf_is_a_point psf_missing
psf_list_without_channels search_cuts_image search_cuts_psf transfer_needs_psf
unlike_fitted_images"""
# The widget runs no search, and reads and writes only files of its own choosing.
_NOT_IN_NAPARI = """best_at_edge_of_grid file_exists first_image_only idle_parameter
noise_exceeds_contrast not_for_ome_tiff"""
NEVER_MET = {
    "cli": _ONLY_IN_PYTHON.split(),
    "napari": f"{_ONLY_IN_PYTHON} {_NOT_IN_NAPARI}".split(),
}
# The places of the code and of the advice among the arguments.
MAKERS = {"Message": (0, 2), "coded": (1, 3), "bad_argument": (1, 4), "check_memory": (3, 2)}


def words_of(node, tree):
    """The text in an expression, and in what was last assigned to the variables that it names."""
    if isinstance(node, ast.Constant):
        return str(node.value)
    if not isinstance(node, ast.Name):
        return "".join(words_of(part, tree) for part in ast.iter_child_nodes(node))
    found = {}
    for one in ast.walk(tree):
        if isinstance(one, ast.Assign) and one.end_lineno < node.lineno:
            targets = getattr(one.targets[0], "elts", one.targets)
            values = getattr(one.value, "elts", []) if targets[1:] else [one.value]
            for target, value in zip(targets, values, strict=False):
                if getattr(target, "id", "") == node.id:
                    found[one.lineno] = value
    return words_of(found[max(found)], tree) if found else ""


@pytest.fixture(scope="module")
def made():
    """By code: the advice and the names of the values, of each place in the library that has it."""
    found = defaultdict(list)
    for verdict, (_, advice) in _FINDINGS.items():
        found[f"blur_{verdict}"].append((advice, set()))
    for code, (_, advice) in _FAILURES.items():
        found[code].append((advice, set()))
    for path in PACKAGE.rglob("*.py"):
        is_skipped = path.relative_to(PACKAGE).parts[0] in ("_apps", "restoration", "datasets")
        tree = ast.parse("" if is_skipped else path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Tuple) and len(node.elts) == 3:  # a row of a table of messages
                parts, names, (code, advice) = node.elts, set(), (0, 2)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") in MAKERS:
                parts, names = node.args, {keyword.arg for keyword in node.keywords}
                code, advice = MAKERS[node.func.id]
                parts = [*parts, *(one.value for one in node.keywords if one.arg == "code")]
            else:
                continue
            if parts[code:] and isinstance(parts[code], ast.Constant):
                text = words_of(parts[advice], tree) if parts[advice:] else ""
                if re.fullmatch("[a-z]+(_[a-z]+)+", str(parts[code].value)):
                    found[parts[code].value].append((text, names))
    return dict(found)


@pytest.mark.parametrize("front_end", WORDINGS)
def test_each_code_of_a_table_exists_and_has_the_values_of_its_template(made, front_end):
    table = WORDINGS[front_end].advice
    assert sorted(table.keys() - made.keys()) == []
    for code, template in table.items():
        wanted = {name for _, name, *_ in string.Formatter().parse(template) if name}
        wanted -= WORDINGS[front_end].terms.keys()
        assert all(wanted <= names for _, names in made[code]), code


@pytest.mark.parametrize("front_end", WORDINGS)
def test_all_advice_in_terms_of_python_is_replaced(made, front_end):
    needing = {code for code, places in made.items() for text, _ in places if PYTHON.search(text)}
    assert {"file_exists", "low_tau", "psf_not_finite"} <= needing
    assert sorted(needing - {*WORDINGS[front_end].advice, *NEVER_MET[front_end]}) == []


def test_advice_goes_by_the_code_and_not_by_the_words():
    said = Message("low_tau", "It is low.", "Anything at all.", tau=0.02)
    assert cli.reworded(said).endswith(
        "low. To state the noise itself, pass --set noise_level=0.02."
    )
    assert napari.reworded(said).endswith("set noise_level=0.02.")
    assert (cli.reworded(said).code, cli.reworded(said).values) == ("low_tau", {"tau": 0.02})
    assert cli.reworded(name := "'pass overwrite=True.tif' is odd.") == name
    assert cli.reworded(Message("idle_epsilon", "Nothing helps.")) == "Nothing helps."


def test_errors_become_one_sentence():
    full = coded(MemoryError, "low_tau", "Too\n  much.", "Advice.", tau=1)
    assert cli.reworded(full).startswith("The memory ran out. Too much. To state")
    assert cli.reworded(KeyError("x")) == "KeyError: 'x'"
    gone = cli.reworded(FileNotFoundError(2, "No such file", "a.tif"))
    assert cli.about("a.tif", gone) == "No such file: 'a.tif'."
    assert cli.about("b.tif", gone) == "b.tif: No such file: 'a.tif'."


@pytest.mark.parametrize(
    ("check", "code"),
    [
        (lambda: check_number("psf", "x"), "bad_number"),
        (lambda: check_number("psf", -1, above=0), "bad_number"),
        (lambda: check_choice("psf", 1, ["a"]), "bad_choice"),
        (lambda: check_shape("psf", (0,)), "bad_shape"),
        (lambda: check_psf("x"), "not_an_array"),
        (lambda: check_psf([]), "empty_array"),
        (lambda: check_psf([np.nan]), "psf_not_finite"),
        (lambda: check_psf([0, 0]), "psf_sum_not_positive"),
    ],
)
def test_a_check_gives_a_code_and_the_name_of_its_argument(check, code):
    with pytest.raises((TypeError, ValueError)) as caught:
        check()
    assert (caught.value.code, caught.value.values) == (code, {"name": "psf"})
    said = napari.reworded(caught.value)
    assert said.startswith("The PSF ")
    assert not PYTHON.search(said)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("route", ["memory", "estimate", "channels", "colour", "mosaic", "tiles"])
def test_every_finding_has_a_code(route, monkeypatch):
    kernel, rng = skdeblur.psf.gaussian(1.5), np.random.default_rng(0)
    scene = 100 + 50 * skdeblur.datasets.geometric(96)
    image = skdeblur.datasets.blur(scene, kernel, noise_level=5, rng=0)
    image[20, 30], image[50, 50], image[:, :4], image[70] = np.nan, 1e6, 0, 0
    colour = np.stack([image] * 3, -1) + rng.normal(size=(96, 96, 3))
    image, psf, params = {
        "memory": (image, 100 + 1e5 * np.pad(kernel, 5), {"saturation": 3000}),
        "estimate": (image, "auto", {}),
        "channels": (colour, [kernel] * 3, {"channel_axis": -1}),
        "colour": (colour, kernel, {"transfer": 2.2, "channel_axis": -1}),
        "mosaic": (image, kernel, {"mosaic": True}),
        "tiles": (np.tile(image, (3, 3)), kernel, {}),
    }[route]
    if route == "tiles":
        monkeypatch.setattr("skdeblur._pipeline.lazy.SMALLEST_TILE", 16)
        image = pytest.importorskip("dask.array").from_array(image, 144)
    findings = driver.restore(image, psf, method_named("wiener").settings(**params)).findings
    assert findings
    for finding in findings:
        assert finding.code not in ("note", "error"), finding
        assert re.fullmatch("[a-z_]+", finding.code)


def test_an_error_keeps_its_own_code_and_else_gets_that_of_its_step():
    for error, code in [(ValueError("No."), "step"), (coded(ValueError, "own", "No."), "own")]:
        with pytest.raises(ValueError, match=r"^A: No\.$") as caught, errors_coded("step", "A: "):
            raise error
        assert caught.value.code == code


def test_a_format_that_cannot_hold_the_image_says_so_by_a_code(tmp_path):
    with pytest.raises(ValueError, match="one grey or RGB picture") as caught:
        skdeblur.io.write(tmp_path / "a.png", np.zeros((5, 8, 8), np.uint8))
    assert caught.value.code == "cannot_store"
