"""What is to be solved, when to stop, and the one loop that runs every solver."""

from .driver import Watch, drive
from .iterate import Iterate, Iterates
from .objective import LeastSquares, Point
from .problem import Problem
from .read_ahead import may_hold, read_ahead
from .result import Result, State
from .stopping import Stopping
