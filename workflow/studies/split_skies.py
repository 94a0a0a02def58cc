"""Split maps from healpy, whose noise and calibration are not the configured ones.

    python workflow/studies/split_skies.py [noise] [nulls] [pick_up] [limits]

It checks on many of them what docs/validation.md reports. The tests and benchmarks make their maps
here too. Nothing in these skies comes from gaborcl but the CMB's spectra.
"""

import sys
import tempfile
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from pathlib import Path

import healpy as hp
import numpy as np
from scipy import stats

import gaborcl
from gaborcl._analysis.analyser import Analyser
from gaborcl._config.load import parse_config
from gaborcl._estimators.gls import Gls
from gaborcl._estimators.model import Choices, Model
from gaborcl._estimators.results.parameters import linear_fit
from gaborcl._estimators.results.posterior import posterior
from gaborcl._estimators.splits.findings import split_findings
from gaborcl._experiment.observe import read_cl, read_survey
from gaborcl._experiment.settings import Settings
from gaborcl._survey.cosmology import derivatives

DUST = {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "slope": -0.4}
DUST_EE, DUST_BB, KNEE_SLOPE = 20.0, 10.0, 3


@dataclass(frozen=True)
class Band:
    """One channel. Its `depth` in µK·arcmin and its `knee` are the configured ones."""

    ghz: float
    fwhm_arcmin: float
    depth: float
    knee: float = 20.0
    gain: float = 1.0
    angle_deg: float = 0.0


@cache
def cmb_spectra(lmax, r):
    return gaborcl.theory_spectrum("planck2018", lmax, stokes="QU", r=r)[:2]


def dust_brightness(ghz):
    def thermodynamic(nu):
        x = 0.0479924 * nu / 2.7255
        return nu**2.54 / np.expm1(0.0479924 * nu / 20) * np.expm1(x) ** 2 / (x**2 * np.exp(x))

    return thermodynamic(ghz) / thermodynamic(353)


