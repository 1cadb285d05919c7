"""Maps, as GDAL writes and reads them."""

import numpy as np
import pytest
import rasterio
from rasterio.rpc import RPC

from skdeblur import io

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PLACE = rasterio.Affine(30, 0, 500000, 0, -30, 4000000)


@pytest.fixture
def bands(rng):
    return rng.integers(1, 999, (2, 40, 48), np.uint16)


def geotiff(path, bands, **options):
    count, height, width = bands.shape
    file = rasterio.open(path, "w", "GTiff", width, height, count, dtype=bands.dtype, **options)
    file.write(bands)
    return file


def copied(path, **options):
    io.write(result := path.with_name("b.tif"), io.read(path), like=path, **options)
    return rasterio.open(result)


def test_scales_names_polynomials_and_an_accented_system_are_kept(tmp_path, bands):
    crs = rasterio.CRS.from_wkt(
        rasterio.CRS.from_proj4("+proj=tmerc +lon_0=7.3 +ellps=GRS80")
        .to_wkt()
        .replace("unknown", "Réseau géodésique", 1)
    )
    terms = [1.0] + [0.0] * 19
    rpcs = RPC(1, 2, 3, 4, terms, terms, 5, 6, 7, 8, terms, terms, 9, 10, -1, -1)
    with geotiff(tmp_path / "a.tif", bands, crs=crs, transform=PLACE, rpcs=rpcs) as file:
        file.scales, file.offsets, file.descriptions = (0.1, 2), (-5, 0), ("près", "far")
        file.update_tags(1, STATISTICS_MAXIMUM="998", sensor="x")
    with copied(tmp_path / "a.tif", dtype="f4") as file:
        assert (file.scales, file.offsets, file.descriptions) == (
            (0.1, 2),
            (-5, 0),
            ("près", "far"),
        )
        assert (file.transform, file.crs, file.rpcs) == (PLACE, crs, rpcs)
        assert "Réseau" in file.crs.to_wkt()
        assert file.tags(1) == {"sensor": "x"}
        np.testing.assert_array_equal(file.read(), bands)


@pytest.mark.parametrize("names", ["a.tif a.tfw", "a.png a.pgw", "a.jpg a.wld"])
@pytest.mark.parametrize("numbers", ["2 0 0 -2 101 199", "2 0.5 0.25 -2 101 199"])
def test_a_world_file_becomes_the_results_tags(tmp_path, names, numbers):
    picture, world = (tmp_path / name for name in names.split())
    io.write(picture, np.ones((8, 8), np.uint8))
    world.write_text(numbers.replace(" ", "\r\n"))
    with rasterio.open(picture) as before, copied(picture) as after:
        assert after.transform == before.transform != rasterio.Affine.identity()


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("dtype", [None, "u2"])
def test_an_internal_mask_marks_the_missing_pixels(tmp_path, bands, interleave, dtype):
    good = np.tri(40, 48, dtype=bool)
    options = {"transform": PLACE, "tiled": True, "blockxsize": 16, "blockysize": 16}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        geotiff(path := tmp_path / "a.tif", bands, interleave=interleave, **options) as file,
    ):
        file.write_mask(good)
        file.build_overviews([2])
    assert len(io.list_images(path)) == 1
    np.testing.assert_array_equal(io.read(path, lazy=True, chunks=16), io.read(path), strict=True)
    with copied(path, dtype=dtype) as file:
        np.testing.assert_array_equal(file.read_masks() > 0, [good, good])
        np.testing.assert_array_equal(file.read()[:, good], bands[:, good])


def test_a_palette_that_was_added_later(tmp_path):
    with geotiff(tmp_path / "a.tif", np.uint8([[[0, 1]] * 2]), crs=4326, transform=PLACE) as file:
        file.write_colormap(1, {0: (9, 8, 7), 1: (200, 0, 50)})
    assert io.read(tmp_path / "a.tif")[0].tolist() == [[9, 8, 7], [200, 0, 50]]


@pytest.mark.parametrize("lazy", [False, True])
def test_four_bits_span_the_greys(tmp_path, lazy):
    geotiff(tmp_path / "a.tif", np.uint8([[[0, 5, 15]] * 2]), nbits=4).close()
    assert np.asarray(io.read(tmp_path / "a.tif", lazy=lazy))[0].tolist() == [0, 85, 255]
