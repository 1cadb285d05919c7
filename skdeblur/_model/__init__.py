"""How an image was formed, and what is asked of it: the records that every step shares."""

from .blur import MODELS, Blur, UnknownBlur, is_auto, is_psf_list
from .calibration import Calibration, Emission, Estimate, Sensor
from .encoding import Curve, from_light, to_light
from .observation import Defects, Encoding, Observation, compact, limits_of, rounded_bounds
from .settings import SHARED, Method, Parameter, Settings, is_map, number, one_of
