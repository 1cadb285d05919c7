"""Cutting images into overlapping tiles, sampling them, and joining the results.

It is handed the function to apply, and knows no method.
"""
