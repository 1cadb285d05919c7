"""What a solver hands to the driver."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeAlias

from .._typing import Array


@dataclass(frozen=True)
class Iterate:
    """One step of a solver. The first that it yields is its start, iteration 0."""

    #: The scene. It may be a buffer that the solver overwrites once it is resumed.
    x: Array
    #: `Problem.rms` of its residual.
    misfit: float
    #: The method's own relative measure of convergence, which is compared with ε.
    change: float = math.inf
    #: True where no stopping rule may judge, as on a coarse level. `max_iter` still holds.
    provisional: bool = False
    #: The weight in force, for a solver that moves it away from `Problem.nu`.
    nu: float | None = None
    #: True if the step found no way down. `read_ahead` then ends the run before it.
    is_stationary: bool = False


#: A solver may end by itself and return its reason. The last iterate must then still be intact.
Iterates: TypeAlias = Generator[Iterate, None, str]
