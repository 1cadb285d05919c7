from .driver import STOPS_OF_TAU as STOPS_OF_TAU
from .driver import Stopping as Stopping
