"""Settling what the caller left at ``"auto"``: the method, and ν."""

from .._model.calibration import Calibration
from .._model.settings import SHARED, Settings
from .auto import AUTO, choose_method
from .registry import method_named


def resolve(settings: Settings, calibration: Calibration, chosen: str | None = None) -> Settings:
    """Settings whose method has a solver. `chosen` is one that was settled earlier."""
    if settings.method is not AUTO:
        return settings
    params = {name: getattr(settings, name) for name in SHARED}
    for name in ("epsilon", "nu"):
        if isinstance(params[name], str):
            del params[name]
    return method_named(chosen or choose_method(calibration)).unchecked_settings(params)


def choose_nu(settings: Settings, calibration: Calibration) -> float:
    settings = resolve(settings, calibration)
    if not isinstance(settings.nu, str):
        return float(settings.nu)
    noise = (
        (settings.tau or 1.0) * calibration.severity * calibration.noise.level / calibration.peak
    )
    return settings.method.nu_rule(noise, settings, calibration)
