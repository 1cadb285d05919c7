"""What all tiles of an image share, so that each is restored as far as the others.

Left to its own stopping rules, a flat tile would end at another point than a busy one, and the
seam would show. So a trial run on the samples decides how far all of them go.
"""

from dataclasses import dataclass, field, replace
from typing import Any

from .._calibration.findings import describe
from .._convergence import warn_of_max_iter
from .._diagnostics.checking import is_checked, run_and_check
from .._limits import MAX_ITERATIONS
from .._messages import as_message
from .._methods.channels import separate_calibrations
from .._methods.choice import choose_nu, resolve
from .._methods.registry import METHODS, method_named
from .._methods.running import run
from .._model.blur import Blur
from .._model.calibration import Calibration, migrated
from .._model.observation import Observation
from .._model.settings import Settings
from .._optimize import Result
from .._pipeline.calibrating import correct
from .._pipeline.solving import solve
from .._typing import Array, Shape
from .lockstep import OutOfStep, Record
from .reference_run import residual_after, steps_to
from .samples import joined, mosaic, sample_for_steps

_LEAST_TAU = 1e-6  # a tile without noise has no residual to match


def stops_early(settings: Settings) -> bool:
    return settings.method.stops_by_discrepancy and settings.tau is not None


def _solve(image: Observation, blur: Blur, calibration: Any, settings: Settings) -> Result:
    result = solve(image, blur, calibration, settings)
    warn_of_max_iter([result], settings)
    return result


def _trial(image: Observation, blur: Blur, calibration: Calibration, settings: Settings) -> Result:
    warn_of_max_iter([result := run(image, blur, calibration, settings)], settings)
    return result


def _with_steps(steps: int, settings: Settings, calibration: Calibration) -> Settings:
    """Settings under which a run takes just so many."""
    nu = choose_nu(settings, calibration)
    tau = None if settings.method.stops_by_discrepancy else settings.tau
    return replace(settings, tau=tau, epsilon=0, nu=nu, max_iter=max(steps, 1))


def like_trial(
    trial_image: Observation, blur: Blur, calibration: Calibration, settings: Settings
) -> tuple[Settings, Result | None]:
    """For a method whose penalty regularises: settings that take any tile as far as `trial_image`.

    With them comes the trial's result, if they end a run by counting the steps of that.
    """
    if settings.method is not method_named("pnp"):
        trial = run(trial_image, blur, calibration, settings)
        return _with_steps(trial.n_iter, settings, calibration), trial
    probe = replace(settings, max_iter=MAX_ITERATIONS).with_own(warm_only=True)
    warm = run(trial_image, blur, calibration, probe).n_iter
    return settings.with_own(warm_steps=max(warm, 1)), None


