"""Pixels that did not come through the optics: nothing sharper than the PSF can be real.

The thresholds here were set by trial, on simulated flaws and on clean scenes that resemble them:
star fields, bar patterns, text and JPEGs.
"""
