"""Rating each candidate of a search on the same crops, and against the same measure of noise."""

import itertools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._backend.kernels.threads import thread_map
from .._blind.estimating import estimate_blur
from .._estimators.arguments import check_rows, check_target, read_originals
from .._estimators.base import Deblurrer, settings_of
from .._model import Blur, Calibration, Observation, Settings, is_auto, is_map
from .._pipeline import driver, scoring
from .._pipeline.calibrating import calibrate, correct, finished, with_typical_noise
from .._pipeline.mosaic import on_samples, split
from .._pipeline.psf import checked_blur, prepared_blur
from .._pipeline.reading import Images
from .._selection.risk import Probe
from .._selection.sweeping import Outcome, sweep
from .._typing import Array, Region, Shape
from ..noise._sampling import block_shape, spread_regions

_FEWEST_CROPS = 4  # fewer would miss either the plain or the busy parts
# A crop spans this many PSFs, or its unknown surroundings would weigh more than they do in all.
_PSFS_ACROSS = 4
_MOST_INSPECTED = 256  # crops whose detail is measured before a few are chosen
Params = Mapping[str, Any]

#: They say how to read X, so they cannot be searched.
LAYOUT_PARAMETERS = frozenset({"channel_axis", "alpha", "image_shape", "preserve_range"})
_STOPS = frozenset({"tau", "epsilon"})
_SOLVER_PARAMETERS = _STOPS | {"nu", "max_iter"}


@dataclass(frozen=True)
class Crop:
    """A region of image number `index`, and the share of all pixels that it stands for."""

    index: int
    region: Region
    weight: float

    def of(self, image: Observation) -> Observation:
        return image.cut((slice(None), *self.region))


def _inspect(image: Observation) -> tuple[int, float]:
    """The number of good pixels, and the energy of the differences between them."""
    good = image.good()
    values = np.where(True if good is None else good, image.pixels.astype(float), np.nan)
    energy = sum(np.nansum(np.diff(values, axis=axis) ** 2) for axis in range(1, values.ndim))
    return (values.size if good is None else int(good.sum())), float(energy)


def _sample(sizes: Array, detail: Array, count: int) -> dict[int, float]:
    """Choose tiles from plain to busy, each with a weight that undoes its chance of being chosen.

    Half of the chance goes by detail, so that the few stars on an empty sky are among the chosen.
    """
    share = sizes / sizes.sum()
    chance = (share + (detail / detail.sum() if detail.any() else share)) / 2
    order = np.argsort(detail / np.maximum(sizes, 1), kind="stable")
    hits = order[np.searchsorted(np.cumsum(chance[order]), (np.arange(count) + 0.5) / count)]
    tiles, times = np.unique(hits, return_counts=True)
    weights = times * share[tiles] / chance[tiles]
    return dict(zip(tiles.tolist(), (weights / weights.sum()).tolist(), strict=True))


