import re

import healpy as hp
import numpy as np
import pytest
import studies
from surveys import holes, toy_cl

import gaborcl
from gaborcl import (
    Bins,
    Gaussian,
    InputError,
    Instrument,
    Patch,
    build_model,
    estimate,
    pseudo_cl,
    simulate,
)
from gaborcl._location import ROOT

PATCH, BINS = Patch(lon=0, lat=90, window=Gaussian(fwhm_deg=35)), Bins(edges=(2, 22, 42, 65))
SKY, MASK = studies.sky(), holes(32, np.arange(12288), count=25)


def model_of(patches=PATCH, *, cl=None, options=None, **changes):
    rms = 1100 / hp.nside2resol(32, arcmin=True)
    settings = {
        "nside": 32,
        "ordering": "ring",
        "beam": 90,
        "pixel_window": False,
        "noise_rms": rms,
    }
    return build_model(
        patches,
        Instrument(**settings | changes),
        BINS,
        cl=toy_cl(64) if cl is None else cl,
        **options or {},
    )


def test_the_manuals_examples_run():
    page, names = (ROOT / "docs" / "python.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    for result in (names["result"], names["crossed"]):
        assert (
            result.converged
            and (np.abs(result.values - result.expected) < 4.5 * result.errors).all()
        )
    assert all(f"`{name}" in page for name in gaborcl.__all__)


def test_it_gives_the_workflows_numbers_in_either_ordering(tmp_path):
    files = {
        key: {"file": studies.write_map(tmp_path, f"{key}.fits", values, "uK")}
        for key, values in (("map", SKY), ("mask", MASK))
    }
    studies.run_here(data := studies.config(tmp_path, realisations=5, **files))
    model = model_of(ordering="nested", mask=hp.reorder(MASK, r2n=True))
    result = estimate(model, pseudo_cl(model, hp.reorder(SKY, r2n=True) / 1000, unit="mK"))
    np.testing.assert_allclose(
        [result.values, result.errors],
        studies.table(data, "bandpowers.csv")[["value", "error"]].T,
        rtol=1e-7,
    )
    mean = np.mean(
        [estimate(model, pseudo).values for pseudo in simulate(model, 5, seed=1)], axis=0
    )
    np.testing.assert_allclose(mean, studies.table(data, "summary.csv")["mean"], rtol=1e-6)


def test_covariance_between_patches():
    model = model_of([PATCH, PATCH], options={"remove_dipole": False})
    np.testing.assert_allclose(
        model.covariance(0, 1).diagonal(), model.covariance(1).diagonal(), rtol=5e-3
    )
    with pytest.raises(InputError, match="remove_dipole=False"):
        model_of([PATCH, PATCH]).covariance(0, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model_of(ordering="nest"), "ring or nested"),
        (lambda: model_of(mask=np.ones(48)), "12288 pixels"),
        (lambda: model_of(mask=2.0), "between 0 and 1"),
        (lambda: model_of(beam=np.ones(10)), "ℓ = 0 to 64"),
        (lambda: model_of(cl=toy_cl(200)), "beyond the resolution"),
        (lambda: model_of(cl=-toy_cl(64)), "not negative"),
        (lambda: pseudo_cl(model_of(), SKY, unit="K"), "has an rms of"),
        (lambda: pseudo_cl(model_of(), SKY, unit="Jy"), "K, mK or uK"),
        (lambda: pseudo_cl(model_of(), SKY, SKY, unit="uK"), "takes 1 map"),
        (lambda: pseudo_cl(model_of(), np.where(MASK, SKY, hp.UNSEEN), unit="uK"), "UNSEEN"),
        (lambda: pseudo_cl(model_of(), np.ma.array(SKY, mask=MASK == 0), unit="uK"), "UNSEEN"),
        (lambda: estimate(model_of(), np.ones(65)), "shape"),
        (lambda: estimate(model := model_of(), model.mean, estimator="ml"), "gls or likelihood"),
    ],
)
def test_mistakes_get_a_message(call, message):
    with pytest.raises(InputError, match=message):
        call()
