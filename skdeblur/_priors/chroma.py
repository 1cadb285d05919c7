"""Giving colours back the edges that a JPEG took from them, from those of the brightness."""

import numpy as np

from .._typing import Array
from .smoothing import smooth

#: From red, green and blue to a JPEG's brightness and two colour differences.
TO_YCBCR = np.array(
    [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]]
)
# σ in pixels: of the blur that halving amounts to, of the windows in which colour is taken to
# follow brightness, and of what is kept of the rest. Wider windows are steadier, and mix objects.
_HALVING, _WINDOW, _REST = 0.9, 1.2, 1.7
_LEAST_EDGE = 0.02  # of the peak; a fainter change of brightness is no guide


def guide_chroma(image: Array, peak: float) -> Array:
    """For (3, rows, columns). It is the filter of He, Sun and Tang, "Guided image filtering"."""
    planes = np.tensordot((TO_YCBCR / peak).astype(image.dtype), image, 1)
    luma, chroma = planes[:1], planes[1:]
    soft = smooth(luma, _HALVING)
    soft_mean, chroma_mean = smooth(soft, _WINDOW), smooth(chroma, _WINDOW)
    variance = smooth(soft * soft, _WINDOW) - soft_mean**2
    slope = (smooth(chroma * soft, _WINDOW) - chroma_mean * soft_mean) / (variance + _LEAST_EDGE**2)
    guided = smooth(slope, _WINDOW) * luma + smooth(chroma_mean - slope * soft_mean, _WINDOW)
    planes[1:] = guided + smooth(chroma - smooth(guided, _HALVING), _REST)
    return np.tensordot((np.linalg.inv(TO_YCBCR) * peak).astype(image.dtype), planes, 1)