@dataclass(frozen=True)
class Observation:
    """The noise has `rms` times the configured one, and `knee` times its knee. Its variance is
    over the `hits`, if there are any, and in split k it goes as 1/`depths[k]`.
    """

    nside: int
    bands: dict
    depths: tuple = (1, 1, 1, 1)
    rms: float = 1.5
    knee: float = 2.0
    r: float = 0.0
    has_dust: bool = True
    hits: np.ndarray | float = field(default=1.0, repr=False)

    @property
    def lmax(self):
        return 3 * self.nside - 1

    @property
    def ell(self):
        return np.arange(self.lmax + 1.0).clip(min=1)

    @property
    def power_law(self):
        """The C_ℓ of the dust's shape, for D_80 = 1 µK²."""
        return (self.ell / 80) ** DUST["slope"] * 2 * np.pi / (self.ell * (self.ell + 1))

    def alm(self, spectra, rng):
        ell = hp.Alm.getlm(self.lmax)[0]
        unit = rng.normal(size=(2, len(ell), 2)) @ [1, 1j] / np.sqrt(2)
        unit[:, : self.lmax + 1] = np.sqrt(2) * unit[:, : self.lmax + 1].real
        return unit * np.sqrt(spectra)[:, ell] * (ell >= 2)

    def on_pixels(self, alm):
        return np.array(hp.alm2map_spin(list(alm), self.nside, 2, self.lmax))

    def noise_spectrum(self, band):
        """The true N_ℓ of the splits' weighted mean, where the hits are 1."""
        white = np.radians(self.rms * band.depth / 60) ** 2
        return white * (1 + (self.knee * band.knee / self.ell.clip(min=5)) ** KNEE_SLOPE)

    def noise(self, band, rng):
        """(splits, Q U, pixels)."""
        spectrum, count = self.noise_spectrum(band), hp.nside2npix(self.nside)
        white, found = np.radians(self.rms * band.depth / 60) ** 2, []
        for depth in self.depths:
            one = rng.normal(size=(2, count)) * np.sqrt(white * count / (4 * np.pi))
            one += self.on_pixels(self.alm([spectrum - white] * 2, rng))
            found.append(one * np.sqrt(sum(self.depths) / depth))
        return np.array(found) / np.sqrt(np.where(self.hits > 0, self.hits, np.inf))

    def skies(self, rng):
        """(channels, Q U, pixels)."""
        cmb = self.alm(cmb_spectra(self.lmax, self.r), rng)
        dust = self.has_dust * self.alm(np.outer([DUST_EE, DUST_BB], self.power_law), rng)
        found = []
        for band in self.bands.values():
            beam = hp.gauss_beam(np.radians(band.fwhm_arcmin / 60), self.lmax, pol=True)[:, 1]
            sky = cmb + dust_brightness(band.ghz) * dust
            q, u = self.on_pixels([hp.almxfl(part, beam) for part in sky])
            turned = band.gain * (q + 1j * u) * np.exp(2j * np.radians(band.angle_deg))
            found.append([turned.real, turned.imag])
        return np.array(found)

    def maps(self, rng):
        """(channels, splits, Q U, pixels)."""
        skies = self.skies(rng) * (self.hits > 0)
        return skies[:, None] + [self.noise(band, rng) for band in self.bands.values()]

    def experiment(self, folder, maps, **keys):
        """The config of these `maps`, which it writes."""
        channels, header = {}, [("POLCCONV", "COSMO")]
        options = {"overwrite": True, "dtype": np.float32}
        for (name, band), splits in zip(self.bands.items(), maps, strict=True):
            paths = [str(folder / f"{name}_{k}.fits") for k in range(len(splits))]
            for path, split in zip(paths, splits, strict=True):
                hp.write_map(
                    path,
                    split,
                    column_names=["Q", "U"],
                    column_units="uK",
                    extra_header=header,
                    **options,
                )
            channels[name] = {
                "frequency_ghz": band.ghz,
                "beam": {"fwhm_arcmin": band.fwhm_arcmin},
                "noise": {"uk_arcmin": band.depth, "spectrum": {"knee": band.knee}},
                "splits": paths,
            }
        noise = {"model": "uniform", "pol_ratio": 1, "spectrum": {"slope": KNEE_SLOPE}}
        if np.ndim(self.hits):
            hp.write_map(folder / "hits.fits", self.hits, **options)
            noise |= {"model": "map", "kind": "hits", "file": str(folder / "hits.fits")}
        dust = DUST | {"amplitude": {"EE": DUST_EE, "BB": DUST_BB}}
        return {
            "stokes": "QU",
            "spectrum": {"model": "planck2018"},
            "pixel_window": False,
            "noise": noise,
            "channels": channels,
            "foregrounds": {"components": {"dust": dust}} if self.has_dust else None,
        } | keys


class Analysis:
    """The model that one set of maps gives, as the workflow would make it."""

    def __init__(self, experiment):
        self.settings = Settings(parse_config({"experiments": {"a": experiment}}).experiments["a"])
        self.survey = read_survey(self.settings, read_cl(self.settings))
        accuracy = self.settings.config.error_accuracy
        self.model = Model(self.survey, Choices(self.settings.bins, accuracy=accuracy))
        self._analyser = Analyser(self.survey, self.model.basis, chunks=True)

    def on_survey(self, maps):
        return maps[..., self.survey.pixels].astype(np.float32)

    def spectra(self, maps):
        """Of one set, as `Gls` takes them."""
        observed = np.concatenate(self.on_survey(maps))[..., None]
        spectra = self._analyser.measured_spectra(observed)[0]
        return spectra.reshape(len(spectra), -1)

    def true_noise(self, observation, rng, count):
        """The mean band powers (channels, spectra, bins) of healpy's noise in the splits' mean."""
        weights, found = self.model.pair_weights, []
        for _ in range(count):
            noises = self.on_survey(
                np.array([observation.noise(x, rng) for x in observation.bands.values()])
            )
            means = self._analyser.means(np.concatenate(noises)[..., None])
            found.append(weights.powers(self._analyser.pair_spectra(means))[0] + weights.bias)
        runs = self.survey.pairing.runs
        return np.array([np.mean(found, axis=0)[runs[a, a]] for a in range(len(noises))])

    def findings(self, maps):
        simulator, own = self.model.simulator(self.model.probe_seed), self.on_survey(maps)
        return split_findings(simulator, self.model.pair_weights, own.__getitem__, {})

    def linear_fit(self, forecast):
        names, cosmology = ("r", "lensing"), self.settings.cosmology
        slopes = derivatives(names, self.survey.cl, cosmology, "QU")
        moments = {name: getattr(forecast, name) for name in ("expected", "covariance", "windows")}
        return linear_fit(slopes, **moments)