@dataclass(frozen=True)
class Recipe:
    """The method with its own stopping rules."""

    settings: Settings
    #: None where an image is one tile, and is calibrated by its own task.
    calibration: Any
    #: What the samples showed.
    findings: tuple[str, ...] = field(default=(), kw_only=True)

    def restore(self, tile: Observation, blur: Blur) -> Array:
        return _solve(tile, blur, self.calibration, self.settings).image

    def __getstate__(self) -> dict[str, Any]:
        # The method goes by its name: an estimator that was fitted on a Dask array stores this.
        return vars(self) | {
            "settings": vars(self.settings) | {"method": self.settings.method.title}
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if model := state.pop("model", None):  # format 1 held an estimator
            params = {k: v for k, v in vars(model).items() if k != "psf"}
            params["warm_steps"] = params.pop("_warm_start_length", None)
            state["settings"] = _titled(type(model).__name__).unchecked_settings(params)
            stored = state["calibration"]
            state["calibration"] = stored and Calibration(**migrated(vars(stored)))
        else:
            fields = state["settings"]
            method = _titled(fields["method"])
            state["settings"] = method.adapt(Settings(**fields | {"method": method}))
        vars(self).update(state)


def _titled(title: str) -> Any:
    return next(method for method in map(method_named, METHODS) if method.title == title)


@dataclass(frozen=True)
class _Counted(Recipe):
    """A fixed number of iterations."""

    steps: int

    def restore(self, tile: Observation, blur: Blur) -> Array:
        settings = _with_steps(self.steps, self.settings, self.calibration)
        return solve(tile, blur, self.calibration, settings).image


@dataclass(frozen=True)
class _Measured(Recipe):
    """A stop at the residual that the reference run has in the same tile after so many steps."""

    steps: float

    def restore(self, tile: Observation, blur: Blur) -> Array:
        target = residual_after(self.steps, self.settings.bounds, tile, blur, self.calibration)
        tau = max(target / self.calibration.noise.level, _LEAST_TAU)
        if self.settings.method is method_named("multilevel"):
            # Its diffusion takes out of a flat tile much of the noise that the reference run fits.
            tau = max(tau, (tau + (self.settings.tau or 1.0)) / 2)
        # The trial has kept to the noise floor of the whole image; a flat tile's lies lower.
        unfloored = replace(self.calibration, noise=replace(self.calibration.noise, floors=()))
        return _solve(tile, blur, unfloored, replace(self.settings, tau=tau)).image


@dataclass(frozen=True)
class _Lockstep(Recipe):
    """The trial's own steps, or `alone` for a tile that they do not suit."""

    record: Record
    alone: Recipe

    def restore(self, tile: Observation, blur: Blur) -> Array:
        try:
            return self.record.replay(
                self.settings, lambda steered: solve(tile, blur, self.calibration, steered).image
            )
        except OutOfStep:
            return replace(self.alone, calibration=self.calibration).restore(tile, blur)


def _spread(part: Observation) -> float:
    values = part.pixels if (good := part.good()) is None else part.pixels[good]
    return float(values.std(dtype=float) * part.good_share()) if values.size else 0.0


def trial_recipe(
    image: Observation,
    samples: list[Observation],
    blur: Blur,
    calibration: Calibration,
    settings: Settings,
) -> Recipe:
    """The recipe for a lazy `image`, from its `samples`."""
    space = image.space
    if samples[0].space != space:
        blur = blur.for_parts()
    samples = [correct(part, blur, calibration) for part in samples]
    verdict: tuple[str, ...]
    # The last check is made once, on the busiest part: tiles that tried again would show seams.
    busiest, verdict = max(samples, key=_spread), ()
    if calibration.leaves_alone or is_checked(blur, calibration, settings):
        checked, calibration = run_and_check(busiest, blur, calibration, settings)
        verdict = checked.findings
    recipe = _recipe_from(
        samples, space, blur, replace(calibration, checks_results=False), settings
    )
    # Channels that are restored apart make many runs, and no one record.
    is_one_run = not (calibration.leaves_alone or separate_calibrations(calibration))
    if stops_early(recipe.settings) and is_one_run:
        parts = [] if samples[0].space == space else sample_for_steps(image)
        parts = [correct(part, blur, calibration) for part in parts] or samples
        recipe = _in_lockstep(recipe, parts, blur)
    found = max((part.findings for part in samples), key=len)
    if samples[0].space != space:
        found = tuple(
            as_message(sentence, "note").prefixed("In a sample, as each tile does for itself: ")
            for sentence in found
        )
    return replace(recipe, findings=(*found, *describe(calibration), *verdict))


def _recipe_from(
    samples: list[Observation],
    space: Shape,
    blur: Blur,
    calibration: Calibration,
    settings: Settings,
) -> Recipe:
    settings = resolve(settings, calibration)
    if calibration.leaves_alone:
        return Recipe(settings, calibration)
    if not settings.method.stops_by_discrepancy:
        alike, counted = like_trial(mosaic(samples, space), blur, calibration, settings)
        if counted is None:
            return Recipe(alike, calibration)
        warn_of_max_iter([counted], settings)
        return _Counted(settings, calibration, counted.n_iter)
    if not stops_early(settings):
        return Recipe(settings, calibration)
    together, as_channels = _as_channels(samples, calibration)
    trial = _trial(together, blur, as_channels, settings)
    if settings.method.takes_plain_steps:
        return _Counted(settings, calibration, trial.n_iter)
    steps = steps_to(trial.residual_norms[-1], settings.bounds, together, blur, as_channels)
    return _Measured(settings, calibration, steps)


def _as_channels(
    parts: list[Observation], calibration: Calibration
) -> tuple[Observation, Calibration]:
    """A mosaic has less noise where it fades. As channels, parts share each step all the same."""
    return joined(parts, 0), replace(calibration, noise=calibration.noise.repeated(len(parts)))


def _in_lockstep(alone: Recipe, parts: list[Observation], blur: Blur) -> Recipe:
    record, (together, as_channels) = Record(), _as_channels(parts, alone.calibration)
    run(together, blur, as_channels, record.recording(alone.settings))
    return _Lockstep(alone.settings, alone.calibration, record, alone)
