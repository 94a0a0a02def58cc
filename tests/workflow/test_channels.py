"""Several channels through the workflow, on maps that healpy makes."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import healpy as hp
import numpy as np
import pytest
import sacc
from montecarlo import assert_scatter, threshold
from studies import NSIDE, plan, run_here, table, write_map

import gaborcl
from gaborcl._location import ROOT
from gaborcl.cobaya import BandPowerLikelihood

LMAX, COUNT = 3 * NSIDE - 1, 400
# Out of the alphabet's order, which SACC's pairs must follow.
GHZ = {"low": 30, "mid": 95, "high": 150, "dusty": 300}
FWHM_ARCMIN = {"low": 300, "mid": 240, "high": 220, "dusty": 200}
UK_ARCMIN = {"low": 6, "mid": 1, "high": 1, "dusty": 4}
DUST = {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "slope": -0.2}
SYNCHROTRON = {"sed": "power_law", "pivot_ghz": 23, "index": -3, "slope": -0.9}
FOREGROUNDS = {
    "components": {
        "dust": DUST | {"amplitude": {"EE": 56, "BB": 28}},
        "sync": SYNCHROTRON | {"amplitude": {"EE": 3.2, "BB": 1.6}},
    },
}
TRUTH = {
    **{"dust.amplitude.EE": 90, "dust.amplitude.BB": 40, "dust.index": 1.65},
    **{"dust.slope.EE": -0.5, "dust.slope.BB": 0.1},
    **{"sync.amplitude.EE": 6, "sync.amplitude.BB": 3.5, "sync.index": -3.2},
    **{"sync.slope.EE": -0.6, "sync.slope.BB": -1.1, "correlation": 0},
}


def polarised_alm(rng, ee, bb):
    """T, E and B."""
    size = hp.Alm.getsize(LMAX)
    unit = (rng.normal(size=(3, size)) + 1j * rng.normal(size=(3, size))) / np.sqrt(2)
    unit[:, : LMAX + 1] = np.sqrt(2) * unit[:, : LMAX + 1].real
    return np.array(
        [hp.almxfl(x, np.sqrt(cl)) for x, cl in zip(unit, [0 * ee, ee, bb], strict=True)]
    )


def foreground_alm(rng, name):
    ell = np.arange(2, LMAX + 1)
    amplitudes, slopes = (
        [TRUTH[f"{name}.{k}.{s}"] for s in ("EE", "BB")] for k in ("amplitude", "slope")
    )
    dl = [a * (ell / 80) ** slope for a, slope in zip(amplitudes, slopes, strict=True)]
    return polarised_alm(
        rng, *np.pad(np.array(dl) * 2 * np.pi / (ell * (ell + 1)), ((0, 0), (2, 0)))
    )


def thermodynamic(ghz):
    x = 0.0479924 * ghz / 2.7255
    return np.expm1(x) ** 2 / (x**2 * np.exp(x))


def dust_sed(ghz):
    return ghz ** (1 + TRUTH["dust.index"]) / np.expm1(0.0479924 * ghz / 20) * thermodynamic(ghz)


def sync_sed(ghz):
    return ghz ** TRUTH["sync.index"] * thermodynamic(ghz)


def observe(rng, folder, name, alm, fwhm_arcmin, uk_arcmin):
    """A channel's keys, with its map."""
    maps = hp.alm2map(alm, NSIDE, fwhm=np.radians(fwhm_arcmin / 60))
    maps += uk_arcmin / hp.nside2resol(NSIDE, arcmin=True) * rng.normal(size=maps.shape)
    header = [("POLCCONV", "COSMO")]
    return {
        "map": {"file": write_map(folder, f"{name}.fits", maps, "uK", extra_header=header)},
        "beam": {"fwhm_arcmin": fwhm_arcmin},
        "noise": {"model": "uniform", "uk_arcmin": uk_arcmin, "pol_ratio": 1},
    }


def cmb_alm(rng, r):
    ee, bb, _ = gaborcl.theory_spectrum("planck2018", lmax=LMAX, stokes="QU", r=r)
    return polarised_alm(rng, ee, bb)


