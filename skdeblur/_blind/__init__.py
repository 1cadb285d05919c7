"""Finding the PSF in the picture itself. Grey patches in, a kernel out; no validation."""
