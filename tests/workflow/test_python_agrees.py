"""Random analyses of maps, through the workflow and through Python."""

import re
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from studies import run_here, table, write_map
from surveys import toy_spectra

import gaborcl as gc
from gaborcl._survey.fields import SPECTRA
from gaborcl._workflow.digest import NULL_FAILURE

DUST = {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "slope": -0.4}
AMPLITUDES = {"I": {"TT": 3000}, "QU": {"EE": 40, "BB": 20}}
AMPLITUDES["IQU"] = AMPLITUDES["I"] | AMPLITUDES["QU"]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


class Analysis:
    """The same choices as a config's `experiment`, and as the arguments of `build_model`."""

    def __init__(self, seed, folder, nside=16, kinds=("one", "crossed", "splits", "frequencies")):
        self.rng = rng = np.random.default_rng([29, seed])
        self.folder, self.nside, self.kind = folder, nside, kinds[seed % len(kinds)]
        self.stokes = pick(rng, "I", "QU", "IQU")
        self.cl = toy_spectra(self.stokes, 3 * nside - 1)
        self.edges = [pick(rng, 2, 5), 12, 22, pick(rng, 32, 38)]
        self.shape = pick(rng, "flat", "template")
        self.options = {
            "stokes": self.stokes,
            "purify": pick(rng, True, False),
            "remove_dipole": pick(rng, True, False),
            "error_accuracy": pick(rng, 0.02, 0.05),
        }
        self.mask = np.ones(12 * nside**2)
        for _ in range(pick(rng, 0, 3)):
            self.mask[hp.query_disc(nside, rng.normal(size=3), np.radians(12))] = 0
        self.centres = pick(rng, [(0, 90)], [(40, 25)], [(40, 25), (100, -20)], None)
        self.radius, self.taper = pick(rng, 45, 60), pick(rng, 0, 8)
        count = {"one": 1, "crossed": 2}.get(self.kind, 3)
        self.beams = np.round(3500 / nside * rng.uniform(0.5, 1.5, count))
        self.depths = np.round((1000 if self.stokes == "I" else 60) * rng.uniform(1, 3, count))
        self.knee = pick(rng, None, None, 10)
        # Half of the skies are not the configured one, so that there is something to warn of.
        self.gain = pick(rng, 1, 1.8)
        if self.kind == "frequencies":
            dust = DUST | {"amplitude": AMPLITUDES[self.stokes]}
            self.options["foregrounds"] = {"components": {"dust": dust}}
        if count > 1:
            self.options["auto_spectra"] = count > 2 and pick(rng, True, False)
        self.maps = self._maps()

    def _maps(self):
        spectra = dict(zip(SPECTRA[self.stokes], self.cl, strict=True))
        lmax, rng = self.cl.shape[1] - 1, self.rng
        unit = rng.normal(size=(3, hp.Alm.getsize(lmax), 2)).view(complex)[..., 0] / np.sqrt(2)
        own = (spectra.get(name, np.zeros(lmax + 1)) for name in ("TT", "EE", "BB"))
        alm = np.array([hp.almxfl(x, np.sqrt(cl)) for x, cl in zip(unit, own, strict=True)])
        maps = []
        for beam, depth in zip(self.beams, self.depths, strict=True):
            sky = hp.alm2map(alm, self.nside, fwhm=np.radians(beam / 60))
            noise = rng.normal(size=sky.shape) * self._rms(depth) * np.sqrt([[1], [2], [2]])
            maps.append((sky + noise)[["IQU".index(x) for x in self.stokes]])
        maps[0] *= self.gain
        return maps

    def _rms(self, depth):
        return depth / hp.nside2resol(self.nside, arcmin=True)

    @property
    def estimators(self):
        is_plain = self.kind in ("one", "crossed") and not self.knee
        has_discs = is_plain and self.centres is not None
        has_one = has_discs and len(self.centres) == 1 and self.nside == 16
        return ["gls"] + ["likelihood"] * (has_discs and self.stokes == "I") + ["qml"] * has_one

    def experiment(self):
        path = self.folder / "cl.txt"
        header = " ".join(["ell", *SPECTRA[self.stokes]])
        np.savetxt(path, np.c_[: self.cl.shape[1], self.cl.T], header=header)
        channels = {}
        for n, values in enumerate(self.maps):
            noise = {"model": "uniform", "uk_arcmin": float(self.depths[n])}
            columns = list(self.stokes.replace("I", "T"))
            file = write_map(self.folder, f"{n}.fits", values, "uK", column_names=columns)
            channels[f"c{n}"] = {
                "map": {"file": file, "convention": "cosmo"},
                "frequency_ghz": 100 + 90 * n,
                "beam": {"fwhm_arcmin": float(self.beams[n])},
                "noise": noise
                | ({"spectrum": {"knee": self.knee, "slope": 2}} if self.knee else {}),
            }
        window = {"shape": "adaptive", "radius_deg": self.radius}
        discs = [{"lon": lon, "lat": lat, "window": window} for lon, lat in self.centres or []]
        return self.options | {
            "spectrum": {"file": str(path), "kind": "cl", "unit": "uK2"},
            "channels": channels,
            "mask": {"file": write_map(self.folder, "m.fits", self.mask), "taper_deg": self.taper},
            "patches": discs or "footprint",
            "bins": {"edges": self.edges, "shape": self.shape},
            "estimators": self.estimators,
        }

    def model(self):
        instruments = {
            f"c{n}": gc.Instrument(
                nside=self.nside,
                ordering="ring",
                beam=beam,
                noise_rms=self._rms(depth),
                mask=self.mask,
                taper_deg=self.taper,
                noise_spectrum={"knee": self.knee, "slope": 2} if self.knee else None,
                frequency_ghz=100 + 90 * n,
            )
            for n, (beam, depth) in enumerate(zip(self.beams, self.depths, strict=True))
        }
        window = gc.Adaptive(radius_deg=self.radius)
        discs = [gc.Patch(lon=lon, lat=lat, window=window) for lon, lat in self.centres or []]
        bins = gc.Bins(edges=self.edges, shape=self.shape)
        return gc.build_model(
            discs or gc.Footprint(), instruments, bins, cl=self.cl, **self.options
        )


