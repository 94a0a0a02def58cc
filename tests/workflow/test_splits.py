"""From split maps to a limit on r, as a user runs it."""

import copy
import json
import re
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import sacc
import split_maps
from numpy.testing import assert_allclose
from split_maps import NSIDE, ONE, THREE, observation
from studies import plan, run_and_read, run_here, table, write_map

from gaborcl import InputError

LAST = ("a/provenance.json", "a/warnings.txt")
KEYS = split_maps.KEYS | {"error_accuracy": 0.03, "parameters": ["r"]}


def config(folder, observed, maps=None, **keys):
    folder.mkdir(exist_ok=True)
    maps = observed.maps(np.random.default_rng(1)) if maps is None else maps
    experiment = observed.experiment(folder, maps, **KEYS | keys)
    return {"outdir": str(folder / "out"), "experiments": {"a": experiment}}


def edited(data, **changes):
    data = copy.deepcopy(data)
    data["experiments"]["a"] |= changes
    return data


def warnings_of(data):
    return Path(data["outdir"], "a/warnings.txt").read_text("utf-8")


def shown_numbers(data):
    """Every column, array and SACC file among the results, by a name of its own."""
    found = {}
    for path in sorted(Path(data["outdir"], "a").rglob("*.*")):
        if path.suffix == ".csv":
            columns = pd.read_csv(path).select_dtypes("number")
            found |= {f"{path.name}:{name}": x.to_numpy() for name, x in columns.items()}
        elif path.suffix == ".npz":
            arrays = {name: x for name, x in np.load(path).items() if x.dtype.kind in "fi"}
            found |= {f"{path.name}:{name}": x for name, x in arrays.items()}
        elif path.suffix == ".fits":
            file = sacc.Sacc.load_fits(str(path))
            found[f"{path.name}:mean"] = file.mean
            found[f"{path.name}:tags"] = np.array([x.tags.get("leakage", 0) for x in file.data])
            if file.covariance:
                found[f"{path.name}:covariance"] = file.covariance.dense
    return found


