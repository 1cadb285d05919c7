"""A result says how it was made, where other programs look for that."""

import json
from pathlib import Path

import mrcfile
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from astropy.io import fits
from ome_zarr_models.v05.image import Image as OmeZarr
from PIL import Image
from PIL.ExifTags import IFD, Base

from skdeblur import __version__, io, psf


def of_ome_tiff(path):
    ome = ome_types.from_tiff(path, validate=True)
    notes = {note.id: note.value for note in ome.structured_annotations}
    return " ".join(notes[link.id] for link in ome.images[0].annotation_refs)


def of_ome_zarr(path):
    OmeZarr.from_zarr(group := zarr.open_group(path))
    return " ".join(group.attrs["skdeblur"]["history"])


def of_tiff(path):
    with Image.open(path) as picture:
        return picture.getexif()[Base.Software]


def of_picture(path):
    with Image.open(path) as picture:
        return picture.info.get("Software") or picture.info["comment"].decode()


def of_mrc(path):
    assert mrcfile.validate(path)
    with mrcfile.open(path) as file:
        return " ".join(file.get_labels())


RECORDS = {
    "a.tif": of_tiff,
    "a.webp": of_tiff,
    "a.ome.tif": of_ome_tiff,
    "a.ome.zarr": of_ome_zarr,
    "a.zarr": lambda path: " ".join(zarr.open_array(path).attrs["skdeblur"]["history"]),
    "a.fits": lambda path: " ".join(fits.getheader(path)["HISTORY"]),
    "a.fits.fz": lambda path: " ".join(fits.getheader(path, 1)["HISTORY"]),
    "a.png": of_picture,
    "a.jpg": of_picture,
    "a.mrc": of_mrc,
}


@pytest.mark.parametrize("name", RECORDS)
def test_the_record_has_all_that_was_asked_and_no_folder(run, folder, blurred, name):
    (private := folder / "private").mkdir()
    io.write(kernel := private / "<b>&'é\n=.tif", psf.gaussian(1.5))
    io.write(private / "good.npy", np.ones_like(blurred))
    flags = f"--method tv --set tau=1.25 --set boundary=unknown --mask {private}/good.npy"
    run(f"restore {folder}/in.png {flags} -o {name} --psf", str(kernel))
    record = RECORDS[name](name).replace("\\xe9", "é")
    assert f"skdeblur {__version__} restored this image: method=tv; " in record
    for words in ["psf=<b>&'é\\n=.tif", "tau=1.25", "mask=good:good.npy"]:
        assert words in record
    assert "boundary" not in record
    for path in [Path(name), *Path(name).rglob("*")]:
        assert path.is_dir() or folder.name.encode() not in path.read_bytes()
    run(f"restore {name} --psf gaussian:0.8 -o again.{name}")
    again = RECORDS[name](f"again.{name}")
    assert again.count("skdeblur") == 2
    assert again.index("method=tv") < again.index("psf=gaussian:0.8")


def test_the_record_says_what_psf_was_found_or_built(run, blurred):
    run("restore in.png -o a.tif --report a.json")
    (entry,) = json.loads(Path("a.json").read_text())["files"]
    found = of_tiff("a.tif").partition("psf=auto (")[2]
    assert found
    assert found[:20] in " ".join(entry["findings"])
    facts = {"optics": [{"na": 1.2, "wavelength": 0.52}]}
    like = io.ImageInfo(blurred.shape, "u1", "YX", False, {"Y": 0.06, "X": 0.06}, "µm", facts)
    io.write("b.ome.tif", blurred, like=like)
    run("restore b.ome.tif --psf metadata -o c.ome.tif")
    assert "psf=metadata (widefield:na=1.2,wavelength=0.52" in of_ome_tiff("c.ome.tif")


@pytest.mark.parametrize("name", ["a.fits", "a.ome.tif"])
def test_an_image_that_was_only_copied_has_no_record(run, blurred, name):
    images = [np.full((20, 30), np.nan, np.float32), blurred.astype(np.float32)]
    fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, images)]).writeto("in.fits")
    run(f"restore in.fits --psf gaussian:1.5 -o {name}")
    if name == "a.fits":
        records = ["HISTORY" in fits.getheader(name, number) for number in (1, 2)]
    else:
        records = [bool(one.annotation_refs) for one in ome_types.from_tiff(name).images]
    assert records == [False, True]


def test_a_primary_header_that_is_not_inherited_is_not_lost(run, blurred):
    primary = fits.PrimaryHDU(header=fits.Header({"TELESCOP": "JWST"}))
    fits.HDUList([primary, fits.ImageHDU(blurred, name="SCI")]).writeto("in.fits")
    run("restore in.fits --psf gaussian:1.5 -o a.fits")
    with fits.open("a.fits") as hdus:
        hdus.verify("exception")
        assert hdus[0].shape == blurred.shape
        assert [hdu.header.get("TELESCOP") for hdu in hdus] == [None, "JWST"]


def test_the_record_moves_no_maker_note_and_replaces_no_text(run, blurred):
    exif = Image.Exif()
    exif.update({Base.Software: "Firmware 2", IFD.Exif: {Base.MakerNote: b"secret notes"}})
    Image.fromarray(blurred).save("in.jpg", exif=exif, comment="a view")
    for name in ("a.webp", "a.jpg"):
        run(f"restore in.jpg --psf gaussian:1.5 -o {name}")
    assert of_tiff("a.webp").startswith("Firmware 2\nskdeblur ")
    assert of_picture("a.jpg").startswith("a view\nskdeblur ")
    blocks = [io.read_info(name).metadata["exif"] for name in ("in.jpg", "a.webp")]
    assert blocks[0].index(b"secret") == blocks[1].index(b"secret")


def test_an_imagej_stack_and_a_full_mrc_have_a_record(run, blurred):
    stack = np.stack([blurred] * 2).astype(np.float32)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "TYX"})
    with mrcfile.new("in.mrc", stack) as file:
        for number in range(9):
            file.add_label(f"step {number}")
    run("restore in.tif in.mrc --psf gaussian:1.5 -o out")
    assert "imagej" in io.read_info("out/in.tif").metadata
    assert "gaussian:1.5" in of_tiff("out/in.tif")
    assert "step 0" in of_mrc("out/in.mrc")
    assert "gaussian:1.5" in of_mrc("out/in.mrc")
