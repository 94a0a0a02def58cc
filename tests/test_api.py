import re

import astropy.units as u
import healpy as hp
import numpy as np
import pytest
import studies
from montecarlo import threshold
from numpy.testing import assert_allclose, assert_array_equal
from surveys import holes, lumpy, toy_cl, toy_spectra

import gaborcl
from gaborcl import (
    Bins,
    Footprint,
    Gaussian,
    InputError,
    Instrument,
    Patch,
    build_model,
    estimate,
    estimate_map,
    load_model,
    pseudo_cl,
    read_map,
    read_spectrum,
    save_model,
    simulate,
)
from gaborcl._io import store
from gaborcl._location import ROOT

PATCH, BINS = Patch(lon=0, lat=90, window=Gaussian(fwhm_deg=35)), Bins(edges=(2, 22, 42, 65))
PIXELS, ELL = np.arange(12288), np.arange(65)
SKY, MASK = studies.sky(), holes(32, PIXELS, count=25)
RMS = 1100 / hp.nside2resol(32, arcmin=True)
CL, DL = toy_cl(64), toy_cl(64) * ELL * (ELL + 1) / (2 * np.pi)


def model_of(patches=PATCH, *, cl=CL, bins=BINS, options=None, **changes):
    settings = {
        "nside": 32,
        "ordering": "ring",
        "beam": 90,
        "pixel_window": False,
        "noise_rms": RMS,
    }
    return build_model(patches, Instrument(**settings | changes), bins, cl=cl, **options or {})


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "python.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    for result in (names["result"], names["crossed"], names["polarised"], names["cleaned"]):
        assert result.converged
        assert (np.abs(result.values - result.expected) < threshold(20) * result.errors).all()
    assert_allclose(names["again"].values, names["result"].values, rtol=1e-9)
    assert all(f"`{name}" in page and getattr(gaborcl, name) for name in gaborcl.__all__)


def assert_as_the_workflow(data, model, pseudo):
    studies.run_here(data)
    result, table = estimate(model, pseudo), studies.table(data, "bandpowers.csv")
    table = table[table.estimator == "gls"]
    assert list(result.spectrum) == list(table.spectrum)
    assert_allclose((result.values - table.value) / table.error, 0, atol=1e-5)
    assert_allclose(result.errors, table.error, rtol=1e-5)
    mean = np.mean([estimate(model, one).values for one in simulate(model, 5, seed=1)], axis=0)
    summary = studies.table(data, "summary.csv").query("estimator == 'gls'")
    assert_allclose((mean - summary["mean"]) / result.errors, 0, atol=1e-5)


@pytest.mark.slow
def test_it_gives_the_workflows_numbers_in_either_ordering(tmp_path):
    files = {
        key: {"file": studies.write_map(tmp_path, f"{key}.fits", values, "uK")}
        for key, values in (("map", SKY), ("mask", MASK))
    }
    data = studies.config(tmp_path, realisations=5, estimators=["gls", "qml"], **files)
    cl = read_spectrum(tmp_path / "cl.txt", kind="cl", unit="uK2")
    model = model_of(cl=cl, ordering="nested", mask=hp.reorder(MASK, r2n=True))
    sky = hp.reorder(SKY, r2n=True) / 1000
    assert_as_the_workflow(data, model, pseudo_cl(model, sky, unit="mK"))
    optimal = estimate_map(model, sky, unit="mK", estimator="qml")
    table = studies.table(data, "bandpowers.csv").query("estimator == 'qml'")
    assert_allclose([optimal.values, optimal.errors], table[["value", "error"]].T, rtol=1e-5)


@pytest.mark.slow
def test_it_gives_the_workflows_numbers_for_a_polarised_footprint(tmp_path):
    """With the IAU's U, a noise matrix, a template and pixels that lack only Q and U."""
    nside, rng = 16, np.random.default_rng(3)
    pixels = np.arange(12 * nside**2)
    cl, z = toy_spectra("IQU", 47), hp.pix2vec(nside, pixels)[2]
    sky = rng.normal(size=(3, len(pixels))) * [[50], [5], [5]]
    sky[1, hp.query_disc(nside, [0.3, 0, 0.95], 0.1)] = np.nan
    variance = np.outer([4, 2, 0.5, 3], lumpy(nside, pixels) * (z > 0.3))
    dust = rng.normal(size=(2, len(pixels)))

    def file(name, values, unit=None, **options):
        path = studies.write_map(tmp_path, name, values, unit, **options)
        return {"file": path, "convention": "iau"}

    np.savetxt(tmp_path / "cl.txt", np.c_[:48, cl.T], header="l TT TE EE BB TB EB")
    noise = file("n.fits", variance, "uK2", column_names=["II", "QQ", "QU", "UU"])
    data = studies.config(
        tmp_path,
        nside=None,
        lmax=None,
        stokes="IQU",
        patches="footprint",
        bins={"edges": [4, 18, 33]},
        map=file("m.fits", sky, "uK"),
        noise={"model": "map", "kind": "variance", **noise},
        templates=[file("t.fits", dust)],
        realisations=5,
    )
    model = model_of(
        Footprint(),
        cl=cl,
        bins=Bins(edges=(4, 18, 33)),
        nside=nside,
        noise_rms=0,
        noise_variance=variance,
        mask=np.isfinite(sky),
        convention="iau",
        options={"stokes": "IQU", "templates": [dust]},
    )
    assert_as_the_workflow(data, model, pseudo := pseudo_cl(model, sky, unit="uK"))
    dusty = pseudo_cl(model, sky + 30 * np.r_[[0 * z], dust], unit="uK")
    assert_allclose(dusty, pseudo, atol=1e-9 * pseudo.max())
    assert_allclose(
        read_map(tmp_path / "m.fits", stokes="QU", convention="iau")[1],
        np.where(np.isnan(sky[1]), np.nan, -sky[2]),
    )


