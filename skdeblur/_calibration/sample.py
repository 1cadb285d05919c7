"""What the stages of a calibration look at."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model import Blur, Observation, Settings
from .._typing import Array
from ..noise._sampling import Patch, lattice, lattice_stride, sample_patches

_TAIL = 1 - 99.9 / 100  # the share of pixels at either end that may be outliers
_MOST_VALUES = 2**16  # enough for that tail, and quick to sort


@dataclass(frozen=True)
class Sample:
    """Images, their blur, and parts of them that cost little to measure."""

    observations: Sequence[Observation]
    blur: Blur
    settings: Settings
    #: Whether they are to be measured with no help from the blur.
    is_blind: bool = False

    @cached_property
    def patches(self) -> list[Patch]:
        return sample_patches([(one.pixels, one.mask) for one in self.observations])

    @cached_property
    def values(self) -> Array:
        """Evenly spread good pixels, from the darkest to the brightest."""
        stride = lattice_stride([values.shape[1:] for values, _ in self.patches], _MOST_VALUES)
        kept = []
        for values, good in self.patches:
            for channel, plane in enumerate(values):
                own = None if good is None else good[channel]
                some = lattice(plane, stride, own)
                kept.append(some if some.size else plane[own])
        return np.sort(np.concatenate(kept))

    @property
    def extremes(self) -> tuple[float, float]:
        """The darkest and the brightest value, outliers aside."""
        tail = int(self.values.size * _TAIL)
        return float(self.values[tail]), float(self.values[-1 - tail])
