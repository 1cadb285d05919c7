"""Compiled loops, and the threads that run them. The only place that imports numba."""
