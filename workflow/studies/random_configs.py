"""The random configs of validation.yaml.

    python workflow/studies/random_configs.py draw            prints them
    python workflow/studies/random_configs.py judge OUTDIR    sums up their results, and draws them

Every config that is drawn is kept.
"""

import sys
import textwrap
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.stats import kstest, norm

from gaborcl._config.experiment import Experiment
from gaborcl._config.load import parse_config
from gaborcl._estimators.results.checks import departures
from gaborcl._figures import style
from gaborcl._workflow.cases import cases, subtracted_simulations

SEED, TEMPERATURE, POLARISED, REALISATIONS = 2002, 40, 16, 2000
# These follow the others, and have noise with a spectrum and mostly several channels.
CHANNELS = ("QU", "I", "QU", "IQU", "QU", "I", "QU", "IQU", "QU", "I")
# And these follow those. They are drawn in both ways, and then given scans.
FILTERED = ("QU", "QU", "I", "I", "IQU", "IQU", "QU", "QU", "QU", "QU", "I", "I", "QU", "QU")
# The last are drawn in all those ways, and then moved to CAR pixels.
CAR = ("I", "QU", "IQU", "QU", "QU", "I", "QU", "QU", "IQU", "I", "QU", "I")
_FREQUENCIES_GHZ = (30, 40, 95, 150, 220, 280)
_DUST = {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "slope": -0.4}
_SYNCHROTRON = {"sed": "power_law", "pivot_ghz": 23, "index": -3, "slope": -0.8}


def _near(rng: np.random.Generator, centre: list[float], reach_deg: float) -> list[float]:
    """A point drawn evenly from a disc, as longitude and latitude."""
    lon, lat = np.radians(centre)
    away, turn = np.arccos(rng.uniform(np.cos(np.radians(reach_deg)), 1)), rng.uniform(0, 2 * np.pi)
    north = np.sin(away) * np.cos(turn)
    east, along = np.sin(away) * np.sin(turn), np.cos(away) * np.cos(lat) - north * np.sin(lat)
    height = np.cos(away) * np.sin(lat) + north * np.cos(lat)
    place = np.degrees([(lon + np.arctan2(east, along)) % (2 * np.pi), np.arcsin(height)])
    return [round(float(x), 1) for x in place]


