"""How an image was formed, and what is asked of it: the records that every step shares."""

# ruff: noqa: F401
from .blur import MODELS, Blur, UnknownBlur
from .calibration import Calibration, Emission, Estimate, Sensor
from .observation import Defects, Observation
from .settings import Method, Parameter, Settings, number, one_of