def test_covariance_between_patches():
    model = model_of([PATCH, PATCH], options={"remove_dipole": False})
    assert_allclose(model.covariance(0, 1).diagonal(), model.covariance(1).diagonal(), rtol=5e-3)
    with pytest.raises(InputError, match="remove_dipole=False"):
        model_of([PATCH, PATCH]).covariance(0, 1)


def test_quantities_are_converted():
    window = Gaussian(fwhm_deg=2100 * u.arcmin)
    patch = Patch(lon=0 * u.hourangle, lat=(89 * u.deg).to(u.rad), window=window)
    converted = model_of(
        patch,
        cl=1e-12 * CL * u.K**2,
        beam=1.5 * u.deg,
        noise_rms=RMS / 1000 * u.mK,
        mask=100 * MASK * u.percent,
        taper_deg=(5 * u.deg).to(u.rad),
    )
    plain = model_of(Patch(lon=0, lat=89, window=PATCH.window), mask=MASK, taper_deg=5)
    assert_allclose(converted.mean, plain.mean, rtol=1e-9)
    for unit in (u.K, u.def_unit("K_CMB")):
        assert_allclose(pseudo_cl(converted, 1e-6 * SKY * unit), pseudo_cl(plain, SKY, unit="uK"))


def test_a_beam_in_radians_gets_a_warning(caplog):
    model_of(beam=0)
    assert not caplog.text
    model_of(beam=np.radians(1.5))
    assert "If it is in radians, give 90 instead" in caplog.text


def test_a_map_that_was_multiplied_by_a_mask_gets_a_warning(caplog):
    pseudo_cl(model_of(mask=MASK), SKY * MASK, unit="uK")
    assert "exactly 0" not in caplog.text
    pseudo_cl(model_of(), SKY * MASK, unit="uK")
    assert "exactly 0" in caplog.text


def test_a_short_spectrum_is_continued_or_its_bias_is_told(caplog):
    """The truth is the mean pseudo-C_ℓ of a sky that goes on to 3·nside − 1."""
    ell = np.arange(96)
    cl = np.r_[0, 0, 2 * np.pi * (1000 + 0.3 * ell[2:] ** 2) / (ell * (ell + 1))[2:]]
    patch = Patch(lon=30, lat=50, window=gaborcl.TopHat(radius_deg=40))

    def built(cl, **options):
        options["inputs"] = range(4, 65, 3)
        return model_of(
            patch, cl=cl, beam=30, bins=Bins(edges=BINS.edges, shape="template"), options=options
        )

    whole, short = built(cl), built(cl[:65])
    pseudo_cl(whole, SKY, unit="uK")
    assert "stops at" not in caplog.text
    pseudo_cl(short, SKY, unit="uK")
    told = float(re.search(r"stops at ℓ = 64.*TT ℓ 42–64 \((\S+) µK².*lmax=95", caplog.text)[1])
    wrong = estimate(short, whole.mean)
    # Two digits are printed, and the continuation is a guess.
    assert told == pytest.approx((wrong.values - wrong.expected)[-1], rel=0.15)
    right = estimate(built(cl[:65], lmax=95), whole.mean)
    assert "continued smoothly" in caplog.text
    assert (np.abs(right.values - right.expected) < 0.03 * right.errors).all()


def test_a_saved_model_gives_the_same_numbers_with_no_new_work(tmp_path, monkeypatch):
    model = model_of(mask=MASK, ordering="nested")
    names = ("gls", "likelihood", "qml")
    results = {name: estimate_map(model, SKY, unit="uK", estimator=name) for name in names}
    save_model(model, tmp_path / "my model")
    for costly in ("make_covariance", "likelihood_model", "make_qml", "make_kernel"):
        monkeypatch.delattr(f"gaborcl._estimators.model.{costly}")
    loaded = load_model(tmp_path / "my model")
    assert_array_equal(simulate(loaded, 2, seed=4), simulate(model, 2, seed=4))
    for name, result in results.items():
        np.testing.assert_equal(
            vars(estimate_map(loaded, SKY, unit="uK", estimator=name)), vars(result)
        )