def _pick(rng: np.random.Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _window(rng: np.random.Generator, radius: float) -> dict[str, Any]:
    return _pick(
        rng,
        {"shape": "gaussian", "fwhm_deg": round(0.785 * radius, 1)},
        {"shape": "tophat", "radius_deg": radius, "taper_deg": _pick(rng, 0, 0, round(radius / 4))},
        {"shape": "adaptive", "radius_deg": radius},
    )


def _noise(rng: np.random.Generator, nside: int) -> dict[str, Any]:
    level = {"unit_snr_at": int(rng.uniform(0.6, 2) * nside)}
    return _pick(
        rng,
        {"model": "none"},
        {"model": "uniform", **level},
        {"model": "radial", "edge_ratio": int(rng.integers(2, 12)), **level},
        {"model": "pattern", "contrast": int(rng.integers(2, 8)), **level},
        {"model": "pattern", "contrast": int(rng.integers(2, 8)), **level},
        {"model": "one_over_f", "knee": int(rng.uniform(0.2, 1.5) * nside), **level},
    )


def _experiment(rng: np.random.Generator, stokes: str) -> dict[str, Any]:
    layout = _pick(rng, *["one"] * 6, "few", "few", "grid", "footprint")
    nside = 32 if layout in ("grid", "footprint") else _pick(rng, 32, 64, 64)
    pixel = 58.6 / nside
    smallest = max(8, 7 * pixel)
    radius = round(float(smallest * ((70 if layout == "one" else 40) / smallest) ** rng.random()))
    centre = _pick(rng, *[_near(rng, [0, 0], 180)] * 4, [0, _pick(rng, 90, -90)])
    given: dict[str, Any] = {
        "stokes": stokes,
        "nside": nside,
        "lmax": _pick(rng, 2 * nside, 3 * nside - 1),
        "spectrum": {"model": "planck2018"},
        "beam": {"fwhm_arcmin": round(60 * pixel * rng.uniform(0.5, 2.5))},
        "noise": _noise(rng, nside),
        "remove_dipole": stokes != "QU" and rng.random() < 0.5,
    }
    holes = [
        [
            *_near(rng, centre, 180 if layout == "grid" else radius),
            round(rng.uniform(0.6, 2) * pixel, 1),
        ]
        for _ in range(_pick(rng, 0, 0, 3, 10) if layout != "grid" else _pick(rng, 0, 20))
    ]
    if layout == "grid":
        given["patches"] = {"grid": int(rng.integers(6, 30)), "window": _window(rng, radius)}
    elif layout == "footprint":
        given["patches"] = "footprint"
        holes += [[*_near(rng, [0, 0], 180), int(rng.integers(40, 80))] for _ in range(4)]
    else:
        further = rng.integers(1, 4)
        others = [_near(rng, centre, 1.5 * radius) for _ in range(further) if layout == "few"]
        given["patches"] = [
            {"lon": lon, "lat": lat, "window": _window(rng, radius)}
            for lon, lat in [centre, *others]
        ]
    if holes:
        given["mask"] = {"holes": holes, **_pick(rng, {}, {"taper_deg": 0})}
    lowest = _pick(rng, 2, 2, int(rng.integers(3, nside // 2)))
    # Bins are from one to three times as wide as a Gaussian's kernel.
    count = (2 * nside - lowest) / (280 / radius * rng.uniform(1, 3))
    shape = _pick(rng, "flat", "template")
    given["bins"] = {
        "count": int(np.clip(count, 2, 8)),
        "lmin": lowest,
        "lmax": 2 * nside,
        "shape": shape,
    }
    if rng.random() < 0.25:
        beam = {"fwhm_arcmin": round(60 * pixel * rng.uniform(0.5, 2.5))}
        given["cross_map"] = {"beam": beam, "noise": _noise(rng, nside)}
    noises = [given["noise"], given.get("cross_map", {}).get("noise", {})]
    if any("knee" in noise for noise in noises):
        given["noise_covariance"] = [4 * REALISATIONS]
    if stokes != "I":
        given["purify"] = rng.random() < 0.7
    return given | {"realisations": REALISATIONS}


def _channel(rng: np.random.Generator, nside: int, stokes: str) -> dict[str, Any]:
    noise = {
        **_pick(rng, {"model": "uniform"}, {"model": "radial", "edge_ratio": 3}),
        "uk_arcmin": round((300 if stokes == "I" else 3) * 10 ** rng.random()),
        "spectrum": {"knee": int(rng.uniform(0.2, 1) * nside), "slope": _pick(rng, 1, 2, 3)},
    }
    return {"beam": {"fwhm_arcmin": round(3516 / nside * rng.uniform(0.5, 2))}, "noise": noise}


def _foregrounds(rng: np.random.Generator, stokes: str) -> dict[str, Any]:
    def amplitudes(bb: float) -> dict[str, float]:
        bb = round(bb * 10 ** rng.uniform(-0.5, 0.5), 1)
        every = {"TT": round(200 * bb), "EE": 2 * bb, "BB": bb}
        kept = {"I": ["TT"], "QU": ["EE", "BB"], "IQU": list(every)}[stokes]
        return {name: every[name] for name in kept}

    components = {
        "dust": _DUST | {"amplitude": amplitudes(28)},
        "synchrotron": _SYNCHROTRON | {"amplitude": amplitudes(1.6)},
    }
    # Few bins and modes cannot give the slopes alone.
    slopes = {f"{name}.slope.{s}": 0.2 for name, c in components.items() for s in c["amplitude"]}
    return {
        "components": components,
        "priors": {"dust.index": 0.1, "synchrotron.index": 0.2} | slopes,
    }


def _with_channels(rng: np.random.Generator, stokes: str) -> dict[str, Any]:
    """A config as above, whose map is replaced by frequencies, by splits or by one channel."""
    replaced = ("beam", "noise", "cross_map", "noise_covariance")
    given = {key: value for key, value in _experiment(rng, stokes).items() if key not in replaced}
    kind, nside = _pick(rng, *["frequencies"] * 4, "splits", "one"), given["nside"]
    if kind == "one":
        return given | _channel(rng, nside, stokes)
    given["auto_spectra"] = rng.random() < 0.7
    if kind == "splits":
        splits = range(rng.integers(3, 5))
        return given | {"channels": {f"s{k}": _channel(rng, nside, stokes) for k in splits}}
    chosen = {30, 95, 150, 280, _pick(rng, *_FREQUENCIES_GHZ)}
    channels = {
        f"f{ghz}": {"frequency_ghz": ghz} | _channel(rng, nside, stokes) for ghz in sorted(chosen)
    }
    return given | {"channels": channels, "foregrounds": _foregrounds(rng, stokes)}


def _scans(rng: np.random.Generator) -> dict[str, Any]:
    scans = {
        "order": int(rng.integers(0, 4)),
        "angles_deg": rng.integers(-90, 90, rng.integers(1, 5)).tolist(),
        "length_deg": int(rng.integers(30, 120)),
    }
    return {"scans": scans}


def _with_filters(make: Any, rng: np.random.Generator, stokes: str) -> dict[str, Any]:
    """A config from `make` with one filter for all its maps, or with filters for some of them."""
    given = make(rng, stokes)
    further = [*given.get("channels", {}).values(), *filter(None, [given.get("cross_map")])]
    if "channels" not in given or rng.random() < 0.4:
        given["filter"] = _scans(rng)
    for number, channel in enumerate(further):
        if rng.random() < 0.5 or (number == 0 and "filter" not in given):
            channel["filter"] = _scans(rng)
    return given


def _on_car(make: Any, rng: np.random.Generator, stokes: str) -> dict[str, Any]:
    """A config from `make` on CAR pixels of its band limit. Some get a Fourier cut."""
    given = make(rng, stokes)
    nside = given.pop("nside")
    car = {"resolution_arcmin": 3600 / nside, "grid": _pick(rng, "fejer1", "clenshaw_curtis")}
    if "filter" not in given and rng.random() < 0.5:
        lx, ly = rng.integers(2, nside // 3, 2).tolist()
        given["filter"] = {"fourier": {"lx": lx, "ly": ly // 2}}
    return {"car": car, "pixel_window": rng.random() < 0.5} | given


def draw() -> dict[str, Any]:
    """The experiments by name."""
    kinds = ["I"] * TEMPERATURE + ["QU", "IQU"] * (POLARISED // 2)
    makers = [_experiment] * len(kinds) + [_with_channels] * len(CHANNELS)
    both = [partial(_with_filters, make) for make in (_experiment, _with_channels)]
    makers += both * (len(FILTERED) // 2)
    every_way = [_experiment, _experiment, _experiment, _with_channels, *both]
    makers += [partial(_on_car, make) for make in every_way] * (len(CAR) // len(every_way))
    kinds += [*CHANNELS, *FILTERED, *CAR]
    return {
        f"random_{k:02}": make(np.random.default_rng([SEED, k]), stokes)
        for k, (make, stokes) in enumerate(zip(makers, kinds, strict=True))
    }


def _found(folder: Path, config: Experiment) -> dict[str, Any]:
    """Each bin's bias and log ratio of errors, with the uncertainty that sampling gives each."""
    forecast, fits = (np.load(folder / f"{name}.npz") for name in ("forecast", "estimates"))
    errors = np.sqrt(forecast["covariance"][0].diagonal())
    simulations = subtracted_simulations(config, cases(config)[0])
    expected, of_mean = forecast["expected"][0], forecast["variance_of_mean"][0]
    found = departures(fits["values"][0], expected, errors, simulations, of_mean)
    return {
        "bias": found.bias,
        "bias_error": found.bias_error,
        "ratio": np.log(found.scatter),
        "ratio_error": np.hypot(found.scatter_error, forecast["accuracy"][0]),
        "improbable": [(fits["probability"][0] < 0.01).mean()],
        "failed": [(~fits["converged"][0]).sum()],
    }


def judge(outdir: Path) -> None:
    """Print how the results compare with sampling alone, and draw them as random_configs.png."""
    configs = parse_config({"experiments": draw()}).experiments
    each = [_found(outdir / name, config) for name, config in configs.items()]
    every = {key: np.concatenate([found[key] for found in each]) for key in each[0]}
    place = np.concatenate([k + np.linspace(-0.3, 0.3, len(f["bias"])) for k, f in enumerate(each)])
    labels = {"bias": "Bias [σ]", "ratio": "ln(scatter / quoted error)"}
    with style.figure(outdir / "random_configs", (11, 6.5)) as figure:
        rows = figure.subplots(2, 2, width_ratios=[3, 1])
        for (left, right), (key, label) in zip(rows, labels.items(), strict=True):
            pulls, x = every[key] / every[f"{key}_error"], np.linspace(-4, 4, 33)
            print(
                f"{key}: {len(pulls)} bins, mean {every[key].mean():+.4f}, "
                f"largest {np.abs(every[key]).max():.3f}; "
                f"pulls have rms {np.sqrt((pulls**2).mean()):.2f}, "
                f"largest {np.abs(pulls).max():.1f}, "
                f"Kolmogorov–Smirnov p = {kstest(pulls, 'norm').pvalue:.2f}"
            )
            band = 2 * every[f"{key}_error"]
            left.fill_between(
                place, -band, band, color=style.LIGHT_GREY, label="±2 × sampling error"
            )
            counts = [TEMPERATURE, POLARISED, len(CHANNELS), len(FILTERED)]
            group = np.digitize(place + 0.5, np.cumsum(counts))
            for chosen, name, colour in (
                (group == 0, "temperature", style.BLUE),
                (group == 1, "polarised", style.VERMILION),
                (group == 2, "channels and 1/f noise", style.GREEN),
                (group == 3, "filters", style.PURPLE),
                (group == 4, "CAR", "black"),
            ):
                left.plot(
                    place[chosen], every[key][chosen], ".", color=colour, markersize=4, label=name
                )
            left.set(xlabel="Random config", ylabel=label)
            right.hist(pulls, x, density=True, color=style.SKY)
            right.plot(x, norm.pdf(x), color="black")
            right.set(xlabel="Over its sampling error", yticks=[])
        figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    improbable = 100 * every["improbable"]
    print(f"p < 0.01: {improbable.mean():.2f}% of skies; in one config, {improbable.max():.2f}%")
    print(f"failed fits: {every['failed'].sum()}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["judge"]:
        judge(Path(sys.argv[2]))
    else:
        for name, given in draw().items():
            print(f"  {name}:")
            for key, value in given.items():
                text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=1e4)
                unbroken = text.strip()[1:-1].replace(": ", ":\0")
                indents = {"initial_indent": f"    {key}: ", "subsequent_indent": " " * 6}
                print(textwrap.fill(unbroken, 100, **indents).replace("\0", " "))
