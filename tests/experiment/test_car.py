"""One sky on HEALPix and on CAR pixels, through the config and through Python."""

import healpy as hp
import numpy as np
import pytest
from car_maps import IAU, geometry, to_iau, write
from experiments import analysed, observed, spectrum_file
from montecarlo import threshold
from numpy.testing import assert_allclose
from pixell import curvedsky, enmap
from surveys import toy_spectra

import gaborcl
from gaborcl._errors import InputError
from gaborcl._survey.filters.fourier import FourierCut

NSIDE, STEPS, LMAX, BEAM = 64, 192, 128, 70
CL = toy_spectra("IQU", LMAX)
EDGES = [10, 40, 70, 100, 125]
BOX = [[-72, 75], [2, -65]]
DISC = {"lon": 5, "lat": -35, "window": {"shape": "tophat", "radius_deg": 30, "taper_deg": 10}}


def alm_of(seed):
    tt, te, ee, bb = CL[:4] * hp.gauss_beam(np.radians(BEAM / 60), LMAX) ** 2
    return curvedsky.rand_alm(
        np.array([[tt, te, 0 * tt], [te, ee, 0 * tt], [0 * tt, 0 * tt, bb]]), lmax=LMAX, seed=seed
    )


def on_car(alm, variant="fejer1", box=None):
    shape, wcs = geometry(STEPS, variant, box)
    return curvedsky.alm2map(alm, enmap.zeros((3, *shape), wcs))


def experiment(folder, path, **changes):
    return {
        "stokes": "IQU",
        "map": {"file": str(path), "unit": "uK"},
        "spectrum": spectrum_file(folder / "cl.txt", np.pad(CL, ((0, 0), (0, 63)), "edge"), "IQU"),
        "beam": {"fwhm_arcmin": BEAM},
        "pixel_window": False,
        "noise": {"model": "none"},
        "mask": {"holes": [[0, -30, 3], [20, -50, 2]], "taper_deg": 5},
        "patches": [DISC],
        "bins": {"edges": EDGES},
    } | changes


def test_one_sky_has_the_same_spectra_on_any_pixels(tmp_path):
    alm = alm_of(1)
    hp.write_map(tmp_path / "healpix.fits", hp.alm2map(alm, NSIDE), dtype=float)
    reference = analysed(experiment(tmp_path, tmp_path / "healpix.fits"))
    for path in (
        write(tmp_path / "fejer.fits", on_car(alm)),
        write(tmp_path / "cc.fits", on_car(alm, "cc")),
        write(tmp_path / "cut.fits", to_iau(on_car(alm, box=BOX)), **IAU),
    ):
        found = analysed(experiment(tmp_path, path))
        shifts = (found.values - reference.values) / reference.errors
        assert len(shifts) == 6 * 4
        assert np.abs(shifts).max() < 0.2


def test_the_pixel_window_of_pixell_is_removed(tmp_path):
    """The same skies with and without it differ by far less than cosmic variance."""
    shifts = {True: [], False: []}
    for seed in range(2):
        sky = on_car(alm_of(seed))
        plain = analysed(experiment(tmp_path, write(tmp_path / "a.fits", sky)))
        path = write(tmp_path / "b.fits", enmap.apply_window(sky))
        for is_modelled, found in shifts.items():
            values = analysed(experiment(tmp_path, path, pixel_window=is_modelled)).values
            found.append((values - plain.values) / plain.errors)
    assert np.abs(shifts[True]).max() < 0.2
    assert np.abs(shifts[False]).max() > 1


def test_the_fourier_cut_is_that_of_pixell(tmp_path):
    sky = on_car(alm_of(2), box=[[-50, 60], [-10, -40]])
    image = gaborcl.Instrument(car=sky.geometry)._layout.image
    pixels = np.sort(image.pixels_of(np.arange(image.size)))
    cut = FourierCut(20, 12).over(image.geometry, pixels, np.ones((3, len(pixels))))
    ly, lx = np.abs(sky.lmap())
    expected = enmap.ifft(enmap.fft(sky) * (lx >= 20) * (ly >= 12)).real
    ours, theirs = (np.reshape(x, (3, -1))[:, image.places(pixels)] for x in (sky, expected))
    assert_allclose(cut.apply(np.array(ours[..., None]))[..., 0], theirs, atol=1e-9 * sky.std())


