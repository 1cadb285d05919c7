"""The driver: read, find the PSF, calibrate, solve, check. No scikit-learn."""
