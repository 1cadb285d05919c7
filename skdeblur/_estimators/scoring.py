"""The two figures behind ``score``. Higher is better in both."""

from collections.abc import Sequence

import numpy as np

from .._problem.calibration import Calibration
from .._typing import Array
from .batch import Batch
from .blur import Blur
from .method import Method


def mean_psnr(restored: Sequence[Array], sharp: Sequence[Array]) -> float:
    """Mean PSNR in dB, each image against the peak of its own original."""
    ratios = [
        np.nanmax(np.abs(b.astype(float))) ** 2 / np.nanmean((a - b.astype(float)) ** 2)
        for a, b in zip(restored, sharp, strict=True)
    ]
    return float(np.mean(10 * np.log10(ratios)))


def score_without_original(
    method: Method, batch: Batch, blur: Blur, calibration: Calibration
) -> float:
    raise NotImplementedError
