"""Pixels that did not come through the optics: nothing sharper than the PSF can be real."""