def limit_on_r(fit, forecast, result, count):
    """The 95% limit, as the workflow finds it from one map's fit."""
    if result.smooth is None:
        sky = replace(forecast, values=result.cmb.values, noise_by_map=result.cmb.noise_by_map)
    else:
        sky = replace(result.cmb, expected=result.smooth)
    return posterior(fit, sky, count).quantile(0.95)[0]


def uneven_hits(nside):
    """A cap whose hits fall by 4 to its rim, with holes."""
    x, y, z = hp.pix2vec(nside, np.arange(hp.nside2npix(nside)))
    height = 0.5 * x - 0.866 * z
    hits = np.where(height > 0.7, 0.25 + 2.5 * (height - 0.7), 0) * (1 + 0.3 * y) / 1.3
    for pixel in np.random.default_rng(0).choice(np.flatnonzero(hits), 12):
        hits[hp.query_disc(nside, hp.pix2vec(nside, pixel), np.radians(2))] = 0
    return hits


THREE = {"f095": Band(95, 90, 2), "f150": Band(150, 70, 2), "f280": Band(280, 60, 10)}
FOOTPRINT = {"patches": "footprint", "bins": {"count": 5, "lmin": 28, "shape": "template"}}


def _analysed(observation, rng, **keys):
    with tempfile.TemporaryDirectory() as folder:
        maps = observation.maps(rng)
        return Analysis(observation.experiment(Path(folder), maps, **FOOTPRINT | keys)), maps


def _span(values):
    return f"{np.min(values):.2f} to {np.max(values):.2f}"


def noise(observation, rng):
    """Four models, each from its own maps, and 400 more skies."""
    analyses = [_analysed(observation, rng) for _ in range(4)]
    skies = [observation.maps(rng)[..., analyses[0][0].survey.pixels] for _ in range(400)]
    whole = np.zeros((*skies[0].shape[:-1], hp.nside2npix(observation.nside)))
    for analysis, maps in analyses:
        spectra = []
        for sky in skies:
            whole[..., analysis.survey.pixels] = sky
            spectra.append(analysis.spectra(whole))
        gls, findings = Gls(analysis.model), analysis.findings(maps)
        fits = gls.estimates(np.array(spectra)).of_columns(slice(len(gls.forecast().values)))
        quoted = np.sqrt(np.mean(fits.errors**2, axis=0))
        bias = (fits.values.mean(axis=0) - gls.forecast().expected) / quoted
        print(f"scatter over error {_span(fits.values.std(axis=0) / quoted)}, bias {_span(bias)}σ")
        each = zip(findings.channels, analysis.true_noise(observation, rng, 50), strict=True)
        pulls, smooth = np.array(
            [[(x.measured - true) / x.errors, x.model / true] for x, true in each]
        ).swapaxes(0, 1)
        print(f"  the measured noise has pulls of {pulls.mean():+.2f} ± {pulls.std():.2f}")
        print(f"  the smooth noise is {_span(smooth[:, :2])} of the truth")


def nulls(observation, rng):
    """Every tenth sky makes the model of the noise anew."""
    every, each = [], []
    for number in range(120):
        if number % 10 == 0:
            analysis, maps = _analysed(observation, rng)
        else:
            maps = observation.maps(rng)
        findings = analysis.findings(maps)
        every.append(findings.probability)
        each += [own.probability for own in findings.channels]
    for name, found in (("all together", np.array(every)), ("each test", np.ravel(each))):
        print(
            f"{name}: mean {found.mean():.3f}, {np.mean(found < 0.05):.1%} below 0.05 and "
            f"{np.mean(found < 0.01):.1%} below 0.01; KS distance "
            f"{stats.kstest(found, 'uniform').statistic:.3f} of {len(found)}"
        )


