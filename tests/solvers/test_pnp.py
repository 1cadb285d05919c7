"""What a user's own denoiser is handed."""

import numpy as np
import pytest

from skdeblur import datasets, deblur, psf
from skdeblur._backend import devices

KERNEL = psf.gaussian(1.5)
BLURRED = datasets.blur(datasets.geometric(48), KERNEL, noise_level=2, rng=0).astype(np.float32)


@pytest.mark.parametrize("device", [None, "cpu", "cuda"])
@pytest.mark.parametrize("library", ["numpy", "array_api_strict", "torch"])
def test_a_denoiser_and_a_callback_get_the_kind_that_the_image_came_as(
    library, device, monkeypatch
):
    given = pytest.importorskip(library).asarray(BLURRED)
    strict = pytest.importorskip("array_api_strict")
    on_card = strict.zeros(1, device=strict.Device("device1"))
    monkeypatch.setattr(devices, "_by_cupy", lambda _: on_card)
    denoised, watched = set(), set()

    def denoiser(image, sigma):
        denoised.add((type(image), str(image.device)))
        return image

    def callback(state):
        watched.add((type(state.image), str(state.image.device)))

    deblur(given, KERNEL, method="pnp", denoiser=denoiser, callback=callback, device=device)
    assert denoised == watched == {(type(given), str(given.device))}
