"""What is to be solved, when to stop, and the one loop that runs every solver."""

from .driver import InnerStopping, Iterate, Iterates, Stopping, Watch, may_hold, reading_ahead
from .objective import LeastSquares, Point, Step
from .problem import Problem, Tally, extend_from_frame
from .result import Result, State
