"""``--set``, the settings file and ``tune``."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skdeblur import TotalVariation, deblur, io, psf
from skdeblur._apps.settings import Settings, parse_assignments, read_settings
from skdeblur.model_selection import DeblurSearch

KERNEL = psf.gaussian(1.5)
RESTORE = "restore in.png --psf gaussian:1.5 -o out.tif --dtype float32"
FORMAT_1 = """{
  "format_version": 1,
  "method": "pbb",
  "params": {"tau": 1.1, "bounds": [0, null], "boundary": "reflect"}
}
"""


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        ("1e-3", 0.001),
        ("None", None),
        ("true", True),
        ("'auto'", "auto"),
        ("0,255", (0, 255)),
        ("(-1.5, None)", (-1.5, None)),
        ("[0, inf]", (0, None)),
        ("0,", (0, None)),
        ("2*3", "2*3"),
    ],
)
def test_values_are_parsed(text, value):
    assert repr(parse_assignments([f"noise-level={text}"])) == repr({"noise_level": value})


@given(st.floats(allow_nan=False))
def test_a_number_survives(number):
    assert parse_assignments([f"nu={number!r}"]) == {"nu": number}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("tau", "NAME=VALUE"),
        ("noise_lvl=2", "Is it noise_level?"),
        ("callback=print", "has no 'callback'"),
        ("tau=-1", "above 0"),
        ("nu=open('made','w')", "nu must be"),
        ("bounds=9,1", "lower <= upper"),
        ("channel_axis=5", "at most 1"),
    ],
)
def test_a_bad_assignment(refused, assignment, message):
    assert message in refused(f"{RESTORE} --set", assignment)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_first_format_is_read_however_it_was_saved(folder, encoding, end):
    (folder / "s.json").write_bytes(FORMAT_1.replace("\n", end).encode(encoding))
    params = {"tau": 1.1, "bounds": (0, None), "boundary": "reflect"}
    assert read_settings(folder / "s.json") == Settings("pbb", params)


def test_set_wins_over_the_file_and_the_method_must_agree(run, refused, blurred):
    Path("s.json").write_text(FORMAT_1)
    assert "for the method pbb" in refused(f"{RESTORE} --settings s.json --method tv")
    run(f"{RESTORE} --settings s.json --set tau=1.3")
    expected = deblur(blurred, KERNEL, method="pbb", tau=1.3, boundary="reflect")
    np.testing.assert_array_equal(io.read("out.tif"), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (FORMAT_1[:-9], "line 4"),
        ("[" * 100_000, "nested"),
        ("[1]", "format_version"),
        ('{"format_version": 2, "more": 1}', "newer format 2"),
        (FORMAT_1.replace(": 1,", ': "1",'), "must be the number 1"),
        (FORMAT_1.replace("params", "parms"), "Is it params?"),
        (FORMAT_1.replace("pbb", "magic"), "method must be one of"),
        (FORMAT_1.replace("1.1", "NaN"), "tau must be"),
        (FORMAT_1.replace("1.1", '1.1, "tau": 2'), "'tau' is given twice"),
        ('{"format_version": 1, "params": [1]}', "params must be an object"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_settings_file(refused, text, message):
    Path("s.json").write_text(text)
    line = refused(f"{RESTORE} --settings s.json")
    assert "'s.json'" in line
    assert message in line


def test_restore_uses_what_tune_found(run, blurred):
    run("tune in.png --psf gaussian:1.5 --method tv --set bounds=0,255 -o s.json --plot s.png")
    search = DeblurSearch(TotalVariation(bounds=(0, 255))).fit(blurred, KERNEL)
    params = {"bounds": [0, 255], **search.best_params_}
    written = json.loads(Path("s.json").read_text())
    assert written == {"format_version": 1, "method": "tv", "params": params}
    run(f"{RESTORE} --settings s.json")
    np.testing.assert_array_equal(io.read("out.tif"), search.restore())
    assert io.read("s.png").std() > 0


def test_tune_reads_only_samples_of_a_large_file(run, monkeypatch):
    line = "tune in.npy --psf gaussian:1.5 --method wiener -o"
    io.write("in.npy", io.read("in.png"))
    run(line, "whole.json")
    monkeypatch.setattr("skdeblur._apps.large.LARGEST_WHOLE", 100)
    monkeypatch.setattr("skdeblur.io._read._read_whole", None)
    run(line, "sampled.json")
    assert Path("sampled.json").read_text() == Path("whole.json").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("in.png -o in.png --overwrite", "never overwritten"),
        ("in.png -o out.tif", "settings.json"),
        ("absent.png -o s.json", "'absent.png'"),
    ],
)
def test_tune_refuses(refused, words, message):
    assert message in refused(f"tune --psf gaussian:1.5 {words}")
