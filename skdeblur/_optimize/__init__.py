"""What is to be solved, when to stop, and the one loop that runs every solver."""

from .driver import (
    STOPS_OF_TAU,
    InnerStopping,
    Iterate,
    Iterates,
    Stopping,
    Watch,
    drive,
    may_hold,
    read_ahead,
    reading_ahead,
)
from .objective import LeastSquares, Point
from .problem import Problem
from .result import Result, State
