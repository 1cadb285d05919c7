"""The versions of OME-Zarr that other programs write."""

import json

import numpy as np
import pytest
import zarr

from skdeblur import io

IMAGE = np.arange(1, 121, dtype=np.uint16).reshape(1, 2, 3, 4, 5)
SPACE = {"type": "space", "unit": "micrometer"}
AXES = [{"name": "when", "type": "time"}, {"name": "dye", "type": "channel"}]
AXES += [{"name": name} | SPACE for name in ("depth", "row", "column")]
SCALE = {"type": "scale", "scale": [1, 1, 0.5, 0.25, 0.25]}
SIZES = {"Z": 0.5, "Y": 0.25, "X": 0.25}


def write(path, steps=None, version=2, separator=".", **multiscale):
    level = {"path": "0"} | ({"coordinateTransformations": steps} if steps else {})
    attributes = {"multiscales": [{"datasets": [level]} | multiscale]}
    group = zarr.open_group(path, zarr_format=version)
    group.attrs.update(attributes if version == 2 else {"ome": attributes})
    keys = {"name": "v2", "separator": separator}
    group.create_array("0", data=IMAGE, chunks=(1, 1, 1, 4, 5), chunk_key_encoding=keys)
    return path


@pytest.mark.parametrize("separator", "./")
@pytest.mark.parametrize("lazy", [False, True])
def test_the_first_versions_have_five_axes_and_no_size(tmp_path, separator, lazy):
    path = write(tmp_path / "a.zarr", separator=separator)
    header = json.loads((path / "0" / ".zarray").read_text())
    del header["dimension_separator"]
    (path / "0" / ".zarray").write_text(json.dumps(header))
    assert (io.read_info(path).axes, io.read_info(path).pixel_size) == ("TCZYX", {})
    np.testing.assert_array_equal(io.read(path, lazy=lazy), IMAGE)


def test_an_axis_goes_by_its_type(tmp_path):
    info = io.read_info(write(tmp_path / "a.zarr", [SCALE], axes=AXES))
    assert (info.axes, info.pixel_size, info.unit) == ("TCZYX", SIZES, "µm")


def test_a_scale_that_is_not_given_is_not_one(tmp_path):
    path = write(tmp_path / "a.zarr", [{"type": "scale", "path": "elsewhere"}], axes=AXES)
    assert io.read_info(path).pixel_size == {}


@pytest.mark.parametrize("output", ["sample", {"name": "sample"}])
@pytest.mark.parametrize("step", [SCALE, {"type": "sequence", "transformations": [SCALE]}])
def test_version_0_6_names_its_coordinate_systems(tmp_path, output, step):
    systems = [{"name": "atlas", "axes": AXES[-2:]}, {"name": "sample", "axes": AXES}]
    onward = [{"type": "scale", "scale": [9] * 5, "input": output, "output": "atlas"}]
    facts = {"coordinateSystems": systems, "coordinateTransformations": onward}
    path = write(tmp_path / "a.zarr", [step | {"output": output}], 3, **facts)
    assert (io.read_info(path).axes, io.read_info(path).pixel_size) == ("TCZYX", SIZES)
    np.testing.assert_array_equal(io.read(path), IMAGE)