def choose_crops(
    images: Sequence[Observation], psf_shape: Shape | None, max_pixels: int | None
) -> list[Crop]:
    """About `max_pixels` pixels of `images`. Without a `psf_shape` no image is cut."""
    spaces = [image.space for image in images]
    total = sum(map(math.prod, spaces))
    whole = [Crop(index, (), math.prod(space) / total) for index, space in enumerate(spaces)]
    if max_pixels is None or total <= max_pixels:
        return whole
    tiles = whole
    if psf_shape is not None:
        tiles, pixels = [], max(max_pixels // _FEWEST_CROPS, 1)
        for index, space in enumerate(spaces):
            shape = np.maximum(block_shape(space, pixels), _PSFS_ACROSS * np.array(psf_shape))
            tiles += [Crop(index, region, 1.0) for region in spread_regions(space, tuple(shape))]
    # A random choice cannot fall into step with the rows of tiles, as a stride can.
    tiles = [tiles[i] for i in np.random.default_rng(0).permutation(len(tiles))]
    parts = [tile.of(images[tile.index]) for tile in tiles]
    pixels = max(part.pixels[0].size for part in parts)
    count = max(max_pixels // pixels, _FEWEST_CROPS)
    if count * pixels >= total:
        return whole
    found = ((*_inspect(part), tile) for part, tile in zip(parts, tiles, strict=True))
    usable = list(itertools.islice((row for row in found if row[0]), max(_MOST_INSPECTED, count)))
    if not usable:
        return whole
    sizes, detail, inspected = zip(*usable, strict=True)
    weights = _sample(np.array(sizes), np.array(detail), count)
    return [replace(inspected[i], weight=weight) for i, weight in weights.items()]


def _with_originals(images: Images, X: Any, y: Any) -> tuple[list[Observation], list[Observation]]:
    """The parts that `fit` calibrates on, so that a setting means the same, and any originals."""
    if not images.is_lazy:
        given = read_originals(X, y, images)
        originals = [Observation(*one) for one in given.pictures] if given else []
        if images.settings.mosaic:
            originals = [one.apply(lambda x: split(x, images.blur.ndim)) for one in originals]
        pairs = zip(originals, images.parts, strict=False)
        return images.observations, [part.of(one) if part else one for one, part in pairs]
    if not check_target(X, y, images.blur):
        return images.samples, []
    from .._inputs.lazy import as_dask  # Dask is optional

    y = [as_dask("y", one) for one in y] if images.batch.is_list else as_dask("y", y)
    sharp = driver.read(y, images.full_blur, images.settings).stacks
    # Where parts lie depends on the data, so the originals go along as a layer of it.
    layers = (s.pixels if s.mask is None else np.where(s.mask, s.pixels, np.nan) for s in sharp)
    both = [replace(one, pattern=layer) for one, layer in zip(images.stacks, layers, strict=True)]
    parts = replace(images, stacks=both).samples
    parts = [part for part in parts if np.isfinite(part.pattern).any()] or parts
    return [replace(p, pattern=None) for p in parts], [Observation(p.pattern) for p in parts]


class Trial(NamedTuple):
    """How a candidate did, over all crops."""

    params: Params
    settings: Settings
    #: In dB.
    score: float
    reasons: frozenset[str]
    #: As in `Result`.
    least_change: float
    #: Its share of the runs that rated it.
    seconds: float


def key_of(value: Any) -> Any:
    """Equal for a grid's values that are the same."""
    return value if value is None or np.isscalar(value) else (id(value),)


def alike_but_for(names: frozenset[str], candidates: Sequence[Params]) -> list[list[int]]:
    """The places of the candidates, in groups that differ in these parameters only."""
    groups: dict[frozenset, list[int]] = {}
    for index, params in enumerate(candidates):
        rest = frozenset((name, key_of(params[name])) for name in params.keys() - names)
        groups.setdefault(rest, []).append(index)
    return list(groups.values())


class Trials:
    """The data of one search. `estimator` has a PSF, and `y` is scikit-learn's."""

    def __init__(self, estimator: Deblurrer, X: Any, y: Any, mask: Any, region: Any) -> None:
        self.estimator, settings = estimator, settings_of(estimator)
        blur = checked_blur(estimator.psf, X, settings)
        check_rows(estimator, X, blur, reset=True)
        self.images = driver.find_psf(driver.read(X, blur, settings, mask, region))
        self.data = X, y, mask, self.images.region if region is None else region
        #: What is in memory: all the images, or parts of them, such as a Dask array's sample.
        self.observations, self.originals = _with_originals(self.images, X, y)
        self.are_parts = self.observations[0].space != self.images.space
        peaks = list(map(scoring.peak_of, self.originals))
        self.peaks = [max(peaks) if self.are_parts else peak for peak in peaks]
        self.settings = with_typical_noise(settings, self.observations)
        self.blur = self._on_pictures(self.images.blur)
        self._estimates = {estimator.psf: self.images.blur} if is_auto(estimator.psf) else {}

    @cached_property
    def calibration(self) -> Calibration:
        return calibrate(self.observations, self.blur, self.settings)

    @cached_property
    def corrected(self) -> list[Observation]:
        return [correct(one, self.blur, self.calibration) for one in self.observations]

    @cached_property
    def reference(self) -> Calibration:
        images, known = self.corrected, self.calibration
        return scoring.reference_calibration(images, self.blur, known, self.settings)

    def _on_pictures(self, blur: Blur) -> Blur:
        if blur.operator and self.images.is_lazy:  # it is made for the whole image
            blur = driver.read(self.data[0], blur, self.settings).blur
        return blur.for_parts() if self.are_parts else blur

    def _blur_of(self, params: Params, settings: Settings) -> Blur:
        if params.keys().isdisjoint({"psf", "boundary"}):
            return self.blur
        psf, estimate = params.get("psf", self.estimator.psf), None
        if is_auto(psf):
            if psf not in self._estimates:
                parts = self.images.parts_for_psf()
                self._estimates[psf] = estimate_blur(parts, self.settings, model=psf)
            psf, estimate = self._estimates[psf].psf, self._estimates[psf].estimate
        blur = Blur(psf, settings.boundary, estimate)
        if estimate is None:
            blur = prepared_blur(blur)
            blur = on_samples(blur) if self.images.settings.mosaic else blur
        if blur.ndim != self.blur.ndim:
            fact = f"Each psf in param_grid must have {self.blur.ndim} axes; got {blur.ndim}."
            raise ValueError(fact)
        return self._on_pictures(blur)

    def rate(
        self, candidates: Sequence[Params], max_pixels: int | None, advance: Callable[[int], object]
    ) -> list[Trial]:
        """Check all candidates, and then rate them. `advance` is told of each few that are done."""
        like = self.images.settings.like
        settings = [replace(settings_of(self.estimator, **one), like=like) for one in candidates]
        groups = alike_but_for(_STOPS, candidates)
        kinds = [(self._blur_of(candidates[i], settings[i]), settings[i]) for i, *_ in groups]
        # A boundary that is being searched belongs to the whole image.
        uncut = any("boundary" in params for params in candidates)
        uncut = uncut or any(_fits_one_shape(*kind) for kind in kinds)
        psf_shape = None if uncut else tuple(np.max([blur.psf.shape for blur, _ in kinds], 0))
        crops = choose_crops(self.corrected, psf_shape, max_pixels)
        weights, trials = [crop.weight for crop in crops], {}

        def rate_group(place: int) -> None:
            group, start = groups[place], time.perf_counter()
            searched, own = set(candidates[group[0]]), [settings[i] for i in group]
            by_crop = self._errors(searched, kinds[place][0], own, crops)
            seconds = (time.perf_counter() - start) / len(group)
            for index, found in zip(group, zip(*by_crop, strict=True), strict=True):
                trials[index] = Trial(
                    candidates[index],
                    settings[index],
                    scoring.decibels(float(np.dot([one.value for one in found], weights))),
                    frozenset().union(*(one.reasons for one in found)),
                    min(one.least_change for one in found),
                    seconds,
                )
            advance(len(group))

        space = crops[0].of(self.corrected[crops[0].index]).space
        together = all(driver.runs_side_by_side(space, *kind) for kind in kinds)
        list((thread_map if together else map)(rate_group, range(len(groups))))
        return [trials[index] for index in range(len(candidates))]

    def _errors(
        self, searched: set[str], blur: Blur, group: list[Settings], crops: list[Crop]
    ) -> list[list[Outcome[float]]]:
        """For each crop, the errors of a group of candidates that are calibrated on all data."""
        settings, same_arrays = group[0], searched.isdisjoint({"bounds", "background"})
        if "noise_level" in searched:
            same_arrays &= not (is_map(settings.noise_level) or is_map(self.estimator.noise_level))
        images, whole, originals = self.images, self.observations, self.originals
        if not same_arrays:
            X, y, mask, region = self.data
            images = driver.read(X, blur, settings, mask, region)
            whole, originals = _with_originals(images, X, y)
        group = [with_typical_noise(one, whole) for one in group]
        settings, shared = group[0], searched <= _SOLVER_PARAMETERS
        calibration = self.calibration if shared else calibrate(whole, blur, settings)
        if same_arrays and searched.isdisjoint({"defects", "transfer"}):
            whole = self.corrected  # so that all candidates are judged on the same pixels
        else:
            whole = [correct(one, blur, calibration) for one in whole]
        if not originals and searched <= _SOLVER_PARAMETERS | {"noise_level"}:
            reference = self.reference
        elif not originals:
            reference = scoring.reference_calibration(whole, blur, calibration, settings)

        def on(seed: int, crop: Crop) -> list[Outcome[float]]:
            index = crop.index
            part = crop.of(whole[index])
            stack = images.batch.stacks[0] if images.is_lazy else images.batch.entries[index][0]
            watch = driver.callback_watch(replace(settings, mosaic=images.settings.mosaic), stack)
            local = blur if part.space == whole[index].space else blur.for_parts()
            if not originals:
                probe = Probe(part, reference, seed)
                return scoring.prediction_errors(probe, local, calibration, group, watch)

            def error(image: Array) -> float:
                image = finished(image, part, local, calibration, settings)
                image = image if stack.range is None else image.clip(*stack.range)
                sharp = crop.of(originals[index])
                return scoring.compare(scoring.squared_error, image, sharp, self.peaks[index])

            return sweep(part, local, calibration, group, error, reblur=False, watch=watch)

        return [on(seed, crop) for seed, crop in enumerate(crops)]


def _fits_one_shape(blur: Blur, settings: Settings) -> bool:
    """Whether an operator or an array among the parameters is made for the whole image."""
    bounds = settings.bounds if isinstance(settings.bounds, tuple | list) else ()
    has_arrays = any(map(np.ndim, (*bounds, settings.background)))
    return bool(blur.operator or settings.whole_image_values or has_arrays)