def compared(analysis, caplog):
    """The model and the warnings, once both ways have given the same."""
    out = analysis.folder / "out"
    data = {"outdir": str(out), "experiments": {"a": analysis.experiment()}}
    run_here(data, "a/warnings.txt")
    # The workflow names the estimator, and also speaks of its own files.
    lines = Path(out, "a/warnings.txt").read_text(encoding="utf-8").splitlines()
    bare = (re.sub(r"^(gls|likelihood|qml): | \((gls|likelihood|qml)\)$", "", x) for x in lines)
    # Python writes no SACC file and no table of null tests.
    warnings = {x for x in bare if ".sacc.fits" not in x and not x.startswith(NULL_FAILURE)}
    caplog.clear()
    model, stored = analysis.model(), np.load(out / "a/bandpowers.npz")
    for n, estimator in enumerate(analysis.estimators):
        found = gc.estimate_map(model, *analysis.maps, unit="uK", estimator=estimator)
        # Rounding in single precision reaches the errors, and a joint fit's weights.
        assert (np.abs(found.values - stored["values"][n]) < 1e-3 * found.errors).all()
        scale = np.outer(found.errors, found.errors)
        assert (np.abs(found.covariance - stored["covariance"][n]) < 1e-3 * scale).all()
        np.testing.assert_allclose(found.windows, stored["windows"][n], atol=1e-4)
        np.testing.assert_allclose(found.chi2, table(data, "chi2.csv").chi2[n], rtol=1e-3)
    assert {" ".join(message.split()) for message in caplog.messages} == warnings
    return model, warnings


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 20))]
)
def test_both_give_the_same_numbers_and_warnings(seed, tmp_path, caplog):
    analysis = Analysis(seed, tmp_path)
    _, warnings = compared(analysis, caplog)
    assert warnings or (analysis.gain == 1 and analysis.edges[-1] == 32)


@pytest.mark.slow
def test_both_lower_the_band_limit_of_a_large_map_alike(tmp_path, caplog):
    analysis = Analysis(0, tmp_path, nside=512, kinds=["one"])
    analysis.centres, analysis.radius, analysis.edges = [(40, 25)], 10, [30, 90, 150, 210]
    model, _ = compared(analysis, caplog)
    assert model._survey.lmax < 1000
    gc.save_model(model, tmp_path / "model.npz")
    first, second = (
        gc.estimate_map(one, *analysis.maps, unit="uK")
        for one in (model, gc.load_model(tmp_path / "model.npz"))
    )
    np.testing.assert_equal(vars(first), vars(second))
