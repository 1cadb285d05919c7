"""DICOM, in the modality's own units, such as Hounsfield's."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import pixels as decoding
from pydicom.pixels.utils import get_expected_length, pixel_dtype

from .._typing import Array
from ._errors import CutOffError
from ._info import ImageInfo, axes_from, positive, stated, stated_sizes

_PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")


def _dataset(path: Path) -> Any:
    with warnings.catch_warnings(action="ignore"):  # of departures from the standard
        dataset = pydicom.dcmread(path, defer_size="16 KB", force=True)
    if not any(name in dataset for name in _PIXEL_DATA):
        raise ValueError("it holds no DICOM image, or is cut off")
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    return dataset


def _groups(dataset: Any, sequence: str) -> list[Any]:
    """Where a setting stands: once for each frame, once for all, or in the dataset itself."""
    for name in ("PerFrameFunctionalGroupsSequence", "SharedFunctionalGroupsSequence"):
        groups = dataset.get(name) or []
        if groups and all(group.get(sequence) for group in groups):
            return [group.get(sequence)[0] for group in groups]
    return [dataset]


def _scales(dataset: Any) -> tuple[Array, Array] | None:
    """The slope and the offset, for each frame or for all; None if they change nothing."""
    groups = _groups(dataset, "PixelValueTransformationSequence")
    dose = dataset.get("DoseGridScaling")
    slopes = np.array([one.get("RescaleSlope") or dose or 1 for one in groups], np.float32)
    offsets = np.array([one.get("RescaleIntercept") or 0 for one in groups], np.float32)
    return None if (slopes == 1).all() and not offsets.any() else (slopes, offsets)


def _shown(pixels: Array, dataset: Any) -> Array:
    kind = dataset.PhotometricInterpretation
    if kind == "PALETTE COLOR":
        return decoding.apply_color_lut(pixels, dataset)
    if dataset.get("ModalityLUTSequence"):
        return decoding.apply_modality_lut(pixels, dataset)
    if (scales := _scales(dataset)) is not None:
        slopes, offsets = (one.reshape(-1, *[1] * (pixels.ndim - 1)) for one in scales)
        return (pixels * slopes + offsets).astype(np.float32)
    if kind != "MONOCHROME1" or pixels.dtype.kind == "f":
        return pixels
    return ~pixels if pixels.dtype.kind == "i" else pixels ^ (2**dataset.BitsStored - 1)


def read_info(path: Path) -> ImageInfo:
    dataset = _dataset(path)
    syntax = dataset.file_meta.TransferSyntaxUID
    if not decoding.get_decoder(syntax).is_available:
        raise ValueError(f"pydicom has no decoder here for {syntax.name}; save it uncompressed")
    is_packed = syntax.is_compressed or syntax.is_deflated
    if not is_packed and get_expected_length(dataset) > path.stat().st_size:
        raise CutOffError
    measures = _groups(dataset, "PixelMeasuresSequence")[0]
    y, x = measures.get("PixelSpacing") or dataset.get("ImagerPixelSpacing") or (None, None)
    z = measures.get("SpacingBetweenSlices") or measures.get("SliceThickness")
    step = positive(dataset.get("FrameTime"), 1e-3)
    is_colour = dataset.SamplesPerPixel == 3 or dataset.PhotometricInterpretation == "PALETTE COLOR"
    frames = ("T" if step else "Z" if z else "Q", int(dataset.get("NumberOfFrames") or 1))
    plane = [("Y", dataset.Rows), ("X", dataset.Columns), ("S", 3 if is_colour else 1)]
    shape, axes = axes_from([frames, *plane])
    sizes = stated_sizes({"Z": z if "Z" in axes else None, "Y": y, "X": x})
    stored = pixel_dtype(dataset, "PixelData" not in dataset)
    dtype = _shown(np.zeros((1, 1), stored), dataset).dtype
    metadata = stated(time_step=step, unread=["the DICOM header, with the patient's data"])
    if dataset.PhotometricInterpretation == "MONOCHROME1" and _scales(dataset) is not None:
        metadata["photometric"] = 0  # values with a unit stay, and a TIFF shows zero as white
    return ImageInfo(shape, dtype, axes, False, sizes, "mm" if sizes else None, metadata)


def read(path: Path) -> Array:
    dataset = _dataset(path)
    with warnings.catch_warnings(action="ignore"):
        return _shown(dataset.pixel_array, dataset)
