import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special

from skdeblur import psf
from skdeblur.psf._diagnose import raw_psf_faults


def spot(shape, centre=None, sigma=1.5):
    """A Gaussian of unit flux, integrated over each pixel."""
    centre = [n // 2 for n in shape] if centre is None else centre
    image = np.ones(())
    for n, middle, width in zip(shape, centre, np.broadcast_to(sigma, len(shape)), strict=True):
        edges = (np.arange(n + 1) - 0.5 - middle) / width
        image = np.multiply.outer(image, np.diff(special.ndtr(edges)))
    return image


def misplaced_light(kernel, sigma=1.5):
    return np.abs(kernel - spot(kernel.shape, sigma=sigma)).sum() / 2


@given(st.floats(8, 50), st.floats(8, 40), st.floats(1, 2))  # narrower spots are aliased
def test_prepare_centres_to_a_fraction_of_a_pixel(y, x, sigma):
    kernel = psf.prepare(100 + 1e4 * spot((60, 50), (y, x), sigma), verbose=False)
    assert ndimage.center_of_mass(kernel) == pytest.approx([n // 2 for n in kernel.shape], abs=0.02)
    assert misplaced_light(kernel, sigma) < 0.015


@pytest.mark.parametrize("shape", [(200,), (64, 64), (30, 40, 40)])
def test_prepare_repairs_a_noisy_bead_and_says_so(shape, rng, capsys):
    raw = rng.poisson(140 + 1e5 * spot(shape, [n / 3 + 0.2 for n in shape])).astype(np.uint16)
    raw[(-4,) * len(shape)] = 60000  # a hot pixel
    raw.flags.writeable = False
    kernel = psf.prepare(raw)
    assert type(kernel) is np.ndarray
    assert kernel.min() >= 0
    assert kernel.sum() == pytest.approx(1)
    assert max(kernel.shape) <= 17
    assert misplaced_light(kernel) < 0.04
    assert raw_psf_faults(kernel) == []
    assert "removed a background of 1" in capsys.readouterr().err


def test_prepare_keeps_wings_that_are_below_the_noise(rng):
    clean = 0.6 * spot((101, 101)) + 0.4 * spot((101, 101), sigma=8)
    kernel = psf.prepare(clean + rng.normal(0, 3e-4, clean.shape), shape=101, verbose=False)
    assert kernel[45:56, 45:56].sum() == pytest.approx(clean[45:56, 45:56].sum(), abs=0.05)


@pytest.mark.parametrize("zoom", [0.3, 2, (0.5, 1.7)])
def test_zoom_resamples(zoom):
    kernel = psf.prepare(spot((50, 50), (20.3, 27.6), 3), zoom=zoom, verbose=False)
    assert misplaced_light(kernel, 3 * np.array(zoom)) < 0.005


@pytest.mark.parametrize("spec", ["disk:4", "motion:9", "moffat:2", "box:5"])
def test_a_finished_psf_is_left_as_it_is(spec):
    kernel = psf.from_spec(spec)
    prepared = psf.prepare(kernel, shape=kernel.shape, verbose=False)
    np.testing.assert_allclose(prepared, kernel, atol=1e-4)


def test_prepare_takes_even_shapes_nan_and_a_known_background():
    raw = spot((30, 30), (12.5, 17))
    raw[0], raw[15, 20] = np.nan, np.nan
    assert misplaced_light(psf.prepare(raw, shape=(12, 14), verbose=False)) < 0.01
    np.testing.assert_allclose(
        psf.prepare(np.ones((5, 5)), background=0, verbose=False), psf.box(5)
    )


@pytest.mark.parametrize("function", [psf.prepare, psf.from_points])
def test_pictures_without_a_spot_are_refused(function, rng):
    for image in (np.zeros((40, 40)), rng.normal(100, 3, (40, 40))):
        with pytest.raises(ValueError, match="must show"):
            function(image)
    with pytest.raises(ValueError, match="colour"):
        function(np.ones((20, 20, 3)))
    with pytest.raises(ValueError, match="limit"):
        function(spot((21, 21)), shape=10**6)


def test_from_points_leaves_out_what_would_spoil_the_average(rng, capsys):
    shape = (200, 200)
    good = [(30.2, 30.7), (30.5, 90.1), (90.9, 30.4), (90.3, 150.6), (160.5, 40.5)]
    sky = sum(2e4 * spot(shape, centre) for centre in [*good, (150, 150), (156, 153), (2, 140)])
    sky += 4e5 * spot(shape, (90, 90)) + 4e4 * spot(shape, (160, 100), (1.5, 3.5))
    sky += np.linspace(100, 140, 200)
    sky[40, 160] = 3000
    kernel = psf.from_points(rng.poisson(sky).clip(0, 4095).astype(np.uint16))
    report = capsys.readouterr().err
    for part in ("averaged 6", "1 clipped", "1 hot pixels", "3 unlike"):
        assert part in report
    assert misplaced_light(kernel) < 0.03


def test_from_points_widens_its_window_for_a_halo(rng):
    centres = [(50, 50), (60, 150), (150, 90)]
    sky = sum(spot((200, 200), c, 1) + spot((200, 200), c, 6) for c in centres)
    kernel = psf.from_points(rng.poisson(20 + 1e5 * sky), verbose=False)
    assert kernel.max() == pytest.approx(sky.max() / 2, rel=0.07)


def test_an_undersampled_spot_does_not_ring():
    kernel = psf.prepare(spot((21, 21), (10.4, 9.7), 0.4), shape=11, verbose=False)
    assert (np.diff(kernel[5, 5:]) <= 1e-12).all()


def test_from_points_in_a_thin_stack(rng):
    shape, sigma = (17, 80, 80), (2, 1.2, 1.2)
    centres = [(8.3, 20.2, 20.6), (7.6, 58.5, 25), (8, 40.1, 60.8)]
    beads = rng.poisson(50 + sum(1e5 * spot(shape, centre, sigma) for centre in centres))
    assert misplaced_light(psf.from_points(beads, verbose=False), sigma) < 0.03


def stars(rng, count, sigma=1.5, flux=2e4, size=160):
    places, fluxes = rng.uniform(0, size, (count, 2)), flux * rng.uniform(0.3, 1, count)
    return sum(f * spot((size, size), at, sigma) for at, f in zip(places, fluxes, strict=True))


def test_two_close_stars_are_enough():
    pair = spot((60, 60), (30, 26)) + 0.8 * spot((60, 60), (30, 35))
    assert misplaced_light(psf.from_points(pair, verbose=False)) < 0.03
    assert psf.from_points(pair, shape=7, verbose=False).shape == (7, 7)


def test_a_field_with_no_isolated_star_is_not_refused(rng):
    field = rng.poisson(100 + stars(rng, 100, size=80))
    assert misplaced_light(psf.from_points(field, verbose=False)) < 0.03


@pytest.mark.parametrize("ground", ["galaxy", "slope"])
def test_the_light_under_the_stars_stays_out_of_the_psf(ground, rng):
    y, x = np.indices((160, 160))
    light = 4000 * np.exp(-np.hypot(y - 80, x - 75) / 20) if ground == "galaxy" else 10.0 * x
    kernel = psf.from_points(rng.poisson(100 + light + stars(rng, 20)), verbose=False)
    assert max(kernel.shape) <= 21
    assert misplaced_light(kernel) < 0.03


def test_stars_are_told_from_more_numerous_galaxies_and_cosmic_rays(rng):
    field = stars(rng, 8) + sum(stars(rng, 1, rng.uniform(2, 5, 2), 1e5) for _ in range(16))
    for y, x in rng.integers(0, 158, (40, 2)):
        field[y, x : x + 2] += rng.uniform(500, 5000, 2)
    assert misplaced_light(psf.from_points(rng.poisson(100 + field), verbose=False)) < 0.03


def test_wings_fade_out_at_a_round_edge(rng):
    sky = ndimage.convolve(stars(rng, 12, 0.8, 1e5), psf.moffat(2, 1.8, radius=20))
    kernel = psf.from_points(rng.poisson(100 + sky), verbose=False)
    assert not kernel[:2, :2].any()
    assert max(kernel[0].max(), kernel[:, 0].max()) < 1e-4 * kernel.max()


def test_undersampled_stars_are_not_taken_for_hot_pixels(rng):
    kernel = psf.from_points(rng.poisson(100 + stars(rng, 40, 0.5)), verbose=False)
    assert misplaced_light(kernel, 0.5) < 0.06


def test_a_few_photons_a_pixel_are_no_outliers(rng):
    kernel = psf.from_points(rng.poisson(0.02 + stars(rng, 30, flux=200)), verbose=False)
    assert misplaced_light(kernel) < 0.1


def test_correlated_noise_is_no_field_of_stars(rng):
    with pytest.raises(ValueError, match="must show"):
        psf.from_points(ndimage.gaussian_filter(rng.normal(size=(200, 200)), 1.5))


def test_a_beads_cone_of_light_is_kept(rng):
    truth = psf.widefield(1.2, 0.52, (0.3, 0.15), shape=(21, 61, 61))
    stack = rng.poisson(100 + np.pad(truth, [(0, 0), (15, 15), (15, 15)]) * 3000 / truth.max())
    kernel = psf.from_points(stack, shape=truth.shape, verbose=False)
    assert np.abs(kernel - truth).sum() / 2 < 0.08


def test_specks_in_a_stacks_first_plane_do_not_outvote_its_bead(rng):
    stack = 100 + 3e5 * spot((21, 64, 64), sigma=(2, 1.2, 1.2))
    stack[0] += stars(rng, 30, 0.5, 3000, 64)
    kernel = psf.from_points(rng.poisson(stack), verbose=False)
    assert misplaced_light(kernel, (2, 1.2, 1.2)) < 0.03


def test_the_galaxy_stays_out_of_the_psf_of_m51(shared_data):
    fits = pytest.importorskip("astropy.io.fits")
    kernel = psf.from_points(fits.getdata(shared_data / "m51/M51.fits"), verbose=False)
    assert max(kernel.shape) <= 31
    assert kernel.max() > 0.1


def test_the_lattice_psf_is_repaired(shared_data):
    kernel = psf.prepare(tifffile.imread(shared_data / "lattice_psf/psf.tif"), verbose=False)
    assert np.unravel_index(kernel.argmax(), kernel.shape) == tuple(n // 2 for n in kernel.shape)
    assert raw_psf_faults(kernel) == []
