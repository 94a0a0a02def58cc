"""Each claim of the paper, measured from the stored arrays."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from gaborcl._config.experiment import ANALYTIC
from gaborcl._io.store import load, read_arrays
from gaborcl._paper.measure.common import nearest, scaled
from gaborcl._paper.stored import Paths, StoredExperiment, relative_moments, skewness
from gaborcl._paper.verdict import Claim, Measured, bootstrap, exact, spread
from gaborcl._sphere import directions
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import radius
from gaborcl._types import Floats


def _near(text: str, paper: float, measured: Measured, fraction: float) -> Claim:
    return Claim(text, f"{paper:g}", measured, paper * (1 - fraction), paper * (1 + fraction))


def _kernel(paths: Paths) -> Iterator[Claim]:
    slices, ratios = (
        read_arrays(paths["kernel_slices"]),
        read_arrays(paths["covariance_widths"])["ratio"],
    )
    gaussian = slices["width"][:, 0] * slices["fwhm"]
    tophat = slices["width"][:, 1] * slices["radius"]
    yield _near("Kernel FWHM × window FWHM in degrees, Gaussian", 220, spread(gaussian), 0.05)
    yield _near("Kernel FWHM × radius in degrees, top-hat", 175, spread(tophat), 0.05)
    equal_integrals = spread(slices["width"][:, 2] / slices["width"][:, 0])
    yield _near(
        "Kernel FWHM of the top-hat with a Gaussian's integral, over the Gaussian's",
        1,
        equal_integrals,
        0.05,
    )
    for name, paper, ratio in zip(("Gaussian", "top-hat"), (1.42, 1), ratios.T, strict=True):
        yield _near(f"Covariance width over kernel width, {name}", paper, spread(ratio), 0.05)
    kernels = read_arrays(paths["kernels"])["kernel"]
    row, column = np.indices(kernels.shape[-2:])
    far = np.abs(row - column) >= len(row) / 2
    for window, (name, decades) in enumerate((("Gaussian", 8), ("top-hat", 4))):
        falls = np.log10([np.median(k.diagonal()) / np.median(k[far]) for k in kernels[:, window]])
        text = f"Decades from the kernel's diagonal to its median beyond Δℓ = ℓmax/2, {name}"
        yield Claim(text, f"about {decades}", spread(falls), decades - 1, decades + 1)
    lost = read_arrays(paths["order_cut"])
    for name, cut, loss in zip(("Gaussian", "top-hat"), lost["cut"], lost["loss"], strict=True):
        text = f"Largest loss of ⟨C̃⟩ if sums stop at m = {cut}, {name} [%]"
        yield Claim(text, "negligible", exact(100 * loss), high=0.1)


def _distribution(paths: Paths) -> Iterator[Claim]:
    large, small = read_arrays(paths["gaussian_15"]), read_arrays(paths["gaussian_5"])
    ells, x = large["ells"], large["x"]
    start = nearest(ells, scaled(100, int(large["lmax"])))
    largest = bootstrap(lambda x: skewness(x).max(), x[:, start:])
    text = f"Largest skewness of C̃ from ℓ = {ells[start]} up, 15° Gaussian"
    yield Claim(text, "near Gaussian", largest, high=0.5)
    change = bootstrap(lambda x: skewness(x[:, -1]) - skewness(x[:, 0]), x)
    yield Claim(f"Change in skewness from ℓ = {ells[0]} to {ells[-1]}", "falls", change, high=0)
    change = bootstrap(lambda a, b: skewness(a).mean() - skewness(b).mean(), x, small["x"])
    yield Claim("Change in mean skewness from a 5° to a 15° window", "falls", change, high=0)


def _estimator(experiment: StoredExperiment, name: str) -> Iterator[Claim]:
    values, expected = experiment.values(name), experiment.forecast["expected"]
    fisher, paper = experiment.forecast[f"fisher_{name}"], name == "likelihood"

    def bias(values: Floats) -> Floats:
        return (values.mean(axis=0) - expected) / values.std(axis=0)

    def misfit(values: Floats) -> Floats:
        return 100 * np.abs(values.std(axis=0, ddof=1) / fisher - 1)

    def says(words: str) -> str:
        return words if paper else f"{words} (of the likelihood)"

    # A bias of σ/3 adds 5% to the rms error.
    first = bootstrap(lambda v: bias(v)[0], values)
    rest = bootstrap(lambda v: bias(v)[1:].mean(), values)
    yield Claim(f"Bias in the first bin, {name} [σ]", says("a little low"), first, -1 / 3, 1 / 3)
    yield Claim(f"Mean bias in the other bins, {name} [σ]", says("none"), rest, -0.1, 0.1)
    text = f"Largest gap between Monte Carlo and Fisher errors, {name}"
    gap = bootstrap(lambda v: misfit(v).max(), values)
    yield Claim(f"{text} [%]", says("very close"), gap, high=10)
    if paper:
        upper = experiment.centres >= np.median(experiment.centres)
        gap = bootstrap(lambda v: misfit(v)[upper].max(), values)
        yield Claim(f"{text}, upper half of the bins [%]", "very close", gap, high=10)


def _off_diagonal(values: Floats) -> float:
    moments = np.abs(relative_moments(values))
    return float((moments / moments.diagonal()[:, None] - np.eye(len(moments))).max())


def _over_knox(experiment: StoredExperiment, bins: Floats) -> Measured:
    knox = experiment.forecast["knox"][bins]
    values = experiment.values("likelihood")[:, bins]
    return bootstrap(lambda v: (v.std(axis=0, ddof=1) / knox).mean(), values)


def _errors(paths: Paths) -> Iterator[Claim]:
    cdm, even = StoredExperiment(paths["cdm"]), StoredExperiment(paths["boomerang"])
    yield from chain(_estimator(cdm, "likelihood"), _estimator(cdm, "gls"))
    text = "Mean Monte Carlo over Knox-type error"
    yield _near(f"{text}, near-uniform noise", 1, _over_knox(even, even.centres > 0), 0.1)
    noisy = cdm.edges[1:] > min(cdm.unit_snr, cdm.centres[-1])
    yield Claim(f"{text}, radial noise, S/N < 1", "below 1", _over_knox(cdm, noisy), high=1)
    largest = bootstrap(_off_diagonal, cdm.values("likelihood"))
    text = "Largest off-diagonal of the estimates' relative covariance, over its row's diagonal"
    yield Claim(text, "under 0.1", largest, high=0.1)

    # The forecast of gls stands for the real scatter, which the likelihood's does not.
    def errors(name: str) -> Floats:
        return StoredExperiment(paths[name]).forecast["fisher_gls"]

    def mean_ratio(a: str, b: str) -> float:
        return float(np.exp(np.log(errors(a) / errors(b)).mean()))

    counts = [
        len(StoredExperiment(paths[name]).forecast["ells"]) for name in ("cdm", "radial_gaussian")
    ]
    gain = exact(100 * (1 - mean_ratio("radial_gaussian", "cdm")))
    yield Claim(
        f"Mean fall in errors from {counts[0]} to {counts[1]} inputs [%]", "none", gain, high=2
    )
    text = "Gaussian's over top-hat's errors, geometric mean over bins"
    radial, uniform = (
        exact(mean_ratio(f"{n}_gaussian", f"{n}_tophat")) for n in ("radial", "uniform")
    )
    yield Claim(f"{text}, radial noise", "below 1", radial, high=1)
    yield Claim(f"{text}, uniform noise", "above 1", uniform, low=1)


def _patches(paths: Paths) -> Iterator[Claim]:
    one_patch, *apart = map(read_arrays, paths["pairs"])
    ells = apart[0]["ells"]
    variance = one_patch["matrix"].diagonal()[np.searchsorted(one_patch["ells"], ells)]
    correlation = np.max([pair["matrix"].diagonal() / variance for pair in apart], axis=0)
    text = "Largest correlation of C̃ between patches that touch or lie opposite"
    yield Claim(f"{text}, ℓ ≥ 50", "negligible", exact(correlation[ells >= 50].max()), high=0.01)
    yield Claim(f"{text}, ℓ < 50", "not negligible", exact(correlation[ells < 50].max()), low=0.01)
    patches = load(paths["whole_sky_survey"], Survey).patches
    vectors = np.array([directions.frame(patch.lon, patch.lat)[2] for patch in patches])
    diameter = 2 * radius(patches[0].window)
    neighbours = np.sort(directions.angle_between(vectors[:, None], vectors), axis=1)[:, 1]
    text = f"Distance to the nearest of {len(patches)} patches, over their diameter"
    yield Claim(text, "no overlap", spread(neighbours / diameter), low=1)
    experiment = StoredExperiment(paths["whole_sky"])
    joint, expected = experiment.values("likelihood"), experiment.forecast["expected"]
    averaged = np.concatenate([read_arrays(path)["likelihood"] for path in paths["patch_averages"]])
    for way, values in (("fitted jointly", joint), ("fitted singly and averaged", averaged)):
        bias = bootstrap(np.mean, 100 * (values[:, 0] / expected[0] - 1))
        yield Claim(
            f"Bias in the first bin, patches {way}, {len(values)} skies [%]",
            "vanishes",
            bias,
            -2,
            2,
        )
    pulls = (joint - expected) / experiment.forecast["fisher_likelihood"]
    text = "Rms error of the joint fit over its Fisher error for independent patches"
    yield _near(text, 1, bootstrap(lambda p: np.sqrt((p**2).mean()), pulls), 0.1)


def _simulated_noise(paths: Paths) -> Iterator[Claim]:
    experiment = StoredExperiment(paths["simulated_noise"])
    fits = [experiment.fits("likelihood", choice) for choice in (ANALYTIC, *experiment.simulations)]
    converged = np.all([each.converged for each in fits], axis=0)
    analytic, few, most = (each.values[converged] for each in fits)

    def excess(values: Floats, analytic: Floats) -> Floats:
        return 100 * (values.std(axis=0) / analytic.std(axis=0) - 1)

    change = bootstrap(lambda a, b: np.abs(excess(a, b)).max(), most, analytic)
    text = f"Largest change in errors with {experiment.simulations[1]} noise simulations [%]"
    yield Claim(text, "3 at most", change, high=3)
    rise = bootstrap(lambda a, b: excess(a, b).max(), few, analytic)
    yield _near(
        f"Largest rise in errors with {experiment.simulations[0]} noise simulations [%]",
        17,
        rise,
        0.5,
    )


def _recurrence(paths: Paths) -> Iterator[Claim]:
    stored = read_arrays(paths["recurrence"])
    restarted, unbroken = stored["error"].max(axis=0)
    text = "Largest error of the recurrence over the largest h"
    yield Claim(f"{text}, restarted every 50 rows", "stable", exact(restarted), high=1e-6)
    yield Claim(f"{text}, never restarted", "can be unstable", exact(unbroken), low=1e-6)
    recurred, *products = stored["seconds"].T
    for rows, seconds in zip(("all of h", "the inputs' rows"), products, strict=True):
        text = f"Time of the recurrence over that of the matrix product for {rows}"
        yield Claim(text, "faster", spread(recurred / seconds), high=1)


def claims(paths: Paths) -> list[Claim]:
    """Every claim, from the files that `Sources.claims` names."""
    found = chain(
        _kernel(paths),
        _distribution(paths),
        _errors(paths),
        _patches(paths),
        _simulated_noise(paths),
        _recurrence(paths),
    )
    return list(found)
