"""Finding the PSF in the picture itself. `estimating.estimate_blur` is where to start."""