def pick_up(observation, rng):
    """Two splits of a channel share B modes that bias the CMB's worst bin by 1σ. They lie in the
    second bin alone, or have the spectrum of the dust.
    """
    analysis, _ = _analysed(observation, rng)
    gls, ell, count = Gls(analysis.model), observation.ell, 8
    edges, power = analysis.settings.bins.edges, observation.power_law
    shapes = {"one bin": power * ((ell >= edges[1]) & (ell < edges[2])), "all bins": power}
    for (shape, spectrum), (channel, name) in product(shapes.items(), enumerate(observation.bands)):
        caught = 0
        for _ in range(count):
            maps = observation.maps(rng)
            shared = np.zeros_like(maps)
            shared[channel, 1:3] = observation.on_pixels(observation.alm([0 * ell, spectrum], rng))
            (powers,) = gls.pair_weights.powers(
                gls.pair_weights.with_noise(analysis.spectra(shared)[None])
            )
            bias = np.abs(np.tensordot(gls.configured.matrix, powers) / gls.forecast().errors).max()
            findings = analysis.findings(maps + shared / np.sqrt(bias))
            own = findings.channels[channel]
            is_named = own.names[own.chi2[:, 1].argmax()] == "0+3 against 1+2"
            caught += findings.probability < 1e-3 and is_named
        print(f"in {shape} of {name}: {caught} of {count} are caught and named")


def miscalibrated(observation):
    """With an angle of 0.7° at 150 GHz, and a gain of 1.05 at 280 GHz."""
    bands = observation.bands
    changed = {
        "f150": replace(bands["f150"], angle_deg=0.7),
        "f280": replace(bands["f280"], gain=1.05),
    }
    return replace(observation, bands=bands | changed)


def with_free_calibration(experiment):
    """Every angle is free, and every gain but that at 150 GHz."""
    experiment["channels"]["f150"]["uncertainties"] = {"gain": 0}
    return experiment | {"uncertainties": {"gain": ".inf", "angle_deg": ".inf"}}


def _free_analysis(observation, rng):
    with tempfile.TemporaryDirectory() as folder:
        experiment = observation.experiment(Path(folder), observation.maps(rng), **FOOTPRINT)
        return Analysis(with_free_calibration(experiment))


def limits(observation, rng):
    """With the calibration wrong and marginalised, on maps so deep that r = 0.01 is seen."""
    observation = miscalibrated(replace(observation, rms=0.4))
    analysis = _free_analysis(observation, rng)
    gls = Gls(analysis.model)
    forecast, names = gls.forecast(), gls.configured.parameters.names
    fit = analysis.linear_fit(forecast)
    truth = gls.configured.parameters.fiducial.copy()
    truth[names.index("f150.angle_deg")], truth[names.index("f280.gain")] = 0.7, 1.05
    for r in (0.0, 0.01):
        sky = replace(observation, r=r)
        results = [gls.checked_fit(analysis.spectra(sky.maps(rng)))[0] for _ in range(500)]
        found = [fit.parameters(x.cmb.values, x.cmb.covariance) for x in results]
        values, errors = np.array([[x.values[0], x.errors[0]] for x in found]).T
        upper = np.array([limit_on_r(fit, forecast, x, 512) for x in results])
        chances = np.array([x.cmb.probability for x in results])
        print(f"r = {r}: mean {values.mean():.5f}, scatter {values.std():.5f}")
        print(f"  error {errors.mean():.5f}; the limit covers {np.mean(upper > r):.1%}")
        print(f"  mean p {chances.mean():.2f}, with {np.mean(chances < 0.01):.1%} below 0.01")
        pulls = np.array([(x.parameters.values - truth) / x.parameters.errors for x in results])
        for name, own in zip(names, pulls.T, strict=True):
            print(f"  {name}: pulls {own.mean():+.2f} ± {own.std():.2f}")


if __name__ == "__main__":
    checks = {check.__name__: check for check in (noise, nulls, pick_up, limits)}
    survey = Observation(64, THREE, depths=(2, 1, 1, 0.6), hits=uneven_hits(64))
    for name in sys.argv[1:] or checks:
        print(name, flush=True)
        checks[name](survey, np.random.default_rng(32))
