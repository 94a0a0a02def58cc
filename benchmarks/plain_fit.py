"""Is the covariance in cross_spectra.sacc.fits safe to invert?

    python benchmarks/plain_fit.py results/ground

The experiment needs `channels`, realisations and `r` among its `parameters`. This fits them and the
foregrounds to every pair, linearly about the configured sky and with the plain inverse of that
covariance, as another code would. It prints the σ(r) that the fit quotes beside its scatter.
"""

import json
import sys
from pathlib import Path

import numpy as np
import sacc

from gaborcl._config.experiment import Experiment
from gaborcl._experiment.reading import read_passband
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.cosmology import MODELS, camb_spectra, derivatives
from gaborcl._types import Floats

_STEP = 1e-4


def _covariance(folder: Path, pairs: dict[str, Floats]) -> Floats:
    """That of the SACC file, for D."""
    file = sacc.Sacc.load_fits(str(folder / "cross_spectra.sacc.fits"))
    ell = np.array([point.tags["ell"] for point in file.data])
    to_dl = ell * (ell + 1) / (2 * np.pi) if file.metadata["values"].startswith("C_l") else ell**0
    # Its points are in the order of cross_spectra.npz.
    assert len(ell) == pairs["expected"].size
    return np.asarray(file.covariance.dense * np.outer(to_dl, to_dl))


def _responses(config: Experiment, pairs: dict[str, Floats]) -> tuple[Floats, Floats]:
    """The band powers' derivatives (parameters, pairs × bins), and each parameter's prior."""
    windows, stokes, sky = pairs["windows"], config.stokes, config.spectrum
    lmax = windows.shape[-1] - 1
    on_cl = windows * dl_per_cl(lmax)
    cosmology = MODELS[sky.model] if sky.model else sky.camb or {}
    cl = camb_spectra(cosmology, lmax, stokes, r=sky.r, lensing=sky.lensing)
    slopes = derivatives(config.parameters, cl, cosmology, stokes, r=sky.r, lensing=sky.lensing)
    rows = [np.tensordot(on_cl, slope) for slope in slopes.slopes]
    priors = [np.inf] * len(rows)
    if config.foregrounds:
        model, names = config.foregrounds.model(), pairs["channel"].tolist()
        first, second = ([names.index(x) for x in pairs[key]] for key in ("first", "second"))
        passbands = [band for band in map(read_passband, config.all_channels) if band]
        values, widths = model.values(stokes), model.widths(stokes)
        for step in _STEP * np.eye(len(values))[widths > 0]:
            high, low = (
                model.with_values(stokes, moved).parts(stokes, passbands, lmax).sum(axis=0)
                for moved in (values + step, values - step)
            )
            slope = (high - low)[first, second] / (2 * _STEP)
            rows.append(np.einsum("pbsl,psl->pb", on_cl, slope))
        priors += widths[widths > 0].tolist()
    return np.reshape(rows, (len(rows), -1)), np.array(priors)


def plain_fit(folder: Path) -> tuple[float, Floats]:
    """The quoted σ(r), and each realisation's r less the configured one."""
    record = json.loads(
        (folder.parent / "_work" / folder.name / "experiment.json").read_text("utf-8")
    )
    config = Experiment.model_validate(record["experiment"])
    if config.observed:
        sys.exit("With maps, the covariance is of their sky, not the realisations'. Remove them.")
    pairs = dict(np.load(folder / "cross_spectra.npz"))
    responses, priors = _responses(config, pairs)
    weighted = np.linalg.solve(_covariance(folder, pairs), responses.T).T
    inverse = np.linalg.inv(weighted @ responses.T + np.diag(priors**-2))
    residuals = (pairs["realisations"] - pairs["expected"]).reshape(-1, responses.shape[1])
    # A prior is one more datum, which each realisation draws afresh.
    drawn = np.random.default_rng(0).normal(size=(len(residuals), len(priors))) / priors
    r = config.parameters.index("r")
    return float(np.sqrt(inverse[r, r])), (residuals @ weighted.T + drawn) @ inverse[r]


if __name__ == "__main__":
    quoted, fitted = plain_fit(Path(sys.argv[1]).resolve())
    scatter, count = fitted.std(ddof=1), len(fitted)
    print(f"σ(r) quoted: {quoted:.3g}; scatter of {count} realisations: {scatter:.3g}")
    print(f"scatter over quoted: {scatter / quoted:.3f} ± {(2 * count) ** -0.5:.3f}")
    print(f"bias of r: {fitted.mean():.2g} ± {scatter / np.sqrt(count):.2g}")
