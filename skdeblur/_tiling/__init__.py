"""Cutting images into overlapping tiles and joining the results, in memory or on Dask.

It is handed the function to apply, and knows no method.
"""
