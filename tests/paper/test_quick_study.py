"""The quick study, run as a user runs it. It is one test so that it runs only once."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from studies import plan

from gaborcl._config.load import read_yaml
from gaborcl._location import ROOT
from gaborcl._paper.catalogue import FIGURES

STUDY = ROOT / "workflow" / "studies" / "paper_quick.yaml"


def run(folder, *targets):
    command = [sys.executable, "-m", "gaborcl._launch", "--config", f"outdir={folder}/results"]
    command += ["--configfile", str(STUDY), "--", *targets]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def check_files(figures):
    assert [name[:5] for name in FIGURES] == [f"fig{n:02}" for n in range(1, 32)]
    assert len(list(figures.iterdir())) == 31 * 3
    for name, entry in FIGURES.items():
        # Only the mark of the quick study is coloured so near the top.
        top = imread(figures / f"{name}.png")[:40]
        assert (top[..., 0] - top[..., 2] > 0.5).any()
        assert (figures / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        if entry.data == "csv":
            assert pd.read_csv(figures / f"{name}.csv").y.notna().sum() > 20
        else:
            with np.load(figures / f"{name}.npz") as arrays:
                assert any(a.ndim == 2 and np.nanstd(a) > 0 for a in arrays.values())


def check_numbers(figures):
    def series(figure, panel, name):
        table = pd.read_csv(figures / f"{figure}.csv")
        return table[(table.panel == panel) & (table.series == name)].set_index("x").y

    # A large Gaussian barely smooths the spectrum, so this tests the normalisation.
    ratio = series("fig06_pcl", "15° FWHM", "Gaussian") / series(
        "fig06_pcl", "15° FWHM", "full-sky spectrum"
    )
    np.testing.assert_allclose(ratio.loc[100:200], 1, atol=0.03)
    # The model standardised these 500, so their mean is 0 ± 1/√500 and, with a kurtosis under 4,
    # their rms is 1 ± √(3/2000). The bounds are 4.5σ.
    density = series("fig10_prob15", "ℓ = 200", "500 realisations")
    centres = density.index + np.diff(density.index)[0] / 2
    assert np.average(centres, weights=density) == pytest.approx(0, abs=0.2)
    assert np.sqrt(np.average(centres**2, weights=density)) == pytest.approx(1, abs=0.175)


def check_claims(folder):
    claims = pd.read_csv(folder / "claims.csv")
    assert list(claims) == ["claim", "paper", "measured", "uncertainty", "verdict", "tolerance"]
    assert claims.claim.is_unique
    assert np.isfinite(claims[["measured", "uncertainty"]]).all(axis=None)
    assert set(claims.verdict) <= {"agrees", "disagrees", "inconclusive"}
    assert (folder / "claims.html").read_text("utf-8").count("<tr") == len(claims) + 1
    assert len((folder / "claims.md").read_text("utf-8").splitlines()) == len(claims) + 2
    # On a flat sky an uncut Gaussian's kernel has FWHM·θ = 8 ln 2/√2 radians, and its square is
    # wider by √2. A top-hat's is the Airy pattern, with FWHM·θ = 3.233 radians.
    flat_sky = [np.degrees(8 * np.log(2) / np.sqrt(2)), np.degrees(3.233), np.sqrt(2)]
    rows = ["window FWHM in degrees", "radius in degrees", "over kernel width, Gaussian"]
    measured = [claims.measured[claims.claim.str.contains(row)].item() for row in rows]
    np.testing.assert_allclose(measured, flat_sky, rtol=0.04)


def check_edits(results):
    """An edit outdates the figures that it touches, with no help from .snakemake."""
    for name, change, outdated in [
        ("cdm", {"realisations": 100}, {"fig17", "fig18", "fig19", "fig20", "claim"}),
        ("tophat_15", {"beam": {"fwhm_arcmin": 30}}, {"fig11"}),
        ("whole_sky", {"bins": {"count": 4}}, {"fig28", "fig29", "claim"}),
    ]:
        data = read_yaml(STUDY) | {"outdir": str(results)}
        data["experiments"][name] |= change
        assert {job[7:12] for job in plan(data) if job.startswith("_paper/")} == outdated


@pytest.mark.slow
def test_the_quick_study(tmp_path):
    run(tmp_path)
    folder = tmp_path / "results" / "paper"
    check_files(folder / "figures")
    check_numbers(folder / "figures")
    check_claims(folder)
    report = (folder / "report.html").read_text("utf-8")
    assert all(f"{name}.png" in report for name in FIGURES)
    assert "claims.csv" in report

    def stored():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("_work/**/*.npz")}

    before, figure = stored(), folder / "figures" / "fig18_cdm2.png"
    drawn = figure.read_bytes()
    figure.unlink()
    run(tmp_path, str(figure))
    assert figure.read_bytes() == drawn
    assert before
    assert stored() == before
    check_edits(tmp_path / "results")