COMMON = {
    "stokes": "QU",
    "pixel_window": False,
    "spectrum": {"model": "planck2018"},
    "patches": [
        {"lon": 0, "lat": 90, "window": {"shape": "tophat", "radius_deg": 70, "taper_deg": 20}}
    ],
    "bins": {"edges": [10, 22, 34, 46, 58], "shape": "template"},
    "error_accuracy": 0.02,
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The maps have r = 0.03 and the foregrounds of TRUTH, and the config has neither."""
    folder, rng = tmp_path_factory.mktemp("channels"), np.random.default_rng(1)
    cmb, dust, sync = cmb_alm(rng, 0.03), foreground_alm(rng, "dust"), foreground_alm(rng, "sync")
    channels = {}
    for name, ghz in GHZ.items():
        alm = cmb + dust * dust_sed(ghz) / dust_sed(353) + sync * sync_sed(ghz) / sync_sed(23)
        channels[name] = observe(rng, folder, name, alm, FWHM_ARCMIN[name], UK_ARCMIN[name])
        channels[name]["frequency_ghz"] = ghz
    given = COMMON | {"channels": channels, "foregrounds": FOREGROUNDS}
    given |= {"parameters": ["r"], "realisations": COUNT}
    run_here(data := {"outdir": str(folder / "out"), "experiments": {"a": given}})
    return data


@pytest.mark.slow
def test_maps_give_back_r_and_the_foregrounds(finished):
    (r,) = table(finished, "parameters.csv").itertuples()
    found = table(finished, "foregrounds.csv").set_index("parameter")
    assert set(found.index) == set(TRUTH)
    truth = np.array([TRUTH[name] for name in found.index])
    pulls = np.append((found.value - truth) / found.error, (r.value - 0.03) / r.error)
    assert np.abs(pulls).max() < threshold(len(pulls))
    # The configured values would fail.
    assert r.error < 0.03 / 5
    assert (np.abs(found.fiducial - truth) > 4 * found.error).sum() >= 2
    (fit,) = table(finished, "chi2.csv").itertuples()
    assert fit.converged
    assert fit.probability > 1e-3


@pytest.mark.slow
def test_cobaya_finds_the_same_r(finished):
    likelihood = BandPowerLikelihood({"folder": f"{finished['outdir']}/a"})
    ell = np.arange(LMAX + 1)
    without, unit = (
        gaborcl.theory_spectrum("planck2018", lmax=LMAX, stokes="QU", r=r)
        * ell
        * (ell + 1)
        / (2 * np.pi)
        for r in (0, 1)
    )

    def logp(r):
        ee, bb, _ = without + r * (unit - without)
        likelihood.provider = SimpleNamespace(get_Cl=lambda **_: {"ee": ee, "bb": bb})
        return likelihood.logp()

    grid, (linear,) = np.linspace(0.01, 0.06, 101), table(finished, "parameters.csv").itertuples()
    posterior = np.exp([logp(r) - logp(0.03) for r in grid])
    mean = np.average(grid, weights=posterior)
    width = np.sqrt(np.average((grid - mean) ** 2, weights=posterior))
    assert abs(mean - 0.03) < threshold(1) * width
    # The linear fit has the weights of r = 0, so it is near the best but not at it.
    assert abs(mean - linear.value) < linear.error
    assert width == pytest.approx(linear.error, rel=0.25)


@pytest.mark.slow
def test_realisations_scatter_as_forecast(finished):
    out = Path(finished["outdir"], "a")
    summary, (r,) = table(finished, "summary.csv"), table(finished, "parameters.csv").itertuples()
    assert not summary.failed.any()
    assert summary.error_bound.isna().all()
    values = np.load(out / "estimates.npz")["values"][0]
    assert_scatter(values, summary.expected.to_numpy(), summary.error_fisher.to_numpy(), width=0.03)
    assert_scatter(np.load(out / "parameters.npz")["values"][0], 0, r.error_fisher, width=0.03)
    pairs = np.load(out / "cross_spectra.npz")
    expected, errors = pairs["expected"].ravel(), pairs["error_fisher"].ravel()
    assert_scatter(pairs["realisations"].reshape(COUNT, -1), expected, errors, width=0.06)


@pytest.mark.slow
def test_the_sacc_files_hold_what_bbpower_looks_up(finished):
    """Its bands are the sorted tracers, and it needs every pair of them in that order."""
    data, noise, fiducial = (
        sacc.Sacc.load_fits(f"{finished['outdir']}/a/cross_spectra.{kind}sacc.fits")
        for kind in ("", "noise.", "fiducial.")
    )
    rows = (
        table(finished, "cross_spectra.csv").set_index(["first", "second", "spectrum"]).sort_index()
    )
    bands = sorted(data.tracers)
    assert bands == [f"{name}_s2" for name in sorted(GHZ)]
    maps = [(band, field) for band in bands for field in "EB"]
    assert len(data.mean) == len(rows) == 4 * len(maps) * (len(maps) + 1) // 2
    for (a, x), (b, y) in (
        np.array(maps)[[i, j]].tolist() for i, j in np.transpose(np.triu_indices(len(maps)))
    ):
        key = (a[:-3], b[:-3], x + y)
        own = rows.loc[key if key in rows.index else (key[1], key[0], y + x)]
        lookup = (f"cl_{x}{y}".lower(), a, b)
        ell, values, covariance, index = data.get_ell_cl(*lookup, return_cov=True, return_ind=True)
        to_dl = ell * (ell + 1) / (2 * np.pi)
        leakage = [data.data[i].tags["leakage"] for i in index]
        np.testing.assert_allclose((values + leakage) * to_dl, own.value)
        np.testing.assert_allclose(np.sqrt(covariance.diagonal()) * to_dl, own.error)
        assert (
            np.abs(fiducial.get_ell_cl(*lookup)[1] * to_dl - own.expected).max() < own.error.max()
        )
        level = noise.get_ell_cl(*lookup)[1]
        if (a, x) != (b, y):
            assert not level.any()
        else:
            beam = hp.gauss_beam(np.radians(FWHM_ARCMIN[key[0]] / 60), LMAX)[ell.astype(int)]
            white = np.radians(UK_ARCMIN[key[0]] / 60) ** 2 / beam**2
            np.testing.assert_allclose(level, white, rtol=0.35)
    assert np.average(data.tracers["mid_s2"].nu, weights=data.tracers["mid_s2"].bandpass) == 95


@pytest.mark.slow
def test_priors_outdate_only_the_fit_and_its_covariance(finished):
    given = finished["experiments"]["a"]
    priors = {"foregrounds": FOREGROUNDS | {"priors": {"dust.index_variance": ".inf"}}}
    jobs = plan(finished | {"experiments": {"a": given, "b": given | priors}}, "b/provenance.json")
    stages = {job.split("/")[1] for job in jobs}
    assert {"probes", "gls", "map_fit", "foregrounds"} <= stages
    assert not stages & {"survey", "basis", "realisations", "observed", "weights"}


@pytest.mark.slow
def test_one_turned_map_gives_be_and_no_eb(tmp_path):
    """The first of two maps has its angle 5° off, so some of the sky's E is in its B."""
    rng, turn, ell = np.random.default_rng(2), np.radians(2 * 5), np.arange(LMAX + 1)
    ee = np.pad(0.2 * 2 * np.pi / (ell * (ell + 1))[2:], (2, 0))
    np.savetxt(tmp_path / "cl.txt", np.c_[ell, ee, ee / 100], header="ell EE BB")
    _, e, b = sky = polarised_alm(rng, ee, ee / 100)
    turned = [0 * e, e * np.cos(turn) - b * np.sin(turn), e * np.sin(turn) + b * np.cos(turn)]
    first, second = (
        observe(rng, tmp_path, name, np.array(alm), 240, 2)
        for name, alm in (("first", turned), ("second", sky))
    )
    given = COMMON | first | {"cross_map": second["map"]}
    given["spectrum"] = {"file": str(tmp_path / "cl.txt"), "kind": "cl", "unit": "uK2"}
    data = {"outdir": str(tmp_path / "out"), "experiments": {"a": given}}
    run_here(data, "a/cross_spectra.csv", "a/bandpowers.csv")
    pairs = table(data, "cross_spectra.csv").set_index("spectrum")
    means = table(data, "bandpowers.csv").set_index("spectrum")
    file = sacc.Sacc.load_fits(str(tmp_path / "out/a/bandpowers.sacc.fits"))
    # The sky's own EE, as measured, takes the cosmic variance out of the comparison.
    truths = {"EB": 0, "BE": np.tan(turn) * pairs.value["EE"].to_numpy()}
    for name, truth in truths.items():
        _, values, index = file.get_ell_cl(
            f"cl_{name.lower()}", "map_s2", "cross_map_s2", return_ind=True
        )
        leakage = [file.data[i].tags["leakage"] for i in index]
        np.testing.assert_allclose(values + leakage, pairs.value[name])
        assert (np.abs(values - truth) < threshold(8) * pairs.error[name]).all()
    assert (pairs.value["BE"] > 8 * pairs.error["BE"]).all()
    both = (pairs.value["EB"].to_numpy() + pairs.value["BE"].to_numpy()) / 2
    np.testing.assert_allclose(means.value["EB"], both)
    np.testing.assert_allclose(means.error["EE"], pairs.error["EE"])

    # As splits, the two are the one band that BBPower counts on.
    given["sacc"] = {"quantity": "dl", "coadded": True}
    run_here(data, "a/bandpowers.csv")
    file = sacc.Sacc.load_fits(str(tmp_path / "out/a/bandpowers.sacc.fits"))
    assert {point.tracers for point in file.data} == {("map_s2", "map_s2")}
    assert list(dict.fromkeys(point.data_type for point in file.data)) == [
        "cl_ee",
        "cl_bb",
        "cl_eb",
    ]
    leakage = [point.tags["leakage"] for point in file.data]
    np.testing.assert_allclose(file.mean + leakage, means.value)
    np.testing.assert_allclose(file.covariance.dense.diagonal(), means.error**2)
    assert "EB and BE" in file.metadata["mean_of_orders"]


@pytest.mark.slow
def test_a_plain_fit_with_the_inverse_covariance_quotes_its_scatter(tmp_path):
    channels = {
        name: {
            "frequency_ghz": ghz,
            "beam": {"fwhm_arcmin": FWHM_ARCMIN[name] / 2},
            "noise": {"uk_arcmin": 3 * UK_ARCMIN[name], "spectrum": {"knee": 20, "slope": 2}},
        }
        for name, ghz in GHZ.items()
    }
    given = COMMON | {"nside": NSIDE, "noise": {"model": "uniform"}, "channels": channels}
    given["bins"] = {"count": 8, "lmin": 10, "lmax": 57, "shape": "template"}
    given["foregrounds"] = FOREGROUNDS | {"priors": {"dust.index": 0.1, "sync.index": 0.3}}
    given |= {"parameters": ["r"], "realisations": (count := 3000)}
    run_here({"outdir": str(tmp_path), "experiments": {"a": given}}, "a/cross_spectra.npz")
    plain_fit = runpy.run_path(str(ROOT / "benchmarks" / "plain_fit.py"))["plain_fit"]
    quoted, fitted = plain_fit(tmp_path / "a")
    # Chance alone moves this ratio by 1.3%.
    assert fitted.std() / quoted == pytest.approx(1, abs=0.05)
    assert abs(fitted.mean()) < threshold(1) * quoted / np.sqrt(count)


@pytest.mark.slow
def test_four_crossed_bands_of_wmap_give_smicas_band_powers(public_data, tmp_path):
    theory = {"file": str(next(public_data.glob("*minimum-theory*"))), "kind": "dl", "unit": "uK2"}
    common = {
        "spectrum": theory,
        "beam": {"fwhm_arcmin": 60},
        "mask": {"file": str(public_data / "com_mask_cutoff_0.9_nside_128.fits"), "taper_deg": 1.5},
        "patches": "footprint",
        "bins": {"edges": list(range(32, 243, 30)), "shape": "template"},
        "error_accuracy": 0.03,
    }
    smica = {"file": str(public_data / "map_smica_nside_128.fits"), "unit": "uK"}
    # GHz, and roughly the depth in µK·arcmin and the beam before the maps were smoothed to 60′.
    bands = {
        "K": (22.8, 370, 49),
        "Ka": (33.0, 370, 37),
        "Q": (40.7, 330, 29),
        "V": (60.8, 400, 20),
    }
    path = str(public_data / "wmap_band_smth_imap_r7_9yr_{}_v5.fits")
    channels = {}
    for name, (ghz, uk_arcmin, fwhm_arcmin) in bands.items():
        smoothing = hp.gauss_beam(np.radians(np.sqrt(60**2 - fwhm_arcmin**2) / 60), 383)
        np.savetxt(tmp_path / f"{name}.txt", np.c_[:384, smoothing**2])
        noise = {"uk_arcmin": uk_arcmin, "spectrum": {"file": str(tmp_path / f"{name}.txt")}}
        channels[name] = {"frequency_ghz": ghz, "map": {"file": path.format(name)}, "noise": noise}
    law = {"sed": "power_law", "pivot_ghz": 23}
    wmap = {
        "noise": {"model": "uniform"},
        "auto_spectra": False,
        "channels": channels,
        "foregrounds": {
            "components": {
                "galaxy": law | {"index": -3, "amplitude": {"TT": 1300}, "slope": -0.5},
                "radio": law | {"index": -2.1, "amplitude": {"TT": 270}, "slope": 2},
            },
            "priors": {
                **{"galaxy.index": 0.3, "galaxy.slope.TT": 0.5},
                **{"radio.index": 0.3, "radio.slope.TT": 0, "correlation": 0},
            },
        },
    }
    experiments = {"smica": {"map": smica, "noise": {"model": "none"}}, "wmap": wmap}
    data = {"outdir": str(tmp_path), "experiments": {k: common | x for k, x in experiments.items()}}
    run_here(data, "smica/bandpowers.csv", "wmap/bandpowers.csv", "wmap/cross_spectra.csv")
    cleaned, joint = (table(data, "bandpowers.csv", name).value.to_numpy() for name in experiments)
    np.testing.assert_allclose(joint, cleaned, rtol=0.02)
    lowest = table(data, "cross_spectra.csv", "wmap").query("first == 'K' and second == 'Ka'")
    assert (lowest.value > 1.1 * cleaned).all()