@pytest.mark.slow
@pytest.mark.parametrize(("cut", "estimator"), [(None, "qml"), ({"lx": 12, "ly": 6}, "gls")])
def test_noisy_skies_of_pixell_scatter_as_python_says(tmp_path, cut, estimator):
    """A footprint across RA = 0 with holes and uneven depth, by a model that was saved."""
    rng, count = np.random.default_rng(3), 50
    shape, wcs = geometry(STEPS, box_deg=BOX)
    dec, ra = np.degrees(enmap.posmap(shape, wcs))
    rms = 0.3 * (1 + (ra / 60) ** 2) / np.sqrt(np.cos(np.radians(dec)))
    mask = (np.hypot(dec + 30, ra - 10) > 4) & (dec + 0.2 * ra > -65)
    instrument = gaborcl.Instrument(
        car=(shape, wcs), convention="iau", beam=BEAM, noise_rms=rms, mask=mask,
        filter=cut and {"fourier": cut},
    )  # fmt: skip
    cl = CL[[2, 3, 5]]
    model = gaborcl.build_model(
        gaborcl.Footprint(), instrument, gaborcl.Bins(edges=EDGES), cl=cl, stokes="QU",
        check=False, error_accuracy=0.03,
    )  # fmt: skip
    gaborcl.save_model(model, tmp_path / "model.npz")
    model, found = gaborcl.load_model(tmp_path / "model.npz"), []
    for seed in range(count):
        sky = enmap.apply_window(on_car(alm_of(seed))).extract(shape, wcs)
        sky += np.sqrt(2) * rms * rng.normal(size=sky.shape)
        found.append(gaborcl.estimate_map(model, to_iau(sky), unit="uK", estimator=estimator))
    pulls = np.array([(x.values - x.expected) / x.errors for x in found])
    limit = threshold(2 * pulls.shape[1])
    # The mean that is subtracted is known to 0.15σ, and the errors to 3%.
    assert np.abs(pulls.mean(axis=0)).max() < limit * np.hypot(count**-0.5, 0.15 * bool(cut))
    assert np.abs(np.log(pulls.std(axis=0))).max() < limit * np.hypot((2 * count) ** -0.5, 0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cross_map": {"file": "cc.fits", "unit": "uK"}}, "clenshaw_curtis.*fejer1.*one grid"),
        ({"cross_map": {"file": "healpix.fits", "unit": "uK"}}, "nside 4, but.*CAR.*one grid"),
        ({"nside": 64}, "has CAR.*the experiment has nside 64"),
        ({"car": {"resolution_arcmin": 60}}, "has CAR 56.25′.*correct car"),
        ({"car": {"resolution_arcmin": 7}}, "does not divide 180°"),
        ({"car": {"resolution_arcmin": 60}, "nside": 64}, "both nside and car"),
        ({"map": None, "nside": 64, "filter": {"fourier": {"lx": 9}}}, "needs CAR pixels"),
        ({"filter": {"fourier": {}}}, "removes nothing"),
        ({"patches": [DISC | {"lat": 60}]}, "masked|unobserved"),
    ],
)
def test_pixels_that_do_not_fit_are_refused(tmp_path, monkeypatch, changes, message):
    monkeypatch.chdir(tmp_path)
    write("cc.fits", on_car(alm_of(0), "cc"))
    hp.write_map("healpix.fits", np.ones((3, 192)), dtype=float)
    path = write(tmp_path / "m.fits", on_car(alm_of(0), box=BOX))
    with pytest.raises(InputError, match=message):
        observed(experiment(tmp_path, path, **changes))