# These hold the map's EE and EB, and residuals in units of their own errors. All change by chance
# when another B is drawn.
BY_CHANCE = re.compile(
    r"(bandpowers|cross_spectra)\.\w+:values?|(bandpowers|cross_spectra)\.sacc\.fits:mean"
    r"|pseudo_cl\.npz:map|(foregrounds|instrument)\.\w+:(value|map_values)"
    r"|null_tests\.\w+:(residuals|chi2|probability)"
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*converting a masked element")
@pytest.mark.parametrize("bands", [ONE, THREE], ids=len)
def test_nothing_that_is_shown_tells_two_blind_skies_apart(tmp_path, bands):
    keys = {"blind": ["BB"], "uncertainties": {"angle_deg": 1} if bands is THREE else None}
    runs = [config(tmp_path / str(r), observation(bands, r=r), **keys) for r in (0, 0.25)]
    said = [run_and_read(data) for data in runs]
    first, second = map(shown_numbers, runs)
    assert first.keys() == second.keys()
    for name, values in first.items():
        assert (np.isnan(values) == np.isnan(second[name])).all(), name
        if not BY_CHANCE.fullmatch(name):
            scale = np.abs(np.nan_to_num(values)).max(initial=0)
            assert_allclose(values, second[name], 1e-2, 1e-3 * scale + 1e-15, err_msg=name)
    for data in runs:
        for name in ("bandpowers.csv", "cross_spectra.csv"):
            rows = table(data, name)
            assert (rows.value.isna() == (rows.spectrum == "BB")).all() and rows.error.notna().all()
        assert table(data, "parameters.csv")[["value", "upper_95"]].isna().all(axis=None)
        assert table(data, "chi2.csv").filter(regex="chi2|probability").isna().all(axis=None)

    def words(data, printed):
        logs = sorted(Path(data["outdir"], "_logs").rglob("*.log"))
        warned = [
            line for path in logs for line in path.read_text("utf-8").splitlines() if "WARN" in line
        ]
        page = re.sub(
            r"(?s)<(table|pre).*?</\1>|<img.*?>",
            "",
            Path(data["outdir"], "report.html").read_text("utf-8"),
        )
        answer = printed.partition("results are in")[2].partition("µK²")[0].splitlines()[1:]
        return re.sub(r"p = [-+.e\d]+", "", "\n".join([*warned, *answer, page]))

    assert words(runs[0], said[0]) == words(runs[1], said[1])

    found = []
    for data in runs:
        assert json.loads(Path(data["outdir"], LAST[0]).read_text())["experiment"]["blind"] == [
            "BB"
        ]
        redone = {job.split("/")[1] for job in run_here(edited(data, blind=[]))}
        assert not redone & {"survey", "observed", "probes", "source_spectra", "differences"}
        assert json.loads(Path(data["outdir"], LAST[0]).read_text())["experiment"]["blind"] == []
        found.append(table(data, "parameters.csv").iloc[0])
    assert found[1].value - found[0].value > 10 * found[0].error_fisher
    assert 0 < found[0].lower_68 < found[0].upper_68 < found[0].upper_95 < found[1].lower_68


def test_pick_up_is_named_by_its_channel_splits_and_bins(tmp_path):
    observed, rng = observation(), np.random.default_rng(2)
    maps = observed.maps(rng)
    in_bin = (observed.ell >= 31) & (observed.ell < 48)
    spectrum = 8 * observed.noise_spectrum(ONE["f150"]) * in_bin
    maps[0, [0, 2]] += observed.on_pixels(observed.alm([0 * spectrum, spectrum], rng))
    run_here(data := config(tmp_path, observed, maps))
    assert re.search(
        r"null tests \(p.*f150, splits 0\+2 against 1\+3, in BB ℓ 31–47", warnings_of(data)
    )
    run_here(data := edited(data, nulls={"odd_even": [[0, 2], [1, 3]], "halves": [[0, 1], [2, 3]]}))
    assert "f150, splits odd_even, in BB ℓ 31–47" in warnings_of(data)
    tests = table(data, "null_tests.csv")
    assert list(tests) == ["test", "channel", "spectrum", "chi2", "dof", "probability"]
    assert list(tests.test) == ["odd_even"] * 3 + ["halves"] * 3 + ["all"]
    noise = table(data, "noise_spectra.csv")
    assert list(noise)[:7] == [
        "channel",
        "spectrum",
        "lmin",
        "lmax",
        "value",
        "error",
        "configured",
    ]


@pytest.mark.slow
def test_dust_that_e_and_b_see_differently(tmp_path):
    z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[2]
    observed = observation(THREE, hits=np.where(z > 0.5, np.exp(8 * (z - 1)), 0), rms=1, knee=1)
    rng = np.random.default_rng(3)
    maps, power = observed.maps(rng), observed.power_law
    beam = hp.gauss_beam(np.radians(150 / 60), observed.lmax)
    rim = np.exp(-6 * (z - 0.5).clip(0)) * observed.on_pixels(
        observed.alm([600 * power * beam**2] * 2, rng)
    )
    for own, band in zip(maps, THREE.values(), strict=True):
        own += split_maps.skies.dust_brightness(band.ghz) * rim
    data = config(tmp_path, observed, maps, patches="footprint")
    run_here(data, *LAST, "a/weights.fits")
    assert "see different skies" in warnings_of(data)

    run_here(only_b := edited(data, fitted_spectra=["BB"], realisations=8))
    assert "see different skies" not in warnings_of(only_b)
    for name, column in (("bandpowers.csv", "value"), ("summary.csv", "mean")):
        rows = table(only_b, name)
        assert (rows[column].notna() == (rows.spectrum == "BB")).all()
    assert not table(only_b, "foregrounds.csv").parameter.str.endswith("EE").any()
    with_e = table(only_b, "parameters.csv").value[0]
    # Other E modes leave a fit to BB alone.
    brighter_e = observed.on_pixels(observed.alm([0.1 * power * beam**2, 0 * power], rng))
    maps[2] += brighter_e
    observed.experiment(tmp_path, maps)
    run_here(only_b)
    fit = table(only_b, "parameters.csv").iloc[0]
    assert fit.value == pytest.approx(with_e, abs=0.1 * fit.error)

    run_here(same := edited(data, same_weights=True), *LAST, "a/weights.fits")
    assert "see different skies" not in warnings_of(same)
    weights, header = hp.read_map(Path(same["outdir"], "a/weights.fits"), None, h=True)
    names = [value for key, value in header if key.startswith("TTYPE")]
    assert_allclose(weights[names.index("E_0")], weights[names.index("B_0")])
    assert weights.max() == 1 and not weights[:, z < 0.5].any()


def with_splits(change):
    def edit(experiment, folder):
        change(experiment["channels"]["f150"], folder)

    return edit


def other_file(nside, unit):
    def change(channel, folder):
        values = np.ones((2, 12 * nside**2))
        channel["splits"][1] = write_map(
            folder, "other.fits", values, unit, column_names=["Q", "U"]
        )

    return with_splits(change)


def setting(**keys):
    return lambda experiment, folder: experiment.update(keys)


BAD = {
    "no other to be crossed": with_splits(lambda x, _: x.update(splits=x["splits"][:1])),
    "numbers 0 and 4 are the same map": with_splits(
        lambda x, folder: x["splits"].append(f"{folder}/../{folder.name}/f150_0.fits")
    ),
    r"splits\[1\].*has nside 16": other_file(16, "uK"),
    "differ in their units": other_file(NSIDE, "mK"),
    "has both map and splits": with_splits(lambda x, _: x.update(map={"file": x["splits"][0]})),
    "nulls.late names split 4": setting(nulls={"late": [[0, 1], [2, 4]]}),
    "is not a null test": setting(nulls={"empty": [[], [2, 3]]}),
    "every gain is free": setting(uncertainties={"gain": ".inf"}),
    "needs foregrounds": setting(uncertainties={"bandpass_shift_ghz": 1}),
    "needs beam.file": setting(uncertainties={"beam_modes": [1]}),
    "blind names TT": setting(blind="tt"),
    "priors names lensing": setting(priors={"lensing": 0.1}),
    "EB that measures an angle": setting(uncertainties={"angle_deg": 1}, fitted_spectra="BB"),
    "take no simulations": setting(noise_covariance=[200]),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_gets_one_sentence_before_any_job(tmp_path, message):
    data = config(tmp_path, observation(), np.ones((1, 4, 2, 12 * NSIDE**2)))
    BAD[message](data["experiments"]["a"], tmp_path)
    with pytest.raises(InputError, match=message) as refusal:
        plan(data)
    assert "\n" not in str(refusal.value)