def test_files_that_are_not_models(tmp_path, monkeypatch):
    np.savez(tmp_path / "arrays.npz", a=[1])
    np.save(tmp_path / "pickle.npy", np.array([{}]))
    np.save(tmp_path / "array.npy", [1])
    store.save(tmp_path / "bins.npz", BINS)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="not from save_model"):
            load_model(path)
    with pytest.raises(InputError, match="Cannot read"):
        load_model(tmp_path / "absent")
    model = model_of()
    for path in (tmp_path, tmp_path / "array.npy" / "model"):
        with pytest.raises(InputError, match="Cannot write"):
            save_model(model, path)
    with monkeypatch.context() as newer:
        newer.setattr("gaborcl._api.saved.files.VERSION", 99)
        save_model(model, tmp_path / "newer")
    with pytest.raises(InputError, match="newer gaborcl"):
        load_model(tmp_path / "newer")


def test_the_readers_name_arguments_not_config_keys(tmp_path):
    studies.write_spectrum(tmp_path)
    with pytest.raises(InputError, match="Set kind to cl or dl"):
        read_spectrum(tmp_path / "cl.txt")
    assert_allclose(read_spectrum(tmp_path / "cl.txt", kind="cl", unit="uK2", lmax=64), CL)
    with pytest.raises(InputError, match="Set unit to K"):
        read_map(studies.write_map(tmp_path, "m.fits", SKY))


IQU = {"stokes": "IQU"}
POLARISED = toy_spectra("IQU", 64)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model_of(ordering="nest"), "ring or nested"),
        (lambda: model_of(mask=np.ones(48)), "12288 pixels"),
        (lambda: model_of(mask=2.0), "between 0"),
        (lambda: model_of(beam=np.ones(10)), "ℓ = 0 to 64"),
        (lambda: model_of(beam=100 * np.ones(65)), "near 1"),
        (lambda: model_of(beam=5 * u.K), "Give it in arcmin"),
        (lambda: model_of(beam="wide"), "not a number"),
        (lambda: model_of(noise_rms=5 * u.uK * u.arcmin), "thermodynamic K"),
        (lambda: model_of(options={"lmax": 200}), "beyond the resolution"),
        (lambda: model_of(cl=CL[:50]), "bins reach ℓ = 64, but .* ℓ = 49"),
        (lambda: model_of(cl=-CL), "not negative"),
        (lambda: model_of(cl=DL), "looks like the CMB's D_ℓ"),
        (lambda: model_of(cl=1e-12 * CL), "Give C_ℓ in µK²"),
        (lambda: model_of(cl=POLARISED[:4], options=IQU), "dict by name"),
        (lambda: model_of(cl=POLARISED[[0, 2, 3, 1, 5, 4]], options=IQU), "negative BB"),
        (lambda: model_of(cl={"TT": CL}, options=IQU), "Give TT and EE"),
        (lambda: model_of(options={"templates": SKY}), "not a list"),
        (lambda: model_of("footprint"), r"Footprint\(\)"),
        (lambda: pseudo_cl(model_of(), SKY, unit="K"), "has an rms of"),
        (lambda: pseudo_cl(model_of(), SKY, unit="Jy"), "K, mK or uK"),
        (lambda: pseudo_cl(model_of(), SKY), "K, mK or uK"),
        (lambda: pseudo_cl(model_of(), SKY * u.uK, unit="mK"), "a unit of its own"),
        (lambda: pseudo_cl(model_of(), SKY, SKY, unit="uK"), "takes 1 map"),
        (lambda: pseudo_cl(model_of(), [SKY] * 3, unit="uK"), "Give 1 map of"),
        (lambda: pseudo_cl(model_of(), np.where(MASK, SKY, 1e-6 * hp.UNSEEN), unit="uK"), "UNSEEN"),
        (lambda: pseudo_cl(model_of(), np.ma.array(SKY, mask=MASK == 0), unit="uK"), "UNSEEN"),
        (lambda: estimate(model_of(), np.ones(65)), "shape"),
        (lambda: estimate(model := model_of(), model.mean, estimator="qml"), "estimate_map"),
        (lambda: estimate_map(model_of([PATCH] * 2), SKY, unit="uK", estimator="qml"), "one patch"),
        (lambda: estimate(model := model_of(), model.mean, estimator="ml"), "gls or likelihood"),
        (
            lambda: estimate(
                m := model_of(cl=POLARISED, options=IQU), m.mean, estimator="likelihood"
            ),
            "for temperature",
        ),
    ],
)
def test_mistakes_get_a_message(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_checks_can_be_turned_off():
    model = model_of(cl=1e-12 * CL, noise_rms=0, options={"check": False})
    assert_allclose(pseudo_cl(model, SKY, unit="uK"), pseudo_cl(model_of(), SKY, unit="uK"))
