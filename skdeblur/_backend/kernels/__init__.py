"""Compiled loops, and the threads that run them. The only place that imports numba."""

from .threads import copy_in_bands, in_bands, thread_count, thread_map
from .tracing import maximum, minimum, select
from .vector import Bound, Bounds, dot, norm, projected_step, squared_distance, update
