import numpy as np
import pytest


@pytest.fixture(scope="session")
def gain():
    """How many dB nearer to `sharp` a result is than the image that it came from."""

    def gain(restored, image, sharp, where=...):
        before, after = (np.mean((x - sharp.astype(float))[where] ** 2) for x in (image, restored))
        return 10 * np.log10(before / after)

    return gain
