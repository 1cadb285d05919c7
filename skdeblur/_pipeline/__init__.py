"""Read, find the PSF, calibrate, solve, check, give back. Begin at `driver`."""
